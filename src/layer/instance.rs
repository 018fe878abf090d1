//! Instances: the extensions that devices will need, and the way to the next layer.

use super::objects::bindings::Listener;
use super::session::Session;
use super::table::Table;
use super::{contained, monitor, text};
use crate::format::model::Application;
use crate::os::threads;
use crate::vulkan::loader::{InstanceLink, Position, dispatch_key, names, typed};
use crate::vulkan::string_bytes;
use ash::{ext, khr, vk};
use std::ffi::CStr;

/// The variant in Vulkan SC's version numbers.
pub const VULKAN_SC: u32 = 1;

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

static INSTANCES: Table<Instance, 16> = Table::new();

pub struct Instance {
    pub handle: vk::Instance,
    get_proc_addr: vk::PFN_vkGetInstanceProcAddr,
    pub core: ash::InstanceFnV1_0,
    /// Looked up while the instance is created. Afterwards loader 1.3.239 answers with the top of the chain, so
    /// a hook would call itself.
    later: [(&'static CStr, vk::PFN_vkVoidFunction); LATER_COMMANDS.len()],
    pub application: Application,
    pub session: Option<&'static Session>,
    /// The extensions that the layer's own device extensions depend on are enabled.
    pub is_extended: bool,
    pub listener: Listener,
}

impl Instance {
    /// # Safety
    /// `handle` is a live instance or physical device, and the result does not outlive it.
    pub unsafe fn of(handle: impl vk::Handle) -> Option<&'static Self> {
        // SAFETY: the caller's promise.
        unsafe { INSTANCES.get(dispatch_key(handle)) }
    }

    pub fn lookup(&self, name: &CStr) -> vk::PFN_vkVoidFunction {
        if let Some(&(_, found)) = self.later.iter().find(|(known, _)| *known == name) {
            return found;
        }
        // SAFETY: the instance is live, and the name is terminated.
        unsafe { (self.get_proc_addr)(self.handle, name.as_ptr()) }
    }

    pub fn is_vulkan_sc(&self) -> bool {
        vk::api_version_variant(self.application.api_version) == VULKAN_SC
    }

    pub fn has_version_1_1(&self) -> bool {
        self.application.api_version >= vk::API_VERSION_1_1
    }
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
        threads::library_of(link.get_instance_proc_addr as *const _)
            .is_some_and(|path| path.contains("VkLayer_khronos_validation"))
    };
    link.and_below().skip_while(|link| !is_validation(link)).nth(1).map(|link| link.get_instance_proc_addr)
}

pub unsafe extern "system" fn create(
    info: &vk::InstanceCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    created: *mut vk::Instance,
) -> vk::Result {
    // SAFETY: the loader passes its links in the chain, and the rest is valid use.
    unsafe {
        let Some(position) = Position::of_instance(info) else {
            return vk::Result::ERROR_INITIALIZATION_FAILED;
        };
        let get_proc_addr = position.link.get_instance_proc_addr;
        let next = typed::<vk::PFN_vkCreateInstance>(get_proc_addr(
            vk::Instance::null(),
            c"vkCreateInstance".as_ptr(),
        ));
        let Some(next) = next else { return vk::Result::ERROR_INITIALIZATION_FAILED };

        let session = contained(Session::join).flatten();
        let application = application(info);
        let asked = names(info.pp_enabled_extension_names, info.enabled_extension_count);
        // The commands of these are not hidden. The loader hands some of them out itself once any layer has
        // enabled their extension, so they all have to work.
        let mut added = vec![ext::debug_utils::NAME];
        if application.api_version < vk::API_VERSION_1_1 {
            added.extend([
                khr::get_physical_device_properties2::NAME,
                khr::external_memory_capabilities::NAME,
            ]);
            if session.is_some_and(|session| session.settings.trace_shaders.is_some()) {
                added.push(khr::device_group_creation::NAME);
            }
        }
        let is_vulkan_sc = vk::api_version_variant(application.api_version) == VULKAN_SC;
        added.retain(|name| session.is_some() && !is_vulkan_sc && !asked.contains(name));
        // The simulator answers messengers itself.
        let is_simulated = session.is_some_and(|session| session.settings.simulation.is_some());
        let messengers = past_validation(position.link).filter(|_| !is_simulated).unwrap_or(get_proc_addr);

        let all: Vec<_> = asked.iter().chain(&added).map(|name| name.as_ptr()).collect();
        // The loader passes its own instance down in `created`, and a layer that fails may overwrite it.
        let from_loader = *created;
        position.advance();
        let mut result = next(&info.enabled_extension_names(&all), allocator, created);
        let is_extended = result != vk::Result::ERROR_EXTENSION_NOT_PRESENT || added.is_empty();
        if !is_extended {
            *created = from_loader;
            position.advance();
            result = next(info, allocator, created);
        }
        if result == vk::Result::SUCCESS {
            let handle = *created;
            let load = |name: &CStr| {
                CORE_COMMANDS
                    .contains(&name)
                    .then(|| get_proc_addr(handle, name.as_ptr()))
                    .flatten()
                    .map_or(std::ptr::null(), |found| found as _)
            };
            let instance = Instance {
                handle,
                get_proc_addr,
                core: ash::InstanceFnV1_0::load(load),
                later: LATER_COMMANDS.map(|[old, new]| {
                    let name = if application.api_version < vk::API_VERSION_1_1 { old } else { new };
                    (name, get_proc_addr(handle, name.as_ptr()))
                }),
                application,
                session,
                is_extended,
                listener: Listener::new(handle, messengers),
            };
            INSTANCES.insert(dispatch_key(handle), Box::new(instance));
        }
        result
    }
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
