//! Follows memory, buffers and images: where they lie for the GPU, and where the CPU can write markers.
//!
//! An object is forgotten before the real driver destroys it, since another thread may get its handle at
//! once.

use super::device::{Device, call, run};
use super::process::plan;
use crate::simulate::gpu::memory::{Object, Resource};
use crate::simulate::gpu::processor::Marker;
use crate::vulkan::{array, chain};
use ash::vk::{self, Handle};
use std::collections::HashMap;
use std::ffi::c_void;
use std::ops::Range;

#[derive(Default)]
pub struct Resources {
    allocations: HashMap<vk::DeviceMemory, Allocation>,
    buffers: HashMap<vk::Buffer, Buffer>,
    buffers_created: u64,
}

struct Allocation {
    size: u64,
    mapped: Option<HostView>,
    imported: Option<HostView>,
}

/// The part of an allocation that the CPU can reach.
struct HostView {
    address: usize,
    offsets: Range<u64>,
}

#[derive(Clone, Copy)]
struct Buffer {
    size: u64,
    usage: vk::BufferUsageFlags,
    bound: Option<(vk::DeviceMemory, u64)>,
    is_first: bool,
}

impl Resources {
    /// Writes a marker, if its memory is mapped or imported.
    pub fn write(&self, marker: &Marker) {
        if let Some(address) = self.host_address(marker) {
            // SAFETY: the four bytes are aligned and lie in a view. Unmapping and freeing remove the view
            // first, under the lock that guards `self`.
            unsafe { (address as *mut u32).write_volatile(marker.value) };
        }
    }

    /// A layer above makes its marker buffer before the program can make any, and only ever writes to it.
    pub fn is_in_marker_buffer(&self, marker: &Marker) -> bool {
        let buffer = self.buffers.get(&vk::Buffer::from_raw(marker.buffer));
        buffer.is_some_and(|buffer| buffer.is_first && buffer.usage == vk::BufferUsageFlags::TRANSFER_DST)
            && self.host_address(marker).is_some()
    }

    fn add_buffer(&mut self, handle: vk::Buffer, size: u64, usage: vk::BufferUsageFlags) {
        self.buffers.insert(handle, Buffer { size, usage, bound: None, is_first: self.buffers_created == 0 });
        self.buffers_created += 1;
    }

    fn host_address(&self, marker: &Marker) -> Option<usize> {
        let (memory, start) = self.buffers.get(&vk::Buffer::from_raw(marker.buffer))?.bound?;
        let allocation = self.allocations.get(&memory)?;
        let view = allocation.imported.as_ref().or(allocation.mapped.as_ref())?;
        let offset = start.checked_add(marker.offset)?;
        let inside = view.offsets.start <= offset && offset.checked_add(4)? <= view.offsets.end;
        inside.then(|| view.address + (offset - view.offsets.start) as usize).filter(|at| at % 4 == 0)
    }

    fn map(&mut self, memory: vk::DeviceMemory, offset: u64, size: u64, address: *mut c_void) {
        if let Some(allocation) = self.allocations.get_mut(&memory) {
            // VK_WHOLE_SIZE saturates.
            let offsets = offset..offset.saturating_add(size).min(allocation.size);
            allocation.mapped = Some(HostView { address: address as usize, offsets });
        }
    }

    fn unmap(&mut self, memory: vk::DeviceMemory) {
        self.allocations.entry(memory).and_modify(|allocation| allocation.mapped = None);
    }
}

/// Runs `note` if the real call succeeded.
fn on_success<T>(result: vk::Result, note: impl FnOnce() -> T) -> Option<vk::Result> {
    if result == vk::Result::SUCCESS {
        note();
    }
    Some(result)
}

pub unsafe extern "system" fn allocate_memory(
    handle: vk::Device,
    info: *const vk::MemoryAllocateInfo,
    allocator: *const vk::AllocationCallbacks,
    created: *mut vk::DeviceMemory,
) -> vk::Result {
    // SAFETY: valid usage.
    unsafe {
        call(handle, |device| {
            let size = (*info).allocation_size;
            let imported = chain::find::<vk::ImportMemoryHostPointerInfoEXT>((*info).p_next)
                .filter(|import| !import.handle_type.is_empty())
                .map(|import| HostView { address: import.p_host_pointer as usize, offsets: 0..size });
            let has_real_address = chain::find::<vk::MemoryAllocateFlagsInfo>((*info).p_next)
                .is_some_and(|found| found.flags.contains(vk::MemoryAllocateFlags::DEVICE_ADDRESS));
            on_success(device.next.allocate_memory?(handle, info, allocator, created), || {
                device.update(|state| {
                    state.resources.allocations.insert(*created, Allocation { size, mapped: None, imported });
                    state.space.allocate((*created).as_raw(), size, has_real_address);
                })
            })
        })
    }
}

