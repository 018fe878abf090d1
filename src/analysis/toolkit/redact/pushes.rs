//! Push constants are the program's data. The analysis needs only the pointers among them.

use crate::Report;
use crate::format::model::{ADDRESS_MASK, Command, Facts, Recording};
use std::collections::BTreeMap;

/// Unlike zeros, it makes no pointer with a word that is kept.
pub const FILLER: u8 = 0xaa;
/// More than any device has.
const PUSH_CONSTANT_BYTES: usize = 4096;

/// The GPU addresses that the dump tells of anyway: the last of each stretch, by its first.
pub struct KnownAddresses(BTreeMap<u64, u64>);

impl KnownAddresses {
    pub fn new(facts: &Facts, report: &Report) -> Self {
        let faults = report.faults.iter().flat_map(|fault| &fault.addresses);
        let faults = faults.map(|address| (address.lower.0, address.upper.0.saturating_sub(address.lower.0)));
        let steps = facts.trail.iter().flat_map(|trail| &trail.open).map(|step| (step.address.0, 0));
        let ranges = facts.objects.iter().flat_map(|object| &object.ranges);
        let ranges = ranges.map(|range| (range.base.0, range.size.saturating_sub(1)));
        let mut all: Vec<_> = (faults.chain(steps).chain(ranges))
            .map(|(first, span)| (first & ADDRESS_MASK, (first & ADDRESS_MASK).saturating_add(span)))
            .collect();
        all.sort_unstable();
        // Where stretches nest, the inner one stands for the outer too.
        let mut farthest = 0;
        let reach = |(first, last): (u64, u64)| {
            farthest = last.max(farthest);
            (first, farthest)
        };
        Self(all.into_iter().map(reach).collect())
    }

    pub fn has(&self, value: u64) -> bool {
        let address = value & ADDRESS_MASK;
        matches!(value >> 48, 0 | 0xffff)
            && self.0.range(..=address).next_back().is_some_and(|(_, &last)| address <= last)
    }
}

/// Overwrites every pushed byte that is never part of a known address.
pub fn keep_pointers(recording: &mut Recording, known: &KnownAddresses) {
    let mut pushes = Vec::from_iter(recording.commands.iter_mut().filter_map(|command| match command {
        Command::PushConstants { offset, data } => Some((*offset as usize, data)),
        _ => None,
    }));
    // A pointer may be pushed in halves, so each byte remembers its push and its place in that.
    let mut state: Vec<(u8, Option<(usize, usize)>)> = Vec::new();
    for push in 0..pushes.len() {
        let (offset, data) = &mut pushes[push];
        let (start, end) = (*offset, offset.saturating_add(data.len()).min(PUSH_CONSTANT_BYTES));
        state.resize(state.len().max(end), (0, None));
        for (place, at) in (start..end).enumerate() {
            state[at] = (data[place], Some((push, place)));
        }
        data.fill(FILLER);
        for at in ((start & !3).saturating_sub(4)..end).step_by(4) {
            let Some(word) = state[at..].first_chunk::<8>() else { break };
            if known.has(u64::from_le_bytes(word.map(|(byte, _)| byte))) {
                for (byte, (push, place)) in word.iter().filter_map(|&(byte, from)| Some((byte, from?))) {
                    pushes[push].1[place] = byte;
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pointer_pushed_in_halves_stays_and_the_data_around_it_goes() {
        let push = |offset, parts: [&[u8]; 2]| Command::PushConstants { offset, data: parts.concat().into() };
        let pointer = 0xffff_8001_0020_0040_u64.to_le_bytes();
        let (low, high) = pointer.split_at(4);
        let commands = vec![push(0, [b"data", low]), push(8, [high, b"more"]), push(u32::MAX, [b"x", b""])];
        let mut recording = Recording { commands, ..Recording::default() };
        keep_pointers(&mut recording, &KnownAddresses([(0x8001_0020_0000, 0x8001_0020_0fff)].into()));
        let gone = &[FILLER; 4];
        let expected = [push(0, [gone, low]), push(8, [high, gone]), push(u32::MAX, [&[FILLER], b""])];
        assert_eq!(recording.commands, expected);
    }
}
