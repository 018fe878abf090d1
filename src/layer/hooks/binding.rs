//! The hooks that bind descriptor sets and descriptor buffers, and push descriptors.

use crate::layer::state::descriptors::Descriptors;
use crate::layer::state::descriptors::layouts::PipelineLayout;
use crate::layer::state::device::Device;
use crate::layer::state::record::sets::Place;
use crate::layer::state::record::{Recorder, record_with};
use crate::layer::state::tracker::Tracker;
use crate::vulkan::{array, chain};
use ash::vk::{self, PipelineBindPoint as Point, ShaderStageFlags as Stages};
use std::ffi::c_void;

/// What the `2` form of a command applies to.
fn bind_points(stages: Stages) -> impl Iterator<Item = Point> {
    let rays = Stages::RAYGEN_KHR
        | Stages::ANY_HIT_KHR
        | Stages::CLOSEST_HIT_KHR
        | Stages::MISS_KHR
        | Stages::INTERSECTION_KHR
        | Stages::CALLABLE_KHR;
    let graphics = Stages::ALL_GRAPHICS | Stages::TASK_EXT | Stages::MESH_EXT;
    let points =
        [(graphics, Point::GRAPHICS), (Stages::COMPUTE, Point::COMPUTE), (rays, Point::RAY_TRACING_KHR)];
    points.into_iter().filter(move |point| stages.intersects(point.0)).map(|point| point.1)
}

/// Records a command that names a pipeline layout. A `2` form may chain the layout's create info in its place.
///
/// # Safety
/// These are the arguments of a valid command, and `chained` is its chain or null.
#[inline(always)]
unsafe fn record_in(
    buffer: vk::CommandBuffer,
    layout: vk::PipelineLayout,
    chained: *const c_void,
    work: impl FnOnce(&mut Recorder, &Descriptors, Option<&PipelineLayout>),
) -> &'static Device {
    // SAFETY: the caller's promise.
    unsafe {
        record_with(buffer, |tracker, recorder| {
            let descriptors = &tracker.descriptors;
            let known = descriptors.pipeline_layouts.get(layout);
            let given =
                if known.is_none() && !chained.is_null() { chained_layout(tracker, chained) } else { None };
            work(recorder, descriptors, known.or(given.as_ref()));
        })
    }
}

/// # Safety
/// `head` is a valid chain.
#[cold]
unsafe fn chained_layout(tracker: &Tracker, head: *const c_void) -> Option<PipelineLayout> {
    // SAFETY: the caller's promise.
    unsafe { chain::find(head).map(|info| PipelineLayout::from_info(tracker, info)) }
}

/// # Safety
/// The sets are live or null.
#[inline(always)]
unsafe fn bind(
    recorder: &mut Recorder,
    descriptors: &Descriptors,
    first: Place,
    sets: &[vk::DescriptorSet],
    mut offsets: &[u32],
) {
    for (number, &handle) in (first.number..).zip(sets) {
        // SAFETY: the caller's promise.
        let set = unsafe { descriptors.set(handle) };
        let count = set.map_or(0, |set| set.layout.dynamic_count);
        let own;
        (own, offsets) = offsets.split_at(count.min(offsets.len()));
        recorder.sets.bind(&mut recorder.stream, Place { number, ..first }, handle, set, own);
    }
}

pub unsafe extern "system" fn bind_sets<const SLOT: usize>(
    buffer: vk::CommandBuffer,
    bind_point: Point,
    layout: vk::PipelineLayout,
    number: u32,
    count: u32,
    sets: *const vk::DescriptorSet,
    offset_count: u32,
    offsets: *const u32,
) {
    // SAFETY: valid use.
    unsafe {
        let device = record_in(buffer, layout, std::ptr::null(), |recorder, descriptors, layout| {
            bind(
                recorder,
                descriptors,
                Place { bind_point, layout, number },
                array(sets, count),
                array(offsets, offset_count),
            );
        });
        device.next::<vk::PFN_vkCmdBindDescriptorSets>(SLOT)(
            buffer,
            bind_point,
            layout,
            number,
            count,
            sets,
            offset_count,
            offsets,
        );
    }
}

pub unsafe extern "system" fn bind_sets2<const SLOT: usize>(
    buffer: vk::CommandBuffer,
    info: &vk::BindDescriptorSetsInfoKHR,
) {
    // SAFETY: valid use.
    unsafe {
        let device = record_in(buffer, info.layout, info.p_next, |recorder, descriptors, layout| {
            let sets = array(info.p_descriptor_sets, info.descriptor_set_count);
            let offsets = array(info.p_dynamic_offsets, info.dynamic_offset_count);
            for bind_point in bind_points(info.stage_flags) {
                bind(
                    recorder,
                    descriptors,
                    Place { bind_point, layout, number: info.first_set },
                    sets,
                    offsets,
                );
            }
        });
        device.next::<vk::PFN_vkCmdBindDescriptorSets2KHR>(SLOT)(buffer, info);
    }
}

