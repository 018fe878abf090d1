//! Where the program has mapped its memory, and reading buffers through that.

use crate::format::model::{GpuAddress, Handle, Object, ObjectDetail, ObjectId, ObjectType};
use crate::layer::state::lock;
use crate::layer::state::tracker::Tracker;
use crate::os::memory::CarefulReader;
use ash::vk::{self, Handle as _};
use std::collections::HashMap;
use std::sync::Mutex;

/// The hooks keep it up to date even after recording has stopped, since a loss reads through it.
#[derive(Default)]
pub struct Mappings(Mutex<HashMap<Handle, Mapped>>);

#[derive(Clone, Copy)]
pub struct Mapped {
    /// The host's address of the byte at `offset`.
    pub address: usize,
    pub offset: u64,
    pub size: u64,
}

impl Mappings {
    pub fn set(&self, memory: Handle, mapped: Option<Mapped>) {
        let mut all = lock(&self.0);
        match mapped {
            Some(mapped) => all.insert(memory, mapped),
            None => all.remove(&memory),
        };
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Source {
    /// With an offset.
    Buffer(Handle, u64),
    Address(u64),
}

/// A live buffer in live host-visible memory.
struct Readable {
    id: ObjectId,
    handle: Handle,
    size: u64,
    address: Option<crate::format::model::AddressRange>,
    memory: Handle,
    /// Where in the memory it starts.
    start: u64,
}

pub struct Reader<'a> {
    tracker: &'a Tracker,
    buffers: Vec<Readable>,
    /// The index of the buffer that was read last.
    latest: usize,
    /// The memory that the program had not mapped. `None` if the driver refused.
    own: HashMap<Handle, Option<Mapped>>,
    careful: Option<CarefulReader>,
}

impl<'a> Reader<'a> {
    /// # Safety
    /// No other thread maps, unmaps or frees memory while it lives.
    #[inline(never)]
    pub unsafe fn new(tracker: &'a Tracker) -> Self {
        let objects = tracker.objects();
        let is_visible = |object: &&Object| {
            let visible = vk::MemoryPropertyFlags::HOST_VISIBLE.as_raw();
            matches!(object.detail, ObjectDetail::Memory { properties, .. } if properties & visible != 0)
        };
        let memories: HashMap<_, _> =
            objects.live().filter(is_visible).map(|memory| (memory.id, memory.handle)).collect();
        let readable = |buffer: &Object| {
            let parent = buffer.parents.first().filter(|_| buffer.object_type == ObjectType::BUFFER)?;
            let (memory, address) = (*memories.get(&parent.id)?, buffer.ranges.last().copied());
            Some(Readable {
                id: buffer.id,
                handle: buffer.handle,
                size: buffer.size,
                address,
                memory,
                start: parent.offset,
            })
        };
        let buffers = objects.live().filter_map(readable).collect();
        Self { tracker, buffers, latest: 0, own: HashMap::new(), careful: CarefulReader::new().ok() }
    }

    /// Gives the buffer, the offset in it, and up to `length` bytes from there.
    pub fn read(&mut self, source: Source, length: usize) -> Option<(ObjectId, u64, Vec<u8>)> {
        let offset_in = |buffer: &Readable| match source {
            Source::Buffer(handle, offset) => (buffer.handle == handle).then_some(offset),
            Source::Address(address) => buffer.address?.offset_of(GpuAddress(address)),
        };
        // Of buffers that share the memory, one that has all the bytes will do best.
        let room_in =
            |buffer: &Readable| Some(buffer.size.checked_sub(offset_in(buffer)?)?.min(length as u64));
        if self.buffers.get(self.latest).and_then(room_in) != Some(length as u64) {
            let rooms =
                self.buffers.iter().enumerate().filter_map(|(index, buffer)| Some((room_in(buffer)?, index)));
            self.latest = rooms.max()?.1;
        }
        let buffer = &self.buffers[self.latest];
        let (id, memory, offset, room) = (buffer.id, buffer.memory, offset_in(buffer)?, room_in(buffer)?);
        let start = buffer.start + offset;
        let mapped = self.mapped(memory)?;
        let into_mapping = start.checked_sub(mapped.offset)?;
        let length = room.min(mapped.size.checked_sub(into_mapping)?) as usize;
        let bytes = self.careful.as_mut()?.read(mapped.address + into_mapping as usize, length)?;
        (!bytes.is_empty()).then_some((id, offset, bytes))
    }

    fn mapped(&mut self, memory: Handle) -> Option<Mapped> {
        let driver = &self.tracker.driver;
        let map = || {
            let (memory, mut address) = (vk::DeviceMemory::from_raw(memory.0), std::ptr::null_mut());
            // SAFETY: the memory is live, host-visible and not mapped, and no other thread can change that.
            let result = unsafe {
                (driver.core.map_memory)(
                    driver.device,
                    memory,
                    0,
                    vk::WHOLE_SIZE,
                    Default::default(),
                    &mut address,
                )
            };
            (result == vk::Result::SUCCESS).then_some(Mapped {
                address: address as usize,
                offset: 0,
                size: vk::WHOLE_SIZE,
            })
        };
        let programs = lock(&self.tracker.mappings.0).get(&memory).copied();
        programs.or_else(|| *self.own.entry(memory).or_insert_with(map))
    }
}

impl Drop for Reader<'_> {
    fn drop(&mut self) {
        let driver = &self.tracker.driver;
        for (memory, _) in self.own.iter().filter(|(_, mapped)| mapped.is_some()) {
            // SAFETY: this reader mapped it, and the promise made to `new` still holds.
            unsafe { (driver.core.unmap_memory)(driver.device, vk::DeviceMemory::from_raw(memory.0)) };
        }
    }
}
