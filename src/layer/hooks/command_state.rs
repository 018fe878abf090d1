//! The hooks for labels, bound programs and push constants.

use crate::journal::stream::{Tag, split};
use crate::layer::state::record::{Recorder, record};
use crate::vulkan::newer::PushDataInfo;
use crate::vulkan::{array, string_bytes};
use ash::vk::{self, Handle};
use std::ffi::c_void;

/// `VkDebugMarkerMarkerInfoEXT` has the same layout.
type Label<'a> = vk::DebugUtilsLabelEXT<'a>;

/// The instance hands out label hooks before it is known whether the device has the command.
///
/// # Safety
/// Valid use of a command that takes a label.
unsafe fn label(buffer: vk::CommandBuffer, slot: usize, info: *const Label, keep: fn(&mut Recorder, &[u8])) {
    // SAFETY: the caller's promise.
    unsafe {
        let device = record(buffer, |recorder| {
            keep(recorder, info.as_ref().map_or(&[], |info| string_bytes(info.p_label_name)))
        });
        if let Some(next) = device.next_if_any::<vk::PFN_vkCmdBeginDebugUtilsLabelEXT>(slot) {
            next(buffer, info);
        }
    }
}

pub unsafe extern "system" fn begin_label<const SLOT: usize>(buffer: vk::CommandBuffer, info: *const Label) {
    // SAFETY: valid use.
    unsafe { label(buffer, SLOT, info, Recorder::begin_label) }
}

pub unsafe extern "system" fn insert_label<const SLOT: usize>(buffer: vk::CommandBuffer, info: *const Label) {
    // SAFETY: valid use.
    unsafe { label(buffer, SLOT, info, Recorder::insert_label) }
}

pub unsafe extern "system" fn end_label<const SLOT: usize>(buffer: vk::CommandBuffer) {
    // SAFETY: valid use.
    unsafe {
        if let Some(next) =
            record(buffer, Recorder::end_label).next_if_any::<vk::PFN_vkCmdEndDebugUtilsLabelEXT>(SLOT)
        {
            next(buffer);
        }
    }
}

#[inline(always)]
fn bind(recorder: &mut Recorder, tag: Tag, place: u32, program: impl Handle) {
    let [low, high] = split(program.as_raw());
    recorder.stream.words(tag, 0, &[place, low, high]);
}

pub unsafe extern "system" fn bind_pipeline<const SLOT: usize>(
    buffer: vk::CommandBuffer,
    point: vk::PipelineBindPoint,
    pipeline: vk::Pipeline,
) {
    // SAFETY: valid use.
    unsafe {
        let device =
            record(buffer, |recorder| bind(recorder, Tag::BindPipeline, point.as_raw() as u32, pipeline));
        device.next::<vk::PFN_vkCmdBindPipeline>(SLOT)(buffer, point, pipeline);
    }
}

pub unsafe extern "system" fn bind_shaders<const SLOT: usize>(
    buffer: vk::CommandBuffer,
    count: u32,
    stages: *const vk::ShaderStageFlags,
    shaders: *const vk::ShaderEXT,
) {
    // SAFETY: valid use. With no array of shaders, every stage is unbound.
    unsafe {
        let device = record(buffer, |recorder| {
            for (index, stage) in array(stages, count).iter().enumerate() {
                let shader = array(shaders, count).get(index).copied().unwrap_or_default();
                bind(recorder, Tag::BindShader, stage.as_raw(), shader);
            }
        });
        device.next::<vk::PFN_vkCmdBindShadersEXT>(SLOT)(buffer, count, stages, shaders);
    }
}

/// # Safety
/// `values` points to `size` bytes.
#[inline(always)]
unsafe fn push(recorder: &mut Recorder, offset: u32, size: u32, values: *const c_void) {
    // SAFETY: the caller's promise.
    recorder.stream.bytes(Tag::PushConstants, [offset], unsafe { array(values.cast(), size) });
}

pub unsafe extern "system" fn push_constants<const SLOT: usize>(
    buffer: vk::CommandBuffer,
    layout: vk::PipelineLayout,
    stages: vk::ShaderStageFlags,
    offset: u32,
    size: u32,
    values: *const c_void,
) {
    // SAFETY: valid use.
    unsafe {
        let device = record(buffer, |recorder| push(recorder, offset, size, values));
        device.next::<vk::PFN_vkCmdPushConstants>(SLOT)(buffer, layout, stages, offset, size, values);
    }
}

pub unsafe extern "system" fn push_constants2<const SLOT: usize>(
    buffer: vk::CommandBuffer,
    info: &vk::PushConstantsInfoKHR,
) {
    // SAFETY: valid use.
    unsafe {
        let device = record(buffer, |recorder| push(recorder, info.offset, info.size, info.p_values));
        device.next::<vk::PFN_vkCmdPushConstants2KHR>(SLOT)(buffer, info);
    }
}

pub unsafe extern "system" fn push_data<const SLOT: usize>(buffer: vk::CommandBuffer, info: &PushDataInfo) {
    // SAFETY: valid use.
    unsafe {
        let device = record(buffer, |recorder| {
            push(recorder, info.offset, info.data.size as u32, info.data.address.cast())
        });
        device.next::<unsafe extern "system" fn(vk::CommandBuffer, &PushDataInfo)>(SLOT)(buffer, info);
    }
}