pub unsafe extern "system" fn push<const SLOT: usize>(
    buffer: vk::CommandBuffer,
    bind_point: Point,
    layout: vk::PipelineLayout,
    number: u32,
    count: u32,
    writes: *const vk::WriteDescriptorSet,
) {
    // SAFETY: valid use.
    unsafe {
        let device = record_in(buffer, layout, std::ptr::null(), |recorder, descriptors, layout| {
            let runs = array(writes, count).iter().map(|write| descriptors.run_of(write));
            Place { bind_point, layout, number }.push(&mut recorder.stream, runs);
        });
        device.next::<vk::PFN_vkCmdPushDescriptorSetKHR>(SLOT)(
            buffer, bind_point, layout, number, count, writes,
        );
    }
}

pub unsafe extern "system" fn push2<const SLOT: usize>(
    buffer: vk::CommandBuffer,
    info: &vk::PushDescriptorSetInfoKHR,
) {
    // SAFETY: valid use.
    unsafe {
        let device = record_in(buffer, info.layout, info.p_next, |recorder, descriptors, layout| {
            for bind_point in bind_points(info.stage_flags) {
                let writes = array(info.p_descriptor_writes, info.descriptor_write_count);
                let runs = writes.iter().map(|write| descriptors.run_of(write));
                Place { bind_point, layout, number: info.set }.push(&mut recorder.stream, runs);
            }
        });
        device.next::<vk::PFN_vkCmdPushDescriptorSet2KHR>(SLOT)(buffer, info);
    }
}

/// # Safety
/// `info` has the arguments of a valid push with a template.
#[inline(always)]
unsafe fn record_template(
    buffer: vk::CommandBuffer,
    info: &vk::PushDescriptorSetWithTemplateInfoKHR,
) -> &'static Device {
    // SAFETY: the caller's promise.
    unsafe {
        record_in(buffer, info.layout, info.p_next, |recorder, descriptors, layout| {
            let Some(template) = descriptors.templates.get(info.descriptor_update_template) else { return };
            let place = Place { bind_point: template.bind_point, layout, number: info.set };
            place.push(&mut recorder.stream, descriptors.runs_of(template, info.p_data.cast()));
        })
    }
}

pub unsafe extern "system" fn push_with_template<const SLOT: usize>(
    buffer: vk::CommandBuffer,
    template: vk::DescriptorUpdateTemplate,
    layout: vk::PipelineLayout,
    set: u32,
    data: *const c_void,
) {
    let info = vk::PushDescriptorSetWithTemplateInfoKHR {
        descriptor_update_template: template,
        layout,
        set,
        p_data: data,
        ..Default::default()
    };
    // SAFETY: valid use.
    unsafe {
        record_template(buffer, &info).next::<vk::PFN_vkCmdPushDescriptorSetWithTemplateKHR>(SLOT)(
            buffer, template, layout, set, data,
        )
    }
}

pub unsafe extern "system" fn push_with_template2<const SLOT: usize>(
    buffer: vk::CommandBuffer,
    info: &vk::PushDescriptorSetWithTemplateInfoKHR,
) {
    // SAFETY: valid use.
    unsafe {
        record_template(buffer, info).next::<vk::PFN_vkCmdPushDescriptorSetWithTemplate2KHR>(SLOT)(
            buffer, info,
        )
    }
}

fn bind_offsets(recorder: &mut Recorder, first: Place, indices: &[u32], offsets: &[u64]) {
    for (number, (&index, &offset)) in (first.number..).zip(indices.iter().zip(offsets)) {
        recorder.sets.bind_buffer(&mut recorder.stream, Place { number, ..first }, index, offset);
    }
}

pub unsafe extern "system" fn set_buffer_offsets<const SLOT: usize>(
    buffer: vk::CommandBuffer,
    bind_point: Point,
    layout: vk::PipelineLayout,
    number: u32,
    count: u32,
    indices: *const u32,
    offsets: *const u64,
) {
    // SAFETY: valid use.
    unsafe {
        let device = record_in(buffer, layout, std::ptr::null(), |recorder, _, layout| {
            bind_offsets(
                recorder,
                Place { bind_point, layout, number },
                array(indices, count),
                array(offsets, count),
            );
        });
        device.next::<vk::PFN_vkCmdSetDescriptorBufferOffsetsEXT>(SLOT)(
            buffer, bind_point, layout, number, count, indices, offsets,
        );
    }
}

pub unsafe extern "system" fn set_buffer_offsets2<const SLOT: usize>(
    buffer: vk::CommandBuffer,
    info: &vk::SetDescriptorBufferOffsetsInfoEXT,
) {
    // SAFETY: valid use.
    unsafe {
        let device = record_in(buffer, info.layout, info.p_next, |recorder, _, layout| {
            let (indices, offsets) =
                (array(info.p_buffer_indices, info.set_count), array(info.p_offsets, info.set_count));
            for bind_point in bind_points(info.stage_flags) {
                bind_offsets(
                    recorder,
                    Place { bind_point, layout, number: info.first_set },
                    indices,
                    offsets,
                );
            }
        });
        device.next::<vk::PFN_vkCmdSetDescriptorBufferOffsets2EXT>(SLOT)(buffer, info);
    }
}
