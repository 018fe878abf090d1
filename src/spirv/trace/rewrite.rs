//! Splices the tracing into a module. Its own instructions keep their words, their ids and their order.

use super::assembler::{Assembler, Id, encode};
use super::descriptors::{Descriptors, is_bound, storage_class};
use super::identity::Identity;
use super::runtime::Runtime;
use super::trail::site;
use crate::format::model::{GpuAddress, ShaderHash, StepKind};
use crate::spirv::{Access, Binary, Entry, Function, Instruction, accesses};
use rspirv::spirv::{AddressingModel, Capability, MemoryModel, Op, Scope, StorageClass};
use std::collections::BTreeMap;

const EXTENSION: &str = "SPV_KHR_physical_storage_buffer";
const VERSION_1_4: u32 = 0x1_0400;
const VERSION_1_6: u32 = 0x1_0600;
/// The limits that every consumer of SPIR-V accepts.
const MOST_IDS: u64 = 0x3f_ffff;
const LONGEST_INSTRUCTION: usize = 0xffff;
/// Drivers inline every call, so each step costs much code.
const MOST_STEPS: usize = 20_000;

/// One use of a module by a pipeline or a shader object.
pub struct Request<'a> {
    pub hash: ShaderHash,
    pub entry_point: &'a str,
    /// `VkShaderStageFlagBits`.
    pub stage: u32,
    pub trail: GpuAddress,
    pub quirks: Quirks,
}

/// What a driver is known to get wrong in rewritten code.
#[derive(Clone, Copy, Default)]
pub struct Quirks {
    /// It takes a memory barrier for a control barrier, which all invocations must reach.
    pub mistakes_barriers: bool,
    /// It gives wrong results for traced loops that follow a demotion.
    pub mistakes_demotion: bool,
}

/// Why a module has to run unchanged.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("it is written in a SPIR-V version that is newer than this vkfault")]
    Version,
    #[error("it has the SPIR-V instruction {0}, which this vkfault does not know")]
    Instruction(u16),
    #[error("it has the SPIR-V capability {0}, which this vkfault does not know")]
    Capability(u32),
    #[error("it has no such entry point")]
    NoEntryPoint,
    #[error("it declares the invocation's id inside a block")]
    BuiltInBlock,
    #[error("it demotes fragments, after which this driver runs traced code wrongly")]
    Demotion,
    #[error("it would grow too large")]
    TooLarge,
    #[error("it is not valid SPIR-V for Vulkan")]
    Malformed,
}

/// The module for this one entry point, with tracing. `None` if that has no loop and reaches no resource.
pub fn rewrite(binary: &Binary, request: &Request) -> Result<Option<Vec<u32>>, Refusal> {
    let scope = check(binary)?;
    let entry = binary.entry(request.entry_point, request.stage).ok_or(Refusal::NoEntryPoint)?;
    let functions = binary.reachable(&entry);
    let mut out = Assembler::new(binary);
    let identity = Identity::declare(binary, &entry, &mut out);
    let runtime = identity.map(|identity| Runtime::define(&mut out, request, &identity, scope));

    let code = || functions.iter().flat_map(|function| binary.code(function));
    let steps = |with_descriptors| {
        let is_step = |found: &Instruction| {
            found.is(Op::LoopMerge) || targets(binary, found, with_descriptors).next().is_some()
        };
        code().filter(is_step).count()
    };
    // A shader that is too large with its descriptors may still fit without them.
    let with_descriptors = match steps(true) {
        0 => return Ok(None),
        1..=MOST_STEPS => true,
        _ if (1..=MOST_STEPS).contains(&steps(false)) => false,
        _ => return Err(Refusal::TooLarge),
    };
    if request.quirks.mistakes_demotion && code().any(|found| found.is(Op::DemoteToHelperInvocation)) {
        return Err(Refusal::Demotion);
    }
    let definitions = std::mem::take(&mut out.code);
    let mut tracer = Tracer { binary, out, runtime: runtime?, insertions: BTreeMap::new(), steps: 0 };
    tracer.trace_loops(&functions)?;
    let mut descriptors = with_descriptors.then(|| Descriptors::new(binary));
    code().for_each(|instruction| tracer.trace_access(&instruction, descriptors.as_mut()));
    tracer.splice(&entry, definitions).map(Some)
}

