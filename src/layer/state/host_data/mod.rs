//! Reads what failed work points to in the program's host-visible buffers: indirect arguments, uniform buffers and
//! descriptor buffers.
//!
//! That happens when work stalls, at a loss, and as soon as the driver signals work that has not finished. The last
//! comes before the program hears of the signal, and so before it can reuse the memory.

pub mod mappings;
mod wanted;

use crate::format::model::{DescriptorType, HostData, LayoutBinding, LayoutId, SubmissionId, Time};
use crate::journal::descriptors::{PAGE_SLOTS, Page, pack, target_type};
use crate::layer::state::contained;
use crate::layer::state::tracker::Tracker;
use crate::layer::state::work::{Failed, Suspicion};
use crate::os::clock;
use mappings::{Reader, Source};
use std::sync::{RwLockWriteGuard, TryLockError};
use std::time::{Duration, Instant};
use wanted::Wanted;

/// How long to wait for threads that are mapping or freeing memory.
const LONGEST_WAIT: Duration = Duration::from_millis(100);
/// For one submission.
const MOST_BYTES: usize = 256 << 10;
const MOST_DESCRIPTORS: u32 = 4 << 20;

#[inline(never)]
pub fn save(tracker: &Tracker, suspicion: Suspicion) {
    // A Vulkan SC program's callbacks could run inside our calls.
    if tracker.sources.sc_fault {
        return;
    }
    let failed = tracker.work().take_failed(suspicion);
    if failed.is_empty() {
        return;
    }
    let Some(_exclusive) = keep_memory_still(tracker) else {
        let why = "another thread of the program was inside the driver for too long";
        return tracker.facts().gap("the contents of indirect, uniform and descriptor buffers", why);
    };
    // SAFETY: every hook that maps, unmaps or frees memory waits for `_exclusive`, which outlives the reader.
    let mut reader = unsafe { Reader::new(tracker) };
    contained(|| failed.iter().for_each(|work| save_for(tracker, &mut reader, work)));
}

fn keep_memory_still(tracker: &Tracker) -> Option<RwLockWriteGuard<'_, ()>> {
    let start = Instant::now();
    loop {
        match tracker.probing.try_write() {
            Ok(guard) => return Some(guard),
            Err(TryLockError::Poisoned(poisoned)) => return Some(poisoned.into_inner()),
            Err(TryLockError::WouldBlock) if start.elapsed() > LONGEST_WAIT => return None,
            Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_micros(200)),
        }
    }
}

#[inline(never)]
fn save_for(tracker: &Tracker, reader: &mut Reader, work: &Failed) {
    let mut wanted = Wanted::default();
    work.recordings.iter().for_each(|recording| wanted.add_recording(recording));
    let mut sets =
        SetReader { tracker, submission: work.id, read: clock::now(), allowance: MOST_DESCRIPTORS };
    for (address, layout) in std::mem::take(&mut wanted.buffer_sets) {
        sets.save(reader, address, layout, &mut wanted);
    }
    let mut allowance = MOST_BYTES;
    for (source, length) in wanted.ranges {
        let Some((buffer, offset, bytes)) = reader.read(source, length.min(allowance)) else { continue };
        allowance -= bytes.len();
        let data = HostData { submission: work.id, buffer, offset, read: sets.read, bytes };
        tracker.work().keep(work.id, &data);
    }
}

/// Turns the sets in descriptor buffers into pages.
struct SetReader<'a> {
    tracker: &'a Tracker,
    submission: SubmissionId,
    read: Time,
    allowance: u32,
}

impl SetReader<'_> {
    #[inline(never)]
    fn save(
        &mut self,
        reader: &mut Reader,
        address: u64,
        layout: LayoutId,
        wanted: &mut Wanted,
    ) -> Option<()> {
        let known = &self.tracker.descriptors.buffers;
        let layout = known.layout(layout)?;
        // Without this check, a set in memory that the host cannot read would pass for one that is partly known.
        reader.read(Source::Address(address), 1)?;
        for (index, (binding, offset)) in layout.facts.bindings.iter().zip(&layout.buffer_offsets).enumerate()
        {
            if target_type(binding.descriptor_type).is_none()
                && binding.descriptor_type != DescriptorType::MUTABLE
            {
                continue;
            }
            let (slots, stride) = (layout.slots_of(index), known.stride(binding));
            for first_slot in slots.clone().step_by(PAGE_SLOTS) {
                let count = (slots.end - first_slot).min(PAGE_SLOTS as u32);
                let bytes = stride.filter(|_| count <= self.allowance).and_then(|stride| {
                    let start =
                        address.wrapping_add(offset + u64::from(first_slot - slots.start) * stride as u64);
                    Some(reader.read(Source::Address(start), count as usize * stride)?.2)
                });
                self.allowance = self.allowance.saturating_sub(count);
                let mut page = Page {
                    key: address,
                    layout: layout.facts.id,
                    first_slot,
                    since: self.submission,
                    read: Some(self.read),
                    unknown: count,
                    entries: Vec::new(),
                };
                let Some((bytes, stride)) = bytes.zip(stride) else {
                    page.unknown = slots.end - first_slot;
                    self.tracker.work().keep(self.submission, &page);
                    break;
                };
                self.fill(&mut page, binding, bytes.chunks_exact(stride), wanted);
                self.tracker.work().keep(self.submission, &page);
            }
        }
        Some(())
    }

    fn fill<'b>(
        &self,
        page: &mut Page,
        binding: &LayoutBinding,
        elements: impl Iterator<Item = &'b [u8]>,
        wanted: &mut Wanted,
    ) {
        let recognise = |bytes: &[u8]| {
            let is_blank = bytes.iter().all(|&byte| byte == 0);
            let entry = self.tracker.descriptors.buffers.recognise(binding, bytes);
            page.unknown -= u32::from(entry.is_some() || is_blank);
            entry.inspect(|entry| wanted.add_uniform(entry, 0)).unwrap_or_default()
        };
        pack(elements.map(recognise), &mut page.entries);
    }
}