/// A program's own allocator may be gone by the time that the device ends.
fn is_kept(allocator: *const vk::AllocationCallbacks) -> bool {
    allocator.is_null() && plan().is_some_and(|plan| plan.keeps_resources)
}

pub unsafe extern "system" fn free_memory(
    handle: vk::Device,
    memory: vk::DeviceMemory,
    allocator: *const vk::AllocationCallbacks,
) {
    // SAFETY: valid usage.
    unsafe {
        run(handle, |device| {
            device.update(|state| {
                state.resources.allocations.remove(&memory);
                state.space.destroy(Object::of(memory));
            });
            if is_kept(allocator) {
                return device.update(|state| state.kept_memory.push(memory));
            }
            device.next.free_memory.map(|next| next(handle, memory, allocator))
        });
    }
}

pub unsafe extern "system" fn map(
    handle: vk::Device,
    memory: vk::DeviceMemory,
    offset: vk::DeviceSize,
    size: vk::DeviceSize,
    flags: vk::MemoryMapFlags,
    address: *mut *mut c_void,
) -> vk::Result {
    // SAFETY: valid usage.
    unsafe {
        call(handle, |device| {
            if let Some(error) = device.refusal_to_map() {
                return Some(error);
            }
            on_success(device.next.map?(handle, memory, offset, size, flags, address), || {
                device.update(|state| state.resources.map(memory, offset, size, *address))
            })
        })
    }
}

pub unsafe extern "system" fn map2(
    handle: vk::Device,
    info: *const vk::MemoryMapInfoKHR,
    address: *mut *mut c_void,
) -> vk::Result {
    // SAFETY: valid usage.
    unsafe {
        call(handle, |device| {
            if let Some(error) = device.refusal_to_map() {
                return Some(error);
            }
            on_success(device.next.map2?(handle, info, address), || {
                device.update(|state| {
                    state.resources.map((*info).memory, (*info).offset, (*info).size, *address)
                })
            })
        })
    }
}

pub unsafe extern "system" fn unmap(handle: vk::Device, memory: vk::DeviceMemory) {
    // SAFETY: valid usage.
    unsafe {
        run(handle, |device| {
            device.update(|state| state.resources.unmap(memory));
            device.next.unmap.map(|next| next(handle, memory))
        });
    }
}

pub unsafe extern "system" fn unmap2(handle: vk::Device, info: *const vk::MemoryUnmapInfoKHR) -> vk::Result {
    // SAFETY: valid usage.
    unsafe {
        call(handle, |device| {
            device.update(|state| state.resources.unmap((*info).memory));
            Some(device.next.unmap2?(handle, info))
        })
    }
}

pub unsafe extern "system" fn create_buffer(
    handle: vk::Device,
    info: *const vk::BufferCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    created: *mut vk::Buffer,
) -> vk::Result {
    // SAFETY: valid usage.
    unsafe {
        call(handle, |device| {
            // The wider flags replace the others, and agree with them in their low half.
            let usage = chain::find::<vk::BufferUsageFlags2CreateInfoKHR>((*info).p_next)
                .map_or((*info).usage, |wide| vk::BufferUsageFlags::from_raw(wide.usage.as_raw() as u32));
            on_success(device.next.create_buffer?(handle, info, allocator, created), || {
                device.update(|state| state.resources.add_buffer(*created, (*info).size, usage))
            })
        })
    }
}

pub unsafe extern "system" fn destroy_buffer(
    handle: vk::Device,
    buffer: vk::Buffer,
    allocator: *const vk::AllocationCallbacks,
) {
    // SAFETY: valid usage.
    unsafe {
        run(handle, |device| {
            device.update(|state| {
                state.resources.buffers.remove(&buffer);
                state.space.destroy(Object::of(buffer));
            });
            if is_kept(allocator) {
                return device.update(|state| state.kept_buffers.push(buffer));
            }
            device.next.destroy_buffer.map(|next| next(handle, buffer, allocator))
        });
    }
}

