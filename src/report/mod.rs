//! What the analysis concluded. These types are the JSON report, and formats/report.schema.json is
//! generated from them. They are for reading: only [`analyze`](crate::analyze) makes them.
//!
//! Names, labels and descriptions come from the crashed program or its driver, and may hold any
//! character. Escape them for wherever they are shown.

#![cfg_attr(not(test), deny(unsafe_code))]

mod fault;
mod kernel;
#[cfg_attr(not(feature = "cli"), allow(unused_imports))]
pub(crate) mod render;
mod resource;
mod source;
mod system;
mod timeline;
mod trace;
pub(crate) mod units;
mod vendor;
mod waits;
mod work;

pub use fault::*;
pub use kernel::*;
pub use resource::*;
pub use source::*;
pub use system::*;
pub use timeline::*;
pub use trace::*;
pub use vendor::*;
pub use waits::*;
pub(crate) use work::WorkState;
pub use work::{
    Argument, Checkpoint, Constant, Node, NodeKind, Position, Queue, Shader, Submission, Suspect,
    WorkState as State,
};

use serde::{Deserialize, Serialize, Serializer};
use std::fmt;

pub(crate) const SCHEMA_VERSION: u32 = 1;

/// The explanation of one dump.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Report {
    /// Within one version, keys and values are added but never renamed, removed or redefined.
    pub schema_version: u32,
    /// The run was made with `--simulate`, so no real GPU failed.
    pub simulated: bool,
    /// Why the dump was written.
    pub trigger: Trigger,
    /// The same for the same bug, across runs and machines.
    pub signature: String,
    /// What happened.
    pub verdict: Verdict,
    /// The crashes in the input, oldest first. A dump has one, and a log any number.
    pub crashes: Vec<Crash>,
    /// The commands that may have done it, most likely first.
    pub suspects: Vec<Suspect>,
    /// How many less likely suspects are not listed.
    pub more_suspects: u64,
    /// What the driver reported, in the order that it did. Each fault is listed once.
    pub faults: Vec<Fault>,
    /// Where shaders were, by the driver's account: those at fault first, then the most crowded.
    pub instructions: Vec<InstructionSite>,
    /// What traced shaders were in the middle of; null without `--trace-shaders`.
    pub shader_trace: Option<ShaderTrace>,
    /// The lines about the GPU in the kernel's log, or in the log that was analysed.
    pub kernel_log: Option<KernelLog>,
    /// What could not be collected, read or analysed.
    pub missing: Vec<Missing>,
    /// The call that first showed the device lost.
    pub loss: Option<Loss>,
    /// The queues that were given work, with their unfinished submissions.
    pub queues: Vec<Queue>,
    /// The waits that pending work cannot get past by itself. They are not looked for after a fault or a loss.
    pub queue_waits: Vec<QueueWait>,
    /// The host threads that were blocked in waits, longest first.
    pub host_waits: Vec<HostWait>,
    /// The frames around the failure, in host time.
    pub timeline: Timeline,
    /// The driver's own crash dump.
    pub vendor_binary: Option<VendorBinary>,
    /// The GPU and its driver.
    pub device: Option<Device>,
    /// What the program told Vulkan about itself.
    pub application: Option<Application>,
    /// The process that used the device.
    pub process: Option<Process>,
    /// When and where the dump was written.
    pub capture: Option<Capture>,
    /// The resource at the failed access that the verdict blames.
    #[serde(skip)]
    pub(crate) blamed: Option<Resource>,
}

impl Report {
    /// The resource that the verdict is about, and whether it was destroyed.
    pub(crate) fn blamed_resource(&self) -> Option<(&ResourceDetails, bool)> {
        // With no address, a use after free rests on a stale descriptor.
        let stale = || {
            let suspect = self.suspects.first().filter(|_| self.verdict.kind == VerdictKind::UseAfterFree)?;
            let used = suspect.bindings.iter().filter(|binding| binding.used);
            used.filter_map(|binding| binding.resource.as_ref()).find(|resource| resource.destroyed)
        };
        let at_access = self.blamed.as_ref().map(|resource| (&resource.details, resource.destroyed));
        at_access.or_else(|| stale().map(|resource| (&resource.details, true)))
    }
}

