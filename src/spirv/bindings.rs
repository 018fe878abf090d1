//! Which descriptor bindings a module declares, and which of them each instruction touches.

use super::{Access, Binary, Function, Instruction, Set, accesses};
use rspirv::spirv::{Decoration, Op, StorageClass};
use std::collections::{HashMap, HashSet};

/// For one id. A function's parameter has one for each descriptor that its callers pass.
const MOST_REFERENCES: usize = 32;
/// How often a reference may be handed on, for each instruction. Real modules need less than one.
const STEPS_PER_INSTRUCTION: usize = 8;
const SPARE_STEPS: usize = 100_000;
/// Instructions of `NonSemantic.Shader.DebugInfo`.
const DEBUG_TYPE_COMPOSITE: u32 = 10;
const DEBUG_GLOBAL_VARIABLE: u32 = 18;

/// A variable with a set and a binding. Several may share both.
#[derive(Clone, Debug, PartialEq)]
pub struct Variable {
    pub id: u32,
    pub set: u32,
    pub binding: u32,
    /// Its own name, or else that of its block's only member, or else that of its block.
    pub name: Option<String>,
    pub is_array: bool,
    /// The functions refer to it, if only to ask for its size. Vulkan calls that a static use.
    pub is_used: bool,
}

/// Which descriptor of a variable is meant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Element {
    /// The whole array: no index was applied yet.
    All,
    /// 0 for a variable that is no array.
    Constant(u32),
    /// The id of the index. It may belong to a function that calls the one that makes the access.
    Computed(u32),
}

/// What a pointer, an image or an acceleration structure may stand for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reference {
    /// An index into [`Bindings::variables`].
    pub variable: usize,
    pub element: Element,
}

#[derive(Clone, Debug, Default)]
pub struct Bindings {
    pub variables: Vec<Variable>,
    /// Some id may stand for more than [`Bindings::references`] lists.
    pub is_cut: bool,
    references: HashMap<u32, Vec<Reference>>,
}

/// An id that stands for whatever another does, after the array index if there is one.
#[derive(Clone, Copy)]
struct Heir {
    id: u32,
    index: Option<u32>,
}

impl Bindings {
    /// `functions` are those that an entry point reaches.
    pub fn new(binary: &Binary, functions: &[&Function]) -> Self {
        let mut this = Self { variables: variables(binary), ..Self::default() };
        let (heirs, mentioned) = flow(binary, functions);
        let mut pending = Vec::new();
        for (index, variable) in this.variables.iter_mut().enumerate() {
            variable.is_used = heirs.contains_key(&variable.id) || mentioned.contains(&variable.id);
            let element = if variable.is_array { Element::All } else { Element::Constant(0) };
            pending.push((variable.id, Reference { variable: index, element }));
        }
        let mut steps = STEPS_PER_INSTRUCTION * binary.len() + SPARE_STEPS;
        while let Some((id, reference)) = pending.pop() {
            let known = this.references.entry(id).or_default();
            let heirs = heirs.get(&id).map_or(&[][..], Vec::as_slice);
            if known.contains(&reference) {
                continue;
            }
            if known.len() == MOST_REFERENCES || steps < heirs.len() {
                this.is_cut = true;
                continue;
            }
            known.push(reference);
            steps -= heirs.len();
            pending.extend(heirs.iter().map(|heir| (heir.id, reference.indexed(binary, heir.index))));
        }
        this
    }

    /// The descriptors that an id may stand for. It has several if a call or a branch decides.
    pub fn references(&self, id: u32) -> &[Reference] {
        self.references.get(&id).map_or(&[], Vec::as_slice)
    }

    /// The descriptors through which an instruction reaches memory, and how.
    pub fn touches(&self, instruction: &Instruction) -> impl Iterator<Item = (Access, Reference)> {
        accesses(instruction).iter().flat_map(move |&(access, operand)| {
            let id = instruction.operand(operand);
            // Loading an image from its variable reads only the descriptor.
            let moves_it = [instruction.result, instruction.operand(1).filter(|_| instruction.is(Op::Store))]
                .into_iter()
                .flatten()
                .any(|value| !self.references(value).is_empty());
            let references = id.filter(|_| !moves_it).map_or(&[][..], |id| self.references(id));
            references.iter().map(move |&reference| (access, reference))
        })
    }
}

impl Reference {
    fn indexed(self, binary: &Binary, index: Option<u32>) -> Self {
        let (Element::All, Some(index)) = (self.element, index) else { return self };
        let constant = binary.constant(index).and_then(|value| u32::try_from(value).ok());
        Self { element: constant.map_or(Element::Computed(index), Element::Constant), ..self }
    }
}

