//! Follows an image or a pointer back to its descriptor, and makes the code that names that descriptor.
//!
//! The name is a pair: a set and binding as [`trail::binding`] packs them, and an array index. A function learns
//! the pair of each parameter from a private variable that its caller fills, so no signature changes. Vulkan has no
//! recursion, so nothing overwrites that while the function runs.

use super::assembler::{Assembler, Id};
use super::trail::{self, UNKNOWN_BINDING};
use crate::spirv::{Binary, Instruction};
use rspirv::spirv::{Decoration, Op, StorageClass};
use std::collections::HashMap;

/// Only a malformed module has longer chains, or circles.
const MOST_LINKS: usize = 64;

/// Whether an access to this operand goes through a descriptor. The load of an image from its variable does not
/// count: drivers read the descriptor where the image is used.
pub fn is_bound(binary: &Binary, operand: Id) -> bool {
    use StorageClass::{Image, StorageBuffer, Uniform};
    let kind = binary.type_of(operand).and_then(|declared| declared.op);
    matches!(kind, Some(Op::TypeImage | Op::TypeSampledImage | Op::TypeAccelerationStructureKHR))
        || matches!(storage_class(binary, operand), Some(StorageBuffer | Uniform | Image))
}

pub fn storage_class(binary: &Binary, pointer: Id) -> Option<StorageClass> {
    let declared = binary.type_of(pointer)?;
    let is_pointer = declared.is(Op::TypePointer) || declared.is(Op::TypeUntypedPointerKHR);
    StorageClass::from_u32(declared.operand(0).filter(|_| is_pointer)?)
}

pub struct Descriptors<'a> {
    binary: &'a Binary,
    sets: HashMap<Id, u32>,
    bindings: HashMap<Id, u32>,
    /// The private variable of each parameter that can stand for a descriptor.
    carriers: HashMap<Id, Id>,
}

impl<'a> Descriptors<'a> {
    pub fn new(binary: &'a Binary) -> Self {
        let (mut sets, mut bindings) = (HashMap::new(), HashMap::new());
        for found in binary.all().filter(|found| found.is(Op::Decorate)) {
            let &[target, decoration, number] = found.operands else { continue };
            match Decoration::from_u32(decoration) {
                Some(Decoration::DescriptorSet) => _ = sets.insert(target, number),
                Some(Decoration::Binding) => _ = bindings.insert(target, number),
                _ => {}
            }
        }
        Self { binary, sets, bindings, carriers: HashMap::new() }
    }

    /// Makes the code that tells a callee of the descriptors among its arguments.
    pub fn pass_on(&mut self, out: &mut Assembler, call: &Instruction) {
        let binary = self.binary;
        let Some((&callee, arguments)) = call.operands.split_first() else { return };
        let Some(start) = binary.defined_by(callee, Op::Function) else { return };
        let parameters = (binary.range(start.index + 1..binary.len()))
            .filter(|found| !binary.is_debug(found))
            .take_while(|found| found.is(Op::FunctionParameter))
            .filter_map(|parameter| parameter.result);
        for (&argument, parameter) in arguments.iter().zip(parameters) {
            if is_bound(binary, parameter) || self.is_handle_pointer(parameter) {
                let (carrier, name) = (self.carrier(out, parameter), self.name(out, argument));
                out.emit(Op::Store, &[carrier, name]);
            }
        }
    }

    /// Makes the code that gives the pair for an image or a pointer, anywhere that this may be used.
    pub fn name(&mut self, out: &mut Assembler, operand: Id) -> Id {
        let pair = out.uint_vector(2);
        match self.halves(out, operand) {
            Some(halves) => out.value(Op::CompositeConstruct, pair, &halves),
            None => out.constant_pair([UNKNOWN_BINDING, 0]),
        }
    }

    fn halves(&mut self, out: &mut Assembler, operand: Id) -> Option<[Id; 2]> {
        let binary = self.binary;
        let (root, index) = self.root(operand)?;
        let pointee = binary.type_of(root).filter(|declared| declared.is(Op::TypePointer));
        let pointee = pointee.and_then(|pointer| binary.definition(pointer.operand(1)?)?.op);
        let is_array = matches!(pointee, Some(Op::TypeArray | Op::TypeRuntimeArray));
        let holds_handles = self.is_handle_pointer(root);
        if binary.defined_by(root, Op::FunctionParameter).is_some() {
            // A pointer into a buffer may be to an array too, but not to one of descriptors.
            let index = index.filter(|_| is_array && holds_handles);
            let index = if let Some(index) = index { Some(self.unsigned(out, index)?) } else { None };
            let (carrier, pair) = (self.carrier(out, root), out.uint_vector(2));
            let passed = out.value(Op::Load, pair, &[carrier]);
            let [binding, element] = [0, 1].map(|half| out.integer(Op::CompositeExtract, &[passed, half]));
            return Some([binding, index.unwrap_or(element)]);
        }
        let binding = trail::binding(*self.sets.get(&root)?, *self.bindings.get(&root)?)?;
        let element = match index {
            Some(index) if is_array => self.unsigned(out, index)?,
            // The callee that gets a whole array of buffers would take its index for one into a buffer.
            None if is_array && !holds_handles => return None,
            _ => out.constant(0),
        };
        Some([out.constant(binding), element])
    }

    /// The variable or parameter that an operand comes from, and the first index that is applied to it.
    fn root(&self, operand: Id) -> Option<(Id, Option<Id>)> {
        let (mut id, mut index) = (operand, None);
        for _ in 0..MOST_LINKS {
            let found = self.binary.definition(id)?;
            match found.op? {
                Op::Variable | Op::FunctionParameter => return Some((id, index)),
                Op::AccessChain | Op::InBoundsAccessChain => index = found.operand(1).or(index),
                Op::Load if self.is_handle_pointer(found.operand(0)?) => {}
                Op::CopyObject
                | Op::SampledImage
                | Op::Image
                | Op::ImageTexelPointer
                | Op::RawAccessChainNV => {}
                _ => return None,
            }
            id = found.operand(0)?;
        }
        None
    }

    fn is_handle_pointer(&self, id: Id) -> bool {
        storage_class(self.binary, id) == Some(StorageClass::UniformConstant)
    }

    fn carrier(&mut self, out: &mut Assembler, parameter: Id) -> Id {
        let pair = out.uint_vector(2);
        *self.carriers.entry(parameter).or_insert_with(|| out.variable(StorageClass::Private, pair, None))
    }

    /// An index may be signed, and of any width.
    fn unsigned(&self, out: &mut Assembler, index: Id) -> Option<Id> {
        let declared = self.binary.type_of(index).filter(|declared| declared.is(Op::TypeInt))?;
        Some(match declared.operands {
            [32, 0] => index,
            [32, _] => out.integer(Op::Bitcast, &[index]),
            _ => out.integer(Op::UConvert, &[index]),
        })
    }
}
