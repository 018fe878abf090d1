//! Judges whether two modules are the same code, apart from debug info and the numbering of ids.
//!
//! The functions are walked side by side. Each pair of ids that they use must stay a pair throughout, and must
//! have equal definitions and decorations. So the types and constants that only debug info uses do not count.

use std::collections::HashMap;

use rspirv::spirv::{Decoration, Op};

use super::Module;
use super::operands::{Role, roles};
use crate::spirv::{Binary, Instruction};

/// The index in each module of every instruction of their functions, or `None` if they are not twins.
pub fn pair(left: &Module, right: &Module) -> Option<Vec<(usize, usize)>> {
    let mut matcher =
        Matcher { left: Side::new(&left.binary), right: Side::new(&right.binary), unchecked: Vec::new() };
    let pairs = matcher.functions()?;
    matcher.entry_points()?;
    matcher.definitions()?;

    // A module's own lines are certain, so a build from a text whose lines have moved is not its twin.
    let moved = |&(a, b): &(usize, usize)| {
        let lines = left.debug.position(a).zip(right.debug.position(b));
        left.binary.instruction(a).is(Op::Store) && lines.is_some_and(|(a, b)| a.line != b.line)
    };
    (!pairs.iter().any(moved)).then_some(pairs)
}

fn require(condition: bool) -> Option<()> {
    condition.then_some(())
}

struct Side<'a> {
    binary: &'a Binary,
    /// Each id's partner in the other module.
    partners: HashMap<u32, u32>,
    /// The decorations and execution modes of each id, sorted.
    annotations: HashMap<u32, Vec<Instruction<'a>>>,
}

impl<'a> Side<'a> {
    fn new(binary: &'a Binary) -> Self {
        let mut annotations: HashMap<u32, Vec<Instruction>> = HashMap::new();
        for instruction in binary.all().filter(is_annotation) {
            annotations.entry(instruction.operands[0]).or_default().push(instruction);
        }
        for list in annotations.values_mut() {
            list.sort_by_key(|instruction| (instruction.opcode, &instruction.operands[1..]));
            list.dedup_by_key(|instruction| instruction.words);
        }
        Self { binary, partners: HashMap::new(), annotations }
    }

    fn entry_points(&self) -> Vec<(&'a [u32], String)> {
        let entry_points = self.binary.all().filter(|instruction| instruction.is(Op::EntryPoint));
        entry_points.filter_map(|entry| Some((entry.operands.get(..2)?, entry.name(2)))).collect()
    }
}

/// Decorations with strings, and HLSL's counter buffer, are for reflection, and stripping removes them.
fn is_annotation(instruction: &Instruction) -> bool {
    match (instruction.op, instruction.operands) {
        (Some(Op::DecorateId), &[_, decoration, ..]) => decoration != Decoration::CounterBuffer as u32,
        (Some(Op::Decorate | Op::MemberDecorate | Op::ExecutionMode | Op::ExecutionModeId), [_, ..]) => true,
        _ => false,
    }
}

struct Matcher<'a> {
    left: Side<'a>,
    right: Side<'a>,
    /// Pairs of ids whose definitions are yet to be compared.
    unchecked: Vec<(u32, u32)>,
}

impl Matcher<'_> {
    fn functions(&mut self) -> Option<Vec<(usize, usize)>> {
        let (left, right) = (self.left.binary, self.right.binary);
        require(!left.functions.is_empty() && left.functions.len() == right.functions.len())?;
        let mut pairs = Vec::new();
        for (a, b) in left.functions.iter().zip(&right.functions) {
            // Each ends with its only OpFunctionEnd, so a difference in length shows as a mismatch.
            for (a, b) in left.code(a).zip(right.code(b)) {
                self.instructions(&a, &b)?;
                pairs.push((a.index, b.index));
            }
        }
        Some(pairs)
    }

    fn entry_points(&mut self) -> Option<()> {
        let (left, right) = (self.left.entry_points(), self.right.entry_points());
        require(left.len() == right.len())?;
        left.iter().zip(&right).try_for_each(|((a, a_name), (b, b_name))| {
            require(a[0] == b[0] && a_name == b_name)?;
            self.ids(a[1], b[1])
        })
    }

    fn definitions(&mut self) -> Option<()> {
        while let Some((a, b)) = self.unchecked.pop() {
            match (self.left.binary.definition(a), self.right.binary.definition(b)) {
                (Some(a), Some(b)) => self.instructions(&a, &b)?,
                // An instruction that the grammar does not know defines them.
                (None, None) => require(a == b)?,
                _ => return None,
            }
            let left = self.left.annotations.remove(&a).unwrap_or_default();
            let right = self.right.annotations.remove(&b).unwrap_or_default();
            require(left.len() == right.len())?;
            left.iter().zip(&right).try_for_each(|(a, b)| self.instructions(a, b))?;
        }
        Some(())
    }

    fn instructions(&mut self, a: &Instruction, b: &Instruction) -> Option<()> {
        // The first word holds the opcode and the length.
        require(a.words[0] == b.words[0])?;
        for (a, b) in a.result_type.zip(b.result_type).into_iter().chain(a.result.zip(b.result)) {
            self.ids(a, b)?;
        }
        let roles = roles(self.left.binary, a);
        a.operands.iter().zip(b.operands).zip(roles).try_for_each(|((&a, &b), role)| match role {
            Role::Id => self.ids(a, b),
            Role::Literal => require(a == b),
            Role::Unknown => require(a == b || self.left.partners.get(&a) == Some(&b)),
        })
    }

    fn ids(&mut self, a: u32, b: u32) -> Option<()> {
        match (self.left.partners.insert(a, b), self.right.partners.insert(b, a)) {
            (None, None) => self.unchecked.push((a, b)),
            earlier => require(earlier == (Some(b), Some(a)))?,
        }
        Some(())
    }
}
