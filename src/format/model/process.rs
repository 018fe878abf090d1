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
    /// A Windows program ended with this code and ran no exit handlers, as after an exception or `TerminateProcess`.
    /// Wine on Linux passes on only the code's last byte.
    Forced(u32),
}

/// Whether this is the path of one of Wine's loaders, which is the executable of any Windows program on Linux.
pub fn is_wine(executable: &str) -> bool {
    let name = executable.rsplit('/').next().unwrap_or_default();
    matches!(name.trim_end_matches("-preloader"), "wine" | "wine64" | "wine32")
}

impl Process {
    pub fn is_under_wine(&self) -> bool {
        is_wine(&self.executable)
    }

    /// The one that its exit code stands for.
    pub fn exception(&self) -> Option<Exception> {
        match self.exit? {
            Exit::Forced(code) if self.is_under_wine() => Exception::ending_in(code),
            Exit::Forced(code) => Exception::of(code),
            _ => None,
        }
    }
}

/// One that ends a Windows program.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Exception {
    pub code: u32,
    pub name: &'static str,
}

impl Exception {
    pub const ACCESS_VIOLATION: u32 = 0xc000_0005;
    const BREAKPOINT: u32 = 0x8000_0003;
    const KNOWN: [(u32, &str); 10] = [
        (Self::ACCESS_VIOLATION, "an access violation"),
        (0xc000_0006, "an error while paging in"),
        (0xc000_001d, "an illegal instruction"),
        (0xc000_0094, "a division by zero"),
        (0xc000_0096, "a privileged instruction"),
        (0xc000_00fd, "a stack overflow"),
        (0xc000_0374, "heap corruption"),
        (0xc000_0409, "a failed check or an abort"),
        (0xe06d_7363, "an uncaught C++ exception"),
        (Self::BREAKPOINT, "a breakpoint"),
    ];

    fn known() -> impl Iterator<Item = Self> {
        Self::KNOWN.into_iter().map(|(code, name)| Self { code, name })
    }

    pub fn of(code: u32) -> Option<Self> {
        /// It is an error by its bits, but it is how a program obeys Ctrl-C.
        const CONTROL_C_EXIT: u32 = 0xc000_013a;
        let is_system_error = code >> 16 == 0xc000 && code != CONTROL_C_EXIT;
        let other = is_system_error.then_some(Self { code, name: "a system error" });
        Self::known().find(|known| known.code == code).or(other)
    }

    /// The known one whose code has this last byte. Programs often pass a breakpoint's 3 to `TerminateProcess`.
    pub fn ending_in(byte: u32) -> Option<Self> {
        Self::known().find(|known| known.code & 0xff == byte && known.code != Self::BREAKPOINT)
    }
}

impl std::fmt::Display for Exception {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "{} ({:#010x})", self.name, self.code)
    }
}

impl Exit {
    /// Whether it is known to be a crash, as opposed to an exit or a signal that the program obeyed.
    pub fn is_crash(self) -> bool {
        /// SIGKILL and those that dump core, by Linux's numbers: SIGQUIT, SIGILL, SIGTRAP, SIGABRT, SIGBUS, SIGFPE,
        /// SIGSEGV, SIGXCPU, SIGXFSZ and SIGSYS.
        const CRASHES: [i32; 11] = [9, 3, 4, 5, 6, 7, 8, 11, 24, 25, 31];
        matches!(self, Self::Signal(signal) if CRASHES.contains(&signal)) || matches!(self, Self::Forced(_))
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
