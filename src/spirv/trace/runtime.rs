//! The functions that a rewritten shader calls.
//!
//! All branching is inside them, so the shader's own blocks stay whole and its control flow is as uniform after
//! a call as before. They have no loop: a helper invocation's atomics return anything, and it must still end.

use super::assembler::{Assembler, Function, Id, encode};
use super::identity::Identity;
use super::rewrite::Request;
use super::trail::{FREE, SLOT_WORDS, SLOTS, TAKEN, UNRECORDED, word};
use rspirv::spirv::{Decoration, MemorySemantics, Op, Scope, StorageClass};

/// Stands for the slot of a step that found none free. It is the header's place.
const NO_SLOT: u32 = 0;
/// Odd numbers that scatter the slots of different rows, layers and sites. Neighbours along x stay together.
const SCATTER: [u32; 3] = [0x9e37_79b1, 0x85eb_ca77, 0xc2b2_ae3d];
/// How far from its first choice an invocation looks for a free slot.
const PROBES: [u32; 3] = [0, 0x27d4_eb2f, 0x1656_67b1];

#[derive(Clone, Copy)]
pub struct Runtime {
    /// `(site, value: uvec2) -> slot`
    pub enter: Function,
    /// `(slot) -> 0`
    pub leave: Function,
    /// `(site, state) -> state`, at the start of each round. A loop's state is its slot and its rounds so far.
    pub go_round: Function,
    /// `(state) -> 0`, which does nothing for a loop that was not entered.
    pub leave_loop: Function,
}

/// The trail as shader code sees it: an array of words at an address that is built in.
struct Memory {
    address: Id,
    block_pointer: Id,
    word_pointer: Id,
    scope: Id,
    relaxed: Id,
    allows_barriers: bool,
}

impl Runtime {
    /// Leaves the functions in `out.code`.
    pub fn define(out: &mut Assembler, request: &Request, identity: &Identity, scope: Scope) -> Self {
        let memory = Memory::declare(out, request, scope);
        let (uint, pair, zero) = (out.uint(), out.uint_vector(2), out.constant(0));
        let halves =
            |out: &mut Assembler, pair| [0, 1].map(|half| out.integer(Op::CompositeExtract, &[pair, half]));

        let enter = out.function(uint, [uint, pair], |out, [site, value]| {
            let [x, y, z] = identity.load(out);
            let home = [y, z, site].into_iter().zip(SCATTER).fold(x, |sum, (part, factor)| {
                let scattered = out.with(Op::IMul, part, factor);
                out.integer(Op::IAdd, &[sum, scattered])
            });
            let slot = memory.take_slot(out, home, &PROBES);
            let fill = |out: &mut Assembler| {
                let ([low, high], shader) =
                    (halves(out, value), out.constant(u32::from_be_bytes(request.hash.prefix())));
                for (word, value) in (word::SHADER..).zip([shader, site, low, high, x, y, z]) {
                    memory.store(out, slot, word, value);
                }
                memory.barrier(out);
                let stage = out.constant(request.stage);
                memory.store(out, slot, word::STATE, stage)
            };
            let has_slot = out.compare(Op::INotEqual, slot, NO_SLOT);
            out.choose(has_slot, fill, |out| memory.count_unrecorded(out, Op::AtomicIIncrement));
            memory.barrier(out);
            slot
        });

        let leave = out.function(uint, [uint], |out, [slot]| {
            memory.barrier(out);
            let (has_slot, free) = (out.compare(Op::INotEqual, slot, NO_SLOT), out.constant(FREE));
            let release = |out: &mut Assembler| memory.store(out, slot, word::STATE, free);
            out.choose(has_slot, release, |out| memory.count_unrecorded(out, Op::AtomicIDecrement));
            zero
        });

        let go_round = out.function(pair, [uint, pair], |out, [site, state]| {
            let [slot, before] = halves(out, state);
            let (is_first, one) = (out.compare(Op::IEqual, before, 0), out.constant_pair([1, 0]));
            let slot = out.choose(is_first, |out| out.call(enter, &[site, one]), |_| slot);
            let (is_most, more) = (out.compare(Op::IEqual, before, u32::MAX), out.with(Op::IAdd, before, 1));
            let counted = out.integer(Op::Select, &[is_most, before, more]);
            // Only a loop with a slot counts. That also stops a compiler from keeping one count for a whole subgroup,
            // which Mesa 26.1's lavapipe loses once some of its fragments are discarded.
            let (has_slot, first) = (out.compare(Op::INotEqual, slot, NO_SLOT), out.constant(1));
            let rounds = out.integer(Op::Select, &[has_slot, counted, first]);
            // Only powers of two are stored, so that a long loop seldom touches memory.
            let common_bits = out.integer(Op::BitwiseAnd, &[before, rounds]);
            let is_power = out.compare(Op::IEqual, common_bits, 0);
            let target = out.integer(Op::Select, &[is_power, slot, zero]);
            let stores = out.compare(Op::INotEqual, target, NO_SLOT);
            out.choose(stores, |out| memory.store(out, slot, word::VALUE, rounds), |_| zero);
            out.value(Op::CompositeConstruct, pair, &[slot, rounds])
        });

        let leave_loop = out.function(uint, [pair], |out, [state]| {
            let [slot, rounds] = halves(out, state);
            let was_entered = out.compare(Op::INotEqual, rounds, 0);
            out.choose(was_entered, |out| out.call(leave, &[slot]), |_| zero)
        });
        Self { enter, leave, go_round, leave_loop }
    }
}

