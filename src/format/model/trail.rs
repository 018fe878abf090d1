//! What shaders that `--trace-shaders` rewrote were in the middle of.

use super::GpuAddress;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Trail {
    pub open: Vec<OpenStep>,
    /// How many more steps were open, but had found no room in the trail.
    pub unrecorded: u32,
}

/// An access or a loop that one invocation had entered and not left.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct OpenStep {
    /// The start of the original module's hash.
    #[serde(serialize_with = "super::bytes::plain")]
    pub shader: [u8; 4],
    /// `VkShaderStageFlagBits`.
    pub stage: u32,
    /// In bytes, of the access or the `OpLoopMerge` in the original module.
    pub offset: u32,
    pub kind: StepKind,
    /// 0 for a loop, and for an access through a descriptor.
    pub address: GpuAddress,
    /// How many rounds a loop had begun, rounded down to a power of two; 0 for an access.
    pub rounds: u32,
    /// By stage: the global invocation or launch id; the vertex and instance index; the pixel; or the primitive
    /// and invocation id. The rest is 0.
    pub invocation: [u32; 3],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum StepKind {
    Read,
    Write,
    /// One that reads and writes.
    Atomic,
    Loop,
    /// The element is absent where the rewriter could not tell it.
    DescriptorRead(Option<Element>),
    DescriptorWrite(Option<Element>),
    DescriptorAtomic(Option<Element>),
}

impl StepKind {
    pub fn is_through_descriptor(self) -> bool {
        matches!(self, Self::DescriptorRead(_) | Self::DescriptorWrite(_) | Self::DescriptorAtomic(_))
    }

    pub fn element(self) -> Option<Element> {
        match self {
            Self::DescriptorRead(element)
            | Self::DescriptorWrite(element)
            | Self::DescriptorAtomic(element) => element,
            _ => None,
        }
    }

    /// What it does, by whichever route.
    pub fn plain(self) -> Self {
        match self {
            Self::DescriptorRead(_) => Self::Read,
            Self::DescriptorWrite(_) => Self::Write,
            Self::DescriptorAtomic(_) => Self::Atomic,
            plain => plain,
        }
    }
}

/// The descriptor that a shader asked for. The set may have no such one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Element {
    pub set: u32,
    pub binding: u32,
    /// 0 if the binding is no array.
    pub index: u32,
}
