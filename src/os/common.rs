//! The types that are the same on every system. Each system's modules export them.

use crate::format::model::Exit;
use std::path::Path;
use std::process::{Command, ExitStatus};

/// For how long to wait for a lock.
#[derive(Clone, Copy)]
pub enum Patience {
    None,
    Endless,
}

/// Of a process.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Status {
    Running,
    /// It has begun to end. The system can take seconds over a process that used a GPU.
    Ending,
    Ended(Exit),
}

pub enum Reaped {
    Child(u32, ExitStatus),
    AllRunning,
    NoChildren,
}

/// Where the system tells of GPU faults.
pub struct Sources {
    pub kmsg: &'static Path,
    /// Prints the newest lines of this boot's kernel, with their times on the monotonic clock.
    pub journalctl: Command,
    pub core_dumps: &'static Path,
    /// Each card of i915 has its error state there.
    pub cards: &'static Path,
}
