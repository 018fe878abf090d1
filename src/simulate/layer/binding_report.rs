//! `VK_EXT_device_address_binding_report`.

use super::instance::Instance;
use super::process::{guarded, lock};
use crate::simulate::gpu::memory::Binding;
use ash::vk::{self, DebugUtilsMessageSeverityFlagsEXT as Severity, DebugUtilsMessageTypeFlagsEXT as Type};
use std::ffi::c_void;

#[derive(Clone, Copy)]
pub struct Messenger {
    handle: vk::DebugUtilsMessengerEXT,
    callback: vk::PFN_vkDebugUtilsMessengerCallbackEXT,
    user_data: usize,
}

/// Tells every listener, on this thread.
pub fn announce(instance: &Instance, binding: &Binding) {
    let mut object = vk::DebugUtilsObjectNameInfoEXT {
        object_type: binding.object.object_type,
        object_handle: binding.object.handle,
        ..Default::default()
    };
    if binding.invented {
        object = object.object_name(c"simulated buffer");
    }
    let mut range = vk::DeviceAddressBindingCallbackDataEXT::default()
        .base_address(binding.range.start)
        .size(binding.range.end - binding.range.start)
        .binding_type(match binding.bound {
            true => vk::DeviceAddressBindingTypeEXT::BIND,
            false => vk::DeviceAddressBindingTypeEXT::UNBIND,
        });
    let data = vk::DebugUtilsMessengerCallbackDataEXT::default()
        .message(c"simulated address binding")
        .objects(std::slice::from_ref(&object))
        .push_next(&mut range);
    let messengers = lock(&instance.messengers).clone();
    for Messenger { callback, user_data, .. } in messengers {
        if let Some(callback) = callback {
            // SAFETY: its owner gave the callback and its data for messages of this kind.
            unsafe {
                callback(Severity::INFO, Type::DEVICE_ADDRESS_BINDING, &data, user_data as *mut c_void)
            };
        }
    }
}

extern "system" fn ignore(
    _: Severity,
    _: Type,
    _: *const vk::DebugUtilsMessengerCallbackDataEXT,
    _: *mut c_void,
) -> vk::Bool32 {
    vk::FALSE
}

pub unsafe extern "system" fn create_messenger(
    handle: vk::Instance,
    info: *const vk::DebugUtilsMessengerCreateInfoEXT,
    allocator: *const vk::AllocationCallbacks,
    created: *mut vk::DebugUtilsMessengerEXT,
) -> vk::Result {
    // SAFETY: valid usage.
    guarded(|| unsafe {
        let (instance, asked) = (Instance::of(handle)?, *info);
        let mut passed = asked.message_type(asked.message_type & !Type::DEVICE_ADDRESS_BINDING);
        if passed.message_type.is_empty() {
            // The handle has to be a real one, and a real messenger must listen to something.
            passed = passed.message_type(Type::GENERAL).pfn_user_callback(Some(ignore));
        }
        let result = instance.next.create_messenger?(handle, &passed, allocator, created);
        if result == vk::Result::SUCCESS
            && asked.message_type.contains(Type::DEVICE_ADDRESS_BINDING)
            && asked.message_severity.contains(Severity::INFO)
        {
            let (callback, user_data) = (asked.pfn_user_callback, asked.p_user_data as usize);
            lock(&instance.messengers).push(Messenger { handle: *created, callback, user_data });
        }
        Some(result)
    })
    .unwrap_or(vk::Result::ERROR_OUT_OF_HOST_MEMORY)
}

pub unsafe extern "system" fn destroy_messenger(
    handle: vk::Instance,
    messenger: vk::DebugUtilsMessengerEXT,
    allocator: *const vk::AllocationCallbacks,
) {
    // SAFETY: valid usage.
    guarded(|| unsafe {
        let instance = Instance::of(handle)?;
        lock(&instance.messengers).retain(|listener| listener.handle != messenger);
        instance.next.destroy_messenger.map(|next| next(handle, messenger, allocator))
    });
}
