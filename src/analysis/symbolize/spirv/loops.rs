//! Finds which loops count from one constant to another. A loop that is not shown to do so has no bound.

use std::collections::HashMap;
use std::iter::successors;
use std::ops::Range;

use rspirv::spirv::{Op, StorageClass};

use super::operands;
use crate::spirv::{Binary, Function, Instruction};

/// No walk from block to block is longer, which keeps the whole linear.
const MAX_WALK: usize = 16;
const MAX_SMALL_ROUNDS: i128 = 1_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Bound {
    None,
    Large,
    Small,
}

struct Block<'a> {
    start: usize,
    terminator: Instruction<'a>,
}

struct Loop {
    header: u32,
    /// The index of its `OpLoopMerge`.
    instruction: usize,
    merge_block: u32,
    continue_block: u32,
}

/// A value that starts at a constant and changes by a constant in every round. Both are bit patterns.
struct Counter {
    first: u64,
    step: u64,
}

/// The control flow of one function.
pub struct Loops<'a> {
    binary: &'a Binary,
    loops: Vec<Loop>,
    blocks: HashMap<u32, Block<'a>>,
    predecessors: HashMap<u32, Vec<u32>>,
    /// For each local variable, the instructions that may change it, in order.
    writes: HashMap<u32, Vec<usize>>,
}

impl<'a> Loops<'a> {
    pub fn new(binary: &'a Binary, function: &Function) -> Self {
        let (blocks, predecessors, writes) = Default::default();
        let mut this = Self { binary, loops: Vec::new(), blocks, predecessors, writes };
        let (mut label, mut start) = (0, 0);
        for instruction in binary.code(function) {
            match (instruction.op, instruction.result, instruction.operands) {
                (Some(Op::Label), Some(id), _) => (label, start) = (id, instruction.index),
                (Some(Op::LoopMerge), _, &[merge_block, continue_block, ..]) => {
                    this.loops.push(Loop {
                        header: label,
                        instruction: instruction.index,
                        merge_block,
                        continue_block,
                    });
                }
                (Some(Op::Variable), Some(id), &[class, ..]) if class == StorageClass::Function as u32 => {
                    this.writes.insert(id, vec![instruction.index]);
                }
                (Some(Op::Load), ..) => {}
                _ if instruction.ends_block() => {
                    for target in operands::ids(binary, &instruction) {
                        this.predecessors.entry(target).or_default().push(label);
                    }
                    this.blocks.insert(label, Block { start, terminator: instruction });
                }
                _ => {
                    for id in operands::ids(binary, &instruction) {
                        this.writes.entry(id).and_modify(|writes| writes.push(instruction.index));
                    }
                }
            }
        }
        this
    }

    /// Each loop's `OpLoopMerge` and bound.
    pub fn bounds(&self) -> Vec<(usize, Bound)> {
        let bound = |found| match self.rounds(found) {
            None => Bound::None,
            Some(..=MAX_SMALL_ROUNDS) => Bound::Small,
            Some(_) => Bound::Large,
        };
        self.loops.iter().map(|found| (found.instruction, bound(found))).collect()
    }

    fn with_merge(&self, merge: usize) -> Option<&Loop> {
        self.loops.get(self.loops.binary_search_by_key(&merge, |found| found.instruction).ok()?)
    }

    /// The index of the branch into the loop with this `OpLoopMerge`.
    pub fn entry(&self, merge: usize) -> Option<usize> {
        let before = self.predecessors.get(&self.with_merge(merge)?.header)?.first()?;
        Some(self.blocks.get(before)?.terminator.index)
    }

    /// The index of the branch that decides whether that loop repeats, if no other branch comes between it and the back edge.
    pub fn bottom_test(&self, merge: usize) -> Option<usize> {
        let found = self.with_merge(merge)?;
        let earlier = |&label: &u32| match self.predecessors.get(&label)?[..] {
            [only] => self.jump(label).map(|_| only),
            _ => None,
        };
        let mut blocks = successors(self.latch(found), earlier).take(MAX_WALK);
        let test = blocks.find(|&label| self.exit_test(found, label).is_some())?;
        Some(self.blocks.get(&test)?.terminator.index)
    }

