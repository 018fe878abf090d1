//! The address space: where each allocation, buffer, image and piece of code lies or lay.

use ash::vk;
use std::collections::{HashMap, VecDeque};
use std::ops::Range;

/// Far from where real drivers and the process's heap put anything, and within 48 bits.
const FIRST_INVENTED_ADDRESS: u64 = 0x4000_0000_0000;
/// The same with bit 47 set, where sign extension shows.
const FIRST_HIGH_ADDRESS: u64 = 0xa000_0000_0000;
/// Invented ranges are aligned to this, and at least this far apart.
const GAP: u64 = 1 << 20;
const REMEMBERED_RANGES: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Object {
    pub object_type: vk::ObjectType,
    pub handle: u64,
}

impl Object {
    pub fn of<H: vk::Handle>(handle: H) -> Self {
        Self { object_type: H::TYPE, handle: handle.as_raw() }
    }

    fn memory(handle: u64) -> Self {
        Self { object_type: vk::ObjectType::DEVICE_MEMORY, handle }
    }
}

/// An object's place in the address space.
#[derive(Clone, Debug)]
pub struct Placement {
    pub object: Object,
    pub range: Range<u64>,
    /// The allocation that it lies in, or is.
    pub memory: u64,
    /// It is a buffer that a fault may be pinned on.
    pub may_fault: bool,
    /// It grows with each placement.
    pub serial: u64,
}

/// A change to the address space, which the driver reports.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Binding {
    pub object: Object,
    pub range: Range<u64>,
    pub bound: bool,
    /// The program does not know the object.
    pub invented: bool,
}

/// A buffer or an image that is being bound to memory.
pub struct Resource {
    pub object: Object,
    pub size: u64,
    pub memory: u64,
    pub offset: u64,
    pub real_address: Option<u64>,
    pub may_fault: bool,
}

#[derive(Default)]
pub struct AddressSpace {
    allocation_sizes: HashMap<u64, u64>,
    live: HashMap<Object, Placement>,
    /// Oldest first.
    gone: VecDeque<Placement>,
    invents_high: bool,
    invented_bytes: u64,
    serial: u64,
    changes: Vec<Binding>,
}

impl AddressSpace {
    pub fn new(invents_high: bool) -> Self {
        Self { invents_high, ..Self::default() }
    }

    fn first_invented(&self) -> u64 {
        if self.invents_high { FIRST_HIGH_ADDRESS } else { FIRST_INVENTED_ADDRESS }
    }

    pub fn live(&self) -> impl Iterator<Item = &Placement> {
        self.live.values()
    }

    /// What was destroyed lately, oldest first.
    pub fn gone(&self) -> impl Iterator<Item = &Placement> {
        self.gone.iter()
    }

    /// Whether the address is of the simulator's making, so that the program cannot know it.
    pub fn is_invented(&self, address: u64) -> bool {
        (self.first_invented()..self.first_invented() + self.invented_bytes).contains(&address)
    }

    /// The changes since the last call.
    pub fn take_changes(&mut self) -> Vec<Binding> {
        std::mem::take(&mut self.changes)
    }

    /// An allocation that has a real address is placed later, since only a buffer in it tells where it is.
    pub fn allocate(&mut self, memory: u64, size: u64, has_real_address: bool) {
        self.allocation_sizes.insert(memory, size);
        if !has_real_address {
            self.base_of(memory, None);
        }
    }

    pub fn bind(&mut self, resource: &Resource) {
        let real_base = resource.real_address.and_then(|address| address.checked_sub(resource.offset));
        let Some(base) = self.base_of(resource.memory, real_base) else { return };
        let start = resource.real_address.unwrap_or(base.saturating_add(resource.offset));
        let range = start..start.saturating_add(resource.size);
        self.place(resource.object, range, resource.memory, resource.may_fault);
    }

    /// Gives a pipeline or shader object a range of its own, in no allocation.
    pub fn load_code(&mut self, program: Object, size: u64) {
        let range = self.invent_range(size);
        self.place(program, range, 0, false);
    }

    pub fn start_of(&self, object: Object) -> Option<u64> {
        self.live.get(&object).map(|placement| placement.range.start)
    }

    pub fn destroy(&mut self, object: Object) {
        if object.object_type == vk::ObjectType::DEVICE_MEMORY {
            self.allocation_sizes.remove(&object.handle);
        }
        let Some(placement) = self.live.remove(&object) else { return };
        self.changes.push(Binding { object, range: placement.range.clone(), bound: false, invented: false });
        if self.gone.len() == REMEMBERED_RANGES {
            self.gone.pop_front();
        }
        self.gone.push_back(placement);
    }

    /// Reports a buffer that the program never made, for a program that has none that fits.
    pub fn invent_buffer(&mut self, destroyed: bool) -> Range<u64> {
        let range = self.invent_range(GAP);
        // No real handle is odd, or equal to an invented address.
        let object = Object { object_type: vk::ObjectType::BUFFER, handle: range.start | 1 };
        let binding = |bound| Binding { object, range: range.clone(), bound, invented: true };
        self.changes.push(binding(true));
        self.changes.extend(destroyed.then(|| binding(false)));
        range
    }

    /// Where an allocation starts. It is placed now if it has no place yet.
    fn base_of(&mut self, memory: u64, real_base: Option<u64>) -> Option<u64> {
        if let Some(placement) = self.live.get(&Object::memory(memory)) {
            return Some(placement.range.start);
        }
        let size = *self.allocation_sizes.get(&memory)?;
        let base = real_base.unwrap_or_else(|| self.invent_range(size).start);
        self.place(Object::memory(memory), base..base.saturating_add(size), memory, false);
        Some(base)
    }

    fn invent_range(&mut self, size: u64) -> Range<u64> {
        let start = self.first_invented() + self.invented_bytes;
        // It starts again after 16 TiB, so as to stay clear of real addresses.
        self.invented_bytes =
            (self.invented_bytes + size.min(1 << 44).next_multiple_of(GAP) + GAP) % (1 << 44);
        start..start.saturating_add(size)
    }

    fn place(&mut self, object: Object, range: Range<u64>, memory: u64, may_fault: bool) {
        self.serial += 1;
        self.changes.push(Binding { object, range: range.clone(), bound: true, invented: false });
        self.live.insert(object, Placement { object, range, memory, may_fault, serial: self.serial });
    }
}
