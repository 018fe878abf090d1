//! Chooses the instance extensions that devices will need.

use super::is_vulkan_sc;
use crate::format::model::Application;
use crate::journal::session::Settings;
use crate::layer::state::instance::Instance;
use crate::layer::state::objects::bindings::Listener;
use crate::layer::state::role::Role;
use crate::layer::state::text;
use crate::os::libraries;
use crate::vulkan::loader::{InstanceLink, names};
use crate::vulkan::string_bytes;
use ash::{ext, khr, vk};
use std::ffi::{CStr, c_char};

/// The only commands of `Instance::core` that are looked up. Some loaders crash on a name that they do not know.
const CORE_COMMANDS: [&CStr; 6] = [
    c"vkDestroyInstance",
    c"vkEnumerateDeviceExtensionProperties",
    c"vkGetPhysicalDeviceFeatures",
    c"vkGetPhysicalDeviceMemoryProperties",
    c"vkGetPhysicalDeviceProperties",
    c"vkGetPhysicalDeviceQueueFamilyProperties",
];

/// The other commands that the layer calls, in an instance of Vulkan 1.0 and in a later one.
const LATER_COMMANDS: [[&CStr; 2]; 3] = [
    [c"vkCreateDebugUtilsMessengerEXT", c"vkCreateDebugUtilsMessengerEXT"],
    [c"vkGetPhysicalDeviceFeatures2KHR", c"vkGetPhysicalDeviceFeatures2"],
    [c"vkGetPhysicalDeviceProperties2KHR", c"vkGetPhysicalDeviceProperties2"],
];

pub struct InstancePlan {
    role: Option<&'static Role>,
    application: Application,
    /// The program's extensions and the added ones.
    pub extensions: Vec<*const c_char>,
    pub adds_extensions: bool,
    get_proc_addr: vk::PFN_vkGetInstanceProcAddr,
    /// Leads to the layer that makes our messenger.
    messengers: vk::PFN_vkGetInstanceProcAddr,
}

impl InstancePlan {
    /// # Safety
    /// `info` is the argument of `vkCreateInstance`, and the result does not outlive that call.
    pub unsafe fn new(
        info: &vk::InstanceCreateInfo,
        link: &InstanceLink,
        role: Option<&'static Role>,
    ) -> Self {
        // SAFETY: the caller's promise.
        let (application, asked) = unsafe {
            (application(info), names(info.pp_enabled_extension_names, info.enabled_extension_count))
        };
        let mut added = role.map_or_else(Vec::new, |role| needed(&application, role.settings()));
        added.retain(|name| !asked.contains(name));
        // The simulator answers messengers itself.
        let is_simulated = role.is_some_and(|role| role.settings().simulation.is_some());
        let get_proc_addr = link.get_instance_proc_addr;
        Self {
            role,
            application,
            extensions: asked.iter().chain(&added).map(|name| name.as_ptr()).collect(),
            adds_extensions: !added.is_empty(),
            get_proc_addr,
            messengers: past_validation(link).filter(|_| !is_simulated).unwrap_or(get_proc_addr),
        }
    }

    /// # Safety
    /// The layers beneath have just created `handle`.
    pub unsafe fn into_instance(self, handle: vk::Instance, is_extended: bool) -> Box<Instance> {
        let Self { role, application, get_proc_addr, messengers, .. } = self;
        // SAFETY: the instance is live, and the name is terminated.
        let lookup = |name: &CStr| unsafe { get_proc_addr(handle, name.as_ptr()) };
        let load = |name: &CStr| {
            CORE_COMMANDS
                .contains(&name)
                .then(|| lookup(name))
                .flatten()
                .map_or(std::ptr::null(), |found| found as _)
        };
        Box::new(Instance {
            handle,
            get_proc_addr,
            core: ash::InstanceFnV1_0::load(load),
            later: LATER_COMMANDS.map(|[old, new]| {
                let name = if application.api_version < vk::API_VERSION_1_1 { old } else { new };
                (name, lookup(name))
            }),
            application,
            role,
            is_extended,
            // SAFETY: the caller's promise, and `messengers` belongs to one of those layers.
            listener: unsafe { Listener::new(handle, messengers) },
        })
    }
}

/// The commands of these are not hidden. The loader hands some of them out itself once any layer has enabled
/// their extension, so they all have to work.
fn needed(application: &Application, settings: &Settings) -> Vec<&'static CStr> {
    if is_vulkan_sc(application.api_version) {
        return Vec::new();
    }
    let mut needed = vec![ext::debug_utils::NAME];
    if application.api_version < vk::API_VERSION_1_1 {
        needed.extend([khr::get_physical_device_properties2::NAME, khr::external_memory_capabilities::NAME]);
        if settings.trace_shaders.is_some() {
            needed.push(khr::device_group_creation::NAME);
        }
    }
    needed
}

/// # Safety
/// Valid use.
unsafe fn application(info: &vk::InstanceCreateInfo) -> Application {
    // SAFETY: the caller's promise.
    unsafe {
        info.p_application_info.as_ref().map_or_else(Application::default, |info| Application {
            name: text(string_bytes(info.p_application_name)),
            version: info.application_version,
            engine: text(string_bytes(info.p_engine_name)),
            engine_version: info.engine_version,
            api_version: info.api_version,
        })
    }
}

/// The way past the Khronos validation layer, if that is beneath. It stops printing its messages as soon as
/// any messenger exists, so it must not learn of ours.
fn past_validation(link: &InstanceLink) -> Option<vk::PFN_vkGetInstanceProcAddr> {
    let is_validation = |link: &InstanceLink| {
        libraries::library_of(link.get_instance_proc_addr as *const _)
            .is_some_and(|path| path.contains("VkLayer_khronos_validation"))
    };
    link.and_below().skip_while(|link| !is_validation(link)).nth(1).map(|link| link.get_instance_proc_addr)
}