    /// The most rounds that a loop can take.
    fn rounds(&self, found: &Loop) -> Option<i128> {
        // Optimisers wrap code with early returns in a loop that never repeats.
        if found.continue_block != found.header && !self.predecessors.contains_key(&found.continue_block) {
            return Some(1);
        }
        // Every round passes the tests at the top, and the one at the bottom.
        let top = successors(Some(found.header), |&label| self.next_in_loop(found, label)).take(MAX_WALK);
        let tests = top.chain(self.latch(found)).filter_map(|label| self.exit_test(found, label));
        tests.filter_map(|(condition, stays_if, _)| self.rounds_while(found, condition, stays_if)).min()
    }

    /// The block that branches back to the header.
    fn latch(&self, found: &Loop) -> Option<u32> {
        match self.predecessors.get(&found.header)?[..] {
            [_, latch] => Some(latch),
            _ => None,
        }
    }

    fn jump(&self, label: u32) -> Option<u32> {
        let terminator = self.blocks.get(&label)?.terminator;
        match (terminator.op?, terminator.operands) {
            // Slang wraps a loop's body in a switch with no cases.
            (Op::Branch, &[target]) | (Op::Switch, &[_, target]) => Some(target),
            _ => None,
        }
    }

    fn next_in_loop(&self, found: &Loop, label: u32) -> Option<u32> {
        let next = self.jump(label).or_else(|| Some(self.exit_test(found, label)?.2))?;
        (next != found.header && next != found.merge_block).then_some(next)
    }

    /// If a block may leave the loop: the condition, the value for which it stays, and where it then goes.
    fn exit_test(&self, found: &Loop, label: u32) -> Option<(u32, bool, u32)> {
        let leaves = |label| label == found.merge_block || self.jump(label) == Some(found.merge_block);
        let terminator = self.blocks.get(&label)?.terminator;
        match (terminator.op?, terminator.operands) {
            (Op::BranchConditional, &[condition, yes, no, ..]) if leaves(no) => Some((condition, true, yes)),
            (Op::BranchConditional, &[condition, yes, no, ..]) if leaves(yes) => Some((condition, false, no)),
            _ => None,
        }
    }

    fn rounds_while(&self, found: &Loop, condition: u32, mut stays_if: bool) -> Option<i128> {
        let mut test = self.binary.definition(condition)?;
        if test.is(Op::LogicalNot) {
            (test, stays_if) = (self.binary.definition(test.operand(0)?)?, !stays_if);
        }
        let (mut stays, is_signed) = match test.op? {
            Op::ConstantTrue if !stays_if => return Some(1),
            Op::ConstantFalse if stays_if => return Some(1),
            op => Comparison::of(op)?,
        };
        if !stays_if {
            stays = Comparison { below: !stays.below, equal: !stays.equal, above: !stays.above };
        }
        let &[mut value, mut limit] = test.operands else { return None };
        if self.binary.constant(value).is_some() {
            (value, limit, stays.below, stays.above) = (limit, value, stays.above, stays.below);
        }
        let width = self.binary.type_of(value)?.operand(0).filter(|width| (8..=64).contains(width))?;
        let Counter { first, step } = self.counter(found, value)?;
        let number = |bits: u64, is_signed| match bits << (64 - width) {
            high if is_signed => i128::from(high as i64 >> (64 - width)),
            high => i128::from(high >> (64 - width)),
        };
        let lowest = if is_signed { -(1 << (width - 1)) } else { 0 };
        let limit = number(self.binary.constant(limit)?, is_signed);
        stays.rounds(number(first, is_signed), number(step, true), limit, lowest..lowest + (1 << width))
    }

    /// The counter that a value reads, before or after its step.
    fn counter(&self, found: &Loop, value: u32) -> Option<Counter> {
        let stepped = self.step(value);
        let source = self.binary.definition(stepped.map_or(value, |(source, _)| source))?;
        let counter = match source.op? {
            Op::Phi => self.phi_counter(found, &source)?,
            Op::Load => self.variable_counter(found, source.operand(0)?, source.index)?,
            _ => return None,
        };
        Some(Counter { first: counter.first.wrapping_add(stepped.map_or(0, |(_, by)| by)), ..counter })
    }

    /// Splits `source + constant` or `source - constant`.
    fn step(&self, value: u32) -> Option<(u32, u64)> {
        let sum = self.binary.definition(value)?;
        match (sum.op?, sum.operands) {
            (Op::IAdd, &[source, by]) => Some((source, self.binary.constant(by)?)),
            (Op::ISub, &[source, by]) => Some((source, self.binary.constant(by)?.wrapping_neg())),
            _ => None,
        }
    }

