//! What a physical device offers.

use super::driver::enumerate;
use crate::layer::instance::{Instance, VULKAN_SC};
use crate::vulkan::field_text;
use crate::vulkan::loader::typed;
use ash::vk;
use std::ffi::CStr;

/// The large parts are boxed, since it is passed by value on the program's stack.
pub struct Physical {
    handle: vk::PhysicalDevice,
    pub properties: Box<vk::PhysicalDeviceProperties>,
    pub memory: Box<vk::PhysicalDeviceMemoryProperties>,
    pub core_features: Box<vk::PhysicalDeviceFeatures>,
    pub families: Vec<vk::QueueFamilyProperties>,
    /// The newest Vulkan that both the program and the driver have.
    pub api_version: u32,
    extensions: Vec<String>,
    get_features: Option<vk::PFN_vkGetPhysicalDeviceFeatures2>,
    get_properties: Option<vk::PFN_vkGetPhysicalDeviceProperties2>,
}

impl Physical {
    /// # Safety
    /// `handle` belongs to `instance`, which outlives the result.
    #[inline(never)]
    pub unsafe fn new(instance: &Instance, handle: vk::PhysicalDevice) -> Self {
        let core = &instance.core;
        let lookup = |core_name, extension_name| match instance.has_version_1_1() {
            true => instance.lookup(core_name),
            false => instance.lookup(extension_name).filter(|_| instance.is_extended),
        };
        let (mut properties, mut memory, mut core_features) =
            (Box::default(), Box::default(), Box::default());
        // SAFETY: the caller's promise, and each name stands beside its type.
        unsafe {
            (core.get_physical_device_properties)(handle, &mut *properties);
            (core.get_physical_device_memory_properties)(handle, &mut *memory);
            (core.get_physical_device_features)(handle, &mut *core_features);
            let extensions = enumerate(|count, items| {
                // After a failure the list is empty or blank, and nothing is added.
                let _ = (core.enumerate_device_extension_properties)(handle, std::ptr::null(), count, items);
            });
            Self {
                handle,
                api_version: properties.api_version.min(instance.application.api_version),
                properties,
                memory,
                core_features,
                families: enumerate(|count, items| {
                    (core.get_physical_device_queue_family_properties)(handle, count, items)
                }),
                extensions: extensions
                    .iter()
                    .map(|extension| field_text(&extension.extension_name))
                    .collect(),
                get_features: typed(lookup(
                    c"vkGetPhysicalDeviceFeatures2",
                    c"vkGetPhysicalDeviceFeatures2KHR",
                )),
                get_properties: typed(lookup(
                    c"vkGetPhysicalDeviceProperties2",
                    c"vkGetPhysicalDeviceProperties2KHR",
                )),
            }
        }
    }

    pub fn is_vulkan_sc(&self, instance: &Instance) -> bool {
        instance.is_vulkan_sc() || vk::api_version_variant(self.properties.api_version) == VULKAN_SC
    }

    pub fn offers(&self, extension: &CStr) -> bool {
        self.extensions.iter().any(|name| name.as_bytes() == extension.to_bytes())
    }

    /// Fills in a feature struct. For a Vulkan 1.0 program some loaders leave it as it is, so `assumed`
    /// holds what the extension itself guarantees.
    pub fn features<T: vk::TaggedStructure>(&self, mut assumed: T) -> T {
        if let Some(get) = self.get_features {
            let mut all =
                vk::PhysicalDeviceFeatures2 { p_next: (&raw mut assumed).cast(), ..Default::default() };
            // SAFETY: the physical device is live, and the chain is ours.
            unsafe { get(self.handle, &mut all) };
        }
        assumed
    }

    #[inline(never)]
    pub fn more_properties<T: vk::TaggedStructure + Default>(&self) -> T {
        let mut wanted = T::default();
        if let Some(get) = self.get_properties {
            let mut all =
                vk::PhysicalDeviceProperties2 { p_next: (&raw mut wanted).cast(), ..Default::default() };
            // SAFETY: as above.
            unsafe { get(self.handle, &mut all) };
        }
        wanted
    }
}
