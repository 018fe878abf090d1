//! What helps to explain a fault, and comes from outside the journal: code, and the kernel's log.

use super::{ObjectId, ShaderHash, Time};
use serde::{Deserialize, Serialize};

/// A SPIR-V module as the program gave it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Shader {
    pub hash: ShaderHash,
    #[serde(serialize_with = "super::bytes::plain")]
    pub code: Vec<u8>,
}

/// What the driver compiled one stage of a pipeline to, from `VK_AMD_shader_info`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct CodeObject {
    pub pipeline: ObjectId,
    /// `VkShaderStageFlagBits`.
    pub stage: u32,
    /// Usually an AMDGPU ELF file. Empty if the driver gave none, or the same as for an earlier stage.
    #[serde(serialize_with = "super::bytes::plain")]
    pub binary: Vec<u8>,
    /// Empty if the driver gave none.
    pub disassembly: String,
}

/// The GPU driver's lines in the kernel's log.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct KernelLog {
    /// Where they were read, such as `/dev/kmsg`.
    pub source: String,
    pub lines: Vec<KernelLine>,
    /// The paths of device core dumps that were waiting.
    pub core_dumps: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct KernelLine {
    /// `None` if the line's time cannot be put on the dump's clock.
    pub time: Option<Time>,
    /// Without the log's own prefix.
    pub text: String,
    /// Only a log that the user gives has it, and no such log is ever written to a dump.
    #[serde(skip)]
    pub context: Option<Box<LineContext>>,
}

/// What a log says around a line.
#[derive(Clone, Debug, PartialEq)]
pub struct LineContext {
    pub stamp: Option<Stamp>,
    /// It changes where the log shows a restart.
    pub boot: u32,
    /// The name and the pid of the program that wrote it.
    pub program: Option<(String, Option<u32>)>,
}

/// A time that can be compared only with others of its log.
#[derive(Clone, Debug, PartialEq)]
pub struct Stamp {
    pub clock: Clock,
    pub microseconds: u64,
    /// As a reader finds it in the log.
    pub text: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Clock {
    Uptime,
    Calendar,
}
