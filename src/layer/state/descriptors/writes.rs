//! Reads descriptors out of the program's writes and templates. Members that a type ignores may hold anything,
//! so they are never read.

use super::Descriptors;
use crate::format::model::{DescriptorType, ObjectType};
use crate::journal::descriptors::{Entry, target_type};
use crate::vulkan::{array, chain};
use ash::vk::{self, Handle as _};
use std::mem::offset_of;

/// Descriptors of one type for consecutive slots, as they lie in the program's memory.
#[derive(Clone, Copy)]
pub struct Run {
    pub binding: u32,
    pub element: u32,
    count: u32,
    stamp: u64,
    kind: Option<ObjectType>,
    /// Null if there is nothing to read.
    data: *const u8,
    stride: usize,
}

impl Run {
    /// # Safety
    /// The memory that the run was made from is still valid.
    #[inline(always)]
    pub unsafe fn entries(self) -> impl ExactSizeIterator<Item = Entry> {
        (0..self.count as usize).map(move |index| {
            let item = self.data.wrapping_add(index * self.stride);
            // SAFETY: the caller's promise, and each read is of a member that this type uses.
            let field = |offset: usize| unsafe { item.add(offset).cast::<u64>().read_unaligned() };
            let (target, offset, range) = match self.kind {
                _ if self.data.is_null() => (0, 0, 0),
                None => (0, 0, 0),
                Some(ObjectType::IMAGE_VIEW) => {
                    (field(offset_of!(vk::DescriptorImageInfo, image_view)), 0, 0)
                }
                Some(ObjectType::BUFFER) => (
                    field(offset_of!(vk::DescriptorBufferInfo, buffer)),
                    field(offset_of!(vk::DescriptorBufferInfo, offset)),
                    field(offset_of!(vk::DescriptorBufferInfo, range)),
                ),
                Some(_) => (field(0), 0, 0),
            };
            Entry { target, offset, range, stamp: self.stamp }
        })
    }
}

pub struct Template {
    pub entries: Vec<vk::DescriptorUpdateTemplateEntry>,
    /// Meaningful only for push descriptors.
    pub bind_point: vk::PipelineBindPoint,
}

impl Descriptors {
    /// # Safety
    /// `write` is valid.
    #[inline(always)]
    pub unsafe fn run_of(&self, write: &vk::WriteDescriptorSet) -> Run {
        let descriptor_type = DescriptorType(write.descriptor_type.as_raw());
        let kind = target_type(descriptor_type);
        // SAFETY: the caller's promise.
        let (data, stride) = unsafe {
            match kind {
                Some(ObjectType::IMAGE_VIEW) => {
                    (write.p_image_info.cast(), size_of::<vk::DescriptorImageInfo>())
                }
                Some(ObjectType::BUFFER) => {
                    (write.p_buffer_info.cast(), size_of::<vk::DescriptorBufferInfo>())
                }
                Some(ObjectType::BUFFER_VIEW) => (write.p_texel_buffer_view.cast(), size_of::<u64>()),
                Some(ObjectType::ACCELERATION_STRUCTURE) => {
                    let found = chain::find::<vk::WriteDescriptorSetAccelerationStructureKHR>(write.p_next);
                    (
                        found.map_or(std::ptr::null(), |found| found.p_acceleration_structures.cast()),
                        size_of::<u64>(),
                    )
                }
                Some(ObjectType::ACCELERATION_STRUCTURE_NV) => {
                    let found = chain::find::<vk::WriteDescriptorSetAccelerationStructureNV>(write.p_next);
                    (
                        found.map_or(std::ptr::null(), |found| found.p_acceleration_structures.cast()),
                        size_of::<u64>(),
                    )
                }
                _ => (std::ptr::null(), 0),
            }
        };
        let (binding, element, count) = (write.dst_binding, write.dst_array_element, write.descriptor_count);
        Run { binding, element, count, stamp: self.stamp(descriptor_type), kind, data, stride }
    }

