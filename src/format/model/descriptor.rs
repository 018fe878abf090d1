//! What descriptors held, how they were laid out, and what the host could read of the buffers.

use super::{GpuAddress, Handle, ObjectId, SubmissionId, Time};
use serde::{Deserialize, Serialize};

/// A hash of how a layout was defined, so layouts that are defined alike share it. 0 stands for none or unknown.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct LayoutId(pub u64);

/// Ties the bindings of a set to the pages of its descriptors.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ContentsId(pub u64);

/// `VkDescriptorType`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct DescriptorType(pub i32);

impl DescriptorType {
    pub const SAMPLER: Self = Self(0);
    pub const COMBINED_IMAGE_SAMPLER: Self = Self(1);
    pub const SAMPLED_IMAGE: Self = Self(2);
    pub const STORAGE_IMAGE: Self = Self(3);
    pub const UNIFORM_TEXEL_BUFFER: Self = Self(4);
    pub const STORAGE_TEXEL_BUFFER: Self = Self(5);
    pub const UNIFORM_BUFFER: Self = Self(6);
    pub const STORAGE_BUFFER: Self = Self(7);
    pub const UNIFORM_BUFFER_DYNAMIC: Self = Self(8);
    pub const STORAGE_BUFFER_DYNAMIC: Self = Self(9);
    pub const INPUT_ATTACHMENT: Self = Self(10);
    pub const INLINE_UNIFORM_BLOCK: Self = Self(1_000_138_000);
    pub const ACCELERATION_STRUCTURE: Self = Self(1_000_150_000);
    pub const ACCELERATION_STRUCTURE_NV: Self = Self(1_000_165_000);
    pub const MUTABLE: Self = Self(1_000_351_000);
    pub const SAMPLE_WEIGHT_IMAGE: Self = Self(1_000_440_000);
    pub const BLOCK_MATCH_IMAGE: Self = Self(1_000_440_001);

    /// Whether a descriptor of this type takes a dynamic offset.
    pub fn is_dynamic(self) -> bool {
        matches!(self, Self::UNIFORM_BUFFER_DYNAMIC | Self::STORAGE_BUFFER_DYNAMIC)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SetLayout {
    pub id: LayoutId,
    /// `VkDescriptorSetLayoutCreateFlags`.
    pub flags: u32,
    /// By rising number.
    pub bindings: Vec<LayoutBinding>,
}

impl SetLayout {
    /// Which of a set's dynamic offsets belongs to a descriptor, if it takes one.
    pub fn dynamic_index(&self, binding: u32, element: u32) -> Option<usize> {
        let dynamic = || self.bindings.iter().filter(|known| known.descriptor_type.is_dynamic());
        dynamic().find(|known| known.binding == binding)?;
        let before = dynamic().filter(|known| known.binding < binding).map(|known| known.count as usize);
        Some(before.fold(element as usize, usize::saturating_add))
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct LayoutBinding {
    pub binding: u32,
    pub descriptor_type: DescriptorType,
    /// The number of its elements; for an inline uniform block, of its bytes.
    pub count: u32,
    /// `VkShaderStageFlags`.
    pub stages: u32,
    /// `VkDescriptorBindingFlags`.
    pub flags: u32,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct PipelineLayout {
    pub id: LayoutId,
    /// A hash of its push constant ranges.
    pub push_constants: u64,
    /// It was made for pipeline libraries, which may leave out the sets that they do not use.
    pub independent_sets: bool,
    pub sets: Vec<LayoutId>,
}

/// The layout that a pipeline or a shader object was made with.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ProgramLayout {
    pub program: ObjectId,
    pub layout: LayoutId,
}

/// One set of a command that binds or pushes descriptors. A command for several bind points gives one for each.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SetBinding {
    /// `VkPipelineBindPoint`.
    pub bind_point: i32,
    pub number: u32,
    /// The pipeline layout that the command named.
    pub layout: LayoutId,
    pub source: SetSource,
    pub contents: ContentsId,
    /// This set's own, in the order of [`SetLayout::dynamic_index`].
    pub dynamic_offsets: Vec<u32>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum SetSource {
    /// The layer did not know the set or its layout, or the set was null. It has no contents.
    #[default]
    Unknown,
    /// A descriptor set. What its pages lack was never written.
    Set,
    /// Push descriptors. They change only the descriptors that they have, of a set that was pushed before.
    Pushed,
    /// A place in a descriptor buffer. It has pages only for submissions at which the layer could read it.
    Buffer,
}

/// A stretch of a set's descriptors, as some submissions found it. The pages of a set that hold for one submission
/// do not overlap.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct DescriptorPage {
    pub contents: ContentsId,
    /// It holds for the submissions from this one up to, and not including, `until`.
    pub since: SubmissionId,
    pub until: SubmissionId,
    /// When it was read from a descriptor buffer. The program may have rewritten that since the submission.
    pub read: Option<Time>,
    /// How many descriptors of the stretch may have been written, and are not known.
    pub unknown: u32,
    pub descriptors: Vec<Descriptor>,
}

impl DescriptorPage {
    pub fn holds_for(&self, submission: SubmissionId) -> bool {
        (self.since..self.until).contains(&submission)
    }
}

/// `count` elements in a row that hold the same. Samplers are left out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Descriptor {
    pub binding: u32,
    pub element: u32,
    pub count: u32,
    /// As it was written, so never `MUTABLE`.
    pub descriptor_type: DescriptorType,
    pub target: DescriptorTarget,
    /// Into a buffer, in bytes, without the dynamic offset.
    pub offset: u64,
    /// In bytes, for a buffer or an address. `u64::MAX` is the rest of the buffer.
    pub range: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum DescriptorTarget {
    #[default]
    Null,
    /// A buffer, an image view, a buffer view or an acceleration structure. The dump's objects tell whether it has
    /// been destroyed since.
    Object(ObjectId),
    /// An object that the dump lacks: it was destroyed too long ago, or there was no room for it.
    Absent(Handle),
    /// A descriptor buffer names buffers and acceleration structures by their address.
    Address(GpuAddress),
}

/// Bytes of a host-visible buffer that unfinished work points to: indirect arguments, or the start of a uniform buffer.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct HostData {
    pub submission: SubmissionId,
    pub buffer: ObjectId,
    pub offset: u64,
    /// If that is well after the submission was signalled, the program may have rewritten them.
    pub read: Time,
    #[serde(serialize_with = "super::bytes::plain")]
    pub bytes: Vec<u8>,
}
