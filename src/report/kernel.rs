//! What the kernel's log adds to a report.

use schemars::JsonSchema;
use serde::Serialize;

/// What the GPU driver wrote to the kernel's log.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct KernelLog {
    /// Where it was read.
    pub source: String,
}
