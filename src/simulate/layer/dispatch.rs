//! Which commands the layer hooks, and how it reaches the next layer's.

use super::code::code;
use super::device::{self, Device};
use super::instance::{self, Instance};
use super::process::{guarded, profile};
use super::{binding_report, checkpoints, commands, descriptors, device_fault, extensions, fault_reports};
use super::{physical, programs, queue, resources, safety_critical, waits};
use crate::vulkan::loader::{typed, untyped};
use crate::vulkan::newer::{KHR_DEVICE_FAULT, PushDataInfo};
use ash::vk::{self, PFN_vkVoidFunction};
use std::ffi::{CStr, c_char};

/// Declares the next layer's commands, each with its names and, after `=>`, our hook for it.
///
/// An extension's name stands before the core one: a lower layer may hand out a core command that the
/// program's API version lacks, but not one of an extension that is off.
macro_rules! commands {
    ($table:ident { $($field:ident: $type:ty = $($name:literal)|+ $(=> $hook:path)?;)* }) => {
        pub struct $table {
            $(pub $field: Option<$type>,)*
        }

        impl $table {
            /// # Safety
            /// `find` gives the command of that name, or nothing.
            #[inline(never)]
            pub unsafe fn load(find: impl Fn(&CStr) -> PFN_vkVoidFunction) -> Box<Self> {
                // SAFETY: each field has the type of the commands that it names.
                unsafe { Box::new(Self { $($field: typed([$($name),+].into_iter().find_map(&find)),)* }) }
            }

            fn hook(name: &CStr) -> PFN_vkVoidFunction {
                $(if [$($name),+].contains(&name) {
                    let hook: Option<$type> = None$(.or(Some($hook as $type)))?;
                    return untyped(hook? as *const ());
                })*
                None
            }
        }
    };
}

commands!(InstanceCommands {
    destroy: vk::PFN_vkDestroyInstance = c"vkDestroyInstance" => instance::destroy;
    properties: vk::PFN_vkGetPhysicalDeviceProperties = c"vkGetPhysicalDeviceProperties" => physical::properties;
    enumerate_extensions: vk::PFN_vkEnumerateDeviceExtensionProperties =
        c"vkEnumerateDeviceExtensionProperties" => extensions::enumerate;
    // The loader hands out both forms of these whatever was enabled, so each calls its own namesake.
    features2: vk::PFN_vkGetPhysicalDeviceFeatures2 = c"vkGetPhysicalDeviceFeatures2" => physical::features2;
    features2_khr: vk::PFN_vkGetPhysicalDeviceFeatures2 =
        c"vkGetPhysicalDeviceFeatures2KHR" => physical::features2_khr;
    properties2: vk::PFN_vkGetPhysicalDeviceProperties2 =
        c"vkGetPhysicalDeviceProperties2" => physical::properties2;
    properties2_khr: vk::PFN_vkGetPhysicalDeviceProperties2 =
        c"vkGetPhysicalDeviceProperties2KHR" => physical::properties2_khr;
    families2: vk::PFN_vkGetPhysicalDeviceQueueFamilyProperties2 =
        c"vkGetPhysicalDeviceQueueFamilyProperties2" => physical::families2;
    families2_khr: vk::PFN_vkGetPhysicalDeviceQueueFamilyProperties2 =
        c"vkGetPhysicalDeviceQueueFamilyProperties2KHR" => physical::families2_khr;
    create_messenger: vk::PFN_vkCreateDebugUtilsMessengerEXT =
        c"vkCreateDebugUtilsMessengerEXT" => binding_report::create_messenger;
    destroy_messenger: vk::PFN_vkDestroyDebugUtilsMessengerEXT =
        c"vkDestroyDebugUtilsMessengerEXT" => binding_report::destroy_messenger;
});

type CmdPushData = unsafe extern "system" fn(vk::CommandBuffer, *const PushDataInfo);

