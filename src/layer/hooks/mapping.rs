//! The hooks that map and unmap memory.

use super::name_of;
use crate::layer::state::device::Device;
use crate::layer::state::host_data::mappings::Mapped;
use crate::layer::state::{contained, handle};
use ash::vk;
use std::ffi::c_void;

/// Makes a call that changes a mapping while the layer reads through none. `mapped` says what it is afterwards.
fn change(
    device: &Device,
    slot: usize,
    memory: vk::DeviceMemory,
    call: impl FnOnce() -> vk::Result,
    mapped: impl FnOnce() -> Option<Mapped>,
) -> vk::Result {
    let tracker = device.own_tracker();
    let shared = tracker.map(|tracker| tracker.keep_from_probing());
    let result = call();
    if let Some(tracker) = tracker.filter(|_| result == vk::Result::SUCCESS) {
        contained(|| tracker.mappings.set(handle(memory), mapped()));
    }
    drop(shared);
    device.noticed(name_of(slot), result)
}

pub unsafe extern "system" fn map<const SLOT: usize>(
    owner: vk::Device,
    memory: vk::DeviceMemory,
    offset: u64,
    size: u64,
    flags: vk::MemoryMapFlags,
    address: *mut *mut c_void,
) -> vk::Result {
    // SAFETY: valid use.
    unsafe {
        let device = Device::of(owner);
        let call = || device.next::<vk::PFN_vkMapMemory>(SLOT)(owner, memory, offset, size, flags, address);
        change(device, SLOT, memory, call, || Some(Mapped { address: *address as usize, offset, size }))
    }
}

pub unsafe extern "system" fn map2<const SLOT: usize>(
    owner: vk::Device,
    info: &vk::MemoryMapInfoKHR,
    address: *mut *mut c_void,
) -> vk::Result {
    // SAFETY: valid use.
    unsafe {
        let device = Device::of(owner);
        let call = || device.next::<vk::PFN_vkMapMemory2KHR>(SLOT)(owner, info, address);
        change(device, SLOT, info.memory, call, || {
            Some(Mapped { address: *address as usize, offset: info.offset, size: info.size })
        })
    }
}

pub unsafe extern "system" fn unmap<const SLOT: usize>(owner: vk::Device, memory: vk::DeviceMemory) {
    // SAFETY: valid use.
    unsafe {
        let device = Device::of(owner);
        let call = || {
            device.next::<vk::PFN_vkUnmapMemory>(SLOT)(owner, memory);
            vk::Result::SUCCESS
        };
        let _ = change(device, SLOT, memory, call, || None);
    }
}

pub unsafe extern "system" fn unmap2<const SLOT: usize>(
    owner: vk::Device,
    info: &vk::MemoryUnmapInfoKHR,
) -> vk::Result {
    // SAFETY: valid use.
    unsafe {
        let device = Device::of(owner);
        change(
            device,
            SLOT,
            info.memory,
            || device.next::<vk::PFN_vkUnmapMemory2KHR>(SLOT)(owner, info),
            || None,
        )
    }
}
