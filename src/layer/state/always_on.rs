//! After `vkfault enable`: whether this program is to be watched, and the start of an agent for each of its devices.

use super::session::{Session, this_process};
use crate::format::model::Process;
use crate::journal::orders::{Orders, WATCH_COMMAND};
use crate::journal::session::{DISABLE_VARIABLE, Folder};
use crate::os::files::check_private;
use crate::os::{detached, libraries};
use crate::spirv::trace::fits;
use std::fs;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

/// An agent answers in a few milliseconds, unless its file has yet to be read from a slow disk.
const PATIENCE: Duration = Duration::from_secs(3);

/// Compositors and display servers, in lower case. A fault of ours in one would end the user's whole session.
const LEFT_OUT: &str = "x,xorg*,xwayland,xvfb,xvnc,xephyr,xlibre,gamescope*,kwin*,gnome-shell,gnome-kiosk,mutter,muffin,\
    cinnamon,marco,gala,budgie-wm,xfwm4,enlightenment,cosmic-comp,sway,hyprland,weston,wayfire,labwc,river,niri,cage,dwl,\
    hikari,phoc,jay,qtile,miriway*,mir_demo_server,picom,compton,compiz,vrcompositor*,monado-service,wivrn-server,dwm.exe";

pub struct AlwaysOn {
    pub orders: Orders,
    /// Holds the library and the orders.
    folder: PathBuf,
    process: Process,
}

impl AlwaysOn {
    /// `None` unless this program is to be watched, and can be.
    #[inline(never)]
    pub fn find() -> Option<Box<Self>> {
        if std::env::var_os(DISABLE_VARIABLE).is_some() {
            return None;
        }
        // Steam's container leads to the library through a link.
        let folder =
            fs::canonicalize(libraries::library_of(Self::find as *const _)?).ok()?.parent()?.to_owned();
        // The orders name a program to run.
        check_private(&folder).ok()?;
        let (orders, process) = (Orders::read(&folder)?, this_process());
        (is_chosen(orders.only.as_deref(), &process) && orders.agent.is_in_place())
            .then(|| Box::new(Self { orders, folder, process }))
    }

    /// Gives the session that the new agent has made.
    #[inline(never)]
    pub fn start_agent(&self) -> Option<Arc<Session>> {
        let Orders { agent, filters, .. } = &self.orders;
        // A program may enter its sandbox after it has made the instance.
        if !agent.is_in_place() || !detached::is_safe(*filters) {
            return None;
        }
        let pid = std::process::id().to_string();
        let arguments =
            [WATCH_COMMAND.as_ref(), self.folder.as_os_str(), pid.as_ref(), self.process.name.as_ref()];
        let folder = detached::start(&agent.path, &arguments, PATIENCE).ok()?;
        Session::open(Folder(folder.into()), self.process.clone())
    }
}

/// `only` has alternatives between commas. Each is a program's name or its whole path, in any case.
fn is_chosen(only: Option<&str>, process: &Process) -> bool {
    let (name, path) = (process.name.to_lowercase(), process.executable.to_lowercase());
    let names = [&*name, path.rsplit(['/', '\\']).next().unwrap_or_default()];
    let is_named = |wanted: &str| names.iter().any(|name| fits(wanted, name));
    let is_left_out = LEFT_OUT.split(',').any(is_named);
    only.unwrap_or("*").to_lowercase().split(',').map(str::trim).any(|wanted| match is_left_out {
        true => wanted == path || (is_named(wanted) && !wanted.starts_with('*')),
        false => is_named(wanted) || fits(wanted, &path),
    })
}

#[test]
fn a_compositor_is_watched_only_if_it_is_named() {
    for (only, name, executable, expected) in [
        (None, "game", "/games/game", true),
        (Some("other, GAME"), "game", "/games/game", true),
        (Some("/games/*"), "game", "/games/game", true),
        (Some("gam"), "game", "/games/game", false),
        (Some("*.exe"), "Game.EXE", "/usr/lib/wine/wine64", true),
        (None, "kwin_wayland", "/usr/bin/kwin_wayland", false),
        (None, "renamed", "/usr/lib/xorg/Xorg", false),
        (Some("*"), "gamescope", "/usr/bin/gamescope", false),
        (Some("/usr/bin/*"), "sway", "/usr/bin/sway", false),
        (Some("/usr/bin/sway"), "sway", "/usr/bin/sway", true),
        (Some("kwin*"), "kwin_wayland", "/usr/bin/kwin_wayland", true),
    ] {
        let process = Process { name: name.into(), executable: executable.into(), ..Process::default() };
        assert_eq!(is_chosen(only, &process), expected, "{only:?} for {name}");
    }
}
