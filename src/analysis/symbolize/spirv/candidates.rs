//! The instructions that can cause a kind of fault, for when the driver gives no instruction address.

use std::collections::HashMap;

use rspirv::spirv::{Op, StorageClass};

use super::Module;
use super::compiler::Compiler;
use super::loops::{Bound, Loops};
use super::operands;
use crate::spirv::{Access, Binary, Function, Instruction, OP_ABORT, accesses};

/// The kind of fault to explain.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Suspicion {
    BadWrite,
    BadRead,
    /// A read or a write.
    BadAccess,
    Hang,
    Abort,
}

/// Instruction indices with their reasons, most likely first.
pub fn find(
    module: &Module,
    entry_point: &str,
    stage: u32,
    suspicion: Suspicion,
) -> Vec<(usize, &'static str)> {
    let binary = &module.binary;
    let functions =
        binary.entry(entry_point, stage).map(|entry| binary.reachable(&entry)).unwrap_or_default();
    let code = || functions.iter().flat_map(|function| binary.code(function));
    match suspicion {
        Suspicion::Abort => code().filter(|i| i.opcode == OP_ABORT).map(|i| (i.index, "an abort")).collect(),
        Suspicion::Hang => long_loops(module, &functions),
        _ => {
            let routes = Routes::trace(binary, &functions);
            let mut found = Vec::new();
            for instruction in code() {
                for (access, operand) in
                    accesses(&instruction).iter().filter(|(access, _)| access.can_cause(suspicion))
                {
                    let route = instruction.operand(*operand).and_then(|id| routes.of(id));
                    found.extend(route.map(|route| (route, *access, instruction.index)));
                }
            }
            found.sort_by_key(|&(route, access, index)| (route, access == Access::Load, index));
            found.into_iter().map(|(route, access, index)| (index, reason(route, access))).collect()
        }
    }
}

/// Whether a trace has anything to record for this kind of fault.
pub fn is_traceable(module: &Module, entry_point: &str, stage: u32, suspicion: Suspicion) -> bool {
    let binary = &module.binary;
    let functions =
        binary.entry(entry_point, stage).map(|entry| binary.reachable(&entry)).unwrap_or_default();
    let routes = Routes { binary, indexed: HashMap::new() };
    functions.iter().flat_map(|function| binary.code(function)).any(|instruction| match suspicion {
        Suspicion::Abort => false,
        Suspicion::Hang => instruction.is(Op::LoopMerge),
        _ => accesses(&instruction).iter().any(|(access, operand)| {
            access.can_cause(suspicion)
                && instruction.operand(*operand).and_then(|id| routes.of(id)).is_some()
        }),
    })
}

/// The instruction whose line stands for the loop with this `OpLoopMerge`.
///
/// Slang gives a loop's header no line, or that of the body's first statement, which may be another loop. The
/// branch into the loop has the right one, unless the test was moved to the bottom, where it keeps its own.
pub fn loop_start(module: &Module, loops: &Loops, merge: usize) -> usize {
    /// How far into a loop to look for its line.
    const MAX_SEARCH: usize = 64;
    let binary = &module.binary;
    let edges = [loops.entry(merge), loops.bottom_test(merge)];
    let edges = edges.into_iter().flatten().filter(|_| Compiler::of(binary) == Compiler::Slang);
    let body = (binary.range(merge + 1..binary.len()).take(MAX_SEARCH))
        .take_while(|i| !i.is(Op::LoopMerge) && !i.is(Op::FunctionEnd))
        .filter(|i| !binary.is_debug(i))
        .map(|i| i.index);
    let mut places = edges.chain([merge]).chain(body);
    places.find(|&index| module.debug.position(index).is_some()).unwrap_or(merge)
}

fn long_loops(module: &Module, functions: &[&Function]) -> Vec<(usize, &'static str)> {
    let mut found = Vec::new();
    for function in functions {
        let loops = Loops::new(&module.binary, function);
        for (merge, bound) in loops.bounds() {
            found.push((bound, loop_start(module, &loops, merge)));
        }
    }
    found.sort();
    let reason = |bound| match bound {
        Bound::None => Some("a loop with no constant bound"),
        Bound::Large => Some("a loop of over a million rounds"),
        Bound::Small => None,
    };
    found.into_iter().filter_map(|(bound, index)| Some((index, reason(bound)?))).collect()
}

impl Access {
    pub(super) fn can_cause(self, suspicion: Suspicion) -> bool {
        !matches!((self, suspicion), (Self::Store, Suspicion::BadRead) | (Self::Load, Suspicion::BadWrite))
    }
}

/// How the place of an access is chosen, with the least checked first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Route {
    Address,
    UnsizedDescriptorArray,
    DescriptorArray,
    IndexedBuffer,
    AccelerationStructure,
    Image,
    /// At a constant offset, which faults only if the descriptor or its buffer is bad.
    Buffer,
}

fn reason(route: Route, access: Access) -> &'static str {
    macro_rules! access {
        ($route:literal) => {
            match access {
                Access::Store => concat!("a store ", $route),
                Access::Atomic => concat!("an atomic operation ", $route),
                Access::Load => concat!("a load ", $route),
            }
        };
    }
    match route {
        Route::Address => access!("through a buffer address"),
        Route::UnsizedDescriptorArray => access!("through an unbounded descriptor index"),
        Route::DescriptorArray => access!("through a computed descriptor index"),
        Route::IndexedBuffer => access!("at a computed index in a buffer"),
        Route::AccelerationStructure => "a ray traced through an acceleration structure",
        Route::Image => access!("in an image or texel buffer"),
        Route::Buffer => access!("at a fixed place in a buffer"),
    }
}