commands!(DeviceCommands {
    destroy: vk::PFN_vkDestroyDevice = c"vkDestroyDevice" => device::destroy;

    allocate_memory: vk::PFN_vkAllocateMemory = c"vkAllocateMemory" => resources::allocate_memory;
    free_memory: vk::PFN_vkFreeMemory = c"vkFreeMemory" => resources::free_memory;
    map: vk::PFN_vkMapMemory = c"vkMapMemory" => resources::map;
    map2: vk::PFN_vkMapMemory2KHR = c"vkMapMemory2KHR" | c"vkMapMemory2" => resources::map2;
    unmap: vk::PFN_vkUnmapMemory = c"vkUnmapMemory" => resources::unmap;
    unmap2: vk::PFN_vkUnmapMemory2KHR = c"vkUnmapMemory2KHR" | c"vkUnmapMemory2" => resources::unmap2;
    create_buffer: vk::PFN_vkCreateBuffer = c"vkCreateBuffer" => resources::create_buffer;
    destroy_buffer: vk::PFN_vkDestroyBuffer = c"vkDestroyBuffer" => resources::destroy_buffer;
    destroy_image: vk::PFN_vkDestroyImage = c"vkDestroyImage" => resources::destroy_image;
    bind_buffer: vk::PFN_vkBindBufferMemory = c"vkBindBufferMemory" => resources::bind_buffer;
    bind_buffers: vk::PFN_vkBindBufferMemory2 =
        c"vkBindBufferMemory2KHR" | c"vkBindBufferMemory2" => resources::bind_buffers;
    bind_image: vk::PFN_vkBindImageMemory = c"vkBindImageMemory" => resources::bind_image;
    bind_images: vk::PFN_vkBindImageMemory2 =
        c"vkBindImageMemory2KHR" | c"vkBindImageMemory2" => resources::bind_images;
    image_requirements: vk::PFN_vkGetImageMemoryRequirements = c"vkGetImageMemoryRequirements";
    buffer_address: vk::PFN_vkGetBufferDeviceAddress =
        c"vkGetBufferDeviceAddressKHR" | c"vkGetBufferDeviceAddressEXT" | c"vkGetBufferDeviceAddress";

    create_graphics: vk::PFN_vkCreateGraphicsPipelines = c"vkCreateGraphicsPipelines" => programs::create_graphics;
    create_compute: vk::PFN_vkCreateComputePipelines = c"vkCreateComputePipelines" => programs::create_compute;
    create_ray_tracing: vk::PFN_vkCreateRayTracingPipelinesKHR =
        c"vkCreateRayTracingPipelinesKHR" => programs::create_ray_tracing;
    create_shaders: vk::PFN_vkCreateShadersEXT = c"vkCreateShadersEXT" => programs::create_shaders;
    destroy_pipeline: vk::PFN_vkDestroyPipeline = c"vkDestroyPipeline" => programs::destroy_pipeline;
    destroy_shader: vk::PFN_vkDestroyShaderEXT = c"vkDestroyShaderEXT" => programs::destroy_shader;
    bind_pipeline: vk::PFN_vkCmdBindPipeline = c"vkCmdBindPipeline" => programs::bind_pipeline;
    bind_shaders: vk::PFN_vkCmdBindShadersEXT = c"vkCmdBindShadersEXT" => programs::bind_shaders;

    allocate_sets: vk::PFN_vkAllocateDescriptorSets = c"vkAllocateDescriptorSets" => descriptors::allocate;
    update_sets: vk::PFN_vkUpdateDescriptorSets = c"vkUpdateDescriptorSets" => descriptors::update;
    bind_sets: vk::PFN_vkCmdBindDescriptorSets = c"vkCmdBindDescriptorSets" => descriptors::bind;

    allocate_commands: vk::PFN_vkAllocateCommandBuffers = c"vkAllocateCommandBuffers" => commands::allocate;
    free_commands: vk::PFN_vkFreeCommandBuffers = c"vkFreeCommandBuffers" => commands::free;
    destroy_pool: vk::PFN_vkDestroyCommandPool = c"vkDestroyCommandPool" => commands::destroy_pool;
    begin: vk::PFN_vkBeginCommandBuffer = c"vkBeginCommandBuffer" => commands::begin;
    execute: vk::PFN_vkCmdExecuteCommands = c"vkCmdExecuteCommands" => commands::execute;
    fill: vk::PFN_vkCmdFillBuffer = c"vkCmdFillBuffer" => commands::fill;
    push: vk::PFN_vkCmdPushConstants = c"vkCmdPushConstants" => commands::push;
    push2: vk::PFN_vkCmdPushConstants2KHR = c"vkCmdPushConstants2KHR" | c"vkCmdPushConstants2" => commands::push2;
    push_data: CmdPushData = c"vkCmdPushDataEXT" => commands::push_data;
    begin_label: vk::PFN_vkCmdBeginDebugUtilsLabelEXT = c"vkCmdBeginDebugUtilsLabelEXT" => commands::begin_label;
    end_label: vk::PFN_vkCmdEndDebugUtilsLabelEXT = c"vkCmdEndDebugUtilsLabelEXT" => commands::end_label;
    begin_region: vk::PFN_vkCmdDebugMarkerBeginEXT = c"vkCmdDebugMarkerBeginEXT" => commands::begin_region;
    end_region: vk::PFN_vkCmdDebugMarkerEndEXT = c"vkCmdDebugMarkerEndEXT" => commands::end_region;

    submit: vk::PFN_vkQueueSubmit = c"vkQueueSubmit" => queue::submit;
    submit2: vk::PFN_vkQueueSubmit2 = c"vkQueueSubmit2KHR" | c"vkQueueSubmit2" => queue::submit2;
    bind_sparse: vk::PFN_vkQueueBindSparse = c"vkQueueBindSparse" => queue::bind_sparse;
    create_swapchain: vk::PFN_vkCreateSwapchainKHR = c"vkCreateSwapchainKHR" => queue::create_swapchain;
    present: vk::PFN_vkQueuePresentKHR = c"vkQueuePresentKHR" => queue::present;
    begin_queue_label: vk::PFN_vkQueueBeginDebugUtilsLabelEXT =
        c"vkQueueBeginDebugUtilsLabelEXT" => queue::begin_label;
    end_queue_label: vk::PFN_vkQueueEndDebugUtilsLabelEXT = c"vkQueueEndDebugUtilsLabelEXT" => queue::end_label;

    queue_idle: vk::PFN_vkQueueWaitIdle = c"vkQueueWaitIdle" => waits::queue_idle;
    device_idle: vk::PFN_vkDeviceWaitIdle = c"vkDeviceWaitIdle" => waits::device_idle;
    create_fence: vk::PFN_vkCreateFence = c"vkCreateFence" => waits::create_fence;
    destroy_fence: vk::PFN_vkDestroyFence = c"vkDestroyFence";
    wait_fences: vk::PFN_vkWaitForFences = c"vkWaitForFences" => waits::fences;
    fence_status: vk::PFN_vkGetFenceStatus = c"vkGetFenceStatus" => waits::fence_status;
    wait_semaphores: vk::PFN_vkWaitSemaphores = c"vkWaitSemaphoresKHR" | c"vkWaitSemaphores" => waits::semaphores;
    semaphore_value: vk::PFN_vkGetSemaphoreCounterValue =
        c"vkGetSemaphoreCounterValueKHR" | c"vkGetSemaphoreCounterValue" => waits::semaphore_value;
    event_status: vk::PFN_vkGetEventStatus = c"vkGetEventStatus" => waits::event_status;
    query_results: vk::PFN_vkGetQueryPoolResults = c"vkGetQueryPoolResults" => waits::query_results;
});

