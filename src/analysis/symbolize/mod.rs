//! From a place in compiled code to a place in the source.

pub mod elf;
pub mod folders;
pub mod native;
pub mod spirv;

/// One function in a chain of inlined calls.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Frame {
    pub file: Option<String>,
    /// From 1.
    pub line: Option<u32>,
    /// From 1.
    pub column: Option<u32>,
    pub function: Option<String>,
}

/// What is known about one instruction.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Place {
    /// The innermost function first, and then the calls through which it was inlined.
    pub frames: Vec<Frame>,
    /// The innermost line and up to two on each side, with their numbers. Empty if the source is not known.
    pub excerpt: Vec<(u32, String)>,
    /// The instruction, as a disassembler shows it.
    pub instruction: Option<String>,
    /// The instruction with up to [`NEIGHBOURS`] on each side. Empty if there is no listing of the code.
    pub listing: Vec<Listed>,
}

/// How many instructions a listing has before its place, and after it.
const NEIGHBOURS: usize = 4;

/// One instruction of a listing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Listed {
    /// In bytes, from the start of the module or of the code's section.
    pub offset: u64,
    pub text: String,
    /// The listing is about this one.
    pub is_place: bool,
}
