//! The life of each Vulkan object.

use super::{ADDRESS_MASK, FaultAddress, GpuAddress, Handle, Time};
use serde::{Deserialize, Serialize};

/// Unique within a dump, unlike a handle.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ObjectId(pub u64);

/// `VkObjectType`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ObjectType(pub i32);

impl ObjectType {
    pub const DEVICE: Self = Self(3);
    pub const QUEUE: Self = Self(4);
    pub const SEMAPHORE: Self = Self(5);
    pub const COMMAND_BUFFER: Self = Self(6);
    pub const FENCE: Self = Self(7);
    pub const MEMORY: Self = Self(8);
    pub const BUFFER: Self = Self(9);
    pub const IMAGE: Self = Self(10);
    pub const EVENT: Self = Self(11);
    pub const BUFFER_VIEW: Self = Self(13);
    pub const IMAGE_VIEW: Self = Self(14);
    pub const SHADER_MODULE: Self = Self(15);
    pub const RENDER_PASS: Self = Self(18);
    pub const PIPELINE: Self = Self(19);
    pub const FRAMEBUFFER: Self = Self(24);
    pub const SWAPCHAIN: Self = Self(1_000_001_000);
    pub const ACCELERATION_STRUCTURE: Self = Self(1_000_150_000);
    pub const ACCELERATION_STRUCTURE_NV: Self = Self(1_000_165_000);
    pub const SHADER: Self = Self(1_000_482_000);
}

/// Memory, buffers, images, acceleration structures, semaphores, pipelines and shader objects are
/// recorded from their creation. Other objects are recorded from when they get a name, or from their
/// creation if they lead to a resource, and `created` is that time.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Object {
    pub id: ObjectId,
    pub object_type: ObjectType,
    pub handle: Handle,
    /// Its debug name; empty if it has none.
    pub name: String,
    pub created: Time,
    pub destroyed: Option<Time>,
    /// In bytes; 0 if it has no size or the size is unknown.
    pub size: u64,
    /// What it is built on: a resource's memory, an acceleration structure's buffer, a view's image,
    /// a framebuffer's views, a pipeline's libraries, an image's swapchain.
    pub parents: Vec<Parent>,
    pub ranges: Vec<AddressRange>,
    pub detail: ObjectDetail,
}

impl Object {
    /// Empty unless it is a pipeline or a shader object.
    pub fn stages(&self) -> &[Stage] {
        match &self.detail {
            ObjectDetail::Program { stages } => stages,
            _ => &[],
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Parent {
    pub id: ObjectId,
    /// Where in the parent it starts, in bytes.
    pub offset: u64,
    pub bound: Time,
}

/// GPU addresses that an object occupied, until `unbound` or else until it was destroyed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct AddressRange {
    pub base: GpuAddress,
    pub size: u64,
    pub bound: Time,
    pub unbound: Option<Time>,
    /// It came from the driver's binding report, and not from a `vkGet*DeviceAddress` call.
    pub reported: bool,
}

impl AddressRange {
    /// Compares 48 bits, since only some sources sign-extend.
    pub fn offset_of(&self, address: GpuAddress) -> Option<u64> {
        Some(address.0.wrapping_sub(self.base.0) & ADDRESS_MASK).filter(|&offset| offset < self.size)
    }

    pub fn contains(&self, address: GpuAddress) -> bool {
        self.offset_of(address).is_some()
    }

    /// Whether it holds any of the addresses that an imprecise one may stand for.
    pub(crate) fn overlaps(&self, found: &FaultAddress) -> bool {
        let (lower, upper) = found.bounds();
        let to_base = self.base.0.wrapping_sub(lower) & ADDRESS_MASK;
        self.contains(GpuAddress(lower)) || (self.size > 0 && to_base <= upper - lower)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum ObjectDetail {
    #[default]
    None,
    /// Known only from the binding report. With the device or a pool as its type and handle, it is
    /// memory that the driver keeps for itself.
    Reported { internal: bool },
    /// `properties` is `VkMemoryPropertyFlags`.
    Memory { type_index: u32, properties: u32 },
    /// `VkBufferCreateFlags` and `VkBufferUsageFlags`.
    Buffer { flags: u32, usage: u32 },
    /// `VkImageCreateFlags`, `VkImageUsageFlags` and `VkFormat`. A swapchain has those of its images.
    Image { flags: u32, usage: u32, format: i32, extent: [u32; 3], levels: u32, layers: u32 },
    /// A `shared` one was exported or imported, so something outside this device may signal it.
    Semaphore { timeline: bool, initial_value: u64, shared: bool },
    /// A pipeline or a shader object. A pipeline repeats the stages of its libraries, as far as they fit.
    Program { stages: Vec<Stage> },
    /// What each subpass does with the framebuffer's attachments, as far as that fits.
    RenderPass { uses: Vec<SubpassUse> },
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct SubpassUse {
    pub subpass: u32,
    pub role: AttachmentRole,
    /// Its place among the subpass's attachments of that role.
    pub slot: u32,
    /// Its place in the framebuffer.
    pub attachment: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum AttachmentRole {
    Color,
    DepthStencil,
    Resolve,
    DepthStencilResolve,
    Input,
}

/// The XXH3-128 hash of a SPIR-V module's bytes, most significant byte first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ShaderHash(#[serde(serialize_with = "super::bytes::plain")] pub [u8; 16]);

impl ShaderHash {
    pub fn of(code: &[u8]) -> Self {
        Self(xxhash_rust::xxh3::xxh3_128(code).to_be_bytes())
    }

    /// What a trail has of it.
    pub fn prefix(self) -> [u8; 4] {
        self.0.as_chunks().0[0]
    }
}

impl std::fmt::Display for ShaderHash {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:032x}", u128::from_be_bytes(self.0))
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Stage {
    /// `VkShaderStageFlagBits`.
    pub stage: u32,
    pub entry_point: String,
    /// `None` if the program gave no SPIR-V: a module identifier or a driver's binary.
    pub shader: Option<ShaderHash>,
    /// The debug name that the shader module had when the pipeline was made.
    pub module_name: String,
    /// Each specialization constant's id and bytes.
    #[serde(serialize_with = "super::bytes::numbered")]
    pub specialization: Vec<(u32, Vec<u8>)>,
}
