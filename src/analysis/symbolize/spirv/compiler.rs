//! The compiler that a module's header names.

use crate::spirv::Binary;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Compiler {
    Glslang,
    Shaderc,
    Dxc,
    Naga,
    Slang,
    Other,
}

impl Compiler {
    pub fn of(binary: &Binary) -> Self {
        // The high half is the tool's registered number. naga puts its number in the low half.
        match (binary.generator() >> 16, binary.generator() & 0xffff) {
            (8, _) => Self::Glslang,
            (13, _) => Self::Shaderc,
            (14, _) => Self::Dxc,
            (28, _) | (0, 28) => Self::Naga,
            (40, _) => Self::Slang,
            _ => Self::Other,
        }
    }

    /// What makes it emit lines and embed the source.
    pub fn debug_option(self) -> &'static str {
        match self {
            Self::Glslang => "glslang -gVS (or -g)",
            Self::Shaderc => "glslc -g",
            Self::Dxc => "dxc -fspv-debug=vulkan-with-source",
            Self::Naga => "naga -g (debug_info and WriterFlags::DEBUG in its SPIR-V options)",
            Self::Slang => "slangc -g2",
            Self::Other => "debug info (-g in most compilers)",
        }
    }

    /// Whether its columns are known to be where a token starts.
    pub fn has_exact_columns(self) -> bool {
        matches!(self, Self::Naga | Self::Slang)
    }
}
