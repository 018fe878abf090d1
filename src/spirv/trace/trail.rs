//! The trail: a table of what invocations have entered and not left.
//!
//! Before an access or a loop, an invocation takes a free slot with an atomic exchange and fills it in.
//! Afterwards it frees the slot. Nothing overwrites a slot that is taken, so the access that never ended
//! stays, however many others come and go.

use crate::format::model::{Element, GpuAddress, OpenStep, StepKind, Trail};

pub const SLOT_WORDS: u32 = 8;
/// More than the invocations that the largest GPUs run at once. A power of two.
pub const SLOTS: u32 = 1 << 19;
/// A header comes before the slots. The size suits drivers that import host memory.
pub const SIZE: usize = (SLOTS * SLOT_WORDS * 4) as usize + (64 << 10);

/// The header's word that counts the open steps that found no free slot.
pub const UNRECORDED: u32 = 0;

/// The words of a slot.
pub mod word {
    /// [`super::FREE`], [`super::TAKEN`], or once the rest is filled in, the shader's stage.
    pub const STATE: u32 = 0;
    /// The first four bytes of the original module's hash.
    pub const SHADER: u32 = 1;
    /// See [`super::site`].
    pub const SITE: u32 = 2;
    /// Two words: an access's address, its [`super::binding`] and array index, or how many rounds a loop has begun.
    pub const VALUE: u32 = 3;
    /// Three words.
    pub const INVOCATION: u32 = 5;
}

pub const FREE: u32 = 0;
/// No stage has this bit.
pub const TAKEN: u32 = 1 << 31;

/// In a site. No module is large enough for an offset to have this bit.
const THROUGH_DESCRIPTOR: u32 = 1 << 31;

/// An instruction's offset in the original module, with the kind of step in its spare bits.
pub fn site(offset: u32, kind: StepKind) -> u32 {
    offset
        | match kind {
            StepKind::Read => 0,
            StepKind::Write => 1,
            StepKind::Atomic => 2,
            StepKind::Loop => 3,
            StepKind::DescriptorRead(_) => THROUGH_DESCRIPTOR,
            StepKind::DescriptorWrite(_) => THROUGH_DESCRIPTOR | 1,
            StepKind::DescriptorAtomic(_) => THROUGH_DESCRIPTOR | 2,
        }
}

/// The rewriter could not tell which descriptor the access goes through.
pub const UNKNOWN_BINDING: u32 = u32::MAX;
const BINDING_BITS: u32 = 24;

/// A set and a binding in one word, if they fit.
pub fn binding(set: u32, binding: u32) -> Option<u32> {
    (set < UNKNOWN_BINDING >> BINDING_BITS && binding >> BINDING_BITS == 0)
        .then_some(set << BINDING_BITS | binding)
}

/// Decodes two readings of a trail. Shaders may still be running, and a slot that changed between the
/// readings was not stuck and may be torn, so it is left out.
pub fn read(first: &[u8], second: &[u8]) -> Trail {
    let header = slots(second).next().unwrap_or_default();
    let steps = slots(first).zip(slots(second)).skip(1).take(SLOTS as usize).filter_map(|(first, second)| {
        let (first, second) = (step(first)?, step(second)?);
        let went_round =
            second.kind == StepKind::Loop && OpenStep { rounds: second.rounds, ..first } == second;
        (first == second || went_round).then_some(second)
    });
    Trail { open: steps.collect(), unrecorded: header[UNRECORDED as usize] }
}

/// Takes the two readings, far enough apart for a healthy access to end.
pub fn read_twice(reading: impl Fn() -> std::io::Result<Vec<u8>>) -> std::io::Result<Trail> {
    let first = reading()?;
    std::thread::sleep(std::time::Duration::from_millis(10));
    Ok(read(&first, &reading()?))
}

type Slot = [u32; SLOT_WORDS as usize];

fn slots(bytes: &[u8]) -> impl Iterator<Item = Slot> {
    let slots = bytes.as_chunks::<{ size_of::<Slot>() }>().0.iter();
    slots.map(|slot| std::array::from_fn(|index| u32::from_le_bytes(slot.as_chunks().0[index])))
}

fn step(slot: Slot) -> Option<OpenStep> {
    let at = |word: u32| slot[word as usize];
    if matches!(at(word::STATE), FREE | TAKEN) {
        return None;
    }
    let (site, low, high) = (at(word::SITE), at(word::VALUE), at(word::VALUE + 1));
    let element = (low != UNKNOWN_BINDING).then_some(Element {
        set: low >> BINDING_BITS,
        binding: low & ((1 << BINDING_BITS) - 1),
        index: high,
    });
    let address = u64::from(high) << 32 | u64::from(low);
    let (kind, address, rounds) = match (site & 3, site & THROUGH_DESCRIPTOR != 0) {
        (0, false) => (StepKind::Read, address, 0),
        (1, false) => (StepKind::Write, address, 0),
        (2, false) => (StepKind::Atomic, address, 0),
        (0, true) => (StepKind::DescriptorRead(element), 0, 0),
        (1, true) => (StepKind::DescriptorWrite(element), 0, 0),
        (2, true) => (StepKind::DescriptorAtomic(element), 0, 0),
        _ => (StepKind::Loop, 0, low),
    };
    Some(OpenStep {
        shader: at(word::SHADER).to_be_bytes(),
        stage: at(word::STATE),
        offset: site & !(THROUGH_DESCRIPTOR | 3),
        kind,
        address: GpuAddress(address),
        rounds,
        invocation: [0, 1, 2].map(|axis| at(word::INVOCATION + axis)),
    })
}
