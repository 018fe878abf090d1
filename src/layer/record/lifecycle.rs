//! Command pools, and the allocation, reset, beginning and end of command buffers.

use super::recorder::Recorder;
use super::{BUFFERS, CommandBuffer};
use crate::format::model::ObjectType;
use crate::layer::device::Device;
use crate::layer::dispatch::name_of;
use crate::layer::{contained, handle, lock};
use crate::vulkan::array;
use ash::vk::{self, Handle};
use std::collections::{HashMap, HashSet};
use std::sync::Mutex;

/// A device's pools. They are followed even after recording has stopped, since a handle that stayed in the
/// table could come back on another device.
#[derive(Default)]
pub struct Pools(Mutex<HashMap<vk::CommandPool, Pool>>);

#[derive(Default)]
struct Pool {
    takes_markers: bool,
    buffers: HashSet<vk::CommandBuffer>,
}

impl Pools {
    pub fn clear(&self) {
        for buffer in lock(&self.0).drain().flat_map(|(_, pool)| pool.buffers) {
            BUFFERS.remove(buffer.as_raw() as usize);
        }
    }
}

fn with_pools(device: &Device, work: impl FnOnce(&mut HashMap<vk::CommandPool, Pool>)) {
    if !device.is_inherited() {
        contained(|| work(&mut lock(&device.pools.0)));
    }
}

fn forget(device: &Device, buffer: vk::CommandBuffer) {
    BUFFERS.remove(buffer.as_raw() as usize);
    device.track(|tracker| tracker.objects().destroy(ObjectType::COMMAND_BUFFER, handle(buffer)));
}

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
            let takes_markers =
                device.track(|tracker| super::marking::suits_pool(tracker, info)) == Some(true);
            with_pools(device, |pools| {
                drop(pools.insert(*created, Pool { takes_markers, ..Pool::default() }))
            });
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
        with_pools(device, |pools| {
            pools
                .remove(&pool)
                .into_iter()
                .flat_map(|pool| pool.buffers)
                .for_each(|buffer| forget(device, buffer));
        });
        device.next::<vk::PFN_vkDestroyCommandPool>(SLOT)(owner, pool, allocator);
    }
}

/// # Safety
/// The command buffer is live, and no other thread is using it.
unsafe fn note_reset(handle: vk::CommandBuffer, releases_memory: bool) {
    // SAFETY: the caller's promise.
    unsafe {
        if let Some(buffer) = CommandBuffer::of(handle) {
            buffer.tracker.while_recording(|_| buffer.reset(releases_memory));
        }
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
        with_pools(device, |pools| {
            for &buffer in pools.get(&pool).into_iter().flat_map(|pool| &pool.buffers) {
                note_reset(buffer, releases_memory);
            }
        });
        device.noticed(name_of(SLOT), device.next::<vk::PFN_vkResetCommandPool>(SLOT)(owner, pool, flags))
    }
}

pub unsafe extern "system" fn reset<const SLOT: usize>(
    handle: vk::CommandBuffer,
    flags: vk::CommandBufferResetFlags,
) -> vk::Result {
    // SAFETY: valid use.
    unsafe {
        note_reset(handle, flags.contains(vk::CommandBufferResetFlags::RELEASE_RESOURCES));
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
        let Some(tracker) = device.tracker.as_ref().filter(|_| result == vk::Result::SUCCESS) else {
            return device.noticed(name_of(SLOT), result);
        };
        with_pools(device, |pools| {
            let pool = pools.entry(info.command_pool).or_default();
            for &buffer in array(allocated, info.command_buffer_count) {
                pool.buffers.insert(buffer);
                let state = CommandBuffer {
                    device,
                    tracker: tracker.clone(),
                    secondary: info.level == vk::CommandBufferLevel::SECONDARY,
                    takes_markers: pool.takes_markers,
                    recorder: None.into(),
                    sealed: None.into(),
                    spare: Vec::new().into(),
                };
                BUFFERS.insert(buffer.as_raw() as usize, Box::new(state));
            }
        });
        result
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
        with_pools(device, |pools| {
            let Some(pool) = pools.get_mut(&pool) else { return };
            for buffer in array(buffers, count).iter().filter(|buffer| pool.buffers.remove(buffer)) {
                forget(device, *buffer);
            }
        });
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
        if let Some(buffer) = CommandBuffer::of(handle) {
            buffer.tracker.while_recording(|_| {
                buffer.reset(false);
                *buffer.recorder.get() =
                    (result == vk::Result::SUCCESS).then(|| Recorder::begin(buffer, handle, info));
            });
        }
        result
    }
}

pub unsafe extern "system" fn end<const SLOT: usize>(handle: vk::CommandBuffer) -> vk::Result {
    // SAFETY: as above.
    unsafe {
        if let Some(buffer) = CommandBuffer::of(handle) {
            buffer.tracker.while_recording(|_| {
                let sealed = (*buffer.recorder.get()).take().map(|recorder| recorder.end().into());
                *lock(&buffer.sealed) = sealed;
            });
        }
        let device = Device::of(handle);
        device.noticed(name_of(SLOT), device.next::<vk::PFN_vkEndCommandBuffer>(SLOT)(handle))
    }
}
