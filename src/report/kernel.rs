//! What the kernel's log adds to a report.

use serde::Serialize;

/// What the GPU driver wrote to the kernel's log.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct KernelLog {
    /// Where it was read.
    pub source: String,
    /// How many faults, timeouts and resets it tells of, whichever process had them.
    pub faults: u64,
    /// The GPU drivers' lines, without the log's prefixes.
    pub lines: Vec<String>,
    /// The paths of the device core dumps that were waiting.
    pub core_dumps: Vec<String>,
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