/// Refuses what might change the meaning of the rest. Gives the widest scope that needs no further feature.
fn check(binary: &Binary) -> Result<Scope, Refusal> {
    if binary.version() > VERSION_1_6 {
        return Err(Refusal::Version);
    }
    let mut scope = None;
    for instruction in binary.all() {
        match (instruction.op.ok_or(Refusal::Instruction(instruction.opcode))?, instruction.operands) {
            _ if instruction.result.is_some_and(|id| id >= binary.bound()) => return Err(Refusal::Malformed),
            (Op::Capability, &[number]) => {
                _ = Capability::from_u32(number).ok_or(Refusal::Capability(number))?
            }
            (Op::MemoryModel, &[_, model]) if model == MemoryModel::Vulkan as u32 => {
                scope = Some(Scope::QueueFamily)
            }
            (Op::MemoryModel, &[_, _]) => scope = Some(Scope::Device),
            _ => {}
        }
    }
    scope.ok_or(Refusal::Malformed)
}

/// The pointers and images through which an instruction reaches a resource.
fn targets(
    binary: &Binary,
    instruction: &Instruction,
    with_descriptors: bool,
) -> impl Iterator<Item = (Id, StepKind)> {
    accesses(instruction).iter().filter_map(move |&(access, position)| {
        let target = instruction.operand(position)?;
        let (by_address, by_descriptor) = match access {
            Access::Load => (StepKind::Read, StepKind::DescriptorRead(None)),
            Access::Store => (StepKind::Write, StepKind::DescriptorWrite(None)),
            Access::Atomic => (StepKind::Atomic, StepKind::DescriptorAtomic(None)),
        };
        match storage_class(binary, target) {
            Some(StorageClass::PhysicalStorageBuffer) => Some((target, by_address)),
            _ => (with_descriptors && is_bound(binary, target)).then_some((target, by_descriptor)),
        }
    })
}

struct Tracer<'a> {
    binary: &'a Binary,
    out: Assembler,
    runtime: Runtime,
    /// New code, by the index of the instruction that it comes before.
    insertions: BTreeMap<usize, Vec<u32>>,
    /// How many times a loop is left.
    steps: usize,
}

