//! Every function that the loader calls, and the list of them.
//!
//! A hook calls the next layer once with the program's arguments. It does its own work inside `Device::track`, which
//! catches panics and does nothing once recording has stopped, and returns its result through `Device::noticed`.
//!
//! Every hook is `unsafe` on one condition, which its comments call *valid use*: the caller passes the
//! arguments, and keeps the external synchronization, that the Vulkan specification demands.

mod actions;
mod binding;
mod command_buffers;
mod command_state;
mod descriptors;
mod device;
mod dispatch;
mod faults;
mod instance;
mod mapping;
mod names;
mod passes;
mod programs;
mod queues;
mod resources;
mod results;
mod swapchains;
mod sync;
mod waits;

use crate::layer::state::device::SLOTS;
use crate::vulkan::generated::commands::COMMANDS;
use crate::vulkan::loader::untyped;
use ash::vk;
use std::collections::HashMap;
use std::sync::OnceLock;

/// A device command that the layer intercepts. Aliases have a slot each, so that the next layer is
/// called by the name that the program used.
#[derive(Clone, Copy)]
struct Hook {
    name: &'static str,
    /// Where a device keeps the next layer's function.
    slot: usize,
    function: vk::PFN_vkVoidFunction,
}

/// Recorded commands have their id as their slot. The hooks written by hand follow them.
const FIRST_WRITTEN: usize = COMMANDS.len();
const FIRST_LOSING: usize = FIRST_WRITTEN + WRITTEN_NAMES.len();
const _: () = assert!(FIRST_LOSING + results::HOOK_COUNT <= SLOTS, "raise SLOTS");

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

    vkCreateCommandPool => command_buffers::create_pool,
    vkDestroyCommandPool => command_buffers::destroy_pool,
    vkResetCommandPool => command_buffers::reset_pool,
    vkAllocateCommandBuffers => command_buffers::allocate,
    vkFreeCommandBuffers => command_buffers::free,
    vkResetCommandBuffer => command_buffers::reset,
    vkBeginCommandBuffer => command_buffers::begin,
    vkEndCommandBuffer => command_buffers::end,

    vkCmdBeginDebugUtilsLabelEXT | vkCmdDebugMarkerBeginEXT => command_state::begin_label,
    vkCmdEndDebugUtilsLabelEXT | vkCmdDebugMarkerEndEXT => command_state::end_label,
    vkCmdInsertDebugUtilsLabelEXT | vkCmdDebugMarkerInsertEXT => command_state::insert_label,
    vkCmdBindPipeline => command_state::bind_pipeline,
    vkCmdBindShadersEXT => command_state::bind_shaders,
    vkCmdPushConstants => command_state::push_constants,
    vkCmdPushConstants2 | vkCmdPushConstants2KHR => command_state::push_constants2,
    vkCmdPushDataEXT => command_state::push_data,

    vkCmdBindDescriptorSets => binding::bind_sets,
    vkCmdBindDescriptorSets2 | vkCmdBindDescriptorSets2KHR => binding::bind_sets2,
    vkCmdPushDescriptorSet | vkCmdPushDescriptorSetKHR => binding::push,
    vkCmdPushDescriptorSet2 | vkCmdPushDescriptorSet2KHR => binding::push2,
    vkCmdPushDescriptorSetWithTemplate | vkCmdPushDescriptorSetWithTemplateKHR => binding::push_with_template,
    vkCmdPushDescriptorSetWithTemplate2 | vkCmdPushDescriptorSetWithTemplate2KHR => binding::push_with_template2,
    vkCmdSetDescriptorBufferOffsetsEXT => binding::set_buffer_offsets,
    vkCmdSetDescriptorBufferOffsets2EXT => binding::set_buffer_offsets2,

    vkCreateDescriptorSetLayout => descriptors::create_set_layout,
    vkDestroyDescriptorSetLayout => descriptors::destroy_set_layout,
    vkCreatePipelineLayout => descriptors::create_pipeline_layout,
    vkDestroyPipelineLayout => descriptors::destroy_pipeline_layout,
    vkCreateDescriptorUpdateTemplate | vkCreateDescriptorUpdateTemplateKHR => descriptors::create_template,
    vkDestroyDescriptorUpdateTemplate | vkDestroyDescriptorUpdateTemplateKHR => descriptors::destroy_template,
    vkCreateDescriptorPool => descriptors::create_pool,
    vkDestroyDescriptorPool => descriptors::destroy_pool,
    vkResetDescriptorPool => descriptors::reset_pool,
    vkAllocateDescriptorSets => descriptors::allocate,
    vkFreeDescriptorSets => descriptors::free,
    vkUpdateDescriptorSets => descriptors::update,
    vkUpdateDescriptorSetWithTemplate | vkUpdateDescriptorSetWithTemplateKHR => descriptors::update_with_template,
    vkGetDescriptorEXT => descriptors::get,

    vkMapMemory => mapping::map,
    vkMapMemory2 | vkMapMemory2KHR => mapping::map2,
    vkUnmapMemory => mapping::unmap,
    vkUnmapMemory2 | vkUnmapMemory2KHR => mapping::unmap2,

    vkGetDeviceQueue => queues::get_queue,
    vkGetDeviceQueue2 => queues::get_queue2,
    vkQueueBeginDebugUtilsLabelEXT => queues::begin_queue_label,
    vkQueueEndDebugUtilsLabelEXT => queues::end_queue_label,
    vkQueueSubmit => queues::submit,
    vkQueueSubmit2 | vkQueueSubmit2KHR => queues::submit2,
    vkQueueBindSparse => queues::bind_sparse,
    vkQueuePresentKHR => queues::present,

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

    vkGetDeviceFaultInfoEXT => faults::get_info,
    vkGetDeviceFaultDebugInfoKHR => faults::get_debug_info,
    vkGetDeviceFaultReportsKHR => faults::get_reports,
    vkGetFaultData => faults::get_fault_data,

    vkAllocateMemory => resources::allocate_memory,
    vkCreateBuffer => resources::create_buffer,
    vkCreateBufferView => resources::create_buffer_view,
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
    vkFreeMemory | vkDestroyBuffer | vkDestroyBufferView | vkDestroyImage | vkDestroyImageView | vkDestroyFramebuffer
        | vkDestroyAccelerationStructureKHR | vkDestroyAccelerationStructureNV
        | vkDestroyRenderPass | vkDestroySwapchainKHR
        | vkDestroyShaderModule | vkDestroyPipeline | vkDestroyShaderEXT => resources::destroy,

    vkCreateRenderPass => passes::create,
    vkCreateRenderPass2 | vkCreateRenderPass2KHR => passes::create2,

    vkCreateSwapchainKHR => swapchains::create,
    vkGetSwapchainImagesKHR => swapchains::get_images,
    vkAcquireNextImageKHR => swapchains::acquire,
    vkAcquireNextImage2KHR => swapchains::acquire2,

    vkCreateShaderModule => programs::create_module,
    vkCreateComputePipelines => programs::create_compute,
    vkCreateGraphicsPipelines => programs::create_graphics,
    vkCreateRayTracingPipelinesNV => programs::create_ray_tracing_nv,
    vkCreateRayTracingPipelinesKHR => programs::create_ray_tracing,
    vkDeferredOperationJoinKHR | vkGetDeferredOperationResultKHR => programs::advance_deferred,
    vkCreateShadersEXT => programs::create_shaders,
    vkGetShaderBinaryDataEXT => programs::get_binary,

    vkSetDebugUtilsObjectNameEXT => names::set_name,
    vkDebugMarkerSetObjectNameEXT => names::set_marker_name,
}

/// The command that a hook written by hand stands for.
const fn name_of(slot: usize) -> &'static str {
    WRITTEN_NAMES[slot - FIRST_WRITTEN]
}

fn by_name() -> &'static HashMap<&'static [u8], Hook> {
    static HOOKS: OnceLock<HashMap<&[u8], Hook>> = OnceLock::new();
    // A later one replaces an earlier one of its name.
    let all = || [results::hooks(), actions::hooks(), written_hooks()].into_iter().flatten();
    HOOKS.get_or_init(|| all().map(|hook| (hook.name.as_bytes(), hook)).collect())
}

/// Device commands of an instance extension. Older loaders ask the instance for these.
fn is_debug_utils(name: &str) -> bool {
    name.contains("DebugUtils")
}
