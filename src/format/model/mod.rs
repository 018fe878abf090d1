//! The facts that a dump holds.
//!
//! The order of fields and variants is the wire format (formats/vkfault.md). Vulkan enums and flags are
//! kept as numbers, so that values from a newer Vulkan survive.

mod command;
mod device;
mod evidence;
mod fault;
mod object;
mod process;
mod trail;
mod work;

pub use command::*;
pub use device::*;
pub use evidence::*;
pub use fault::*;
pub use object::*;
pub use process::*;
pub use trail::*;
pub use work::*;

use serde::{Deserialize, Serialize};

/// Everything known about one crash. Any part may be absent: not collected, or lost to damage.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Facts {
    pub capture: Option<Capture>,
    pub device: Option<Device>,
    pub loss: Option<Loss>,
    pub faults: Vec<Fault>,
    pub gaps: Vec<Gap>,
    /// Ordered by id, which is the order of submission.
    pub submissions: Vec<Submission>,
    pub checkpoints: Vec<Checkpoint>,
    pub host_calls: Vec<HostCall>,
    pub probes: Vec<Probe>,
    pub command_types: Vec<CommandType>,
    pub recordings: Vec<Recording>,
    pub objects: Vec<Object>,
    /// `None` unless shaders were traced.
    pub trail: Option<Trail>,
    pub kernel_log: Option<KernelLog>,
    /// The modules of the pipelines that recent work used.
    pub shaders: Vec<Shader>,
    pub code_objects: Vec<CodeObject>,
    /// As the driver returned it, header included. Empty if there is none.
    pub vendor_binary: Vec<u8>,
}

/// Nanoseconds on the host's monotonic clock. No time in a dump is a GPU time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Time(pub u64);

/// A Vulkan handle as the program saw it. Drivers reuse handles, so one names an object only together
/// with a type and a time. 0 is the null handle.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Handle(pub u64);

/// A GPU virtual address as it was reported, sign extension included.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct GpuAddress(pub u64);

/// Something that could not be collected.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Gap {
    pub what: String,
    /// The reason and, where there is one, the remedy.
    pub why: String,
}

impl Gap {
    pub fn new(what: impl Into<String>, why: impl Into<String>) -> Self {
        Self { what: what.into(), why: why.into() }
    }
}