    #[inline(always)]
    pub fn runs_of(&self, template: &Template, data: *const u8) -> impl Iterator<Item = Run> {
        template.entries.iter().map(move |entry| {
            let descriptor_type = DescriptorType(entry.descriptor_type.as_raw());
            Run {
                binding: entry.dst_binding,
                element: entry.dst_array_element,
                count: entry.descriptor_count,
                stamp: self.stamp(descriptor_type),
                kind: target_type(descriptor_type),
                data: data.wrapping_add(entry.offset),
                stride: entry.stride,
            }
        })
    }

    /// # Safety
    /// `write` is valid.
    #[inline(always)]
    pub unsafe fn apply(&self, write: &vk::WriteDescriptorSet) {
        // SAFETY: the caller's promise.
        unsafe {
            if self.apply_single(write).is_none() {
                self.apply_any(write);
            }
        }
    }

    /// A short way for nearly all writes: one buffer or image, into a small set.
    #[inline(always)]
    unsafe fn apply_single(&self, write: &vk::WriteDescriptorSet) -> Option<()> {
        use vk::DescriptorType as Type;
        // SAFETY: the write is valid, and each read is of a member that its type uses.
        unsafe {
            let set = self.set(write.dst_set).filter(|_| write.descriptor_count == 1)?;
            let slot = set.small_slot(write.dst_binding, write.dst_array_element)?;
            let (target, offset, range) = match write.descriptor_type {
                Type::UNIFORM_BUFFER
                | Type::STORAGE_BUFFER
                | Type::UNIFORM_BUFFER_DYNAMIC
                | Type::STORAGE_BUFFER_DYNAMIC => {
                    let info = write.p_buffer_info.as_ref()?;
                    (info.buffer.as_raw(), info.offset, info.range)
                }
                Type::COMBINED_IMAGE_SAMPLER | Type::SAMPLED_IMAGE | Type::STORAGE_IMAGE => {
                    (write.p_image_info.as_ref()?.image_view.as_raw(), 0, 0)
                }
                _ => return None,
            };
            let stamp = self.stamp(DescriptorType(write.descriptor_type.as_raw()));
            slot.store(Entry { target, offset, range, stamp });
        }
        Some(())
    }

    #[inline(never)]
    unsafe fn apply_any(&self, write: &vk::WriteDescriptorSet) {
        // SAFETY: the write is valid.
        unsafe { self.write(write.dst_set, [self.run_of(write)]) }
    }

    /// # Safety
    /// The set is live, and the run's memory is valid.
    #[inline(always)]
    pub unsafe fn write(&self, set: vk::DescriptorSet, runs: impl IntoIterator<Item = Run>) {
        // SAFETY: the caller's promise.
        let Some(set) = (unsafe { self.set(set) }) else { return };
        for run in runs {
            if let Some(first) = set.layout.slot(run.binding, run.element) {
                // SAFETY: the caller's promise.
                set.write(first, unsafe { run.entries() });
            }
        }
    }

    /// # Safety
    /// Both sets are live.
    #[inline(never)]
    pub unsafe fn copy(&self, copy: &vk::CopyDescriptorSet) -> Option<()> {
        const AT_ONCE: u32 = 16;
        // SAFETY: the caller's promise.
        let (from, to) = unsafe { (self.set(copy.src_set), self.set(copy.dst_set)?) };
        let source =
            from.and_then(|from| Some((from, from.layout.slot(copy.src_binding, copy.src_array_element)?)));
        let first = to.layout.slot(copy.dst_binding, copy.dst_array_element)?;
        let mut entries = [Entry::default(); AT_ONCE as usize];
        for done in (0..copy.descriptor_count).step_by(AT_ONCE as usize) {
            let entries = &mut entries[..(copy.descriptor_count - done).min(AT_ONCE) as usize];
            source.inspect(|(from, start)| from.read(start.saturating_add(done), entries));
            to.write(first.saturating_add(done), entries.iter().copied());
        }
        Some(())
    }

    /// # Safety
    /// The driver has just made `handle` from `info`.
    pub unsafe fn create_template(
        &self,
        handle: vk::DescriptorUpdateTemplate,
        info: &vk::DescriptorUpdateTemplateCreateInfo,
    ) {
        // SAFETY: the caller's promise.
        let entries = unsafe { array(info.p_descriptor_update_entries, info.descriptor_update_entry_count) };
        self.templates
            .insert(handle, Template { entries: entries.to_vec(), bind_point: info.pipeline_bind_point });
    }
}
