//! The host-visible memory that markers are written to.

use super::device::Description;
use super::device::driver::Driver;
use super::lock;
use crate::journal::layout::BLOCK_WORDS;
use crate::journal::write::{Journal, Mapping};
use ash::prelude::VkResult;
use ash::vk::{self, MemoryPropertyFlags as Flags};
use std::collections::BTreeSet;
use std::ffi::c_void;
use std::ptr::{self, null};
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

const HOST_ALLOCATION: vk::ExternalMemoryHandleTypeFlags =
    vk::ExternalMemoryHandleTypeFlags::HOST_ALLOCATION_EXT;

pub type Block = [AtomicU32; BLOCK_WORDS];

pub struct MarkerMemory {
    pub buffer: vk::Buffer,
    memory: vk::DeviceMemory,
    blocks: *const [Block],
    /// It is the journal's own marker region, so the markers outlive the process.
    pub is_imported: bool,
    pub is_device_coherent: bool,
    free: Mutex<Free>,
    ran_out: AtomicBool,
    _journal: Arc<Mapping>,
}

// SAFETY: `blocks` points to atomics.
unsafe impl Send for MarkerMemory {}
// SAFETY: as above.
unsafe impl Sync for MarkerMemory {}

struct Free {
    released: Vec<u32>,
    never_used: std::ops::Range<u32>,
}

impl MarkerMemory {
    pub fn new(driver: &Driver, description: &Description, journal: &Journal) -> VkResult<Self> {
        let region = journal.layout.markers.clone();
        let imported = (description.imports_host_memory && journal.mapping.allocate(region.clone()).is_ok())
            .then(|| {
                Self::create(driver, description, journal, Some(journal.mapping.address(region).cast()))
            });
        imported.and_then(Result::ok).map_or_else(|| Self::create(driver, description, journal, None), Ok)
    }

    fn create(
        driver: &Driver,
        description: &Description,
        journal: &Journal,
        host: Option<*mut c_void>,
    ) -> VkResult<Self> {
        let size = journal.layout.markers.len();
        let count = size / size_of::<Block>();
        let mut made = Self {
            buffer: vk::Buffer::null(),
            memory: vk::DeviceMemory::null(),
            blocks: ptr::slice_from_raw_parts(null(), 0),
            is_imported: host.is_some(),
            is_device_coherent: false,
            free: Free { released: Vec::new(), never_used: 0..count as u32 }.into(),
            ran_out: false.into(),
            _journal: journal.mapping.clone(),
        };
        match made.fill(driver, description, size as u64, host) {
            Ok(start) => {
                made.blocks = ptr::slice_from_raw_parts(start.cast(), count);
                Ok(made)
            }
            Err(error) => {
                // SAFETY: nothing has used it.
                unsafe { made.destroy(driver) };
                Err(error)
            }
        }
    }

