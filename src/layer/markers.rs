//! The host-visible memory that markers are written to.

use super::device::Description;
use super::device::driver::Driver;
use super::host_buffer::HostBuffer;
use super::lock;
use crate::journal::layout::BLOCK_WORDS;
use crate::journal::write::{Journal, Mapping};
use ash::prelude::VkResult;
use ash::vk;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

pub type Block = [AtomicU32; BLOCK_WORDS];

pub struct MarkerMemory {
    /// If it is imported, it is the journal's own marker region.
    pub buffer: HostBuffer,
    count: usize,
    free: Mutex<Free>,
    ran_out: AtomicBool,
    _journal: Arc<Mapping>,
}

struct Free {
    released: Vec<u32>,
    never_used: std::ops::Range<u32>,
}

impl MarkerMemory {
    pub fn new(driver: &Driver, description: &Description, journal: &Journal) -> VkResult<Self> {
        let (region, usage) = (journal.layout.markers.clone(), vk::BufferUsageFlags::TRANSFER_DST);
        let count = region.len() / size_of::<Block>();
        Ok(Self {
            // SAFETY: `Self` keeps the journal mapped.
            buffer: unsafe { HostBuffer::new(driver, description, usage, Some(&journal.mapping), region) }?,
            count,
            free: Free { released: Vec::new(), never_used: 0..count as u32 }.into(),
            ran_out: false.into(),
            _journal: journal.mapping.clone(),
        })
    }

    pub fn ran_out(&self) -> bool {
        self.ran_out.load(Relaxed)
    }

    fn block(&self, index: u32) -> &Block {
        // SAFETY: the memory stays mapped until the buffer is destroyed with the device.
        let blocks = unsafe { std::slice::from_raw_parts(self.buffer.start.cast::<Block>(), self.count) };
        &blocks[index as usize]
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

    /// Takes a cleared block, and gives its index.
    pub fn grow(&mut self) -> Option<u32> {
        let mut free = lock(&self.memory.free);
        let Some(index) = free.released.pop().or_else(|| free.never_used.next()) else {
            self.memory.ran_out.store(true, Relaxed);
            return None;
        };
        drop(free);
        self.memory.block(index).iter().for_each(|word| word.store(0, Relaxed));
        self.list.push(index);
        Some(index)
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
