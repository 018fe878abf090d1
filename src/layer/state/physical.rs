//! What a physical device offers.

use ash::vk;
use std::ffi::CStr;

/// The large parts are boxed, since it is passed by value on the program's stack.
pub struct Physical {
    pub handle: vk::PhysicalDevice,
    pub properties: Box<vk::PhysicalDeviceProperties>,
    pub memory: Box<vk::PhysicalDeviceMemoryProperties>,
    pub core_features: Box<vk::PhysicalDeviceFeatures>,
    pub families: Vec<vk::QueueFamilyProperties>,
    /// The newest Vulkan that both the program and the driver have.
    pub api_version: u32,
    pub extensions: Vec<String>,
    pub get_features: Option<vk::PFN_vkGetPhysicalDeviceFeatures2>,
    pub get_properties: Option<vk::PFN_vkGetPhysicalDeviceProperties2>,
}

impl Physical {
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
