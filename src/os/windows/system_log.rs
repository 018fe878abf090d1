//! Windows keeps no log in which GPU drivers describe a fault.

use std::fs::File;
use std::io;
use std::path::Path;
use std::process::Command;

pub struct Sources {
    pub kmsg: &'static Path,
    /// Prints the newest lines of this boot's kernel, with their times on the monotonic clock.
    pub journalctl: Command,
    pub core_dumps: &'static Path,
    /// Each card of i915 has its error state there.
    pub cards: &'static Path,
}

pub fn sources() -> Option<Sources> {
    None
}

pub fn open_without_waiting(path: &Path) -> io::Result<File> {
    File::open(path)
}