/// Each id's heirs, and the other ids that are used as pointers.
fn flow(binary: &Binary, functions: &[&Function]) -> (HashMap<u32, Vec<Heir>>, HashSet<u32>) {
    let parameters = |function: &&Function| {
        let parameters = binary.code(function).filter(|found| found.is(Op::FunctionParameter));
        (function.id, Vec::from_iter(parameters.filter_map(|parameter| parameter.result)))
    };
    let parameters: HashMap<_, _> = functions.iter().map(parameters).collect();
    let (mut heirs, mut mentioned) = (HashMap::<u32, Vec<Heir>>::new(), HashSet::new());
    let mut hand = |from: u32, id: u32, index: Option<&u32>| {
        heirs.entry(from).or_default().push(Heir { id, index: index.copied() })
    };
    for function in functions {
        for instruction in binary.code(function) {
            use Op::*;
            let pointers = accesses(&instruction).iter().filter_map(|&(_, at)| instruction.operand(at));
            mentioned.extend(pointers);
            let result = instruction.result.unwrap_or(0);
            match (instruction.op.unwrap_or(Nop), instruction.operands) {
                (AccessChain | InBoundsAccessChain, [base, indices @ ..])
                | (PtrAccessChain | InBoundsPtrAccessChain, [base, _, indices @ ..])
                | (UntypedAccessChainKHR | UntypedInBoundsAccessChainKHR, [_, base, indices @ ..])
                | (UntypedPtrAccessChainKHR, [_, base, _, indices @ ..]) => {
                    hand(*base, result, indices.first())
                }
                (CopyObject | SampledImage | Image | ImageTexelPointer | RawAccessChainNV, &[from, ..]) => {
                    hand(from, result, None)
                }
                (Load | CompositeExtract, &[from, ..]) if is_handle(binary, result) => {
                    hand(from, result, None)
                }
                (Store, &[variable, value, ..]) if is_handle(binary, value) => hand(value, variable, None),
                (Select, [_, values @ ..]) if is_handle(binary, result) => {
                    values.iter().for_each(|&value| hand(value, result, None))
                }
                (Phi, pairs) if is_handle(binary, result) => {
                    pairs.iter().step_by(2).for_each(|&value| hand(value, result, None))
                }
                // A function's id stands for what it returns.
                (ReturnValue, &[value]) => hand(value, function.id, None),
                (FunctionCall, [callee, arguments @ ..]) => {
                    let pairs = arguments.iter().zip(parameters.get(callee).into_iter().flatten());
                    pairs.for_each(|(&argument, &parameter)| hand(argument, parameter, None));
                    hand(*callee, result, None);
                }
                (ArrayLength, &[pointer, ..]) | (UntypedArrayLengthKHR, &[_, pointer, ..]) => {
                    mentioned.insert(pointer);
                }
                _ => {}
            }
        }
    }
    (heirs, mentioned)
}

/// Whether a value names a descriptor, and is not data that was read through one.
fn is_handle(binary: &Binary, id: u32) -> bool {
    use Op::*;
    let Some(kind) = binary.type_of(id) else { return false };
    let kind = element_type(binary, &kind).unwrap_or(kind);
    match kind.op.unwrap_or(Nop) {
        TypeImage | TypeSampledImage | TypeSampler | TypeAccelerationStructureKHR => true,
        TypePointer | TypeUntypedPointerKHR => {
            kind.operand(0) != Some(StorageClass::PhysicalStorageBuffer as u32)
        }
        _ => false,
    }
}

fn element_type<'b>(binary: &'b Binary, kind: &Instruction) -> Option<Instruction<'b>> {
    binary.definition(kind.operand(0).filter(|_| kind.is(Op::TypeArray) || kind.is(Op::TypeRuntimeArray))?)
}

fn variables(binary: &Binary) -> Vec<Variable> {
    const SET: u32 = Decoration::DescriptorSet as u32;
    const BINDING: u32 = Decoration::Binding as u32;
    let mut numbers = HashMap::new();
    // The instruction with the string, and the operand at which that starts.
    let (mut names, mut first_members, mut debug_variables) =
        (HashMap::new(), HashMap::new(), HashMap::new());
    let mut declared = Vec::new();
    for instruction in
        binary.range(0..binary.functions.first().map_or(binary.len(), |first| first.body.start))
    {
        match (instruction.op.unwrap_or(Op::Nop), instruction.operands) {
            (Op::Name, &[id, ..]) => _ = names.insert(id, (instruction.index, 1)),
            (Op::MemberName, &[id, 0, ..]) => _ = first_members.insert(id, (instruction.index, 2)),
            (Op::Decorate, &[id, what @ (SET | BINDING), number]) => _ = numbers.insert((id, what), number),
            (Op::GroupDecorate, [group, targets @ ..]) => {
                for what in [SET, BINDING] {
                    let Some(&number) = numbers.get(&(*group, what)) else { continue };
                    numbers.extend(targets.iter().map(|&id| ((id, what), number)));
                }
            }
            (Op::Variable | Op::UntypedVariableKHR, _) => declared.push(instruction.index),
            (_, &[_, DEBUG_GLOBAL_VARIABLE, name, kind, _, _, _, _, _, id, ..])
                if binary.set_of(&instruction) == Some(Set::ShaderDebugInfo) =>
            {
                debug_variables.insert(id, (name, kind));
            }
            _ => {}
        }
    }
    let string = |id| Some((binary.defined_by(id, Op::String)?.index, 0));
    let composite_name = |id| match *binary.definition(id)?.operands {
        [_, DEBUG_TYPE_COMPOSITE, name, ..] => string(name),
        _ => None,
    };
    let variable = |index| {
        let declaration = binary.instruction(index);
        let id = declaration.result?;
        let (set, binding) = (*numbers.get(&(id, SET))?, *numbers.get(&(id, BINDING))?);
        let holder = if declaration.is(Op::Variable) { binary.type_of(id)? } else { declaration };
        let pointee = holder.operand(1).and_then(|id| binary.definition(id));
        let element = pointee.and_then(|pointee| element_type(binary, &pointee));
        let block = element.or(pointee).filter(|block| block.is(Op::TypeStruct));
        let debug = debug_variables.get(&id);
        let places = [
            names.get(&id).copied(),
            debug.and_then(|&(name, _)| string(name)),
            block
                .filter(|block| block.operands.len() == 1)
                .and_then(|b| first_members.get(&b.result?).copied()),
            block.and_then(|block| names.get(&block.result?).copied()),
            debug.and_then(|&(_, kind)| composite_name(kind)),
        ];
        let mut texts = places.into_iter().flatten().map(|(index, at)| binary.instruction(index).name(at));
        let name = texts.find(|name| !name.is_empty());
        Some(Variable { id, set, binding, name, is_array: element.is_some(), is_used: false })
    };
    declared.into_iter().filter_map(variable).collect()
}