    fn phi_counter(&self, found: &Loop, phi: &Instruction) -> Option<Counter> {
        let latch = self.latch(found)?;
        let (first, next) = match *phi.operands {
            [first, _, next, from] | [next, from, first, _] if from == latch => (first, next),
            _ => return None,
        };
        let (_, step) = self.step(next).filter(|&(source, _)| Some(source) == phi.result)?;
        Some(Counter { first: self.binary.constant(first)?, step })
    }

    /// `load` is the index of the instruction that reads the variable for the test.
    fn variable_counter(&self, found: &Loop, variable: u32, load: usize) -> Option<Counter> {
        let body =
            self.blocks.get(&found.header)?.start..self.blocks.get(&self.latch(found)?)?.terminator.index;
        let writes = self.writes.get(&variable).filter(|_| body.contains(&load))?;
        let (before, rest) = writes.split_at(writes.partition_point(|&write| write < body.start));
        let &[update] = &rest[..rest.partition_point(|&write| write < body.end)] else { return None };

        // The value that a store or the declaration gives is the second operand of either.
        let value_of = |index| {
            let write = self.binary.instruction(index);
            write.operand(1).filter(|_| write.is(Op::Store) || write.is(Op::Variable))
        };
        let (source, step) = self.step(value_of(update)?)?;
        let source =
            self.binary.defined_by(source, Op::Load).filter(|source| body.contains(&source.index))?;
        let &start = before.last()?;
        let entry = *self.predecessors.get(&found.header)?.first()?;
        let is_only_start =
            before.iter().rev().skip(1).all(|&write| value_of(write).is_none() && write == before[0]);
        let is_counter = source.operand(0) == Some(variable)
            && self.always_precedes(update, self.latch(found)?)
            && (is_only_start || self.always_precedes(start, entry));
        let first = self.binary.constant(value_of(start).filter(|_| is_counter)?)?;
        Some(Counter { first: if update < load { first.wrapping_add(step) } else { first }, step })
    }

    /// Whether an instruction is in this block, or in one from which alone control jumps straight to it.
    fn always_precedes(&self, index: usize, label: u32) -> bool {
        let earlier = |label: &u32| match self.predecessors.get(label)?[..] {
            [only] => self.jump(only).map(|_| only),
            _ => None,
        };
        let mut blocks =
            successors(Some(label), earlier).take(MAX_WALK).filter_map(|label| self.blocks.get(&label));
        blocks.any(|block| (block.start..block.terminator.index).contains(&index))
    }
}

/// Where a counter is, against its limit, when a comparison holds.
#[derive(Clone, Copy)]
struct Comparison {
    below: bool,
    equal: bool,
    above: bool,
}

impl Comparison {
    /// With whether it is signed.
    fn of(op: Op) -> Option<(Self, bool)> {
        let (below, equal, above) = match op {
            Op::SLessThan | Op::ULessThan => (true, false, false),
            Op::SLessThanEqual | Op::ULessThanEqual => (true, true, false),
            Op::SGreaterThan | Op::UGreaterThan => (false, false, true),
            Op::SGreaterThanEqual | Op::UGreaterThanEqual => (false, true, true),
            Op::IEqual => (false, true, false),
            Op::INotEqual => (true, false, true),
            _ => return None,
        };
        let is_unsigned =
            matches!(op, Op::ULessThan | Op::ULessThanEqual | Op::UGreaterThan | Op::UGreaterThanEqual);
        Some((Self { below, equal, above }, !is_unsigned))
    }

    /// The steps until the comparison fails, if it does before the counter leaves its type's `range`.
    fn rounds(self, first: i128, step: i128, limit: i128, range: Range<i128>) -> Option<i128> {
        let holds = |value: i128| match value.cmp(&limit) {
            std::cmp::Ordering::Less => self.below,
            std::cmp::Ordering::Equal => self.equal,
            std::cmp::Ordering::Greater => self.above,
        };
        // It can change only where the counter meets the limit, or just after.
        let meeting = (limit - first).checked_div(step).unwrap_or(0).max(0);
        [0, meeting, meeting + 1].into_iter().find(|rounds| {
            let value = first + rounds * step;
            range.contains(&value) && !holds(value)
        })
    }
}
