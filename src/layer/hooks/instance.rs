//! The hooks for instances and their debug messengers.

use crate::layer::setup::InstancePlan;
use crate::layer::state::instance::{INSTANCES, Instance};
use crate::layer::state::role::Role;
use crate::layer::state::{contained, monitor};
use crate::simulate;
use crate::vulkan::loader::{Position, dispatch_key, typed};
use ash::vk;

pub unsafe extern "system" fn create(
    info: &vk::InstanceCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    created: *mut vk::Instance,
) -> vk::Result {
    let role = contained(Role::take_up).flatten();
    role.and_then(Role::ordered_simulation).inspect(|simulation| simulate::order(simulation));
    // SAFETY: the loader passes its links in the chain.
    let Some(position) = (unsafe { Position::of_instance(info, simulate::as_hidden_layer()) }) else {
        return vk::Result::ERROR_INITIALIZATION_FAILED;
    };
    let lookup = position.link.get_instance_proc_addr;
    // SAFETY: this command is looked up without an instance, and its name stands beside its type.
    let next = unsafe {
        typed::<vk::PFN_vkCreateInstance>(lookup(vk::Instance::null(), c"vkCreateInstance".as_ptr()))
    };
    let Some(next) = next else { return vk::Result::ERROR_INITIALIZATION_FAILED };
    // SAFETY: valid use.
    let plan = unsafe { InstancePlan::new(info, &position.link, role) };

    // The loader passes its own instance down in `created`, and a layer that fails may overwrite it.
    // SAFETY: valid use.
    let from_loader = unsafe { *created };
    let attempt = |info: &vk::InstanceCreateInfo| {
        position.advance();
        // SAFETY: the arguments are the loader's, but for a longer list of extensions.
        unsafe {
            *created = from_loader;
            (next(info, allocator, created), *created)
        }
    };
    let (mut result, mut handle) = attempt(&info.enabled_extension_names(&plan.extensions));
    let is_extended = result != vk::Result::ERROR_EXTENSION_NOT_PRESENT || !plan.adds_extensions;
    if !is_extended {
        (result, handle) = attempt(info);
    }
    if result == vk::Result::SUCCESS {
        // SAFETY: it has just been created.
        unsafe { INSTANCES.insert(dispatch_key(handle), plan.into_instance(handle, is_extended)) };
    }
    result
}

pub unsafe extern "system" fn destroy(handle: vk::Instance, allocator: *const vk::AllocationCallbacks) {
    if handle == vk::Instance::null() {
        return;
    }
    // SAFETY: valid use.
    unsafe {
        if let Some(instance) = INSTANCES.remove(dispatch_key(handle)) {
            contained(|| monitor::leave_devices_of(handle));
            instance.listener.stop();
            (instance.core.destroy_instance)(handle, allocator);
        }
    }
}

pub unsafe extern "system" fn create_messenger(
    handle: vk::Instance,
    info: &vk::DebugUtilsMessengerCreateInfoEXT,
    allocator: *const vk::AllocationCallbacks,
    created: *mut vk::DebugUtilsMessengerEXT,
) -> vk::Result {
    // SAFETY: valid use.
    unsafe {
        let found = Instance::of(handle).and_then(|instance| {
            let next = instance.lookup(c"vkCreateDebugUtilsMessengerEXT");
            Some((instance, typed::<vk::PFN_vkCreateDebugUtilsMessengerEXT>(next)?))
        });
        let Some((instance, next)) = found else { return vk::Result::ERROR_OUT_OF_HOST_MEMORY };
        next(handle, &instance.listener.screen(*info), allocator, created)
    }
}
