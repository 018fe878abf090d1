//! The hooks that create, write and free descriptors and their layouts.

use super::name_of;
use crate::format::model::DescriptorType;
use crate::layer::state::descriptors::buffers::entry_of;
use crate::layer::state::descriptors::layouts::{PipelineLayout, SetLayout};
use crate::layer::state::device::Device;
use crate::layer::state::tracker::Tracker;
use crate::vulkan::{array, chain};
use ash::vk;
use std::ffi::c_void;
use std::sync::Arc;

/// Declares the two hooks of the shapes `vkCreateX(device, info, allocator, created)` and
/// `vkDestroyX(device, object, allocator)`.
macro_rules! life_hooks {
    ($($create:ident, $destroy:ident ($info_type:ident, $handle:ident) = $created:expr, $destroyed:expr;)*) => {$(
        pub unsafe extern "system" fn $create<const SLOT: usize>(
            owner: vk::Device,
            info: &vk::$info_type,
            allocator: *const vk::AllocationCallbacks,
            created: *mut vk::$handle,
        ) -> vk::Result {
            type Next = unsafe extern "system" fn(vk::Device, &vk::$info_type, *const vk::AllocationCallbacks, *mut vk::$handle) -> vk::Result;
            let note: unsafe fn(&Tracker, vk::$handle, &vk::$info_type) = $created;
            // SAFETY: valid use.
            unsafe {
                let device = Device::of(owner);
                let result = device.next::<Next>(SLOT)(owner, info, allocator, created);
                if result == vk::Result::SUCCESS {
                    device.track(|tracker| note(tracker, *created, info));
                }
                device.noticed(name_of(SLOT), result)
            }
        }

        pub unsafe extern "system" fn $destroy<const SLOT: usize>(owner: vk::Device, object: vk::$handle, allocator: *const vk::AllocationCallbacks) {
            type Next = unsafe extern "system" fn(vk::Device, vk::$handle, *const vk::AllocationCallbacks);
            let note: fn(&Tracker, vk::$handle) = $destroyed;
            // SAFETY: valid use.
            unsafe {
                let device = Device::of(owner);
                device.track(|tracker| note(tracker, object));
                device.next::<Next>(SLOT)(owner, object, allocator);
            }
        }
    )*};
}

life_hooks! {
    create_set_layout, destroy_set_layout (DescriptorSetLayoutCreateInfo, DescriptorSetLayout) =
        note_set_layout, |tracker, layout| tracker.descriptors.set_layouts.remove(layout);
    create_pipeline_layout, destroy_pipeline_layout (PipelineLayoutCreateInfo, PipelineLayout) =
        note_pipeline_layout, |tracker, layout| tracker.descriptors.pipeline_layouts.remove(layout);
    create_template, destroy_template (DescriptorUpdateTemplateCreateInfo, DescriptorUpdateTemplate) =
        note_template, |tracker, template| tracker.descriptors.templates.remove(template);
    create_pool, destroy_pool (DescriptorPoolCreateInfo, DescriptorPool) =
        |tracker, pool, _| tracker.descriptors.create_pool(pool), |tracker, pool| tracker.descriptors.destroy_pool(pool);
}

/// # Safety
/// The driver has just made `handle` from `info`. The same holds for the next two functions.
unsafe fn note_set_layout(
    tracker: &Tracker,
    handle: vk::DescriptorSetLayout,
    info: &vk::DescriptorSetLayoutCreateInfo,
) {
    // SAFETY: the caller's promise.
    let Some(layout) = (unsafe { SetLayout::new(tracker, handle, info) }).map(Arc::new) else {
        return tracker.facts().gap("the descriptors of some sets", "their layouts have too many bindings");
    };
    let is_kept = tracker.objects().keep_layout(layout.facts.id, &layout.facts);
    if is_kept && !layout.buffer_offsets.is_empty() {
        tracker.descriptors.buffers.add_layout(&layout);
    }
    tracker.descriptors.set_layouts.insert(handle, layout);
}

unsafe fn note_pipeline_layout(
    tracker: &Tracker,
    handle: vk::PipelineLayout,
    info: &vk::PipelineLayoutCreateInfo,
) {
    // SAFETY: the caller's promise.
    let layout = unsafe { PipelineLayout::from_info(tracker, info) };
    tracker.descriptors.pipeline_layouts.insert(handle, layout);
}

unsafe fn note_template(
    tracker: &Tracker,
    handle: vk::DescriptorUpdateTemplate,
    info: &vk::DescriptorUpdateTemplateCreateInfo,
) {
    // SAFETY: the caller's promise.
    unsafe { tracker.descriptors.create_template(handle, info) }
}

