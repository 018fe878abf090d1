//! `VK_EXT_descriptor_buffer`. The program copies opaque bytes into its own memory, so the layer remembers what each
//! string of bytes stood for.

use super::layouts::SetLayout;
use crate::format::model::{DescriptorType, LayoutBinding, LayoutId, ObjectType};
use crate::journal::descriptors::{Entry, target_type};
use crate::layer::state::lock;
use ash::vk::{self, Handle as _};
use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use xxhash_rust::xxh3::xxh3_64;

/// The fewest descriptors that are remembered, however small the program's descriptor buffers are.
const FEWEST_REMEMBERED: usize = 1 << 16;

#[derive(Default)]
pub struct Known(Mutex<Remembered>);

#[derive(Default)]
struct Remembered {
    /// By the hash of their bytes. When `newer` is full it replaces `older`.
    newer: HashMap<u64, Entry>,
    older: HashMap<u64, Entry>,
    /// How many bytes the live descriptor buffers had when `newer` was last full.
    buffer_bytes: u64,
    /// Each type that the program has asked for, with the size of its descriptors.
    sizes: Vec<(DescriptorType, usize)>,
    /// The layouts for descriptor buffers. A recording names them by id, and may outlive their handles.
    layouts: HashMap<LayoutId, Arc<SetLayout>>,
}

/// # Safety
/// `info` is valid.
pub unsafe fn entry_of(info: &vk::DescriptorGetInfoEXT, stamp: u64) -> Entry {
    let by_address = |target, range| Entry { target, offset: Entry::BY_ADDRESS, range, stamp };
    let null = Entry { stamp, ..Entry::default() };
    // SAFETY: the caller's promise. The type selects the member, and members of one kind have one C type.
    unsafe {
        match target_type(DescriptorType(info.ty.as_raw())) {
            Some(ObjectType::IMAGE_VIEW) => info
                .data
                .p_sampled_image
                .as_ref()
                .map_or(null, |image| Entry { target: image.image_view.as_raw(), ..null }),
            Some(ObjectType::BUFFER | ObjectType::BUFFER_VIEW) => info
                .data
                .p_uniform_buffer
                .as_ref()
                .map_or(null, |buffer| by_address(buffer.address, buffer.range)),
            Some(ObjectType::ACCELERATION_STRUCTURE) => by_address(info.data.acceleration_structure, 0),
            Some(_) => Entry { target: info.data.acceleration_structure, ..null },
            None => null,
        }
    }
}

impl Known {
    /// `buffer_bytes` gives the size of all live descriptor buffers, which bounds how many descriptors can matter.
    pub fn learn(&self, bytes: &[u8], entry: Entry, buffer_bytes: impl FnOnce() -> u64) {
        let Some(descriptor_type) = entry.descriptor_type().filter(|_| !bytes.is_empty()) else { return };
        let mut known = lock(&self.0);
        if !known.sizes.contains(&(descriptor_type, bytes.len())) {
            known.sizes.push((descriptor_type, bytes.len()));
        }
        let is_full = |known: &Remembered| {
            let smallest = known.sizes.iter().map(|size| size.1 as u64).min().unwrap_or(1);
            known.newer.len() >= FEWEST_REMEMBERED
                && known.newer.len() as u64 >= known.buffer_bytes / smallest
        };
        if is_full(&known) {
            known.buffer_bytes = buffer_bytes();
            if is_full(&known) {
                known.older = std::mem::take(&mut known.newer);
            }
        }
        known.newer.insert(xxh3_64(bytes), entry);
    }

    pub fn add_layout(&self, layout: &Arc<SetLayout>) {
        lock(&self.0).layouts.entry(layout.facts.id).or_insert_with(|| layout.clone());
    }

    pub fn layout(&self, id: LayoutId) -> Option<Arc<SetLayout>> {
        lock(&self.0).layouts.get(&id).cloned()
    }

    /// The size of one element of a binding; `None` if the program has asked for no descriptor that fits it.
    pub fn stride(&self, binding: &LayoutBinding) -> Option<usize> {
        let fits = |size: &&(DescriptorType, usize)| {
            size.0 == binding.descriptor_type || binding.descriptor_type == DescriptorType::MUTABLE
        };
        lock(&self.0).sizes.iter().filter(fits).map(|size| size.1).max()
    }

    /// What one element's bytes stand for. Those of a mutable type may be followed by padding.
    pub fn recognise(&self, binding: &LayoutBinding, bytes: &[u8]) -> Option<Entry> {
        let known = lock(&self.0);
        let find = |length: usize| {
            let hash = xxh3_64(bytes.get(..length)?);
            known.newer.get(&hash).or_else(|| known.older.get(&hash)).copied()
        };
        if binding.descriptor_type == DescriptorType::MUTABLE {
            return known
                .sizes
                .iter()
                .filter_map(|size| Some((size.1, find(size.1)?)))
                .max_by_key(|found| found.0)
                .map(|found| found.1);
        }
        // A driver may give uniform and storage buffers the same bytes.
        find(bytes.len())
            .map(|entry| Entry { stamp: Entry::stamp(binding.descriptor_type, entry.stamp as u32), ..entry })
    }
}
