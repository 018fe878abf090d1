//! Asks a physical device what it offers.

use crate::layer::state::driver::enumerate;
use crate::layer::state::instance::Instance;
use crate::layer::state::physical::Physical;
use crate::vulkan::field_text;
use crate::vulkan::loader::typed;
use ash::vk;

/// # Safety
/// `handle` belongs to `instance`, which outlives the result.
#[inline(never)]
pub unsafe fn query(instance: &Instance, handle: vk::PhysicalDevice) -> Physical {
    let (core, asked_version) = (&instance.core, instance.application.api_version);
    let (mut properties, mut memory, mut core_features) = (Box::default(), Box::default(), Box::default());
    // SAFETY: the caller's promise.
    unsafe {
        (core.get_physical_device_properties)(handle, &mut *properties);
        (core.get_physical_device_memory_properties)(handle, &mut *memory);
        (core.get_physical_device_features)(handle, &mut *core_features);
    }
    let extensions = enumerate(|count, items| {
        // SAFETY: the array has `count` entries. After a failure it is empty or blank, and nothing is added.
        let _ =
            unsafe { (core.enumerate_device_extension_properties)(handle, std::ptr::null(), count, items) };
    });
    // SAFETY: the array has `count` entries.
    let families = enumerate(|count, items| unsafe {
        (core.get_physical_device_queue_family_properties)(handle, count, items)
    });
    let lookup = |core_name, extension_name| match asked_version >= vk::API_VERSION_1_1 {
        true => instance.lookup(core_name),
        false => instance.lookup(extension_name).filter(|_| instance.is_extended),
    };
    let get_features = lookup(c"vkGetPhysicalDeviceFeatures2", c"vkGetPhysicalDeviceFeatures2KHR");
    let get_properties = lookup(c"vkGetPhysicalDeviceProperties2", c"vkGetPhysicalDeviceProperties2KHR");
    // SAFETY: each goes into the field of its command's type.
    let (get_features, get_properties) = unsafe { (typed(get_features), typed(get_properties)) };
    Physical {
        handle,
        api_version: properties.api_version.min(asked_version),
        properties,
        memory,
        core_features,
        families,
        extensions: extensions.iter().map(|extension| field_text(&extension.extension_name)).collect(),
        get_features,
        get_properties,
    }
}
