//! From a place in compiled code to a place in the source.

pub mod elf;
pub mod folders;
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
}
