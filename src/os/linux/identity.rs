//! What tells a process from another with the same pid: its namespace, and the time of its start.

use std::fmt::Display;
use std::fs;
use std::os::unix::fs::MetadataExt;

/// This process's; 0 if it is unknown.
pub fn pid_namespace() -> u64 {
    fs::metadata("/proc/self/ns/pid").map_or(0, |link| link.ino())
}

/// The fields of `/proc/PID/stat`, numbered as in proc(5).
pub(super) struct Stat(Vec<String>);

impl Stat {
    /// `process` is a pid, or `self`.
    pub fn of(process: impl Display) -> Option<Self> {
        let bytes = fs::read(format!("/proc/{process}/stat")).ok()?;
        let text = String::from_utf8_lossy(&bytes);
        let (pid, rest) = text.split_once(" (")?;
        // The name may hold anything.
        let (name, rest) = rest.rsplit_once(')')?;
        Some(Self([pid, name].into_iter().chain(rest.split_whitespace()).map(String::from).collect()))
    }

    pub fn field(&self, number: usize) -> Option<&str> {
        self.0.get(number - 1).map(String::as_str)
    }

    pub fn number(&self, number: usize) -> Option<u64> {
        self.field(number)?.parse().ok()
    }

    pub fn start_time(&self) -> Option<u64> {
        const START_TIME: usize = 22;
        self.number(START_TIME)
    }
}
