//! The layouts of sets and pipelines.

use super::sets::MOST_SMALL_SLOTS;
use crate::format::codec;
use crate::format::model::{self, DescriptorType, LayoutBinding, LayoutId};
use crate::journal::descriptors::slot_count;
use crate::layer::state::tracker::Tracker;
use crate::vulkan::{array, chain};
use ash::vk::{self, DescriptorBindingFlags as BindingFlags};
use serde::Serialize;
use std::num::NonZeroU8;
use std::ops::Range;
use std::sync::Arc;

/// A layout has to fit a log record.
const MOST_BINDINGS: usize = 2048;

/// For the lowest binding numbers, their first slot plus one, if they have one and that fits.
pub type FirstSlots = [Option<NonZeroU8>; 24];

pub struct SetLayout {
    pub facts: model::SetLayout,
    /// The first slot of each binding, and then the number of slots.
    starts: Vec<u32>,
    pub first_slots: FirstSlots,
    /// All its sets have the same slots, and none is a table.
    pub is_always_small: bool,
    pub dynamic_count: usize,
    /// The program may write to such a set while it is bound.
    pub changes_after_binding: bool,
    /// Where each binding starts in a descriptor buffer. Empty if the layout is not for one.
    pub buffer_offsets: Vec<u64>,
}

pub struct PipelineLayout {
    pub id: LayoutId,
    pub sets: Vec<Option<Arc<SetLayout>>>,
}

/// Never 0, and short enough for a log's key.
fn id_of(definition: &impl Serialize) -> LayoutId {
    let mut bytes = Vec::new();
    codec::encode(definition, &mut bytes);
    LayoutId((xxhash_rust::xxh3::xxh3_64(&bytes) >> 8).max(1))
}

impl SetLayout {
    /// `None` if it is too large to keep.
    ///
    /// # Safety
    /// The driver has just made `handle` from `info`.
    pub unsafe fn new(
        tracker: &Tracker,
        handle: vk::DescriptorSetLayout,
        info: &vk::DescriptorSetLayoutCreateInfo,
    ) -> Option<Self> {
        // SAFETY: the caller's promise.
        let (given, flags) = unsafe {
            let flags = chain::find::<vk::DescriptorSetLayoutBindingFlagsCreateInfo>(info.p_next);
            let flags = flags.map_or(&[][..], |flags| array(flags.p_binding_flags, flags.binding_count));
            (array(info.p_bindings, info.binding_count), flags)
        };
        let describe = |(index, given): (usize, &vk::DescriptorSetLayoutBinding)| LayoutBinding {
            binding: given.binding,
            descriptor_type: DescriptorType(given.descriptor_type.as_raw()),
            count: given.descriptor_count,
            stages: given.stage_flags.as_raw(),
            flags: flags.get(index).map_or(0, |flags| flags.as_raw()),
        };
        let mut bindings: Vec<LayoutBinding> = Vec::new();
        for binding in given.iter().enumerate().map(describe).filter(|binding| binding.count > 0) {
            // The library's sorts take much of the program's stack.
            bindings.insert(bindings.partition_point(|other| other.binding < binding.binding), binding);
            if bindings.len() > MOST_BINDINGS {
                return None;
            }
        }
        let mut starts = vec![0_u32];
        for binding in &bindings {
            starts.push(starts[starts.len() - 1].saturating_add(slot_count(binding)));
        }
        let late = BindingFlags::UPDATE_AFTER_BIND | BindingFlags::UPDATE_UNUSED_WHILE_PENDING;
        let dynamic = bindings.iter().filter(|binding| binding.descriptor_type.is_dynamic());
        let offset_of = tracker.driver.binding_offset.filter(|_| {
            use vk::DescriptorSetLayoutCreateFlags as Flags;
            let placeless = Flags::PUSH_DESCRIPTOR_KHR | Flags::EMBEDDED_IMMUTABLE_SAMPLERS_EXT;
            info.flags.contains(Flags::DESCRIPTOR_BUFFER_EXT) && !info.flags.intersects(placeless)
        });
        let buffer_offset = |binding: &LayoutBinding| {
            let mut offset = 0;
            // SAFETY: the layout is for descriptor buffers, and has this binding.
            unsafe { offset_of?(tracker.driver.device, handle, binding.binding, &mut offset) };
            Some(offset)
        };
        let mut first_slots = FirstSlots::default();
        for (binding, &start) in bindings.iter().zip(&starts).filter(|(binding, _)| slot_count(binding) > 0) {
            if let Some(first) = first_slots.get_mut(binding.binding as usize) {
                *first = u8::try_from(start).ok().and_then(|start| NonZeroU8::new(start.wrapping_add(1)));
            }
        }
        let varies = late | BindingFlags::VARIABLE_DESCRIPTOR_COUNT;
        Some(Self {
            is_always_small: starts[bindings.len()] <= MOST_SMALL_SLOTS
                && bindings.iter().all(|binding| binding.flags & varies.as_raw() == 0),
            starts,
            first_slots,
            dynamic_count: dynamic.map(|binding| binding.count as usize).sum(),
            changes_after_binding: bindings.iter().any(|binding| binding.flags & late.as_raw() != 0),
            buffer_offsets: bindings.iter().filter_map(buffer_offset).collect(),
            facts: model::SetLayout {
                id: id_of(&(info.flags.as_raw(), &bindings)),
                flags: info.flags.as_raw(),
                bindings,
            },
        })
    }

