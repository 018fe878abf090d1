//! A buffer of the layer's own, which the GPU writes and the host reads.

use super::description::Description;
use super::driver::Driver;
use crate::journal::write::Mapping;
use ash::prelude::VkResult;
use ash::vk::{self, MemoryPropertyFlags as Flags};
use std::collections::BTreeSet;
use std::ffi::c_void;
use std::ops::Range;
use std::ptr::{self, null};

const HOST_ALLOCATION: vk::ExternalMemoryHandleTypeFlags =
    vk::ExternalMemoryHandleTypeFlags::HOST_ALLOCATION_EXT;

pub struct HostBuffer {
    pub handle: vk::Buffer,
    memory: vk::DeviceMemory,
    /// Where it is mapped, until `destroy`.
    pub start: *mut u8,
    /// Its memory is a file's, so what it holds outlives the process.
    pub is_imported: bool,
    pub is_device_coherent: bool,
}

// SAFETY: it only hands out the pointer, and whoever reads through that expects other writers.
unsafe impl Send for HostBuffer {}
// SAFETY: as above.
unsafe impl Sync for HostBuffer {}

/// What making one takes of a device.
pub struct HostMemory {
    pub driver: Box<Driver>,
    families: Vec<u32>,
    types: Box<vk::PhysicalDeviceMemoryProperties>,
    may_be_coherent: bool,
    /// What the address and the size of imported memory must be multiples of; `None` if there is no importing.
    import_alignment: Option<u64>,
}

impl HostMemory {
    pub fn of(driver: &Driver, description: &Description) -> Self {
        let mut families = BTreeSet::new();
        families.extend(description.facts.queues.iter().map(|queue| queue.family));
        let limits = description.imports_host_memory.then(|| {
            description.physical.more_properties::<vk::PhysicalDeviceExternalMemoryHostPropertiesEXT>()
        });
        Self {
            driver: super::boxed(|| driver.clone()),
            families: Vec::from_iter(families),
            types: description.physical.memory.clone(),
            may_be_coherent: description.facts.sources.coherent_markers,
            import_alignment: limits.map(|limits| limits.min_imported_host_pointer_alignment),
        }
    }

    fn importable_types(&self, host: *mut c_void, size: u64) -> VkResult<u32> {
        let is_aligned =
            |value: &u64| self.import_alignment.and_then(|unit| value.checked_rem(unit)) == Some(0);
        let get = self.driver.host_pointer_properties.filter(|_| [host as u64, size].iter().all(is_aligned));
        let get = get.ok_or(vk::Result::ERROR_FEATURE_NOT_PRESENT)?;
        let mut properties = Default::default();
        // SAFETY: the device is live, and `host` is mapped and aligned.
        unsafe { get(self.driver.device, HOST_ALLOCATION, host, &mut properties) }.result()?;
        Ok(properties.memory_type_bits)
    }

    fn best_type(&self, allowed: u32) -> Option<(u32, Flags)> {
        let types =
            (0..).zip(self.types.memory_types_as_slice()).map(|(index, found)| (index, found.property_flags));
        let usable = types.filter(|&(index, flags)| {
            allowed >> index & 1 != 0
                && flags.contains(Flags::HOST_VISIBLE | Flags::HOST_COHERENT)
                && (self.may_be_coherent || !flags.contains(Flags::DEVICE_COHERENT_AMD))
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
}

impl HostBuffer {
    /// Imports `region` of `file` where the driver can, and otherwise allocates as much.
    ///
    /// # Safety
    /// If the result is imported, `file` stays mapped until `destroy`.
    pub unsafe fn new(
        source: &HostMemory,
        usage: vk::BufferUsageFlags,
        file: Option<&Mapping>,
        region: Range<usize>,
    ) -> VkResult<Self> {
        let create = |host: Option<*mut c_void>| {
            let mut made = Self {
                handle: vk::Buffer::null(),
                memory: vk::DeviceMemory::null(),
                start: ptr::null_mut(),
                is_imported: host.is_some(),
                is_device_coherent: false,
            };
            let filled = made.fill(source, usage, region.len() as u64, host);
            // SAFETY: nothing has used it.
            made.start = filled.inspect_err(|_| unsafe { made.destroy(&source.driver) })?.cast();
            Ok(made)
        };
        file.filter(|file| source.import_alignment.is_some() && file.allocate(region.clone()).is_ok())
            .and_then(|file| create(Some(file.address(region.clone()).cast())).ok())
            .map_or_else(|| create(None), Ok)
    }

    /// Makes the buffer and its memory, and gives the host's address of it.
    fn fill(
        &mut self,
        source: &HostMemory,
        usage: vk::BufferUsageFlags,
        size: u64,
        host: Option<*mut c_void>,
    ) -> VkResult<*mut c_void> {
        let (core, device, families) = (&source.driver.core, source.driver.device, &source.families);
        let mut external = vk::ExternalMemoryBufferCreateInfo::default().handle_types(HOST_ALLOCATION);
        let mut info = vk::BufferCreateInfo::default().size(size).usage(usage);
        if families.len() > 1 {
            info = info.sharing_mode(vk::SharingMode::CONCURRENT).queue_family_indices(families);
        }
        let mut allowed_types = u32::MAX;
        if let Some(host) = host {
            allowed_types = source.importable_types(host, size)?;
            info = info.push_next(&mut external);
        }
        let (mut buffer, mut memory, mut needs) = Default::default();
        // SAFETY: the device is live, and the structs are valid.
        unsafe {
            (core.create_buffer)(device, &info, null(), &mut buffer).result()?;
            self.handle = buffer;
            (core.get_buffer_memory_requirements)(device, buffer, &mut needs);
        }
        let chosen = source.best_type(needs.memory_type_bits & allowed_types);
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
        let mut addressable =
            vk::MemoryAllocateFlagsInfo::default().flags(vk::MemoryAllocateFlags::DEVICE_ADDRESS);
        if usage.contains(vk::BufferUsageFlags::SHADER_DEVICE_ADDRESS) {
            info = info.push_next(&mut addressable);
        }
        let mut mapped = ptr::null_mut();
        // SAFETY: as above, and the file stays mapped, by the promise made to `new`.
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
    /// The GPU has finished with it, and it is not read afterwards.
    pub unsafe fn destroy(&self, driver: &Driver) {
        // SAFETY: the caller's promise; null handles are ignored.
        unsafe {
            (driver.core.destroy_buffer)(driver.device, self.handle, null());
            (driver.core.free_memory)(driver.device, self.memory, null());
        }
    }
}
