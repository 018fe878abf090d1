//! The loader, an instance and its first GPU.

use ash::prelude::VkResult;
use ash::{ext, vk};

/// Which extension carries labels and object names.
#[derive(Clone, Copy, PartialEq)]
pub enum Naming {
    DebugUtils,
    /// No Mesa driver offers this by default, but the validation layer does.
    DebugMarker,
    None,
}

pub struct Instance {
    pub raw: ash::Instance,
    pub gpu: vk::PhysicalDevice,
    pub naming: Naming,
    pub entry: ash::Entry,
}

impl Instance {
    /// Vulkan 1.2, which every driver of the rig has, with `VK_EXT_debug_utils`.
    pub fn new() -> VkResult<Self> {
        Self::with(vk::API_VERSION_1_2, Naming::DebugUtils)
    }

    pub fn with(api_version: u32, naming: Naming) -> VkResult<Self> {
        let extensions = match naming {
            Naming::DebugUtils => vec![ext::debug_utils::NAME.as_ptr()],
            Naming::DebugMarker => vec![ext::debug_report::NAME.as_ptr()],
            Naming::None => vec![],
        };
        let application = vk::ApplicationInfo::default()
            .application_name(c"Test application")
            .engine_name(c"Test engine")
            .api_version(api_version);
        let info = vk::InstanceCreateInfo::default()
            .application_info(&application)
            .enabled_extension_names(&extensions);
        // SAFETY: the loader stays loaded for as long as the instance lives.
        unsafe {
            let entry = ash::Entry::load().expect("no Vulkan loader");
            let raw = entry.create_instance(&info, None)?;
            let gpu = *raw.enumerate_physical_devices()?.first().expect("no GPU");
            Ok(Self { raw, gpu, naming, entry })
        }
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        // SAFETY: devices borrow the instance, so they are gone.
        unsafe { self.raw.destroy_instance(None) }
    }
}
