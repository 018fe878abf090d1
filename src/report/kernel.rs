//! What logs add to a report.

use super::VerdictKind;
use serde::Serialize;

/// The lines about the GPU in the kernel's log, a crash file or a program's log.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct KernelLog {
    /// Where it was read.
    pub source: String,
    /// How many faults, timeouts and resets it tells of, whichever process had them.
    pub faults: u64,
    /// Its lines, oldest first and without the log's prefixes. `…` stands for what was cut or left out.
    pub lines: Vec<String>,
    /// The paths of the device core dumps that were waiting.
    pub core_dumps: Vec<String>,
    /// The lines around the chosen crash, up to those of other crashes.
    #[serde(skip)]
    pub(crate) around_crash: std::ops::Range<usize>,
    /// None of its lines is a crash file's or a program's.
    #[serde(skip)]
    pub(crate) is_kernels: bool,
}

impl KernelLog {
    pub(crate) fn title(&self) -> String {
        format!("{} ({})", if self.is_kernels { "Kernel log" } else { "Log" }, self.source)
    }
}

/// One crash of the input.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Crash {
    /// From 1. `vkfault analyze --crash` takes it.
    pub number: u32,
    /// For a log, in the log's own form.
    pub time: Option<String>,
    /// The verdict on it.
    pub kind: VerdictKind,
    /// The process that the verdict on it is about.
    pub process: Option<NamedProcess>,
    /// The report explains this one.
    pub chosen: bool,
}

/// A process, as far as the input names it.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct NamedProcess {
    /// Its name. The kernel cuts it at 15 bytes, and some drivers give a thread's name.
    pub name: Option<String>,
    /// Its id.
    pub pid: Option<u32>,
}

/// The process that the kernel names in a fault. Some drivers give a thread's name or id in its place.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct FaultProcess {
    /// Its name, which the kernel cuts at 15 bytes.
    pub name: Option<String>,
    /// Its id.
    pub pid: Option<u32>,
    /// The name of the thread that submitted the work.
    pub thread: Option<String>,
}
