//! The hooks for shader modules, pipelines and shader objects.

use super::name_of;
use crate::layer::state::device::Device;
use crate::layer::state::objects::bindings;
use crate::layer::state::objects::programs::{Program, add_module};
use crate::layer::state::trace::pipelines::Batch;
use crate::layer::state::trace::shader_objects;
use crate::layer::state::tracker::Tracker;
use crate::vulkan::array;
use ash::vk::{self, Handle as _};
use std::ffi::c_void;

/// # Safety
/// `call` writes a handle, or null, to `created` for each of `infos`.
unsafe fn create<Info, H: vk::Handle + Copy>(
    device: &Device,
    slot: usize,
    infos: &[Info],
    created: *const H,
    call: impl FnOnce() -> vk::Result,
    describe: impl Fn(&Tracker, &Info) -> Program,
) -> vk::Result {
    let (result, bindings) = bindings::collect(call);
    device.track(|tracker| {
        let programs = infos.iter().map(|info| describe(tracker, info)).collect();
        let mut objects = tracker.objects();
        // SAFETY: the caller's promise.
        let subjects = objects.create_programs(unsafe { array(created, infos.len() as u32) }, programs);
        objects.apply(bindings, &subjects);
    });
    device.noticed(name_of(slot), result)
}

pub unsafe extern "system" fn create_module<const SLOT: usize>(
    owner: vk::Device,
    info: &vk::ShaderModuleCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    created: *mut vk::ShaderModule,
) -> vk::Result {
    // SAFETY: valid use.
    unsafe {
        let device = Device::of(owner);
        let result = device.next::<vk::PFN_vkCreateShaderModule>(SLOT)(owner, info, allocator, created);
        if result == vk::Result::SUCCESS {
            device.track(|tracker| add_module(tracker, *created, info));
        }
        device.noticed(name_of(SLOT), result)
    }
}

/// Declares hooks of the shape `vkCreateXPipelines(device, cache, count, infos, allocator, created)`.
macro_rules! pipeline_hooks {
    ($($hook:ident($info:ident) = $next:ident;)*) => {$(
        pub unsafe extern "system" fn $hook<const SLOT: usize>(
            owner: vk::Device,
            cache: vk::PipelineCache,
            count: u32,
            infos: *const vk::$info,
            allocator: *const vk::AllocationCallbacks,
            created: *mut vk::Pipeline,
        ) -> vk::Result {
            // SAFETY: valid use.
            unsafe {
                let device = Device::of(owner);
                let next = |cache, infos| device.next::<vk::$next>(SLOT)(owner, cache, count, infos, allocator, created);
                let call = || match Batch::plan(device, array(infos, count)) {
                    Some(batch) => batch.create(cache, allocator, created, next),
                    None => next(cache, infos),
                };
                create(device, SLOT, array(infos, count), created, call, |tracker, info| Program::of_pipeline(tracker, info))
            }
        }
    )*};
}

pipeline_hooks! {
    create_compute(ComputePipelineCreateInfo) = PFN_vkCreateComputePipelines;
    create_graphics(GraphicsPipelineCreateInfo) = PFN_vkCreateGraphicsPipelines;
    create_ray_tracing_nv(RayTracingPipelineCreateInfoNV) = PFN_vkCreateRayTracingPipelinesNV;
}

