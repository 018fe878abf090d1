//! Desktop notifications, through `notify-send`, or else GLib's `gdbus`.

use super::processes::find_program;
use std::env;
use std::path::Path;
use std::process::{Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

const SERVICE: &str = "org.freedesktop.Notifications";
const OBJECT: &str = "/org/freedesktop/Notifications";
/// A service that does not answer must not keep the agent alive.
const PATIENCE: Duration = Duration::from_secs(2);

/// Does nothing where there is no such service. It takes a few seconds at most.
pub fn notify(title: &str, text: &str) {
    // Services take the text for markup.
    let text = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    let Some(mut command) = command(title, &text) else { return };
    let Ok(mut child) = command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null()).spawn()
    else {
        return;
    };
    let deadline = Instant::now() + PATIENCE;
    // An error means that the agent has reaped it.
    while matches!(child.try_wait(), Ok(None)) {
        if Instant::now() > deadline {
            let _ = child.kill();
        }
        thread::sleep(Duration::from_millis(5));
    }
}

fn command(title: &str, text: &str) -> Option<Command> {
    let tool = |name: &str, arguments: &[&str]| {
        let mut command = Command::new(find_program(name.as_ref())?);
        command.args(arguments);
        Some(command)
    };
    // Without a bus, gdbus would start one.
    let has_bus = env::var_os("DBUS_SESSION_BUS_ADDRESS").is_some()
        || env::var_os("XDG_RUNTIME_DIR").is_some_and(|folder| Path::new(&folder).join("bus").exists());
    let doubled = |text: &str| text.replace('\\', r"\\");
    let variant = |text| format!("\"{}\"", doubled(text).replace('"', "\\\"").replace('\n', r"\n"));
    let gdbus = || {
        let method = format!("{SERVICE}.Notify");
        let mut command = tool("gdbus", &["call", "--session", "-d", SERVICE, "-o", OBJECT, "-m", &method])?;
        command.args([
            "'vkfault'",
            "uint32 0",
            "''",
            &variant(title),
            &variant(text),
            "@as []",
            "@a{sv} {}",
            "int32 -1",
        ]);
        Some(command)
    };
    tool("notify-send", &["--app-name=vkfault", "--", title, &doubled(text)])
        .or_else(|| has_bus.then(gdbus)?)
}
