//! Makes new declarations and code for a module, apart from its own instructions.

use crate::spirv::Binary;
use rspirv::spirv::{Decoration, Op, StorageClass};
use std::collections::HashMap;

pub type Id = u32;

pub struct Assembler {
    /// The next free id. It may pass the limit, which the caller checks in the end.
    pub bound: u64,
    pub annotations: Vec<u32>,
    /// Types, constants and variables, to follow the module's own.
    pub globals: Vec<u32>,
    /// The variables that the entry point has to list.
    pub interface: Vec<(StorageClass, Id)>,
    /// The instructions of functions, until the caller takes them.
    pub code: Vec<u32>,
    /// The block that `code` ends in.
    block: Id,
    shared: HashMap<(Op, Vec<u32>), Id>,
}

pub fn encode(output: &mut Vec<u32>, op: Op, parts: &[&[u32]]) {
    let length = 1 + parts.iter().map(|part| part.len() as u32).sum::<u32>();
    output.push(length << 16 | op as u32);
    parts.iter().for_each(|part| output.extend_from_slice(part));
}

impl Assembler {
    pub fn new(binary: &Binary) -> Self {
        // A module may declare each of these only once.
        let unique =
            [Op::TypeVoid, Op::TypeBool, Op::TypeInt, Op::TypeFloat, Op::TypeVector, Op::TypeFunction];
        let shared = binary.all().filter_map(|instruction| {
            let op = instruction.op.filter(|op| unique.contains(op))?;
            Some(((op, instruction.operands.to_vec()), instruction.result?))
        });
        Self {
            bound: binary.bound().into(),
            annotations: Vec::new(),
            globals: Vec::new(),
            interface: Vec::new(),
            code: Vec::new(),
            block: 0,
            shared: shared.collect(),
        }
    }

    pub fn id(&mut self) -> Id {
        self.bound += 1;
        (self.bound - 1) as Id
    }

    fn share(&mut self, op: Op, operands: &[u32], declare: impl FnOnce(&mut Self) -> Id) -> Id {
        let key = (op, operands.to_vec());
        let id = self.shared.get(&key).copied().unwrap_or_else(|| declare(self));
        *self.shared.entry(key).or_insert(id)
    }

    /// A type of its own, which may be decorated.
    pub fn new_type(&mut self, op: Op, operands: &[u32]) -> Id {
        let id = self.id();
        encode(&mut self.globals, op, &[&[id], operands]);
        id
    }

    pub fn shared_type(&mut self, op: Op, operands: &[u32]) -> Id {
        self.share(op, operands, |this| this.new_type(op, operands))
    }

    pub fn uint(&mut self) -> Id {
        self.shared_type(Op::TypeInt, &[32, 0])
    }

    pub fn uint_vector(&mut self, length: u32) -> Id {
        let uint = self.uint();
        self.shared_type(Op::TypeVector, &[uint, length])
    }

    pub fn pointer(&mut self, class: StorageClass, pointee: Id) -> Id {
        self.shared_type(Op::TypePointer, &[class as u32, pointee])
    }

    fn global(&mut self, op: Op, result_type: Id, operands: &[u32]) -> Id {
        let id = self.id();
        encode(&mut self.globals, op, &[&[result_type, id], operands]);
        id
    }

    pub fn constant(&mut self, value: u32) -> Id {
        let uint = self.uint();
        self.share(Op::Constant, &[value], |this| this.global(Op::Constant, uint, &[value]))
    }

    pub fn constant_pair(&mut self, values: [u32; 2]) -> Id {
        let (pair, parts) = (self.uint_vector(2), values.map(|value| self.constant(value)));
        self.share(Op::ConstantComposite, &parts, |this| this.global(Op::ConstantComposite, pair, &parts))
    }

    pub fn variable(&mut self, class: StorageClass, pointee: Id, initializer: Option<Id>) -> Id {
        let pointer = self.pointer(class, pointee);
        let id = self.global(Op::Variable, pointer, &[&[class as u32], initializer.as_slice()].concat());
        self.interface.push((class, id));
        id
    }

    pub fn decorate(&mut self, target: Id, decoration: Decoration, values: &[u32]) {
        encode(&mut self.annotations, Op::Decorate, &[&[target, decoration as u32], values]);
    }

    /// An instruction with no result.
    pub fn emit(&mut self, op: Op, operands: &[u32]) {
        encode(&mut self.code, op, &[operands]);
    }

    pub fn value(&mut self, op: Op, result_type: Id, operands: &[u32]) -> Id {
        let id = self.id();
        encode(&mut self.code, op, &[&[result_type, id], operands]);
        id
    }

    pub fn integer(&mut self, op: Op, operands: &[u32]) -> Id {
        let uint = self.uint();
        self.value(op, uint, operands)
    }

    /// `op` of a value and a literal.
    pub fn with(&mut self, op: Op, value: Id, literal: u32) -> Id {
        let constant = self.constant(literal);
        self.integer(op, &[value, constant])
    }

    pub fn compare(&mut self, op: Op, value: Id, literal: u32) -> Id {
        let (bool, constant) = (self.shared_type(Op::TypeBool, &[]), self.constant(literal));
        self.value(op, bool, &[value, constant])
    }

    fn begin_block(&mut self, label: Id) {
        self.emit(Op::Label, &[label]);
        self.block = label;
    }

    /// `if condition { then } else { otherwise }`, where each side gives an integer.
    pub fn choose(
        &mut self,
        condition: Id,
        then: impl FnOnce(&mut Self) -> Id,
        otherwise: impl FnOnce(&mut Self) -> Id,
    ) -> Id {
        let (yes, no, merge) = (self.id(), self.id(), self.id());
        self.emit(Op::SelectionMerge, &[merge, 0]);
        self.emit(Op::BranchConditional, &[condition, yes, no]);
        let sides = [self.side(yes, merge, then), self.side(no, merge, otherwise)];
        self.begin_block(merge);
        self.integer(Op::Phi, sides.as_flattened())
    }

    fn side(&mut self, label: Id, merge: Id, body: impl FnOnce(&mut Self) -> Id) -> [Id; 2] {
        self.begin_block(label);
        let value = body(self);
        self.emit(Op::Branch, &[merge]);
        [value, self.block]
    }

    pub fn function<const N: usize>(
        &mut self,
        result_type: Id,
        parameters: [Id; N],
        body: impl FnOnce(&mut Self, [Id; N]) -> Id,
    ) -> Function {
        let signature = self.shared_type(Op::TypeFunction, &[&[result_type], &parameters[..]].concat());
        let id = self.value(Op::Function, result_type, &[0, signature]);
        let arguments = parameters.map(|parameter| self.value(Op::FunctionParameter, parameter, &[]));
        let entry = self.id();
        self.begin_block(entry);
        let result = body(self, arguments);
        self.emit(Op::ReturnValue, &[result]);
        self.emit(Op::FunctionEnd, &[]);
        Function { id, result_type }
    }

    pub fn call(&mut self, function: Function, arguments: &[Id]) -> Id {
        self.value(Op::FunctionCall, function.result_type, &[&[function.id], arguments].concat())
    }
}

#[derive(Clone, Copy)]
pub struct Function {
    id: Id,
    result_type: Id,
}
