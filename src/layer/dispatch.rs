//! Resolves command names to hooks. A command that the layer does not need goes straight to the next layer.

use super::device::{self, Device};
use super::faults::{khr, sc, unasked};
use super::instance::{self, Instance};
use super::objects::{names, programs, resources};
use super::record::{actions, lifecycle, state};
use super::trace::shader_objects;
use super::work::{submit, sync, waits};
use super::{contained, loss};
use crate::vulkan::generated::commands::COMMANDS;
use crate::vulkan::generated::extensions::EXTENSION_COMMANDS;
use crate::vulkan::loader::untyped;
use ash::vk;
use std::collections::HashMap;
use std::ffi::{CStr, c_char};
use std::sync::OnceLock;

/// A device command that the layer intercepts. Aliases have a slot each, so that the next layer is
/// called by the name that the program used.
#[derive(Clone, Copy)]
pub struct Hook {
    pub name: &'static str,
    /// Where a device keeps the next layer's function.
    pub slot: usize,
    pub function: vk::PFN_vkVoidFunction,
}

/// Recorded commands have their id as their slot. The hooks written by hand follow them.
const FIRST_WRITTEN: usize = COMMANDS.len();
pub const FIRST_LOSING: usize = FIRST_WRITTEN + WRITTEN_NAMES.len();
pub const SLOTS: usize = FIRST_LOSING + loss::HOOK_COUNT;

macro_rules! written_hooks {
    ($($($name:ident)|+ => $module:ident::$hook:ident,)*) => {
        #[allow(non_camel_case_types, clippy::enum_variant_names)]
        enum Written { $($($name,)+)* }

        const WRITTEN_NAMES: &[&str] = &[$($(stringify!($name),)+)*];

        fn written_hooks() -> Vec<Hook> {
            vec![$($({
                const SLOT: usize = FIRST_WRITTEN + Written::$name as usize;
                Hook { name: stringify!($name), slot: SLOT, function: untyped($module::$hook::<SLOT> as *const ()) }
            },)+)*]
        }
    };
}

written_hooks! {
    vkDestroyDevice => device::destroy,

    vkCreateCommandPool => lifecycle::create_pool,
    vkDestroyCommandPool => lifecycle::destroy_pool,
    vkResetCommandPool => lifecycle::reset_pool,
    vkAllocateCommandBuffers => lifecycle::allocate,
    vkFreeCommandBuffers => lifecycle::free,
    vkResetCommandBuffer => lifecycle::reset,
    vkBeginCommandBuffer => lifecycle::begin,
    vkEndCommandBuffer => lifecycle::end,

    vkCmdBeginDebugUtilsLabelEXT | vkCmdDebugMarkerBeginEXT => state::begin_label,
    vkCmdEndDebugUtilsLabelEXT | vkCmdDebugMarkerEndEXT => state::end_label,
    vkCmdInsertDebugUtilsLabelEXT | vkCmdDebugMarkerInsertEXT => state::insert_label,
    vkCmdBindPipeline => state::bind_pipeline,
    vkCmdBindShadersEXT => state::bind_shaders,
    vkCmdPushConstants => state::push_constants,
    vkCmdPushConstants2 | vkCmdPushConstants2KHR => state::push_constants2,
    vkCmdPushDataEXT => state::push_data,

    vkGetDeviceQueue => submit::get_queue,
    vkGetDeviceQueue2 => submit::get_queue2,
    vkQueueBeginDebugUtilsLabelEXT => submit::begin_queue_label,
    vkQueueEndDebugUtilsLabelEXT => submit::end_queue_label,
    vkQueueSubmit => submit::submit,
    vkQueueSubmit2 | vkQueueSubmit2KHR => submit::submit2,
    vkQueueBindSparse => submit::bind_sparse,
    vkQueuePresentKHR => submit::present,

    vkQueueWaitIdle => waits::queue_wait_idle,
    vkDeviceWaitIdle => waits::device_wait_idle,
    vkWaitForFences => waits::wait_for_fences,
    vkGetFenceStatus => waits::get_fence_status,
    vkWaitSemaphores | vkWaitSemaphoresKHR => waits::wait_semaphores,
    vkGetSemaphoreCounterValue | vkGetSemaphoreCounterValueKHR => waits::get_semaphore_value,

    vkResetFences => sync::reset_fences,
    vkDestroyFence => sync::destroy_fence,
    vkGetFenceFdKHR => sync::export_fence,
    vkImportFenceFdKHR => sync::import_fence,
    vkCreateSemaphore => sync::create_semaphore,
    vkDestroySemaphore => sync::destroy_semaphore,
    vkImportSemaphoreFdKHR => sync::import_semaphore,
    vkSignalSemaphore | vkSignalSemaphoreKHR => sync::signal_semaphore,
    vkCreateEvent => sync::create_event,
    vkDestroyEvent => sync::destroy_event,
    vkSetEvent | vkResetEvent => sync::change_event,

    vkGetDeviceFaultInfoEXT => unasked::get_info,
    vkGetDeviceFaultDebugInfoKHR => unasked::get_debug_info,
    vkGetDeviceFaultReportsKHR => khr::get_reports,
    vkGetFaultData => sc::get_fault_data,

    vkAllocateMemory => resources::allocate_memory,
    vkCreateBuffer => resources::create_buffer,
    vkCreateImage => resources::create_image,
    vkCreateImageView => resources::create_image_view,
    vkCreateFramebuffer => resources::create_framebuffer,
    vkCreateAccelerationStructureKHR => resources::create_acceleration_structure,
    vkCreateAccelerationStructureNV => resources::create_acceleration_structure_nv,
    vkBindBufferMemory => resources::bind_buffer,
    vkBindImageMemory => resources::bind_image,
    vkBindBufferMemory2 | vkBindBufferMemory2KHR => resources::bind_buffers,
    vkBindImageMemory2 | vkBindImageMemory2KHR => resources::bind_images,
    vkBindAccelerationStructureMemoryNV => resources::bind_acceleration_structures_nv,
    vkGetBufferDeviceAddress | vkGetBufferDeviceAddressKHR | vkGetBufferDeviceAddressEXT => resources::get_buffer_address,
    vkGetAccelerationStructureDeviceAddressKHR => resources::get_acceleration_structure_address,
    vkFreeMemory | vkDestroyBuffer | vkDestroyImage | vkDestroyImageView | vkDestroyFramebuffer
        | vkDestroyAccelerationStructureKHR | vkDestroyAccelerationStructureNV
        | vkDestroyShaderModule | vkDestroyPipeline | vkDestroyShaderEXT => resources::destroy,

    vkCreateShaderModule => programs::create_module,
    vkCreateComputePipelines => programs::create_compute,
    vkCreateGraphicsPipelines => programs::create_graphics,
    vkCreateRayTracingPipelinesNV => programs::create_ray_tracing_nv,
    vkCreateRayTracingPipelinesKHR => programs::create_ray_tracing,
    vkDeferredOperationJoinKHR | vkGetDeferredOperationResultKHR => programs::advance_deferred,
    vkCreateShadersEXT => programs::create_shaders,
    vkGetShaderBinaryDataEXT => shader_objects::get_binary,

    vkSetDebugUtilsObjectNameEXT => names::set_name,
    vkDebugMarkerSetObjectNameEXT => names::set_marker_name,
}