/// Whether a device has a command.
type Condition = fn(&Device) -> bool;

/// A command that the real driver never sees.
fn simulated(name: &CStr) -> Option<(Condition, PFN_vkVoidFunction)> {
    let ext: Condition = |device| device.enabled.has(vk::EXT_DEVICE_FAULT_NAME);
    let khr: Condition = |device| device.enabled.has(KHR_DEVICE_FAULT);
    let amd: Condition = |device| device.enabled.has(vk::AMD_BUFFER_MARKER_NAME);
    let nv: Condition = |device| device.enabled.has(vk::NV_DEVICE_DIAGNOSTIC_CHECKPOINTS_NAME);
    let nv2: Condition = |device| {
        device.enabled.has(vk::NV_DEVICE_DIAGNOSTIC_CHECKPOINTS_NAME) && device.next.submit2.is_some()
    };
    let shader_info: Condition = |device| device.enabled.has(vk::AMD_SHADER_INFO_NAME);
    let always: Condition = |_| true;
    let (condition, hook) = match name.to_bytes() {
        b"vkGetDeviceFaultInfoEXT" => (ext, device_fault::info as *const ()),
        b"vkGetDeviceFaultReportsKHR" => (khr, fault_reports::reports as *const ()),
        b"vkGetDeviceFaultDebugInfoKHR" => (khr, fault_reports::debug_info as *const ()),
        b"vkCmdWriteBufferMarkerAMD" => (amd, commands::marker as *const ()),
        b"vkCmdWriteBufferMarker2AMD" => (amd, commands::marker2 as *const ()),
        b"vkCmdSetCheckpointNV" => (nv, checkpoints::set as *const ()),
        b"vkGetQueueCheckpointDataNV" => (nv, checkpoints::data as *const ()),
        b"vkGetQueueCheckpointData2NV" => (nv2, checkpoints::data2 as *const ()),
        b"vkGetShaderInfoAMD" if code().is_some() => (shader_info, programs::shader_info as *const ()),
        b"vkGetFaultData" if profile().sc.is_some() => (always, safety_critical::fault_data as *const ()),
        _ => return None,
    };
    Some((condition, untyped(hook)))
}

