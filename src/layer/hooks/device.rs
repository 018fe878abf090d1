//! The hooks that create and destroy a device.

use super::{by_name, is_debug_utils};
use crate::layer::setup::DevicePlan;
use crate::layer::state::device::{DEVICES, Device};
use crate::layer::state::instance::Instance;
use crate::layer::state::objects::bindings;
use crate::layer::state::{contained, monitor};
use crate::simulate;
use crate::vulkan::loader::{Position, dispatch_key, typed};
use ash::vk;
use std::ffi::CString;

pub unsafe extern "system" fn create(
    physical: vk::PhysicalDevice,
    info: &vk::DeviceCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    created: *mut vk::Device,
) -> vk::Result {
    // SAFETY: valid use, and the loader passes its links in the chain.
    let (Some(instance), Some(position)) =
        (unsafe { (Instance::of(physical), Position::of_device(info, simulate::as_hidden_layer())) })
    else {
        return vk::Result::ERROR_INITIALIZATION_FAILED;
    };
    let lookup = position.link.get_instance_proc_addr;
    // SAFETY: the instance is live, and the name stands beside its type.
    let next =
        unsafe { typed::<vk::PFN_vkCreateDevice>(lookup(instance.handle, c"vkCreateDevice".as_ptr())) };
    let Some(next) = next else { return vk::Result::ERROR_INITIALIZATION_FAILED };

    position.advance();
    // SAFETY: valid use, and the plan ends with this call.
    let mut plan = contained(|| unsafe { DevicePlan::new(instance, physical, info) }).flatten();
    let extended = plan.as_mut().and_then(|plan| plan.additions.create_info(info));
    // The loader passes its own device down in `created`, and an attempt that fails may overwrite it.
    // SAFETY: valid use.
    let from_loader = unsafe { *created };
    let attempt = |info| {
        // SAFETY: the arguments are the loader's, or have additions that the plan keeps alive.
        bindings::collect(|| unsafe {
            *created = from_loader;
            next(physical, info, allocator, created)
        })
    };
    let (mut result, mut bound) = attempt(extended.as_ref().unwrap_or(info));
    if let Some(plan) = plan.as_mut().filter(|_| result != vk::Result::SUCCESS && extended.is_some()) {
        plan.additions.withdraw(result);
        position.advance();
        (result, bound) = attempt(info);
    }
    if result != vk::Result::SUCCESS {
        plan.inspect(DevicePlan::abandon);
        return result;
    }

    // SAFETY: the next layer has just created it, and `destroy` takes it out of the table.
    let (key, mut device) =
        unsafe { (dispatch_key(*created), Device::new(*created, position.link.get_device_proc_addr)) };
    fill_slots(&mut device, instance);
    if let Some(plan) = plan {
        // SAFETY: the plan was made from `info`, and the device from the plan.
        unsafe { plan.start(&mut device, instance, info, bound) };
    }
    DEVICES.insert(key, device);
    result
}

/// Looks up the next layer's function for each hook.
fn fill_slots(device: &mut Device, instance: &Instance) {
    for hook in by_name().values() {
        let name = CString::new(hook.name).unwrap_or_default();
        // Asking the instance for a name that the loader does not know can crash it.
        let from_instance = || is_debug_utils(hook.name).then(|| instance.lookup(&name)).flatten();
        device.next[hook.slot] = device.lookup(&name).or_else(from_instance);
    }
}

pub unsafe extern "system" fn destroy<const SLOT: usize>(
    handle: vk::Device,
    allocator: *const vk::AllocationCallbacks,
) {
    if handle == vk::Device::null() {
        return;
    }
    // SAFETY: valid use.
    let Some(device) = DEVICES.remove(unsafe { dispatch_key(handle) }) else { return };
    // SAFETY: that is this slot's type.
    let next = unsafe { device.next::<vk::PFN_vkDestroyDevice>(SLOT) };
    if device.is_inherited() {
        std::mem::forget(device);
    } else {
        contained(|| {
            device.pools.clear();
            if let Some(tracker) = &device.tracker {
                monitor::stop(tracker);
                tracker.close();
            }
        });
    }
    // SAFETY: valid use.
    unsafe { next(handle, allocator) };
}
