//! The facts that a dump holds.
//!
//! The order of fields and variants is the wire format (formats/vkfault.md). Vulkan enums and flags are
//! kept as numbers, so that values from a newer Vulkan survive.

mod address;
pub mod bytes;
mod command;
mod descriptor;
mod device;
mod evidence;
mod fault;
mod gap;
mod object;
mod process;
mod redaction;
mod stack;
mod trail;
mod work;

pub use address::*;
pub use command::*;
pub use descriptor::*;
pub use device::*;
pub use evidence::*;
pub use fault::*;
pub use gap::*;
pub use object::*;
pub use process::*;
pub use redaction::*;
pub use stack::*;
pub use trail::*;
pub use work::*;

use serde::{Deserialize, Serialize};
use std::collections::HashMap;

/// Everything known about one crash. Any part may be absent: not collected, or lost to damage.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Facts {
    pub capture: Option<Capture>,
    /// `None` unless the dump is provisional.
    pub provisional: Option<Provisional>,
    pub device: Option<Device>,
    pub loss: Option<Loss>,
    pub faults: Vec<Fault>,
    pub gaps: Vec<Gap>,
    /// `None` unless this is a copy by `vkfault redact`.
    pub redaction: Option<Redaction>,
    /// Empty unless this is such a copy.
    pub stage_uses: Vec<StageUse>,
    /// Ordered by id, which is the order of submission.
    pub submissions: Vec<Submission>,
    pub checkpoints: Vec<Checkpoint>,
    pub host_calls: Vec<HostCall>,
    pub probes: Vec<Probe>,
    pub command_types: Vec<CommandType>,
    pub recordings: Vec<Recording>,
    pub objects: Vec<Object>,
    /// Those that the recordings and the programs name.
    pub set_layouts: Vec<SetLayout>,
    pub pipeline_layouts: Vec<PipelineLayout>,
    pub program_layouts: Vec<ProgramLayout>,
    pub descriptor_pages: Vec<DescriptorPage>,
    pub host_data: Vec<HostData>,
    /// The stacks that the objects and the actions name, and the modules that those do.
    pub call_stacks: Vec<CallStack>,
    pub modules: Vec<Module>,
    pub object_stacks: Vec<ObjectStacks>,
    pub action_stacks: Vec<ActionStack>,
    pub call_names: Vec<CallName>,
    /// `None` unless shaders were traced.
    pub trail: Option<Trail>,
    pub kernel_log: Option<KernelLog>,
    /// The modules of the pipelines that recent work used.
    pub shaders: Vec<Shader>,
    pub code_objects: Vec<CodeObject>,
    /// As the driver returned it, header included. Empty if there is none.
    pub vendor_binary: Vec<u8>,
}

impl Facts {
    /// The submissions that may still be running on a device that is not lost. There a signal can be believed,
    /// unless markers contradict it.
    pub fn pending(&self) -> impl Iterator<Item = &Submission> {
        let last_markers: HashMap<_, _> =
            self.recordings.iter().map(|recording| (recording.id, recording.last_marker)).collect();
        let has_bottom =
            self.device.as_ref().is_none_or(|device| device.marker_method != MarkerMethod::Transfer);
        let fell_short = move |reading: &MarkerReading| {
            has_bottom || last_markers.get(&reading.recording).is_none_or(|&last| reading.top < last)
        };
        let unfinished = self
            .submissions
            .iter()
            .filter(|work| work.finished.is_none() && work.kind != SubmissionKind::Present);
        unfinished.filter(move |work| work.signalled.is_none() || work.markers.iter().any(&fell_short))
    }
}

/// Nanoseconds on the host's monotonic clock. No time in a dump is a GPU time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Time(pub u64);

/// A Vulkan handle as the program saw it. Drivers reuse handles, so one names an object only together
/// with a type and a time. 0 is the null handle.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Handle(pub u64);
