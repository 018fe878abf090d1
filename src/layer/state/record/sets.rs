//! Records the descriptor sets that a command buffer binds and pushes.

use crate::format::model::LayoutId;
use crate::journal::descriptors::{Contents, Entry};
use crate::journal::stream::{LONGEST_RECORD, SetRecord, Tag};
use crate::journal::write::Stream;
use crate::layer::state::descriptors::layouts::PipelineLayout;
use crate::layer::state::descriptors::sets::Set;
use crate::layer::state::descriptors::tables::DescriptorTable;
use crate::layer::state::descriptors::writes::Run;
use crate::layer::state::spread;
use ash::vk::{self, Handle as _};
use std::sync::Arc;

const REMEMBERED: usize = 32;

#[derive(Default)]
pub struct Sets {
    /// Some of the sets that the recording has already, by a hash of their handle.
    seen: [u64; REMEMBERED],
    /// The tables that it binds, perhaps more than once each.
    pub tables: Vec<Arc<DescriptorTable>>,
    /// The addresses of the bound descriptor buffers.
    pub buffers: Vec<u64>,
}

/// Where a set goes.
#[derive(Clone, Copy)]
pub struct Place<'a> {
    pub bind_point: vk::PipelineBindPoint,
    pub layout: Option<&'a PipelineLayout>,
    pub number: u32,
}

impl Place<'_> {
    #[inline(always)]
    fn write(self, stream: &mut Stream, contents: Contents, set_layout: LayoutId, key: u64, offsets: &[u32]) {
        let record = SetRecord {
            bind_point: self.bind_point.as_raw(),
            number: self.number,
            layout: self.layout.map(|layout| layout.id).unwrap_or_default(),
            set_layout,
            key,
        };
        stream.parts(Tag::BindSet, contents as u16, record.encode(), offsets.iter().map(|&offset| [offset]));
    }

    /// # Safety
    /// The memory of the runs is valid.
    #[inline(always)]
    pub unsafe fn push(self, stream: &mut Stream, runs: impl Iterator<Item = Run>) {
        let Some(layout) = self.layout.and_then(|layout| layout.set(self.number)) else {
            return self.write(stream, Contents::Unknown, LayoutId::default(), 0, &[]);
        };
        for run in runs {
            const AT_ONCE: usize = (LONGEST_RECORD - 1) / Entry::WORDS;
            let Some(mut slot) = layout.slot(run.binding, run.element) else { continue };
            // SAFETY: the caller's promise.
            let mut entries = unsafe { run.entries() };
            while entries.len() > 0 && !stream.is_cut() {
                stream.parts(
                    Tag::Descriptors,
                    0,
                    [slot],
                    entries.by_ref().take(AT_ONCE).map(Entry::to_words),
                );
                slot = slot.saturating_add(AT_ONCE as u32);
            }
        }
        self.write(stream, Contents::Pushed, layout.facts.id, 0, &[]);
    }
}

impl Sets {
    /// A small set cannot change while a recording holds it, so one copy serves for all its bindings there.
    #[inline(always)]
    pub fn bind(
        &mut self,
        stream: &mut Stream,
        place: Place,
        handle: vk::DescriptorSet,
        set: Option<&Set>,
        offsets: &[u32],
    ) {
        let Some(set) = set else {
            return place.write(stream, Contents::Unknown, LayoutId::default(), 0, &[]);
        };
        let handle = handle.as_raw();
        let seen = &mut self.seen[spread(handle) as usize % REMEMBERED];
        let is_new = std::mem::replace(seen, handle) != handle;
        let (contents, key) = match &set.table {
            Some(table) => {
                self.tables.extend(is_new.then(|| table.clone()));
                (Contents::Table, table.key)
            }
            None if is_new => {
                stream.parts(Tag::Descriptors, 0, [0], set.entries().map(Entry::to_words));
                (Contents::Given, handle)
            }
            None => (Contents::AsBefore, handle),
        };
        place.write(stream, contents, set.layout.facts.id, key, offsets);
    }

    pub fn bind_buffer(&self, stream: &mut Stream, place: Place, index: u32, offset: u64) {
        let layout = place.layout.and_then(|layout| layout.set(place.number));
        match layout.zip(self.buffers.get(index as usize)) {
            Some((layout, base)) => {
                place.write(stream, Contents::Buffer, layout.facts.id, base.wrapping_add(offset), &[])
            }
            None => place.write(stream, Contents::Unknown, LayoutId::default(), 0, &[]),
        }
    }
}
