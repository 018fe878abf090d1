//! An instance, and its way to the next layer.

use super::objects::bindings::Listener;
use super::role::Role;
use super::table::Table;
use crate::format::model::Application;
use crate::vulkan::loader::dispatch_key;
use ash::vk;
use std::ffi::CStr;

pub static INSTANCES: Table<Instance, 16> = Table::new();

pub struct Instance {
    pub handle: vk::Instance,
    pub get_proc_addr: vk::PFN_vkGetInstanceProcAddr,
    pub core: ash::InstanceFnV1_0,
    /// Looked up while the instance is created. Afterwards loader 1.3.239 answers with the top of the chain, so
    /// a hook would call itself.
    pub later: [(&'static CStr, vk::PFN_vkVoidFunction); 3],
    pub application: Application,
    pub role: Option<&'static Role>,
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
}