    /// A write that passes the end of its binding goes on in the next one, as the slots do. `None` for an inline
    /// uniform block, whose elements are bytes.
    #[inline]
    pub fn slot(&self, binding: u32, element: u32) -> Option<u32> {
        let bindings = &self.facts.bindings;
        let index = match bindings.get(binding as usize) {
            Some(found) if found.binding == binding => binding as usize,
            _ => bindings.binary_search_by_key(&binding, |known| known.binding).ok()?,
        };
        let slots = self.slots_of(index);
        slots.start.checked_add(element).filter(|_| !slots.is_empty())
    }

    #[inline(always)]
    pub fn slots_of(&self, index: usize) -> Range<u32> {
        self.starts[index]..self.starts[index + 1]
    }

    /// How many slots a set has that was allocated with this count for a variable last binding.
    #[inline(always)]
    pub fn slot_count(&self, variable_count: u32) -> u32 {
        let Some(last) = self.facts.bindings.last() else { return 0 };
        let slots = self.slots_of(self.facts.bindings.len() - 1);
        if last.flags & BindingFlags::VARIABLE_DESCRIPTOR_COUNT.as_raw() == 0 {
            slots.end
        } else {
            slots.end.min(slots.start.saturating_add(variable_count))
        }
    }
}

impl PipelineLayout {
    /// # Safety
    /// `info` is valid.
    pub unsafe fn from_info(tracker: &Tracker, info: &vk::PipelineLayoutCreateInfo) -> Self {
        let is_independent = info.flags.contains(vk::PipelineLayoutCreateFlags::INDEPENDENT_SETS_EXT);
        // SAFETY: the caller's promise.
        unsafe {
            let ranges = array(info.p_push_constant_ranges, info.push_constant_range_count);
            Self::new(tracker, array(info.p_set_layouts, info.set_layout_count), ranges, is_independent)
        }
    }

    /// Logs it, too.
    ///
    /// # Safety
    /// Each of `sets` is live or null.
    pub unsafe fn new(
        tracker: &Tracker,
        sets: &[vk::DescriptorSetLayout],
        push_constants: &[vk::PushConstantRange],
        independent_sets: bool,
    ) -> Self {
        // SAFETY: the caller's promise.
        let known = |&set: &_| unsafe { tracker.descriptors.set_layouts.get(set) }.cloned();
        let sets: Vec<_> = sets.iter().map(known).collect();
        // A sum, since their order does not matter.
        let range_id =
            |range: &vk::PushConstantRange| id_of(&(range.stage_flags.as_raw(), range.offset, range.size)).0;
        let mut facts = model::PipelineLayout {
            id: LayoutId::default(),
            push_constants: push_constants.iter().map(range_id).fold(0, u64::wrapping_add),
            independent_sets,
            sets: sets.iter().map(|set| set.as_ref().map(|set| set.facts.id).unwrap_or_default()).collect(),
        };
        facts.id = id_of(&facts);
        tracker.objects().keep_layout(facts.id, &facts);
        Self { id: facts.id, sets }
    }

    #[inline(always)]
    pub fn set(&self, number: u32) -> Option<&Arc<SetLayout>> {
        self.sets.get(number as usize)?.as_ref()
    }
}
