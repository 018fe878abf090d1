//! Builds the test program and its shaders, once for each run of the tests.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;

use serde_json::Value;

use super::driver::{checkout, rig};

/// The test program's exit code after it saw `VK_ERROR_DEVICE_LOST`.
pub const EXIT_DEVICE_LOST: i32 = 3;
/// What it prints when the shader really ran: 1 + 2 + ... + 4242.
pub const HEALTHY_SUM: &str = "sum 8999403";

/// `cargo test --test e2e` builds no examples, so this asks for it.
pub(super) fn executable() -> &'static Path {
    static PATH: OnceLock<PathBuf> = OnceLock::new();
    PATH.get_or_init(|| {
        let mut cargo = Command::new(env!("CARGO"));
        cargo.current_dir(checkout()).args([
            "build",
            "--example",
            "testapp",
            "--message-format=json-render-diagnostics",
        ]);
        // Match the outer build, or the library would be built again.
        cargo.args(cfg!(feature = "layer").then_some("--features=layer"));
        cargo.args((!cfg!(debug_assertions)).then_some("--release"));
        for (name, _) in env::vars_os() {
            let text = name.to_string_lossy();
            if text.starts_with("CARGO_PKG_") || text.starts_with("CARGO_MANIFEST_") || text == "OUT_DIR" {
                cargo.env_remove(&name);
            }
        }
        succeed(&mut cargo)
            .lines()
            .filter_map(|line| serde_json::from_str::<Value>(line).ok())
            .filter(|message| message["target"]["name"] == "testapp")
            .find_map(|message| message["executable"].as_str().map(PathBuf::from))
            .expect("cargo did not name the executable")
    })
}

pub(super) fn shaders() -> &'static Path {
    static PATH: OnceLock<PathBuf> = OnceLock::new();
    PATH.get_or_init(|| {
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("shaders");
        succeed(
            Command::new(checkout().join("tests/shaders/compile")).arg(&folder).env("VKFAULT_RIG", rig()),
        );
        folder
    })
}

fn succeed(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let (stdout, stderr) = (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
    assert!(output.status.success(), "{command:?} failed:\n{stdout}\n{stderr}");
    stdout.into_owned()
}
