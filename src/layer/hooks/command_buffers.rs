//! The hooks for command pools, and for the allocation, reset, beginning and end of command buffers.

use super::name_of;
use crate::layer::state::device::Device;
use crate::layer::state::record::{self, pools};
use crate::vulkan::array;
use ash::vk;

pub unsafe extern "system" fn create_pool<const SLOT: usize>(
    owner: vk::Device,
    info: &vk::CommandPoolCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    created: *mut vk::CommandPool,
) -> vk::Result {
    // SAFETY: valid use.
    unsafe {
        let device = Device::of(owner);
        let result = device.next::<vk::PFN_vkCreateCommandPool>(SLOT)(owner, info, allocator, created);
        if result == vk::Result::SUCCESS {
            pools::create(device, *created, info);
        }
        device.noticed(name_of(SLOT), result)
    }
}

pub unsafe extern "system" fn destroy_pool<const SLOT: usize>(
    owner: vk::Device,
    pool: vk::CommandPool,
    allocator: *const vk::AllocationCallbacks,
) {
    // SAFETY: valid use.
    unsafe {
        let device = Device::of(owner);
        pools::destroy(device, pool);
        device.next::<vk::PFN_vkDestroyCommandPool>(SLOT)(owner, pool, allocator);
    }
}

pub unsafe extern "system" fn reset_pool<const SLOT: usize>(
    owner: vk::Device,
    pool: vk::CommandPool,
    flags: vk::CommandPoolResetFlags,
) -> vk::Result {
    let releases_memory = flags.contains(vk::CommandPoolResetFlags::RELEASE_RESOURCES);
    // SAFETY: valid use, so this thread alone has the pool's command buffers.
    unsafe {
        let device = Device::of(owner);
        pools::reset(device, pool, releases_memory);
        device.noticed(name_of(SLOT), device.next::<vk::PFN_vkResetCommandPool>(SLOT)(owner, pool, flags))
    }
}

pub unsafe extern "system" fn reset<const SLOT: usize>(
    handle: vk::CommandBuffer,
    flags: vk::CommandBufferResetFlags,
) -> vk::Result {
    // SAFETY: valid use.
    unsafe {
        record::reset(handle, flags.contains(vk::CommandBufferResetFlags::RELEASE_RESOURCES));
        let device = Device::of(handle);
        device.noticed(name_of(SLOT), device.next::<vk::PFN_vkResetCommandBuffer>(SLOT)(handle, flags))
    }
}

pub unsafe extern "system" fn allocate<const SLOT: usize>(
    owner: vk::Device,
    info: &vk::CommandBufferAllocateInfo,
    allocated: *mut vk::CommandBuffer,
) -> vk::Result {
    // SAFETY: valid use.
    unsafe {
        let device = Device::of(owner);
        let result = device.next::<vk::PFN_vkAllocateCommandBuffers>(SLOT)(owner, info, allocated);
        if result == vk::Result::SUCCESS {
            pools::allocate(device, info, array(allocated, info.command_buffer_count));
        }
        device.noticed(name_of(SLOT), result)
    }
}

pub unsafe extern "system" fn free<const SLOT: usize>(
    owner: vk::Device,
    pool: vk::CommandPool,
    count: u32,
    buffers: *const vk::CommandBuffer,
) {
    // SAFETY: valid use.
    unsafe {
        let device = Device::of(owner);
        pools::free(device, pool, array(buffers, count));
        device.next::<vk::PFN_vkFreeCommandBuffers>(SLOT)(owner, pool, count, buffers);
    }
}

pub unsafe extern "system" fn begin<const SLOT: usize>(
    handle: vk::CommandBuffer,
    info: &vk::CommandBufferBeginInfo,
) -> vk::Result {
    // SAFETY: valid use, so this thread alone has the recorder.
    unsafe {
        let device = Device::of(handle);
        let result =
            device.noticed(name_of(SLOT), device.next::<vk::PFN_vkBeginCommandBuffer>(SLOT)(handle, info));
        record::begin(handle, info, result == vk::Result::SUCCESS);
        result
    }
}

pub unsafe extern "system" fn end<const SLOT: usize>(handle: vk::CommandBuffer) -> vk::Result {
    // SAFETY: as above.
    unsafe {
        record::end(handle);
        let device = Device::of(handle);
        device.noticed(name_of(SLOT), device.next::<vk::PFN_vkEndCommandBuffer>(SLOT)(handle))
    }
}
