//! Wine, with DXVK and both widths of the rig's drivers.

use std::ops::Deref;
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::in_checkout;
use crate::support::{Program, Sandbox, Xvfb, rig};

/// A Linux program of either width, with Wine's libraries and drivers in place of the machine's.
pub fn beside_wine(driver: &str) -> Program {
    Program::new(in_checkout("tests/rig/with-wine")).args([rig().join("wine")]).args([driver])
}

/// The path by which a Windows program reaches a file.
pub fn windows_path(path: &Path) -> String {
    format!("Z:{}", path.display()).replace('/', "\\")
}

/// A sandbox, a display and the only turn at the prefix. Every Windows process ends with it.
pub struct Wine {
    sandbox: Sandbox,
    screen: Xvfb,
    _turn: MutexGuard<'static, ()>,
}

impl Wine {
    pub fn new() -> Self {
        static PREFIX: Mutex<()> = Mutex::new(());
        let turn = PREFIX.lock().unwrap_or_else(PoisonError::into_inner);
        Self { sandbox: Sandbox::new(), screen: Xvfb::start(), _turn: turn }
    }

    /// `command` is one of Wine's, such as `wine64`.
    pub fn command(&self, driver: &str, command: &str) -> Program {
        beside_wine(driver)
            .args([command])
            .env("DISPLAY", &self.screen.display)
            .env("DXVK_LOG_LEVEL", "error")
            .env("DXVK_LOG_PATH", "none")
    }

    pub fn exe(&self, driver: &str, path: &Path) -> Program {
        self.command(driver, "wine64").args([path])
    }

    /// Starts Wine's server and its services, and keeps them until the end.
    pub fn keep_running(&self) {
        let start = self.command("lavapipe", "sh").args(["-c", "wineserver -p && wine64 wineboot"]);
        self.run(&start).assert_exit(0);
    }

    pub fn stop(&self) {
        self.run(&self.command("lavapipe", "sh").args(["-c", "wineserver -k; wineserver -w"]));
    }
}

impl Deref for Wine {
    type Target = Sandbox;

    fn deref(&self) -> &Sandbox {
        &self.sandbox
    }
}

impl Drop for Wine {
    fn drop(&mut self) {
        self.stop();
    }
}