impl Tracer<'_> {
    fn insert_before(&mut self, index: usize) {
        self.insertions.entry(index).or_default().append(&mut self.out.code);
    }

    fn trace_access(&mut self, instruction: &Instruction, mut descriptors: Option<&mut Descriptors>) {
        if let Some(descriptors) = descriptors.as_mut().filter(|_| instruction.is(Op::FunctionCall)) {
            descriptors.pass_on(&mut self.out, instruction);
            return self.insert_before(instruction.index);
        }
        let mut slots = Vec::new();
        for (target, kind) in targets(self.binary, instruction, descriptors.is_some()) {
            let (pair, site) = (self.out.uint_vector(2), self.out.constant(site(instruction.offset, kind)));
            let value = match &mut descriptors {
                Some(descriptors) if kind.is_through_descriptor() => descriptors.name(&mut self.out, target),
                _ => self.out.value(Op::Bitcast, pair, &[target]),
            };
            slots.push(self.out.call(self.runtime.enter, &[site, value]));
        }
        if !slots.is_empty() {
            self.insert_before(instruction.index);
            slots.into_iter().for_each(|slot| _ = self.out.call(self.runtime.leave, &[slot]));
            // Ahead of a call that leaves loops, though either order would do.
            let after = self.insertions.entry(instruction.index + 1).or_default();
            after.splice(0..0, self.out.code.drain(..));
        }
    }

    /// Each loop's state is a private variable. Vulkan has no recursion, so no loop runs twice at once.
    fn trace_loops(&mut self, functions: &[&Function]) -> Result<(), Refusal> {
        let binary = self.binary;
        let (pair, unentered) = (self.out.uint_vector(2), self.out.constant_pair([0, 0]));
        let loops = || {
            functions
                .iter()
                .flat_map(|function| binary.code(function))
                .filter(|found| found.is(Op::LoopMerge))
        };
        // Collecting would sort, which takes 5 KiB of the program's stack.
        let mut states: BTreeMap<usize, Id> = BTreeMap::new();
        for merge in loops() {
            states.insert(merge.index, self.out.variable(StorageClass::Private, pair, Some(unentered)));
        }

        // A merge block may be the next loop's header, so all leaving comes first.
        for merge in loops() {
            let label =
                merge.operand(0).and_then(|id| binary.defined_by(id, Op::Label)).ok_or(Refusal::Malformed)?;
            let is_preamble = |found: &Instruction| found.is(Op::Phi) || binary.is_debug(found);
            let start = binary.range(label.index + 1..binary.len()).find(|found| !is_preamble(found));
            self.leave_loops([states[&merge.index]], start.ok_or(Refusal::Malformed)?.index)?;
        }
        for function in functions {
            for exit in binary.code(function) {
                use Op::*;
                let open = match exit.op.unwrap_or(Nop) {
                    // A loop's header comes before its blocks.
                    Return | ReturnValue => function.body.start..exit.index,
                    // These end the invocation, or its stores, perhaps inside a caller's loop.
                    Kill
                    | TerminateInvocation
                    | DemoteToHelperInvocation
                    | EmitMeshTasksEXT
                    | IgnoreIntersectionKHR
                    | IgnoreIntersectionNV
                    | TerminateRayKHR
                    | TerminateRayNV
                    | ReportIntersectionKHR => 0..binary.len(),
                    _ => continue,
                };
                self.leave_loops(states.range(open).map(|(_, &state)| state), exit.index)?;
            }
        }
        for merge in loops() {
            let state = states[&merge.index];
            let site = self.out.constant(site(merge.offset, StepKind::Loop));
            let before = self.out.value(Op::Load, pair, &[state]);
            let after = self.out.call(self.runtime.go_round, &[site, before]);
            self.out.emit(Op::Store, &[state, after]);
            self.insert_before(merge.index);
        }
        Ok(())
    }

    fn leave_loops(&mut self, states: impl IntoIterator<Item = Id>, before: usize) -> Result<(), Refusal> {
        let (pair, unentered) = (self.out.uint_vector(2), self.out.constant_pair([0, 0]));
        for state in states {
            let value = self.out.value(Op::Load, pair, &[state]);
            self.out.call(self.runtime.leave_loop, &[value]);
            self.out.emit(Op::Store, &[state, unentered]);
            self.steps += 1;
        }
        self.insert_before(before);
        if self.steps > MOST_STEPS { Err(Refusal::TooLarge) } else { Ok(()) }
    }

    /// The other entry points go: they may share functions with this one, and have other built-ins.
    fn splice(mut self, entry: &Entry, definitions: Vec<u32>) -> Result<Vec<u32>, Refusal> {
        let binary = self.binary;
        let first = |test: fn(Op) -> bool| {
            binary
                .all()
                .find(|found| found.op.is_some_and(test))
                .map(|found| found.index)
                .ok_or(Refusal::Malformed)
        };
        let capability = Capability::PhysicalStorageBufferAddresses as u32;
        if !binary.all().any(|found| found.is(Op::Capability) && found.operands == [capability]) {
            self.out.emit(Op::Capability, &[capability]);
        }
        if !binary.all().any(|found| found.is(Op::Extension) && found.name(0) == EXTENSION) {
            let terminated = [EXTENSION.as_bytes(), &[0; 4]].concat();
            self.out.emit(
                Op::Extension,
                &Vec::from_iter(terminated.as_chunks().0.iter().map(|&word| u32::from_le_bytes(word))),
            );
        }
        self.insert_before(first(|op| op != Op::Capability)?);
        self.out.code = std::mem::take(&mut self.out.annotations);
        self.insert_before(first(|op| {
            op.is_type() || matches!(op, Op::Line | Op::NoLine | Op::TypeForwardPointer)
        })?);
        self.out.code = std::mem::take(&mut self.out.globals);
        self.insert_before(first(|op| op == Op::Function)?);

        let listed = self
            .out
            .interface
            .iter()
            .filter(|(class, _)| *class == StorageClass::Input || binary.version() >= VERSION_1_4);
        let listed: Vec<Id> = listed.map(|&(_, variable)| variable).collect();
        if self.out.bound > MOST_IDS
            || binary.instruction(entry.index).words.len() + listed.len() > LONGEST_INSTRUCTION
        {
            return Err(Refusal::TooLarge);
        }
        let mut words =
            vec![rspirv::spirv::MAGIC_NUMBER, binary.version(), binary.generator(), self.out.bound as u32, 0];
        for instruction in binary.all() {
            words.extend(self.insertions.remove(&instruction.index).unwrap_or_default());
            match (instruction.op.unwrap_or(Op::Nop), instruction.operands) {
                (Op::MemoryModel, &[_, model]) => encode(
                    &mut words,
                    Op::MemoryModel,
                    &[&[AddressingModel::PhysicalStorageBuffer64 as u32, model]],
                ),
                (Op::EntryPoint, operands) if instruction.index == entry.index => {
                    encode(&mut words, Op::EntryPoint, &[operands, &listed])
                }
                (Op::EntryPoint, _) => {}
                (Op::ExecutionMode | Op::ExecutionModeId, &[function, ..]) if function != entry.function => {}
                _ => words.extend_from_slice(instruction.words),
            }
        }
        words.extend(definitions);
        Ok(words)
    }
}