pub unsafe extern "system" fn allocate<const SLOT: usize>(
    owner: vk::Device,
    info: &vk::DescriptorSetAllocateInfo,
    allocated: *mut vk::DescriptorSet,
) -> vk::Result {
    // SAFETY: valid use, so this thread alone has the pool.
    unsafe {
        let device = Device::of(owner);
        let result = device.next::<vk::PFN_vkAllocateDescriptorSets>(SLOT)(owner, info, allocated);
        if result != vk::Result::SUCCESS {
            return device.noticed(name_of(SLOT), result);
        }
        device.track(|tracker| {
            let variable = chain::find::<vk::DescriptorSetVariableDescriptorCountAllocateInfo>(info.p_next);
            let counts = variable
                .map_or(&[][..], |counts| array(counts.p_descriptor_counts, counts.descriptor_set_count));
            let (sets, layouts) = (
                array(allocated, info.descriptor_set_count),
                array(info.p_set_layouts, info.descriptor_set_count),
            );
            tracker.descriptors.allocate(info.descriptor_pool, sets, layouts, counts);
        });
        result
    }
}

pub unsafe extern "system" fn free<const SLOT: usize>(
    owner: vk::Device,
    pool: vk::DescriptorPool,
    count: u32,
    sets: *const vk::DescriptorSet,
) -> vk::Result {
    // SAFETY: as above.
    unsafe {
        let device = Device::of(owner);
        device.track(|tracker| tracker.descriptors.free(pool, array(sets, count)));
        device.noticed(
            name_of(SLOT),
            device.next::<vk::PFN_vkFreeDescriptorSets>(SLOT)(owner, pool, count, sets),
        )
    }
}

pub unsafe extern "system" fn reset_pool<const SLOT: usize>(
    owner: vk::Device,
    pool: vk::DescriptorPool,
    flags: vk::DescriptorPoolResetFlags,
) -> vk::Result {
    // SAFETY: as above.
    unsafe {
        let device = Device::of(owner);
        device.track(|tracker| tracker.descriptors.reset_pool(pool));
        device.noticed(name_of(SLOT), device.next::<vk::PFN_vkResetDescriptorPool>(SLOT)(owner, pool, flags))
    }
}

pub unsafe extern "system" fn update<const SLOT: usize>(
    owner: vk::Device,
    write_count: u32,
    writes: *const vk::WriteDescriptorSet,
    copy_count: u32,
    copies: *const vk::CopyDescriptorSet,
) {
    // SAFETY: valid use.
    unsafe {
        let device = Device::of(owner);
        device.track(|tracker| {
            let descriptors = &tracker.descriptors;
            for write in array(writes, write_count) {
                descriptors.apply(write);
            }
            for copy in array(copies, copy_count) {
                descriptors.copy(copy);
            }
        });
        device.next::<vk::PFN_vkUpdateDescriptorSets>(SLOT)(owner, write_count, writes, copy_count, copies);
    }
}

pub unsafe extern "system" fn update_with_template<const SLOT: usize>(
    owner: vk::Device,
    set: vk::DescriptorSet,
    template: vk::DescriptorUpdateTemplate,
    data: *const c_void,
) {
    // SAFETY: valid use.
    unsafe {
        let device = Device::of(owner);
        device.track(|Tracker { descriptors, .. }| {
            descriptors
                .templates
                .get(template)
                .map(|template| descriptors.write(set, descriptors.runs_of(template, data.cast())))
        });
        device.next::<vk::PFN_vkUpdateDescriptorSetWithTemplate>(SLOT)(owner, set, template, data);
    }
}

pub unsafe extern "system" fn get<const SLOT: usize>(
    owner: vk::Device,
    info: &vk::DescriptorGetInfoEXT,
    size: usize,
    descriptor: *mut c_void,
) {
    /// The specification allows no larger descriptor.
    #[repr(align(16))]
    struct Room([u8; 256]);
    // SAFETY: valid use, so `descriptor` has room for `size` bytes.
    unsafe {
        let device = Device::of(owner);
        let next = device.next::<vk::PFN_vkGetDescriptorEXT>(SLOT);
        // The program's memory may be uncached, and slow to read back.
        let mut room = Room([0; 256]);
        let Some(bytes) = room.0.get_mut(..size) else { return next(owner, info, size, descriptor) };
        next(owner, info, size, bytes.as_mut_ptr().cast());
        descriptor.cast::<u8>().copy_from_nonoverlapping(bytes.as_ptr(), size);
        device.track(|tracker| {
            let entry = entry_of(info, tracker.descriptors.stamp(DescriptorType(info.ty.as_raw())));
            tracker.descriptors.buffers.learn(bytes, entry, || tracker.objects().descriptor_buffer_bytes());
        });
    }
}
