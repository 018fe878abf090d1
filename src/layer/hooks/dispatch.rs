//! The layer's entry points. A command that has no hook goes straight to the next layer.

use super::{by_name, device, instance, is_debug_utils};
use crate::layer::state::contained;
use crate::layer::state::device::Device;
use crate::layer::state::instance::Instance;
use crate::vulkan::loader::{Negotiation, untyped};
use ash::vk;
use std::ffi::{CStr, c_char};
use std::panic;

/// The layer's `vkNegotiateLoaderLayerInterfaceVersion`.
#[unsafe(no_mangle)]
extern "system" fn vkfault_capture_negotiate(negotiation: &mut Negotiation) -> vk::Result {
    // This library has its own copy of the Rust runtime, so a program's panic hook is not touched.
    panic::set_hook(Box::new(|_| {}));
    negotiation.agree(get_instance_proc_addr, get_device_proc_addr)
}

unsafe extern "system" fn get_instance_proc_addr(
    handle: vk::Instance,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: valid use.
    let wanted = unsafe { CStr::from_ptr(name) };
    match wanted.to_bytes() {
        b"vkGetInstanceProcAddr" => return untyped(get_instance_proc_addr as *const ()),
        b"vkGetDeviceProcAddr" => return untyped(get_device_proc_addr as *const ()),
        b"vkCreateInstance" => return untyped(instance::create as *const ()),
        b"vkDestroyInstance" => return untyped(instance::destroy as *const ()),
        b"vkCreateDevice" => return untyped(device::create as *const ()),
        _ if handle == vk::Instance::null() => return None,
        _ => {}
    }
    // SAFETY: valid use.
    let instance = unsafe { Instance::of(handle) }?;
    let next = instance.lookup(wanted)?;
    if wanted == c"vkCreateDebugUtilsMessengerEXT" {
        return untyped(instance::create_messenger as *const ());
    }
    let hook = contained(|| by_name().get(wanted.to_bytes())).flatten();
    hook.filter(|hook| is_debug_utils(hook.name)).map_or(Some(next), |hook| hook.function)
}

unsafe extern "system" fn get_device_proc_addr(
    handle: vk::Device,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: valid use.
    let (device, wanted) = unsafe { (Device::find(handle)?, CStr::from_ptr(name)) };
    if wanted == c"vkGetDeviceProcAddr" {
        return untyped(get_device_proc_addr as *const ());
    }
    if device.hidden.contains(&wanted) {
        return None;
    }
    let next = device.lookup(wanted)?;
    let hook = contained(|| by_name().get(wanted.to_bytes())).flatten();
    hook.filter(|_| device.tracker.is_some() || wanted == c"vkDestroyDevice")
        .map_or(Some(next), |hook| hook.function)
}
