//! Sets that are large, or that may change after they are bound.
//!
//! A submission writes a new version of each page that has changed. An old version stays in the journal until the
//! submissions that saw it have finished. So memory grows with the live descriptors, and not with the updates.

use crate::format::model::{LayoutId, SubmissionId};
use crate::journal::descriptors::{Entry, PAGE_SLOTS, Page, pack};
use crate::journal::write::{Recordings, StoredPage};
use crate::layer::state::lock;
use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

pub struct DescriptorTable {
    /// Unlike a handle, it is never used again.
    pub key: u64,
    layout: LayoutId,
    slot_count: u32,
    pages: Mutex<Pages>,
    freed: Arc<Freed>,
}

#[derive(Default)]
struct Pages {
    /// A page exists once something in it has been written.
    all: Vec<Option<Box<TablePage>>>,
    changed: Vec<u32>,
}

struct TablePage {
    entries: [Entry; PAGE_SLOTS],
    is_changed: bool,
    stored: Option<StoredPage>,
}

/// The stored pages of tables that are gone. A table may end while the journal is locked, so they wait here.
#[derive(Default)]
pub struct Freed(Mutex<Vec<StoredPage>>);

/// Versions of pages that were replaced at a submission, oldest first.
#[derive(Default)]
pub struct Replaced(VecDeque<(SubmissionId, StoredPage)>);

impl Replaced {
    /// Lets go of the pages that no submission from `oldest_pending` on can have seen.
    pub fn release(&mut self, oldest_pending: SubmissionId, freed: &Freed, journal: &mut Recordings) {
        let count = self.0.partition_point(|&(replaced_at, _)| replaced_at <= oldest_pending);
        self.0.drain(..count).for_each(|(_, page)| journal.release_page(page));
        lock(&freed.0).drain(..).for_each(|page| journal.release_page(page));
    }
}

impl DescriptorTable {
    #[inline(never)]
    pub fn new(layout: LayoutId, slot_count: u32, freed: &Arc<Freed>) -> Arc<Self> {
        static KEYS: AtomicU64 = AtomicU64::new(1);
        Arc::new(Self {
            key: KEYS.fetch_add(1, Relaxed),
            layout,
            slot_count,
            pages: Mutex::default(),
            freed: freed.clone(),
        })
    }

    #[inline(never)]
    pub fn write(&self, first: u32, entries: impl Iterator<Item = Entry>) {
        let Pages { all, changed } = &mut *lock(&self.pages);
        for (slot, entry) in (first as usize..self.slot_count as usize).zip(entries) {
            let index = slot / PAGE_SLOTS;
            if index >= all.len() {
                all.resize_with(index + 1, || None);
            }
            let page = all[index].get_or_insert_with(blank_page);
            page.entries[slot % PAGE_SLOTS] = entry;
            if !std::mem::replace(&mut page.is_changed, true) {
                changed.push(index as u32);
            }
        }
    }

    pub fn read(&self, first: u32, into: &mut [Entry]) {
        let pages = lock(&self.pages);
        for (slot, entry) in (first as usize..).zip(into) {
            let page = pages.all.get(slot / PAGE_SLOTS).and_then(Option::as_ref);
            *entry = page.map(|page| page.entries[slot % PAGE_SLOTS]).unwrap_or_default();
        }
    }

    /// Stores the pages that have changed, as a submission finds them.
    pub fn save(&self, submission: SubmissionId, journal: &mut Recordings, replaced: &mut Replaced) {
        let Pages { all, changed } = &mut *lock(&self.pages);
        let mut record = Page { key: self.key, layout: self.layout, since: submission, ..Page::default() };
        for index in changed.drain(..) {
            let Some(page) = &mut all[index as usize] else { continue };
            let length = page.entries.iter().rposition(|entry| entry.stamp != 0).map_or(0, |last| last + 1);
            (record.first_slot, record.unknown) = (index * PAGE_SLOTS as u32, 0);
            record.entries.clear();
            pack(page.entries[..length].iter().copied(), &mut record.entries);
            if !journal.has_room_for_page(record.entries.len()) {
                // Without a new version, the old one would pass for it.
                (record.entries, record.unknown) = (Vec::new(), length as u32);
            }
            page.is_changed = false;
            replaced.0.extend(page.stored.replace(journal.hold_page(&record)).map(|old| (submission, old)));
        }
    }
}

#[cold]
#[inline(never)]
fn blank_page() -> Box<TablePage> {
    Box::new(TablePage { entries: [Entry::default(); PAGE_SLOTS], is_changed: false, stored: None })
}

impl Drop for DescriptorTable {
    fn drop(&mut self) {
        let mut pages = lock(&self.pages);
        let mut stored = pages.all.iter_mut().flatten().filter_map(|page| page.stored.take()).peekable();
        if stored.peek().is_some() {
            lock(&self.freed.0).extend(stored);
        }
    }
}