/// The computed indices behind each pointer and each image.
struct Routes<'a> {
    binary: &'a Binary,
    indexed: HashMap<u32, Route>,
}

impl<'a> Routes<'a> {
    fn trace(binary: &'a Binary, functions: &[&Function]) -> Self {
        /// Each pass carries an index into the functions that come before their callers.
        const PASSES: usize = 4;
        let mut routes = Self { binary, indexed: HashMap::new() };
        let parameters: HashMap<u32, Vec<u32>> = functions
            .iter()
            .map(|function| {
                let parameters = binary.code(function).filter(|i| i.is(Op::FunctionParameter));
                (function.id, parameters.filter_map(|parameter| parameter.result).collect())
            })
            .collect();
        for instruction in (0..PASSES).flat_map(|_| functions).flat_map(|function| binary.code(function)) {
            if let (Some(Op::FunctionCall), [callee, arguments @ ..]) = (instruction.op, instruction.operands)
            {
                for (&parameter, argument) in parameters.get(callee).into_iter().flatten().zip(arguments) {
                    routes.note(parameter, routes.indexed.get(argument).copied());
                }
            } else if let Some(id) = instruction.result {
                routes.note(id, routes.of_result(&instruction));
            }
        }
        routes
    }

    fn note(&mut self, id: u32, route: Option<Route>) {
        if let Some(route) = route {
            self.indexed.entry(id).and_modify(|known| *known = route.min(*known)).or_insert(route);
        }
    }

    fn of_result(&self, instruction: &Instruction) -> Option<Route> {
        let inherited =
            || operands::ids(self.binary, instruction).filter_map(|id| self.indexed.get(&id).copied()).min();
        let own = match instruction.op? {
            Op::AccessChain | Op::InBoundsAccessChain | Op::PtrAccessChain | Op::RawAccessChainNV => {
                let (&base, indices) = instruction.operands.split_first()?;
                self.of_chain(
                    self.binary.defined_by(base, Op::Variable).and_then(|_| self.pointee(base)),
                    base,
                    indices,
                )
            }
            Op::UntypedAccessChainKHR | Op::UntypedInBoundsAccessChainKHR | Op::UntypedPtrAccessChainKHR => {
                let (&[pointee, base], indices) = instruction.operands.split_first_chunk()?;
                self.of_chain(self.binary.definition(pointee), base, indices)
            }
            Op::Load if self.storage_class(instruction.operand(0)?)? == StorageClass::UniformConstant => None,
            Op::CopyObject | Op::SampledImage | Op::Image | Op::ImageTexelPointer | Op::Select | Op::Phi => {
                None
            }
            _ => return None,
        };
        own.into_iter().chain(inherited()).min()
    }

    /// `variable` is the type of the variable that the chain starts from, if it starts from one.
    fn of_chain(&self, variable: Option<Instruction>, base: u32, indices: &[u32]) -> Option<Route> {
        use StorageClass::{StorageBuffer, Uniform, UniformConstant};
        let is_computed = |&index: &u32| self.binary.constant(index).is_none();
        if !matches!(self.storage_class(base)?, StorageBuffer | Uniform | UniformConstant) {
            return None;
        }
        match variable.and_then(|variable| variable.op).filter(|_| indices.first().is_some_and(is_computed)) {
            Some(Op::TypeRuntimeArray) => Some(Route::UnsizedDescriptorArray),
            Some(Op::TypeArray) => Some(Route::DescriptorArray),
            _ => indices.iter().any(is_computed).then_some(Route::IndexedBuffer),
        }
    }

    fn pointee(&self, pointer: u32) -> Option<Instruction<'a>> {
        self.binary.definition(self.binary.type_of(pointer)?.operand(1)?)
    }

    fn storage_class(&self, pointer: u32) -> Option<StorageClass> {
        let kind = self.binary.type_of(pointer)?;
        let is_pointer = kind.is(Op::TypePointer) || kind.is(Op::TypeUntypedPointerKHR);
        StorageClass::from_u32(kind.operand(0).filter(|_| is_pointer)?)
    }

    /// The route of an access through a pointer, an image or an acceleration structure. `None` for what is not
    /// in device memory, and for the load of a descriptor, which counts where the descriptor is used.
    fn of(&self, id: u32) -> Option<Route> {
        let plain = match self.binary.type_of(id)?.op? {
            Op::TypeImage | Op::TypeSampledImage => Route::Image,
            Op::TypeAccelerationStructureKHR => Route::AccelerationStructure,
            _ => match self.storage_class(id)? {
                StorageClass::PhysicalStorageBuffer => Route::Address,
                StorageClass::StorageBuffer | StorageClass::Uniform | StorageClass::ShaderRecordBufferKHR => {
                    Route::Buffer
                }
                StorageClass::Image => Route::Image,
                _ => return None,
            },
        };
        Some(self.indexed.get(&id).map_or(plain, |&route| route.min(plain)))
    }
}
