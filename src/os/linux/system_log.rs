//! Where Linux keeps its log and its device core dumps.

pub use crate::os::common::Sources;

use rustix::fs::{Mode, OFlags};
use std::fs::File;
use std::io;
use std::path::Path;
use std::process::Command;

pub fn sources() -> Option<Sources> {
    let mut journalctl = Command::new("journalctl");
    journalctl.args(["--dmesg", "--quiet", "--no-pager", "--output=short-monotonic", "--lines=4096"]);
    journalctl.env("SYSTEMD_COLORS", "0");
    Some(Sources {
        kmsg: Path::new("/dev/kmsg"),
        journalctl,
        core_dumps: Path::new("/sys/class/devcoredump"),
        cards: Path::new("/sys/class/drm"),
    })
}

/// At the end of the log, a read fails with `WouldBlock`.
pub fn open_without_waiting(path: &Path) -> io::Result<File> {
    Ok(rustix::fs::open(path, OFlags::RDONLY | OFlags::NONBLOCK | OFlags::CLOEXEC, Mode::empty())?.into())
}