pub unsafe extern "system" fn create_ray_tracing<const SLOT: usize>(
    owner: vk::Device,
    operation: vk::DeferredOperationKHR,
    cache: vk::PipelineCache,
    count: u32,
    infos: *const vk::RayTracingPipelineCreateInfoKHR,
    allocator: *const vk::AllocationCallbacks,
    created: *mut vk::Pipeline,
) -> vk::Result {
    // SAFETY: valid use.
    let (device, originals) = unsafe { (Device::of(owner), array(infos, count)) };
    // SAFETY: valid use, also with a batch's copies of the infos.
    let next = |operation, cache, infos| unsafe {
        device.next::<vk::PFN_vkCreateRayTracingPipelinesKHR>(SLOT)(
            owner, operation, cache, count, infos, allocator, created,
        )
    };
    let at_once = |cache, infos| next(vk::DeferredOperationKHR::null(), cache, infos);
    // SAFETY: the infos are valid.
    let describe = |tracker: &Tracker, info: &_| unsafe { Program::of_pipeline(tracker, info) };
    // SAFETY: as above.
    let batch = unsafe { Batch::plan(device, originals) };
    // The copies and the temporary modules last only for this call, so a traced batch is never deferred.
    if batch.is_some() || operation.is_null() {
        let call = || match batch {
            // SAFETY: the arguments are the program's.
            Some(batch) => unsafe { batch.create(cache, allocator, created, at_once) },
            None => at_once(cache, infos),
        };
        // SAFETY: a call that is not deferred writes every handle.
        return match unsafe { create(device, SLOT, originals, created, call, describe) } {
            vk::Result::SUCCESS if !operation.is_null() => vk::Result::OPERATION_NOT_DEFERRED_KHR,
            result => result,
        };
    }
    let result = next(operation, cache, infos);
    device.track(|tracker| {
        let programs = originals.iter().map(|info| describe(tracker, info)).collect();
        if result == vk::Result::OPERATION_DEFERRED_KHR {
            tracker.objects().defer(operation, created, programs);
        } else {
            // SAFETY: as above.
            tracker.objects().create_programs(unsafe { array(created, count) }, programs);
        }
    });
    device.noticed(name_of(SLOT), result)
}

/// Joins a deferred operation or asks for its result, either of which can show it complete.
pub unsafe extern "system" fn advance_deferred<const SLOT: usize>(
    owner: vk::Device,
    operation: vk::DeferredOperationKHR,
) -> vk::Result {
    // SAFETY: valid use. The program cannot know the operation complete, and free its array of handles, before
    // one of these calls has returned that, and this one holds the lock while it reads.
    unsafe {
        let device = Device::of(owner);
        let result = device.next::<vk::PFN_vkDeferredOperationJoinKHR>(SLOT)(owner, operation);
        let is_join = name_of(SLOT) == "vkDeferredOperationJoinKHR";
        if result == vk::Result::SUCCESS || (!is_join && result != vk::Result::NOT_READY) {
            device.track(|tracker| tracker.objects().complete_deferred(operation));
        }
        device.noticed(name_of(SLOT), result)
    }
}

pub unsafe extern "system" fn create_shaders<const SLOT: usize>(
    owner: vk::Device,
    count: u32,
    infos: *const vk::ShaderCreateInfoEXT,
    allocator: *const vk::AllocationCallbacks,
    created: *mut vk::ShaderEXT,
) -> vk::Result {
    // SAFETY: valid use.
    unsafe {
        let device = Device::of(owner);
        let next = |infos, created| {
            device.next::<vk::PFN_vkCreateShadersEXT>(SLOT)(owner, count, infos, allocator, created)
        };
        let call = || {
            let result = next(infos, created);
            if result == vk::Result::SUCCESS {
                shader_objects::substitute(device, array(infos, count), allocator, created, next);
            }
            result
        };
        create(device, SLOT, array(infos, count), created, call, |tracker, info| {
            Program::of_shader(tracker, info)
        })
    }
}

pub unsafe extern "system" fn get_binary<const SLOT: usize>(
    owner: vk::Device,
    shader: vk::ShaderEXT,
    size: *mut usize,
    data: *mut c_void,
) -> vk::Result {
    // SAFETY: valid use, and a twin lives as long as its shader.
    unsafe {
        let device = Device::of(owner);
        let twin = shader_objects::twin(device, shader);
        let next = device.next::<vk::PFN_vkGetShaderBinaryDataEXT>(SLOT);
        device.noticed(name_of(SLOT), next(owner, twin.unwrap_or(shader), size, data))
    }
}
