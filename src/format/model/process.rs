//! Why a dump was written, and of which process.

use super::Time;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Capture {
    /// The version of vkfault that wrote the dump.
    pub writer: String,
    pub trigger: Trigger,
    /// The scenario given to `--simulate`, if the run had one.
    pub simulation: Option<String>,
    /// When the agent read the journal.
    pub time: Time,
    /// The same moment, in nanoseconds since 1970 UTC.
    pub unix_time: u64,
    /// The operating system, such as `Linux 6.12.4 x86_64`.
    pub system: String,
    pub process: Process,
    pub progress: Progress,
    /// What the agent started, which may be a launcher of `process`, with its arguments. Empty if it is not known.
    pub command: Vec<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Trigger {
    #[default]
    DeviceLost,
    RecoveredFault,
    Watchdog,
    ProcessDied,
    Requested,
    Imported,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Process {
    pub pid: u32,
    /// The program's file name, without its folder.
    pub name: String,
    pub executable: String,
    /// Without the program's own name.
    pub arguments: Vec<String>,
    /// Only the variables that steer graphics drivers.
    pub environment: Vec<(String, String)>,
    /// `None` if the process was still running.
    pub exit: Option<Exit>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Exit {
    Code(i32),
    Signal(i32),
    /// It is gone, and only its parent was told how.
    Unknown,
}

impl Exit {
    /// Whether it is known to be a crash, as opposed to an exit or a signal that the program obeyed.
    pub fn is_crash(self) -> bool {
        /// SIGKILL and those that dump core, by Linux's numbers: SIGQUIT, SIGILL, SIGTRAP, SIGABRT, SIGBUS, SIGFPE,
        /// SIGSEGV, SIGXCPU, SIGXFSZ and SIGSYS.
        const CRASHES: [i32; 11] = [9, 3, 4, 5, 6, 7, 8, 11, 24, 25, 31];
        matches!(self, Self::Signal(signal) if CRASHES.contains(&signal))
    }
}

/// How fresh the markers are, and whether they were still moving.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Progress {
    /// When the markers of pending work were last read. Work may have gone further since.
    pub markers_read: Time,
    /// For how many nanoseconds pending work had stood still; 0 if there was none or it was advancing.
    pub stalled_for: u64,
}

/// Marks a dump that was written early in a stall, in case the machine would not live to give a better one.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Provisional {
    /// The kernel's id of that boot, in 32 hexadecimal digits; empty if it is not known.
    pub boot_id: String,
}
