//! Pipelines and shader objects: where their code lies, which are bound, and `VK_AMD_shader_info`.

use super::code::code;
use super::commands::record;
use super::device::{Device, call, run};
use super::output::{completeness, fill};
use crate::simulate::gpu::memory::Object;
use crate::simulate::gpu::processor::Packet;
use crate::vulkan::array;
use ash::vk::{self, Handle};
use std::ffi::c_void;

/// A call that fails may still have made some, and leaves the others null.
fn load<H: Handle + Copy>(device: &Device, created: &[H]) {
    let Some(code) = code() else { return };
    for &handle in created.iter().filter(|handle| !handle.is_null()) {
        device.update(|state| state.space.load_code(Object::of(handle), code.size));
    }
}

macro_rules! creation_hooks {
    ($($name:ident($($before:ident: $type:ty),*; $info:ty) -> $handle:ty;)*) => {$(
        pub unsafe extern "system" fn $name(
            handle: vk::Device,
            $($before: $type,)*
            count: u32,
            infos: *const $info,
            allocator: *const vk::AllocationCallbacks,
            created: *mut $handle,
        ) -> vk::Result {
            // SAFETY: valid usage.
            unsafe {
                call(handle, |device| {
                    let result = device.next.$name?(handle, $($before,)* count, infos, allocator, created);
                    // A deferred operation writes the handles later, on another thread.
                    if result != vk::Result::OPERATION_DEFERRED_KHR {
                        load(device, array(created, count));
                    }
                    Some(result)
                })
            }
        }
    )*};
}

creation_hooks! {
    create_graphics(cache: vk::PipelineCache; vk::GraphicsPipelineCreateInfo) -> vk::Pipeline;
    create_compute(cache: vk::PipelineCache; vk::ComputePipelineCreateInfo) -> vk::Pipeline;
    create_ray_tracing(
        operation: vk::DeferredOperationKHR, cache: vk::PipelineCache; vk::RayTracingPipelineCreateInfoKHR
    ) -> vk::Pipeline;
    create_shaders(; vk::ShaderCreateInfoEXT) -> vk::ShaderEXT;
}

macro_rules! destruction_hooks {
    ($($name:ident($type:ty);)*) => {$(
        pub unsafe extern "system" fn $name(
            handle: vk::Device,
            program: $type,
            allocator: *const vk::AllocationCallbacks,
        ) {
            // SAFETY: valid usage.
            unsafe {
                run(handle, |device| {
                    device.update(|state| state.space.destroy(Object::of(program)));
                    device.next.$name.map(|next| next(handle, program, allocator))
                });
            }
        }
    )*};
}

destruction_hooks! {
    destroy_pipeline(vk::Pipeline);
    destroy_shader(vk::ShaderEXT);
}

pub unsafe extern "system" fn bind_pipeline(
    commands: vk::CommandBuffer,
    point: vk::PipelineBindPoint,
    pipeline: vk::Pipeline,
) {
    // SAFETY: valid usage.
    unsafe {
        record(commands, Packet::Bind(vec![(point, Object::of(pipeline))]), |device| {
            device.next.bind_pipeline.map(|next| next(commands, point, pipeline))
        });
    }
}

pub unsafe extern "system" fn bind_shaders(
    commands: vk::CommandBuffer,
    count: u32,
    stages: *const vk::ShaderStageFlags,
    shaders: *const vk::ShaderEXT,
) {
    let binding = |(&stage, &shader): (_, &vk::ShaderEXT)| {
        let point = match stage {
            vk::ShaderStageFlags::COMPUTE => vk::PipelineBindPoint::COMPUTE,
            _ => vk::PipelineBindPoint::GRAPHICS,
        };
        (!shader.is_null()).then(|| (point, Object::of(shader)))
    };
    // SAFETY: valid usage.
    unsafe {
        let bound = array(stages, count).iter().zip(array(shaders, count)).filter_map(binding);
        record(commands, Packet::Bind(bound.collect()), |device| {
            device.next.bind_shaders.map(|next| next(commands, count, stages, shaders))
        });
    }
}

/// Only the guilty pipeline has code, so that a caller who mixes pipelines up gets none.
pub unsafe extern "system" fn shader_info(
    handle: vk::Device,
    pipeline: vk::Pipeline,
    _: vk::ShaderStageFlags,
    kind: vk::ShaderInfoTypeAMD,
    size: *mut usize,
    target: *mut c_void,
) -> vk::Result {
    // SAFETY: valid usage.
    unsafe {
        call(handle, |device| {
            let is_guilty = device.update(|state| state.guilty_program == Some(Object::of(pipeline)))?;
            let answer = code().filter(|_| is_guilty).and_then(|code| match kind {
                vk::ShaderInfoTypeAMD::BINARY => Some(&code.binary),
                vk::ShaderInfoTypeAMD::DISASSEMBLY => code.disassembly.as_ref(),
                _ => None,
            });
            let Some(answer) = answer else { return Some(vk::Result::ERROR_FEATURE_NOT_PRESENT) };
            *size = if target.is_null() { answer.len() } else { fill(target.cast(), *size as u64, answer) };
            Some(completeness(*size == answer.len()))
        })
    }
}
