//! What a resource is, how a command reached it, and where the program's own code handled it.

use super::{Hex, Life};
use serde::Serialize;

/// What a resource is, whether or not it has a name.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct ResourceDetails {
    /// What it is in words, such as `512x512 R32_UINT storage image` or `64 KiB vertex buffer`.
    pub description: String,
    /// The usage flags of a buffer or an image, such as `storage_buffer` and `transfer_dst`.
    pub usage: Vec<String>,
    /// An image's format, such as `R32_UINT`.
    pub format: Option<String>,
    /// An image's width, height and depth.
    pub extent: Option<[u32; 3]>,
    /// The program's call stack at its creation, innermost first. Empty if the dump has none.
    pub created_at: Vec<Frame>,
    /// The same at its destruction.
    pub destroyed_at: Vec<Frame>,
}

/// A resource that a command had bound. Its life and its times are relative to that command's submission.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct BoundResource {
    /// Its debug name.
    pub name: Option<String>,
    /// Its type in words, such as `buffer` or `image`.
    #[serde(rename = "type")]
    pub resource_type: String,
    /// What it is.
    #[serde(flatten)]
    pub details: ResourceDetails,
    /// Its handle as the program saw it.
    pub handle: Hex,
    /// It or its memory was gone while the GPU could still use it: `life` is not `alive`.
    pub destroyed: bool,
    /// Whether it was still usable, and if not, why.
    pub life: Life,
    /// Its first address, if the dump has it.
    pub address: Option<Hex>,
    /// Its size in bytes, if the dump has it.
    pub size: Option<Hex>,
    /// When it was created, in milliseconds of host time. Negative is earlier.
    pub created_ms: f64,
    /// When it or its memory was destroyed, likewise. For one that counts as alive, that was later.
    pub destroyed_ms: Option<f64>,
}

/// A descriptor that a command had bound.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Binding {
    /// The number of its set.
    pub set: u32,
    /// The number of its binding.
    pub binding: u32,
    /// Its index in the binding's array.
    pub element: u32,
    /// The binding has more than one element.
    pub in_array: bool,
    /// The shader's name for it.
    pub name: Option<String>,
    /// Its descriptor type, such as `storage_buffer`.
    #[serde(rename = "type")]
    pub descriptor_type: String,
    /// One of the command's shaders uses the binding and, in an array, may reach this element.
    pub used: bool,
    /// One of them reads through it.
    pub reads: bool,
    /// One of them writes through it.
    pub writes: bool,
    /// The verdict blames the resource that it leads to.
    pub at_fault: bool,
    /// Where the part of a buffer that it binds starts, in bytes and with the dynamic offset.
    pub offset: Option<Hex>,
    /// The size of that part in bytes.
    pub range: Option<Hex>,
    /// The resource that it leads to.
    pub resource: Option<BoundResource>,
}

/// An image that a draw renders to.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Attachment {
    /// Its part in the pass, such as `color 0`, `resolve 0`, `input 0`, `depth` or `stencil`.
    pub role: String,
    /// The image behind its view.
    pub resource: BoundResource,
}

/// One call in a stack of the program's own code.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Frame {
    /// The function, demangled.
    pub function: Option<String>,
    /// Its source file.
    pub file: Option<String>,
    /// The line of the call, from 1.
    pub line: Option<u32>,
    /// It was inlined into the next frame, and shares its address.
    pub inlined: bool,
    /// The file name of the executable or library that holds it.
    pub module: Option<String>,
    /// That module's build id, in hexadecimal.
    pub build_id: Option<String>,
    /// An address inside the call instruction, as that module's file counts them.
    pub address: Hex,
    #[serde(skip)]
    pub(crate) image: Option<Image>,
}

/// Where a module was loaded.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Image {
    /// What the process added to the file's addresses.
    pub bias: u64,
    /// The first of the file's addresses.
    pub start: u64,
    pub size: u64,
}
