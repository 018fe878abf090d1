//! Notes where the buffer descriptors of sets point, so that a fault can be in a buffer that a command had bound.

use super::commands::record;
use super::device::{call, run};
use crate::simulate::gpu::memory::Object;
use crate::simulate::gpu::processor::Packet;
use crate::vulkan::array;
use ash::vk::{self, DescriptorType, Handle};
use std::collections::{BTreeMap, HashMap};

const BUFFER_TYPES: [DescriptorType; 4] = [
    DescriptorType::UNIFORM_BUFFER,
    DescriptorType::STORAGE_BUFFER,
    DescriptorType::UNIFORM_BUFFER_DYNAMIC,
    DescriptorType::STORAGE_BUFFER_DYNAMIC,
];

/// Each set's addresses, by binding and element. As on a GPU, they outlive their buffers.
#[derive(Default)]
pub struct Sets(HashMap<u64, BTreeMap<(u32, u32), u64>>);

impl Sets {
    pub fn addresses(&self, sets: &[u64]) -> Vec<u64> {
        sets.iter().filter_map(|set| self.0.get(set)).flat_map(BTreeMap::values).copied().collect()
    }
}

/// Frees and resets need no hook: a set cannot be bound after one until its handle is given out again.
pub unsafe extern "system" fn allocate(
    handle: vk::Device,
    info: *const vk::DescriptorSetAllocateInfo,
    created: *mut vk::DescriptorSet,
) -> vk::Result {
    // SAFETY: valid usage.
    unsafe {
        call(handle, |device| {
            let result = device.next.allocate_sets?(handle, info, created);
            if result == vk::Result::SUCCESS {
                let created = array(created, (*info).descriptor_set_count);
                device
                    .update(|state| created.iter().for_each(|set| drop(state.sets.0.remove(&set.as_raw()))));
            }
            Some(result)
        })
    }
}

pub unsafe extern "system" fn update(
    handle: vk::Device,
    write_count: u32,
    writes: *const vk::WriteDescriptorSet,
    copy_count: u32,
    copies: *const vk::CopyDescriptorSet,
) {
    // SAFETY: valid usage, and only these types have buffer infos.
    unsafe {
        run(handle, |device| {
            let all = array(writes, write_count);
            for write in all.iter().filter(|write| BUFFER_TYPES.contains(&write.descriptor_type)) {
                let buffers = array(write.p_buffer_info, write.descriptor_count);
                device.update(|state| {
                    let set = state.sets.0.entry(write.dst_set.as_raw()).or_default();
                    for (info, element) in buffers.iter().zip(write.dst_array_element..) {
                        let place = (write.dst_binding, element);
                        match state.space.start_of(Object::of(info.buffer)) {
                            Some(start) => set.insert(place, start.saturating_add(info.offset)),
                            None => set.remove(&place),
                        };
                    }
                });
            }
            device.next.update_sets.map(|next| next(handle, write_count, writes, copy_count, copies))
        });
    }
}

pub unsafe extern "system" fn bind(
    commands: vk::CommandBuffer,
    point: vk::PipelineBindPoint,
    layout: vk::PipelineLayout,
    first: u32,
    count: u32,
    sets: *const vk::DescriptorSet,
    offset_count: u32,
    offsets: *const u32,
) {
    // SAFETY: valid usage.
    unsafe {
        let numbered = (first..).zip(array(sets, count).iter().map(|set| set.as_raw()));
        record(commands, Packet::BindSets(point, numbered.collect()), |device| {
            let next = device.next.bind_sets?;
            next(commands, point, layout, first, count, sets, offset_count, offsets);
            Some(())
        });
    }
}
