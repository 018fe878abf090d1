//! What the shaders that `--trace-shaders` rewrote were in the middle of.

use super::{BoundResource, Hex, Location, Resource};
use serde::Serialize;

/// The accesses and the loops that invocations had entered and not left.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct ShaderTrace {
    /// One for each instruction, the guilty ones first.
    pub steps: Vec<TraceStep>,
    /// How many more instructions are not listed.
    pub more_steps: u64,
}

/// One access or loop, with all the invocations that were in it.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct TraceStep {
    /// What the instruction does.
    pub kind: TraceStepKind,
    /// The verdict blames it. Otherwise it was only in progress.
    pub guilty: bool,
    /// How many invocations were in it.
    pub count: u64,
    /// How many of them used an address in no live resource, or a bad descriptor.
    pub bad_count: u64,
    /// The most suspect of their addresses, and the lowest of several such; null for a loop or an access through
    /// a descriptor.
    pub address: Option<Hex>,
    /// The most suspect of the descriptors that they asked for, and the first of several such.
    pub descriptor: Option<TracedDescriptor>,
    /// The resources at or beside that address, most likely first.
    pub resources: Vec<Resource>,
    /// Where it is, with the invocation that used that address or had gone the most rounds.
    pub location: Location,
    /// Why the instruction was not found in a shader.
    pub unmapped: Option<String>,
}

/// The descriptor that a traced access went through.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct TracedDescriptor {
    /// The number of its set.
    pub set: u32,
    /// The number of its binding.
    pub binding: u32,
    /// The array index that the shader used, which may lie beyond the binding. 0 if that is no array.
    pub element: u32,
    /// The resource that it led to.
    pub resource: Option<BoundResource>,
}

/// What a traced instruction does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum TraceStepKind {
    /// It reads through a buffer address or a descriptor.
    Read,
    /// It writes through one.
    Write,
    /// It does both at once.
    Atomic,
    /// It starts a loop.
    Loop,
}

impl TraceStepKind {
    /// What comes before an access's address.
    pub(crate) fn phrase(self) -> &'static str {
        match self {
            Self::Read => "a read from",
            Self::Write => "a write to",
            Self::Atomic => "an atomic operation on",
            Self::Loop => "a loop",
        }
    }
}
