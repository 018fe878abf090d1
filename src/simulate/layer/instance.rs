//! The life of an instance.

use super::binding_report::Messenger;
use super::dispatch::InstanceCommands;
use super::process::{Registry, guarded};
use crate::vulkan::loader::{Position, dispatch_key, typed};
use crate::vulkan::string_bytes;
use ash::vk::{self, Handle};
use std::sync::{Arc, Mutex};

static INSTANCES: Registry<Instance> = Registry::new();

pub struct Instance {
    pub handle: vk::Instance,
    pub next_proc_addr: vk::PFN_vkGetInstanceProcAddr,
    pub next: Box<InstanceCommands>,
    pub application: Application,
    /// Those that listen to the binding report.
    pub messengers: Mutex<Vec<Messenger>>,
}

/// `VkApplicationInfo`, for the vendor binary's header.
#[derive(Default)]
pub struct Application {
    pub name: Vec<u8>,
    pub version: u32,
    pub engine: Vec<u8>,
    pub engine_version: u32,
    pub api_version: u32,
}

impl Instance {
    /// # Safety
    /// `handle` is null, a live instance or one of its physical devices.
    pub unsafe fn of(handle: impl Handle + Copy) -> Option<Arc<Self>> {
        // SAFETY: the caller's promise.
        (!handle.is_null()).then(|| INSTANCES.get(unsafe { dispatch_key(handle) }))?
    }
}

pub unsafe extern "system" fn create(
    info: *const vk::InstanceCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    created: *mut vk::Instance,
) -> vk::Result {
    guarded(|| {
        // SAFETY: the create info is the loader's.
        let position = unsafe { Position::of_instance(&*info, None) }?;
        let next_proc_addr = position.link.get_instance_proc_addr;
        // SAFETY: the link leads to the next layer, which gets the program's arguments once it is advanced.
        let result = unsafe {
            let create: vk::PFN_vkCreateInstance =
                typed(next_proc_addr(vk::Instance::null(), c"vkCreateInstance".as_ptr()))?;
            position.advance();
            create(info, allocator, created)
        };
        if result != vk::Result::SUCCESS {
            return Some(result);
        }
        // SAFETY: a call that succeeds has written a live instance.
        let (handle, key) = unsafe { (*created, dispatch_key(*created)) };
        // SAFETY: valid usage, by which each pointer is null or leads to a struct or a terminated string.
        let application = unsafe {
            (*info).p_application_info.as_ref().map(|given| Application {
                name: string_bytes(given.p_application_name).into(),
                version: given.application_version,
                engine: string_bytes(given.p_engine_name).into(),
                engine_version: given.engine_version,
                api_version: given.api_version,
            })
        };
        let instance = Instance {
            handle,
            next_proc_addr,
            // SAFETY: the next layer gives the command of each name.
            next: unsafe { InstanceCommands::load(|name| next_proc_addr(handle, name.as_ptr())) },
            application: application.unwrap_or_default(),
            messengers: Mutex::default(),
        };
        INSTANCES.insert(key, instance);
        Some(result)
    })
    .unwrap_or(vk::Result::ERROR_INITIALIZATION_FAILED)
}

pub unsafe extern "system" fn destroy(handle: vk::Instance, allocator: *const vk::AllocationCallbacks) {
    // SAFETY: valid usage.
    guarded(|| unsafe {
        let instance = Instance::of(handle)?;
        INSTANCES.remove(dispatch_key(handle));
        instance.next.destroy?(handle, allocator);
        Some(())
    });
}
