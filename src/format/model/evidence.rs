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
}