/// The command that a hook written by hand stands for.
pub const fn name_of(slot: usize) -> &'static str {
    WRITTEN_NAMES[slot - FIRST_WRITTEN]
}

pub fn hooks() -> &'static HashMap<&'static [u8], Hook> {
    static HOOKS: OnceLock<HashMap<&[u8], Hook>> = OnceLock::new();
    // A later one replaces an earlier one of its name.
    let all = || [loss::hooks(), actions::hooks(), written_hooks()].into_iter().flatten();
    HOOKS.get_or_init(|| all().map(|hook| (hook.name.as_bytes(), hook)).collect())
}

/// The commands of extensions that the layer enabled, which the program must not find.
pub fn commands_of(extensions: &[&CStr]) -> Vec<&'static CStr> {
    let added = EXTENSION_COMMANDS.iter().filter(|(extension, _)| extensions.contains(extension));
    added.flat_map(|(_, commands)| commands.iter().copied()).collect()
}

/// Device commands of an instance extension. Older loaders ask the instance for these.
pub fn is_debug_utils(name: &str) -> bool {
    name.contains("DebugUtils")
}

pub unsafe extern "system" fn get_instance_proc_addr(
    handle: vk::Instance,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: valid use.
    let wanted = unsafe { CStr::from_ptr(name) };
    match wanted.to_bytes() {
        b"vkGetInstanceProcAddr" => return untyped(get_instance_proc_addr as *const ()),
        b"vkGetDeviceProcAddr" => return untyped(get_device_proc_addr as *const ()),
        b"vkCreateInstance" => return untyped(instance::create as *const ()),
        b"vkDestroyInstance" => return untyped(instance::destroy as *const ()),
        b"vkCreateDevice" => return untyped(device::create as *const ()),
        _ if handle == vk::Instance::null() => return None,
        _ => {}
    }
    // SAFETY: valid use.
    let instance = unsafe { Instance::of(handle) }?;
    let next = instance.lookup(wanted)?;
    if wanted == c"vkCreateDebugUtilsMessengerEXT" {
        return untyped(instance::create_messenger as *const ());
    }
    let hook = contained(|| hooks().get(wanted.to_bytes())).flatten();
    hook.filter(|hook| is_debug_utils(hook.name)).map_or(Some(next), |hook| hook.function)
}

pub unsafe extern "system" fn get_device_proc_addr(
    handle: vk::Device,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: valid use.
    let (device, wanted) = unsafe { (Device::find(handle)?, CStr::from_ptr(name)) };
    if wanted == c"vkGetDeviceProcAddr" {
        return untyped(get_device_proc_addr as *const ());
    }
    if device.hidden.contains(&wanted) {
        return None;
    }
    let next = device.lookup(wanted)?;
    let hook = contained(|| hooks().get(wanted.to_bytes())).flatten();
    hook.filter(|_| device.tracker.is_some() || wanted == c"vkDestroyDevice")
        .map_or(Some(next), |hook| hook.function)
}
