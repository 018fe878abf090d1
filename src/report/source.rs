//! Places in shaders.

use super::Hex;
use serde::Serialize;

/// A place in a shader's source.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Location {
    /// The source file, as the shader's debug info names it.
    pub file: Option<String>,
    /// The line, from 1.
    pub line: Option<u32>,
    /// The column, from 1.
    pub column: Option<u32>,
    /// The function.
    pub function: Option<String>,
    /// How the place was found.
    pub method: LocationMethod,
    /// What happened there or, for a candidate, why it is one.
    pub reason: String,
    /// What the instruction does to which binding, such as `writes to decals (set 0, binding 2)`.
    pub description: Option<String>,
    /// The shader's stage in words.
    pub stage: Option<String>,
    /// The hash of the shader's SPIR-V.
    pub shader: Option<String>,
    /// The calls through which the function was inlined, innermost first.
    pub inlined_at: Vec<CallSite>,
    /// The line and those around it. Empty if the source is not at hand.
    pub excerpt: Vec<SourceLine>,
    /// The SPIR-V instruction's offset in its module, in bytes.
    pub spirv_offset: Option<u32>,
    /// The SPIR-V instruction.
    pub spirv_instruction: Option<String>,
    /// The GPU's own instruction.
    pub machine_instruction: Option<String>,
    /// The instruction and those around it: SPIR-V if `spirv_instruction` is given, else the GPU's own.
    /// Empty if the code is not at hand, or the driver gave no listing of it.
    pub disassembly: Vec<DisassemblyLine>,
    /// How many waves, invocations or reported addresses were there; 0 for a candidate.
    pub count: u64,
    /// The address that a traced access used.
    pub address: Option<Hex>,
    /// The traced invocation that used it, or that had gone the most rounds. By stage: the global invocation or
    /// launch id; the vertex and instance index; the pixel; or the primitive and invocation id. The rest is 0.
    pub invocation: Option<[u32; 3]>,
    /// A traced loop had begun at least this many rounds.
    pub rounds: Option<u32>,
}

/// How a place in a shader was found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum LocationMethod {
    /// From an instruction address that the driver gave.
    InstructionAddress,
    /// From the trail that a rewritten shader left.
    ShaderTrace,
    /// Inferred from the kind of fault.
    Candidate,
}

/// A call that the compiler inlined.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct CallSite {
    /// The caller's file.
    pub file: Option<String>,
    /// The line of the call.
    pub line: Option<u32>,
    /// The column of the call.
    pub column: Option<u32>,
    /// The caller.
    pub function: Option<String>,
}

/// One line of a shader's source.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct SourceLine {
    /// Its number, from 1.
    pub line: u32,
    /// Its text.
    pub text: String,
}

/// One instruction of a shader.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct DisassemblyLine {
    /// Its offset in bytes, in the SPIR-V module or in its section of the code object.
    pub offset: Hex,
    /// Its text.
    pub text: String,
    /// It is the location's own instruction.
    pub marked: bool,
}

/// An instruction address, with all the waves or reports that had it.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct InstructionSite {
    /// As the driver gave it.
    pub address: Hex,
    /// How many waves or reports had it.
    pub count: u64,
    /// The driver says that this instruction is at fault, and not just that a shader was there.
    pub at_fault: bool,
    /// The debug name of the pipeline or shader object whose code is there.
    pub pipeline: Option<String>,
    /// Its handle.
    pub pipeline_handle: Option<Hex>,
    /// Every line that the address may stand for. An imprecise address can span several.
    pub locations: Vec<Location>,
    /// Why there is no location.
    pub unmapped: Option<String>,
}
