//! The instructions that reach memory.

use super::Instruction;
use rspirv::spirv::Op;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Store,
    Atomic,
    Load,
}

/// How an instruction reaches memory, each with the operand that says where.
pub fn accesses(instruction: &Instruction) -> &'static [(Access, usize)] {
    use Op::*;
    match instruction.op.unwrap_or(Nop) {
        Store | AtomicStore | ImageWrite | CooperativeMatrixStoreKHR | CooperativeMatrixStoreNV => {
            &[(Access::Store, 0)]
        }
        CopyMemory | CopyMemorySized => &[(Access::Store, 0), (Access::Load, 1)],
        AtomicExchange
        | AtomicCompareExchange
        | AtomicCompareExchangeWeak
        | AtomicIIncrement
        | AtomicIDecrement
        | AtomicIAdd
        | AtomicISub
        | AtomicSMin
        | AtomicUMin
        | AtomicSMax
        | AtomicUMax
        | AtomicAnd
        | AtomicOr
        | AtomicXor
        | AtomicFAddEXT
        | AtomicFMinEXT
        | AtomicFMaxEXT => &[(Access::Atomic, 0)],
        Load
        | AtomicLoad
        | CooperativeMatrixLoadKHR
        | CooperativeMatrixLoadNV
        | TraceRayKHR
        | TraceNV
        | TraceRayMotionNV
        | ImageRead
        | ImageFetch
        | ImageGather
        | ImageDrefGather
        | ImageSampleImplicitLod
        | ImageSampleExplicitLod
        | ImageSampleDrefImplicitLod
        | ImageSampleDrefExplicitLod
        | ImageSampleProjImplicitLod
        | ImageSampleProjExplicitLod
        | ImageSampleProjDrefImplicitLod
        | ImageSampleProjDrefExplicitLod
        | ImageSparseRead
        | ImageSparseFetch
        | ImageSparseGather
        | ImageSparseDrefGather
        | ImageSparseSampleImplicitLod
        | ImageSparseSampleExplicitLod
        | ImageSparseSampleDrefImplicitLod
        | ImageSparseSampleDrefExplicitLod => &[(Access::Load, 0)],
        RayQueryInitializeKHR => &[(Access::Load, 1)],
        _ => &[],
    }
}
