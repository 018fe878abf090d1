//! Makes up the fault of a scenario, in terms that no extension owns.

use super::memory::{AddressSpace, Placement};
use crate::format::model::SIMULATED_MARK;
use crate::simulate::Scenario;
use ash::vk;
use std::ops::Range;

const PAGE: u64 = 0x1000;
/// The faults in each submission of a storm.
const BURST: u64 = 100;

impl Scenario {
    /// Whether the GPU carries on after the fault.
    pub fn is_masked(self) -> bool {
        matches!(self, Self::Recovered | Self::Storm)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fault {
    pub scenario: Scenario,
    /// The write that failed. Only a page fault has one.
    pub access: Option<Access>,
    /// Where the guilty shader was, if its code has an address.
    pub instruction: Option<Access>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Access {
    pub address: u64,
    /// A page, as on real GPUs; one byte where a whole page would take in a neighbour.
    pub precision: u64,
}

impl Access {
    fn page(address: u64) -> Self {
        Self { address, precision: PAGE }
    }

    fn byte(address: u64) -> Self {
        Self { address, precision: 1 }
    }

    fn range(self) -> Range<u64> {
        self.address..self.address.saturating_add(self.precision)
    }
}

/// Invents a buffer for a program that turns out to have no suitable one, and gives the fault in it. This
/// is done as the device is created, since the buffer's story has to be older than the guilty submission.
pub fn invent_target(scenario: Scenario, space: &mut AddressSpace) -> Option<Access> {
    match scenario {
        Scenario::UseAfterFree | Scenario::Recovered | Scenario::Storm => {
            Some(Access::page(space.invent_buffer(true).start))
        }
        Scenario::OutOfBounds => Some(Access::page(space.invent_buffer(false).end)),
        _ => None,
    }
}

impl Fault {
    /// `pointers` are the guilty command's push constants and buffer descriptors, and `invented` is from [`invent_target`].
    pub fn new(scenario: Scenario, space: &AddressSpace, pointers: &[u64], invented: Option<Access>) -> Self {
        let access = match scenario {
            Scenario::UseAfterFree | Scenario::Recovered => in_destroyed_buffer(space, pointers),
            Scenario::OutOfBounds => past_live_buffer(space, pointers),
            Scenario::NullPointer => Some(Access::page(0)),
            _ => None,
        };
        Self { scenario, access: access.or(invented), instruction: None }
    }

    /// For a driver that knows only pages: the invented buffer stands in where a page would be ambiguous.
    pub fn on_a_page(self, invented: Option<Access>) -> Self {
        Self { access: self.access.filter(|access| access.precision == PAGE).or(invented), ..self }
    }

    /// The faults that come with one submission. A storm's are on successive pages of the invented buffer.
    pub fn burst(self) -> impl Iterator<Item = Self> {
        let count = if self.scenario == Scenario::Storm { BURST } else { 1 };
        (0..count).map(move |page| {
            let access = self.access.map(|first| Access { address: first.address + page * PAGE, ..first });
            Self { access, ..self }
        })
    }

    pub fn description(&self) -> String {
        format!("{SIMULATED_MARK}: {}", self.scenario.name())
    }
}

fn overlap(one: &Range<u64>, other: &Range<u64>) -> bool {
    one.start < other.end && other.start < one.end
}

fn is_memory(placement: &Placement) -> bool {
    placement.object.object_type == vk::ObjectType::DEVICE_MEMORY
}

fn pointer_into(buffer: &Placement, pointers: &[u64]) -> Option<u64> {
    pointers.iter().copied().find(|pointer| buffer.range.contains(pointer))
}

/// Prefers a buffer that was pushed or bound, then one whose memory went with it, then the last destroyed.
fn in_destroyed_buffer(space: &AddressSpace, pointers: &[u64]) -> Option<Access> {
    let candidates = space.gone().filter(|buffer| buffer.may_fault).filter_map(|buffer| {
        let pushed = pointer_into(buffer, pointers);
        let start = pushed.unwrap_or(buffer.range.start);
        let page = start.checked_next_multiple_of(PAGE).map(Access::page);
        let page = page.filter(|page| page.range().end <= buffer.range.end);
        // A driver gives a destroyed buffer's addresses to new ones.
        let occupants =
            |access: Access| space.live().filter(move |live| overlap(&live.range, &access.range()));
        let access =
            page.into_iter().chain([Access::byte(start)]).find(|&at| occupants(at).all(is_memory))?;
        Some(((pushed.is_some(), occupants(access).next().is_none()), access))
    });
    candidates.max_by_key(|&(merit, _)| merit).map(|(_, access)| access)
}

/// Prefers a buffer that was pushed or bound, then the last bound of those that no pointer can reach. A buffer that
/// another command was given would put the blame on that command.
fn past_live_buffer(space: &AddressSpace, pointers: &[u64]) -> Option<Access> {
    let is_fair = |buffer: &Placement| {
        pointer_into(buffer, pointers).is_some() || space.is_invented(buffer.range.start)
    };
    let mut buffers: Vec<_> = space.live().filter(|buffer| buffer.may_fault && is_fair(buffer)).collect();
    buffers.sort_by_key(|buffer| (pointer_into(buffer, pointers).is_some(), buffer.serial));
    buffers.into_iter().rev().find_map(|buffer| {
        let end = buffer.range.end;
        let is_own_memory = |other: &Placement| is_memory(other) && other.memory == buffer.memory;
        // What was destroyed counts too: a fault there would be a use after free.
        let only_own_memory_in = |range: Range<u64>| {
            let taken = |other: &Placement| overlap(&other.range, &range);
            space.live().filter(|other| taken(other)).all(is_own_memory) && !space.gone().any(taken)
        };
        let page = Access::page(end.checked_next_multiple_of(PAGE)?);
        // One more free page keeps this buffer the nearest to the fault.
        if only_own_memory_in(end..page.range().end.saturating_add(PAGE))
            && !space.live().any(|other| overlap(&other.range, &page.range()))
        {
            return Some(page);
        }
        let byte = Access::byte(end);
        (pointer_into(buffer, pointers).is_some() && only_own_memory_in(byte.range())).then_some(byte)
    })
}

#[cfg(test)]
mod tests {
    use super::super::memory::{Object, Resource};
    use super::*;
    use ash::vk::Handle;

    /// Adds a buffer with an allocation of its own, at a real address.
    fn add(space: &mut AddressSpace, handle: u64, range: Range<u64>) {
        let (object, size) = (Object::of(vk::Buffer::from_raw(handle)), range.end - range.start);
        space.allocate(handle, size, true);
        let real_address = Some(range.start);
        space.bind(&Resource { object, size, memory: handle, offset: 0, real_address, may_fault: true });
    }

    fn remove(space: &mut AddressSpace, handle: u64) {
        space.destroy(Object::of(vk::Buffer::from_raw(handle)));
        space.destroy(Object::of(vk::DeviceMemory::from_raw(handle)));
    }

    fn access(scenario: Scenario, space: &mut AddressSpace, pointers: &[u64]) -> Access {
        let invented = invent_target(scenario, space);
        Fault::new(scenario, space, pointers, invented).access.unwrap()
    }

    #[test]
    fn use_after_free_prefers_the_pushed_buffer_and_avoids_reused_addresses() {
        let space = &mut AddressSpace::default();
        for handle in 1..=3 {
            add(space, handle, handle << 20..(handle << 20) + 0x8000);
            remove(space, handle);
        }
        add(space, 4, 0x30_0000..0x30_8000);
        assert_eq!(access(Scenario::UseAfterFree, space, &[0x10_2040]), Access::page(0x10_3000));
        assert_eq!(access(Scenario::UseAfterFree, space, &[0x10_7ff0]), Access::byte(0x10_7ff0));
        assert_eq!(access(Scenario::UseAfterFree, space, &[0x30_0000]), Access::page(0x20_0000));
    }

    #[test]
    fn out_of_bounds_never_lands_in_a_neighbour() {
        let space = &mut AddressSpace::default();
        add(space, 1, 0x10_0000..0x10_0040);
        add(space, 2, 0x10_1040..0x10_2000);
        add(space, 3, 0x20_0000..0x20_1000);
        add(space, 4, 0x20_1000..0x20_2000);
        remove(space, 4);
        assert_eq!(access(Scenario::OutOfBounds, space, &[0x10_0000]), Access::byte(0x10_0040));
        assert_eq!(access(Scenario::OutOfBounds, space, &[0x10_1040]), Access::page(0x10_2000));
        let elsewhere = access(Scenario::OutOfBounds, space, &[0x20_0000]);
        assert!(space.is_invented(elsewhere.address - 1));
    }

    #[test]
    fn a_program_without_buffers_gets_an_invented_one() {
        let space = &mut AddressSpace::default();
        let freed = access(Scenario::UseAfterFree, space, &[]);
        let overrun = access(Scenario::OutOfBounds, space, &[]);
        let changes = space.take_changes();
        assert_eq!(changes.iter().map(|change| change.bound).collect::<Vec<_>>(), [true, false, true]);
        assert!(changes[1].range.contains(&freed.address));
        assert_eq!(changes[2].range.end, overrun.address);
    }
}