pub unsafe extern "system" fn destroy_image(
    handle: vk::Device,
    image: vk::Image,
    allocator: *const vk::AllocationCallbacks,
) {
    // SAFETY: valid usage.
    unsafe {
        run(handle, |device| {
            device.update(|state| state.space.destroy(Object::of(image)));
            device.next.destroy_image.map(|next| next(handle, image, allocator))
        });
    }
}

/// # Safety
/// The buffer has just been bound so.
unsafe fn place_buffer(
    device: &Device,
    handle: vk::Buffer,
    memory: vk::DeviceMemory,
    offset: u64,
) -> Option<()> {
    let buffer = device.update(|state| {
        let buffer = state.resources.buffers.get_mut(&handle)?;
        buffer.bound = Some((memory, offset));
        Some(*buffer)
    })??;
    let has_address =
        device.enabled.buffer_addresses && buffer.usage.contains(vk::BufferUsageFlags::SHADER_DEVICE_ADDRESS);
    let real_address = device.next.buffer_address.filter(|_| has_address).map(|next| {
        // SAFETY: the feature is on, and the buffer is bound and has the usage.
        unsafe { next(device.handle, &vk::BufferDeviceAddressInfo::default().buffer(handle)) }
    });
    let resource = Resource {
        object: Object::of(handle),
        size: buffer.size,
        memory: memory.as_raw(),
        offset,
        real_address: real_address.filter(|&address| address != 0),
        // This leaves out the marker buffers of the layers above, which are not the program's.
        may_fault: buffer.usage != vk::BufferUsageFlags::TRANSFER_DST,
    };
    device.update(|state| state.space.bind(&resource))
}

/// # Safety
/// The image has just been bound so, and is not disjoint.
unsafe fn place_image(
    device: &Device,
    image: vk::Image,
    memory: vk::DeviceMemory,
    offset: u64,
) -> Option<()> {
    let mut requirements = vk::MemoryRequirements::default();
    // SAFETY: the caller's promise.
    unsafe { device.next.image_requirements?(device.handle, image, &mut requirements) };
    let (object, size, memory) = (Object::of(image), requirements.size, memory.as_raw());
    let resource = Resource { object, size, memory, offset, real_address: None, may_fault: false };
    device.update(|state| state.space.bind(&resource))
}

pub unsafe extern "system" fn bind_buffer(
    handle: vk::Device,
    buffer: vk::Buffer,
    memory: vk::DeviceMemory,
    offset: vk::DeviceSize,
) -> vk::Result {
    // SAFETY: valid usage.
    unsafe {
        call(handle, |device| {
            let result = device.next.bind_buffer?(handle, buffer, memory, offset);
            on_success(result, || place_buffer(device, buffer, memory, offset))
        })
    }
}

pub unsafe extern "system" fn bind_buffers(
    handle: vk::Device,
    count: u32,
    infos: *const vk::BindBufferMemoryInfo,
) -> vk::Result {
    // SAFETY: valid usage.
    unsafe {
        call(handle, |device| {
            on_success(device.next.bind_buffers?(handle, count, infos), || {
                for info in array(infos, count) {
                    place_buffer(device, info.buffer, info.memory, info.memory_offset);
                }
            })
        })
    }
}

pub unsafe extern "system" fn bind_image(
    handle: vk::Device,
    image: vk::Image,
    memory: vk::DeviceMemory,
    offset: vk::DeviceSize,
) -> vk::Result {
    // SAFETY: valid usage.
    unsafe {
        call(handle, |device| {
            let result = device.next.bind_image?(handle, image, memory, offset);
            on_success(result, || place_image(device, image, memory, offset))
        })
    }
}

pub unsafe extern "system" fn bind_images(
    handle: vk::Device,
    count: u32,
    infos: *const vk::BindImageMemoryInfo,
) -> vk::Result {
    // SAFETY: valid usage.
    unsafe {
        call(handle, |device| {
            on_success(device.next.bind_images?(handle, count, infos), || {
                for info in array(infos, count) {
                    // A swapchain's image has no memory, and a plane has no size without another query.
                    let plane = chain::find::<vk::BindImagePlaneMemoryInfo>(info.p_next);
                    if !info.memory.is_null() && plane.is_none() {
                        place_image(device, info.image, info.memory, info.memory_offset);
                    }
                }
            })
        })
    }
}