impl Memory {
    fn declare(out: &mut Assembler, request: &Request, scope: Scope) -> Self {
        let (uint, address) = (out.uint(), request.trail.0);
        let words = out.new_type(Op::TypeRuntimeArray, &[uint]);
        out.decorate(words, Decoration::ArrayStride, &[4]);
        let block = out.new_type(Op::TypeStruct, &[words]);
        out.decorate(block, Decoration::Block, &[]);
        encode(&mut out.annotations, Op::MemberDecorate, &[&[block, 0, Decoration::Offset as u32, 0]]);
        Self {
            // Two halves, since a device need not have 64-bit integers.
            address: out.constant_pair([address as u32, (address >> 32) as u32]),
            block_pointer: out.pointer(StorageClass::PhysicalStorageBuffer, block),
            word_pointer: out.pointer(StorageClass::PhysicalStorageBuffer, uint),
            scope: out.constant(scope as u32),
            relaxed: out.constant(MemorySemantics::empty().bits()),
            allows_barriers: !request.quirks.mistakes_barriers,
        }
    }

    /// A slot is named by the index of its first word.
    fn word(&self, out: &mut Assembler, slot: Id, word: u32) -> Id {
        let block = out.value(Op::Bitcast, self.block_pointer, &[self.address]);
        let (member, index) = (out.constant(0), out.with(Op::IAdd, slot, word));
        out.value(Op::AccessChain, self.word_pointer, &[block, member, index])
    }

    /// Gives `value` back. The store is atomic so that it passes the caches that are not coherent.
    fn store(&self, out: &mut Assembler, slot: Id, word: u32, value: Id) -> Id {
        let pointer = self.word(out, slot, word);
        out.emit(Op::AtomicStore, &[pointer, self.scope, self.relaxed, value]);
        value
    }

    /// Keeps the shader's own access between the stores that announce it and the one that takes that back.
    fn barrier(&self, out: &mut Assembler) {
        if !self.allows_barriers {
            return;
        }
        let memory = MemorySemantics::UNIFORM_MEMORY | MemorySemantics::IMAGE_MEMORY;
        let semantics = out.constant((MemorySemantics::ACQUIRE_RELEASE | memory).bits());
        out.emit(Op::MemoryBarrier, &[self.scope, semantics]);
    }

    fn count_unrecorded(&self, out: &mut Assembler, change: Op) -> Id {
        let header = out.constant(NO_SLOT);
        let pointer = self.word(out, header, UNRECORDED);
        out.integer(change, &[pointer, self.scope, self.relaxed])
    }

    fn take_slot(&self, out: &mut Assembler, home: Id, probes: &[u32]) -> Id {
        let Some((&distance, later)) = probes.split_first() else { return out.constant(NO_SLOT) };
        let steps =
            [(Op::IAdd, distance), (Op::BitwiseAnd, SLOTS - 1), (Op::IAdd, 1), (Op::IMul, SLOT_WORDS)];
        let slot = steps.into_iter().fold(home, |value, (op, literal)| out.with(op, value, literal));
        let (state, taken, free) =
            (self.word(out, slot, word::STATE), out.constant(TAKEN), out.constant(FREE));
        let found = out.integer(
            Op::AtomicCompareExchange,
            &[state, self.scope, self.relaxed, self.relaxed, taken, free],
        );
        let was_free = out.compare(Op::IEqual, found, FREE);
        out.choose(was_free, |_| slot, |out| self.take_slot(out, home, later))
    }
}
