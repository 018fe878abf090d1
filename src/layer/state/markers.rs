//! The host-visible memory that markers are written to.

use super::description::Description;
use super::driver::Driver;
use super::host_buffer::{HostBuffer, HostMemory};
use super::lock;
use crate::journal::layout::BLOCK_WORDS;
use crate::journal::write::{Journal, Mapping};
use ash::prelude::VkResult;
use ash::vk;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::sync::{Arc, Mutex, OnceLock};

pub type Block = [AtomicU32; BLOCK_WORDS];

/// A command buffer keeps its blocks until it is reset, so the memory has to grow with the program's. Each
/// further buffer doubles it.
const FURTHER_BUFFERS: usize = 6;
const USAGE: vk::BufferUsageFlags = vk::BufferUsageFlags::TRANSFER_DST;

pub struct MarkerMemory {
    /// If it is imported, it is the journal's own marker region.
    pub first: HostBuffer,
    /// The number of blocks in `first`.
    count: u32,
    further: [OnceLock<HostBuffer>; FURTHER_BUFFERS],
    source: HostMemory,
    free: Mutex<Free>,
    ran_out: AtomicBool,
    _journal: Arc<Mapping>,
}

struct Free {
    released: Vec<u32>,
    never_used: std::ops::Range<u32>,
}

/// Where the GPU finds a block.
pub struct Target {
    pub index: u32,
    pub buffer: vk::Buffer,
    pub offset: u64,
}

impl MarkerMemory {
    pub fn new(driver: &Driver, description: &Description, journal: &Journal) -> VkResult<Self> {
        let (region, source) = (journal.layout.markers.clone(), HostMemory::of(driver, description));
        let count = (region.len() / size_of::<Block>()) as u32;
        Ok(Self {
            // SAFETY: `Self` keeps the journal mapped.
            first: unsafe { HostBuffer::new(&source, USAGE, Some(&journal.mapping), region) }?,
            count,
            further: Default::default(),
            source,
            free: Free { released: Vec::new(), never_used: 0..count }.into(),
            ran_out: false.into(),
            _journal: journal.mapping.clone(),
        })
    }

    pub fn ran_out(&self) -> bool {
        self.ran_out.load(Relaxed)
    }

    fn take(&self) -> Option<u32> {
        let mut free = lock(&self.free);
        if free.released.is_empty() && free.never_used.is_empty() && !self.ran_out() {
            match self.add_buffer(free.never_used.end) {
                Some(()) => free.never_used.end *= 2,
                None => self.ran_out.store(true, Relaxed),
            }
        }
        free.released.pop().or_else(|| free.never_used.next())
    }

    fn add_buffer(&self, blocks: u32) -> Option<()> {
        let place = self.further.iter().find(|place| place.get().is_none())?;
        // SAFETY: it imports no file.
        let buffer =
            unsafe { HostBuffer::new(&self.source, USAGE, None, 0..blocks as usize * size_of::<Block>()) };
        place.set(buffer.ok()?).ok()
    }

    /// The buffer of a block that has been handed out, and the block's offset in it.
    fn locate(&self, index: u32) -> (&HostBuffer, usize) {
        let (buffer, start) = match (index / self.count).checked_ilog2() {
            None => (&self.first, 0),
            Some(doublings) => {
                let buffer = self.further[doublings as usize].get().expect("its blocks were handed out");
                (buffer, self.count << doublings)
            }
        };
        (buffer, (index - start) as usize * size_of::<Block>())
    }

    fn block(&self, index: u32) -> &Block {
        let (buffer, offset) = self.locate(index);
        // SAFETY: the block lies in the buffer, which stays mapped until it is destroyed with the device.
        unsafe { &*buffer.start.add(offset).cast() }
    }

    /// # Safety
    /// The GPU has finished with the markers, and they are not read afterwards.
    pub unsafe fn destroy(&self) {
        for buffer in self.further.iter().filter_map(OnceLock::get).chain([&self.first]) {
            // SAFETY: the caller's promise.
            unsafe { buffer.destroy(&self.source.driver) };
        }
    }
}

/// One recording's blocks, which are free again when it is dropped.
pub struct Blocks {
    memory: Arc<MarkerMemory>,
    list: Vec<u32>,
}

impl Blocks {
    pub fn new(memory: &Arc<MarkerMemory>) -> Self {
        Self { memory: memory.clone(), list: Vec::new() }
    }

    /// Takes a cleared block.
    pub fn grow(&mut self) -> Option<Target> {
        let index = self.memory.take()?;
        self.memory.block(index).iter().for_each(|word| word.store(0, Relaxed));
        self.list.push(index);
        let (buffer, offset) = self.memory.locate(index);
        Some(Target { index, buffer: buffer.handle, offset: offset as u64 })
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &Block> {
        self.list.iter().map(|&index| self.memory.block(index))
    }
}

impl Drop for Blocks {
    fn drop(&mut self) {
        if !self.list.is_empty() {
            lock(&self.memory.free).released.append(&mut self.list);
        }
    }
}