fn device_hook(name: &CStr) -> PFN_vkVoidFunction {
    if name == c"vkGetDeviceProcAddr" {
        return untyped(device_proc_addr as *const ());
    }
    DeviceCommands::hook(name).or_else(|| commands::action_hook(name))
}

pub unsafe extern "system" fn instance_proc_addr(
    handle: vk::Instance,
    name: *const c_char,
) -> PFN_vkVoidFunction {
    // SAFETY: valid usage.
    guarded(|| unsafe {
        let name = CStr::from_ptr(name);
        match name.to_bytes() {
            b"vkGetInstanceProcAddr" => return untyped(instance_proc_addr as *const ()),
            b"vkCreateInstance" => return untyped(instance::create as *const ()),
            // A layer above may ask for this one without an instance.
            b"vkCreateDevice" => return untyped(device::create as *const ()),
            _ => {}
        }
        if let Some((_, hook)) = simulated(name) {
            return hook;
        }
        let next = (Instance::of(handle)?.next_proc_addr)(handle, name.as_ptr())?;
        InstanceCommands::hook(name).or_else(|| device_hook(name)).or(Some(next))
    })
}

pub unsafe extern "system" fn device_proc_addr(
    handle: vk::Device,
    name: *const c_char,
) -> PFN_vkVoidFunction {
    // SAFETY: valid usage.
    guarded(|| unsafe {
        let (device, name) = (Device::of(handle)?, CStr::from_ptr(name));
        if let Some((has_it, hook)) = simulated(name) {
            return hook.filter(|_| has_it(&device));
        }
        let next = (device.next_proc_addr)(handle, name.as_ptr())?;
        device_hook(name).or(Some(next))
    })
}