/// Why a dump was written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Trigger {
    /// A Vulkan call showed the device lost.
    DeviceLost,
    /// The driver reported a fault and no loss. A critical Vulkan SC fault has this trigger too.
    RecoveredFault,
    /// Submitted work stopped advancing.
    Watchdog,
    /// The process was killed, or ended while its work stood still.
    ProcessDied,
    /// The user asked for it.
    Requested,
    /// It was made from another tool's output, or no longer says why it was written.
    Imported,
}

/// What happened, and why the analysis thinks so.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Verdict {
    /// The kind of failure.
    pub kind: VerdictKind,
    /// How well the evidence supports `kind`.
    pub confidence: Confidence,
    /// The answer in a sentence.
    pub summary: String,
    /// The address of the failed access that it rests on, as that was reported.
    pub address: Option<Hex>,
    /// What the GPU did there.
    pub access: Option<AddressType>,
    /// The process that it is about.
    pub process: Option<NamedProcess>,
    /// The facts behind it, and those that weaken it.
    pub evidence: Vec<String>,
    /// What to try next.
    pub next_steps: Vec<String>,
    /// For each step that ends in a command to paste, the byte at which that starts.
    #[serde(skip)]
    pub(crate) command_starts: Vec<Option<usize>>,
}

impl Verdict {
    /// Each next step's words, and the command that follows them.
    pub(crate) fn steps_and_commands(&self) -> impl Iterator<Item = (&str, Option<&str>)> {
        self.next_steps.iter().enumerate().map(|(index, step)| {
            let parts = self.command_starts.get(index).and_then(|&start| step.split_at_checked(start?));
            parts.map_or((&**step, None), |(words, command)| (words, Some(command)))
        })
    }
}

/// A kind of failure.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum VerdictKind {
    /// The GPU used a resource that was destroyed, or whose memory was freed.
    UseAfterFree,
    /// The GPU went past the end or the start of a resource.
    OutOfBounds,
    /// The GPU used an address at or near zero.
    NullPointer,
    /// The GPU used an address far from every resource.
    WildPointer,
    /// A memory access failed, and the dump does not show why.
    InvalidAccess,
    /// The GPU ran something that is not valid code.
    InvalidInstruction,
    /// A shader aborted on purpose.
    ShaderAbort,
    /// Work started and did not finish in time.
    Hang,
    /// Work waits for something that nothing will signal.
    Deadlock,
    /// The device, or a Vulkan SC command buffer, ran out of memory.
    OutOfMemory,
    /// The driver reported invalid use of the API.
    ApiMisuse,
    /// The process died.
    ProcessCrash,
    /// The dump does not show what happened.
    Unknown,
    /// The GPU failed, and not the program: its bus, power, memory or firmware.
    DeviceFailure,
}

/// How well the evidence supports a conclusion.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Confidence {
    /// Another explanation fits about as well.
    Low,
    /// It is the best explanation, but nothing confirms it.
    Medium,
    /// Independent facts agree.
    High,
}

/// Something that the report lacks.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Missing {
    /// What is absent.
    pub what: String,
    /// The reason and, where there is one, the remedy.
    pub why: String,
}

impl Missing {
    pub(crate) fn new(what: impl Into<String>, why: impl Into<String>) -> Self {
        Self { what: what.into(), why: why.into() }
    }
}

/// A 64-bit value. JSON holds it as a `0x` string, since many readers round large numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct Hex(pub u64);

impl fmt::Display for Hex {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#x}", self.0)
    }
}

impl Serialize for Hex {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

#[cfg(test)]
impl schemars::JsonSchema for Hex {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "Hex".into()
    }

    fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
        schemars::json_schema!({ "description": "A 64-bit value.", "type": "string", "pattern": "^0x[0-9a-f]{1,16}$" })
    }
}