    /// Makes the buffer and its memory, and gives the host's address of it.
    fn fill(
        &mut self,
        driver: &Driver,
        description: &Description,
        size: u64,
        host: Option<*mut c_void>,
    ) -> VkResult<*mut c_void> {
        let (core, device) = (&driver.core, driver.device);
        let families = Vec::from_iter(
            description.facts.queues.iter().map(|queue| queue.family).collect::<BTreeSet<_>>(),
        );
        let mut external = vk::ExternalMemoryBufferCreateInfo::default().handle_types(HOST_ALLOCATION);
        let mut info = vk::BufferCreateInfo::default().size(size).usage(vk::BufferUsageFlags::TRANSFER_DST);
        if families.len() > 1 {
            info = info.sharing_mode(vk::SharingMode::CONCURRENT).queue_family_indices(&families);
        }
        let mut allowed_types = u32::MAX;
        if let Some(host) = host {
            allowed_types = importable_types(driver, description, host)?;
            info = info.push_next(&mut external);
        }
        let (mut buffer, mut memory, mut needs) = Default::default();
        // SAFETY: the device is live, and the structs are valid.
        unsafe {
            (core.create_buffer)(device, &info, null(), &mut buffer).result()?;
            self.buffer = buffer;
            (core.get_buffer_memory_requirements)(device, buffer, &mut needs);
        }
        let chosen = best_type(description, needs.memory_type_bits & allowed_types);
        let (type_index, flags) = chosen
            .filter(|_| host.is_none() || needs.size <= size)
            .ok_or(vk::Result::ERROR_FEATURE_NOT_PRESENT)?;
        self.is_device_coherent = flags.contains(Flags::DEVICE_COHERENT_AMD);

        let mut import = vk::ImportMemoryHostPointerInfoEXT::default().handle_type(HOST_ALLOCATION);
        let mut info = vk::MemoryAllocateInfo::default()
            .allocation_size(needs.size.max(size))
            .memory_type_index(type_index);
        if let Some(host) = host {
            import.p_host_pointer = host;
            info = info.push_next(&mut import);
        }
        let mut mapped = ptr::null_mut();
        // SAFETY: as above, and `self` keeps the journal mapped.
        unsafe {
            (core.allocate_memory)(device, &info, null(), &mut memory).result()?;
            self.memory = memory;
            (core.bind_buffer_memory)(device, buffer, memory, 0).result()?;
            (core.map_memory)(device, memory, 0, vk::WHOLE_SIZE, vk::MemoryMapFlags::empty(), &mut mapped)
                .result()?;
        }
        Ok(mapped)
    }

    /// # Safety
    /// The GPU has finished with it, and no block is read or taken afterwards.
    pub unsafe fn destroy(&self, driver: &Driver) {
        // SAFETY: the caller's promise; null handles are ignored.
        unsafe {
            (driver.core.destroy_buffer)(driver.device, self.buffer, null());
            (driver.core.free_memory)(driver.device, self.memory, null());
        }
    }

    pub fn ran_out(&self) -> bool {
        self.ran_out.load(Relaxed)
    }

    fn block(&self, index: u32) -> &Block {
        // SAFETY: the memory stays mapped until `destroy`.
        let blocks = unsafe { &*self.blocks };
        &blocks[index as usize]
    }
}

fn importable_types(driver: &Driver, description: &Description, host: *mut c_void) -> VkResult<u32> {
    let limits: vk::PhysicalDeviceExternalMemoryHostPropertiesEXT = description.physical.more_properties();
    let is_aligned = (host as u64).checked_rem(limits.min_imported_host_pointer_alignment) == Some(0);
    let get =
        driver.host_pointer_properties.filter(|_| is_aligned).ok_or(vk::Result::ERROR_FEATURE_NOT_PRESENT)?;
    let mut properties = Default::default();
    // SAFETY: the device is live, and `host` is mapped and aligned.
    unsafe { get(driver.device, HOST_ALLOCATION, host, &mut properties) }.result()?;
    Ok(properties.memory_type_bits)
}

fn best_type(description: &Description, allowed: u32) -> Option<(u32, Flags)> {
    let may_be_coherent = description.facts.sources.coherent_markers;
    let types = (0..)
        .zip(description.physical.memory.memory_types_as_slice())
        .map(|(index, found)| (index, found.property_flags));
    let usable = types.filter(|&(index, flags)| {
        allowed >> index & 1 != 0
            && flags.contains(Flags::HOST_VISIBLE | Flags::HOST_COHERENT)
            && (may_be_coherent || !flags.contains(Flags::DEVICE_COHERENT_AMD))
    });
    // A fault can leave caches unflushed, a reset can wipe video memory, and uncached reads are slow.
    usable.min_by_key(|(_, flags)| {
        (
            !flags.contains(Flags::DEVICE_COHERENT_AMD),
            flags.contains(Flags::DEVICE_LOCAL),
            !flags.contains(Flags::HOST_CACHED),
        )
    })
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
