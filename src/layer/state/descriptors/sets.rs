//! Descriptor sets and their pools.

use super::layouts::SetLayout;
use super::registry::key;
use super::tables::DescriptorTable;
use super::{Descriptors, SETS};
use crate::journal::descriptors::Entry;
use ash::vk;
use std::cell::UnsafeCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

/// The most slots of a set that is copied into recordings. It fits one record.
pub const MOST_SMALL_SLOTS: u32 = 48;

/// Atomic, so that a program whose threads race on a set harms only what is recorded of it.
type Slot = [AtomicU64; 4];

pub struct Set {
    pub layout: Arc<SetLayout>,
    /// Empty if it is a table.
    slots: Vec<Slot>,
    pub table: Option<Arc<DescriptorTable>>,
    /// Its index among its pool's live sets.
    place: AtomicUsize,
}

impl Set {
    #[inline(always)]
    pub fn write(&self, first: u32, entries: impl Iterator<Item = Entry>) {
        if let Some(table) = &self.table {
            return table.write(first, entries);
        }
        for (slot, entry) in self.slots.iter().skip(first as usize).zip(entries) {
            slot.iter().zip(entry.to_array()).for_each(|(field, value)| field.store(value, Relaxed));
        }
    }

    /// All of a small set's descriptors.
    #[inline(always)]
    pub fn entries(&self) -> impl ExactSizeIterator<Item = Entry> {
        self.slots.iter().map(|slot| Entry::from_array(slot.each_ref().map(|field| field.load(Relaxed))))
    }

    pub fn read(&self, first: u32, into: &mut [Entry]) {
        match &self.table {
            Some(table) => table.read(first, into),
            None => {
                let mut entries = self.entries().skip(first as usize);
                into.fill_with(|| entries.next().unwrap_or_default());
            }
        }
    }
}

#[derive(Default)]
pub struct Pool(UnsafeCell<PoolSets>);

// SAFETY: Vulkan lets only one thread at a time use a pool.
unsafe impl Sync for Pool {}

#[derive(Default)]
struct PoolSets {
    /// Their keys.
    live: Vec<usize>,
    /// Freed sets, whose memory the next ones take over.
    #[expect(clippy::vec_box, reason = "the boxes themselves are what is reused")]
    spare: Vec<Box<Set>>,
}

impl PoolSets {
    #[inline(always)]
    fn recycle(&mut self, mut set: Box<Set>) {
        set.table = None;
        self.spare.push(set);
    }

    fn reset(&mut self) {
        while let Some(key) = self.live.pop() {
            SETS.remove(key).into_iter().for_each(|set| self.recycle(set));
        }
    }
}

impl Drop for PoolSets {
    fn drop(&mut self) {
        self.reset();
    }
}

impl Descriptors {
    /// # Safety
    /// The result is not used after the set has been freed.
    #[inline(always)]
    pub unsafe fn set(&self, handle: vk::DescriptorSet) -> Option<&Set> {
        // SAFETY: the caller's promise.
        unsafe { SETS.get(key(handle, self.salt)) }
    }

    pub fn create_pool(&self, pool: vk::DescriptorPool) {
        self.pools.insert(pool, Pool::default());
    }

    pub fn destroy_pool(&self, pool: vk::DescriptorPool) {
        self.pools.remove(pool);
    }

    /// # Safety
    /// The pool is live, and no other thread is using it.
    #[inline(always)]
    unsafe fn with_pool(&self, pool: vk::DescriptorPool, work: impl FnOnce(&mut PoolSets)) {
        // SAFETY: the caller's promise.
        unsafe { self.pools.get(pool).map(|pool| work(&mut *pool.0.get())) };
    }

    /// # Safety
    /// The driver has just allocated `handles` from the pool with these layouts, on this thread.
    #[inline(always)]
    pub unsafe fn allocate(
        &self,
        pool: vk::DescriptorPool,
        handles: &[vk::DescriptorSet],
        layouts: &[vk::DescriptorSetLayout],
        variable_counts: &[u32],
    ) {
        let add_all = |pool: &mut PoolSets| {
            for (index, (&handle, &layout)) in handles.iter().zip(layouts).enumerate() {
                // SAFETY: the caller's promise.
                let Some(layout) = (unsafe { self.set_layouts.get(layout) }) else { continue };
                let set = self.new_set(pool, layout, variable_counts.get(index).copied().unwrap_or(0));
                pool.live.push(key(handle, self.salt));
                SETS.insert(key(handle, self.salt), set);
            }
        };
        // SAFETY: the caller's promise.
        unsafe { self.with_pool(pool, add_all) };
    }

    #[inline(always)]
    fn new_set(&self, pool: &mut PoolSets, layout: &Arc<SetLayout>, variable_count: u32) -> Box<Set> {
        let mut set = pool.spare.pop().unwrap_or_else(|| {
            Box::new(Set { layout: layout.clone(), slots: Vec::new(), table: None, place: 0.into() })
        });
        if !Arc::ptr_eq(&set.layout, layout) {
            set.layout = layout.clone();
        }
        set.place = pool.live.len().into();
        set.slots.clear();
        let count = layout.slot_count(variable_count);
        if count > MOST_SMALL_SLOTS || layout.changes_after_binding {
            set.table = Some(DescriptorTable::new(layout.facts.id, count, &self.freed_pages));
        } else {
            set.slots.resize_with(count as usize, Slot::default);
        }
        set
    }

    /// # Safety
    /// The program is about to free these sets of the pool, on this thread.
    pub unsafe fn free(&self, pool: vk::DescriptorPool, handles: &[vk::DescriptorSet]) {
        let remove_all = |pool: &mut PoolSets| {
            for &handle in handles {
                let Some(set) = SETS.remove(key(handle, self.salt)) else { continue };
                let place = set.place.load(Relaxed);
                if pool.live.get(place) == Some(&key(handle, self.salt)) {
                    pool.live.swap_remove(place);
                    // SAFETY: only this thread can free the set that has moved.
                    let moved = pool.live.get(place).and_then(|&key| unsafe { SETS.get(key) });
                    moved.inspect(|moved| moved.place.store(place, Relaxed));
                }
                pool.recycle(set);
            }
        };
        // SAFETY: the caller's promise.
        unsafe { self.with_pool(pool, remove_all) };
    }

    /// # Safety
    /// The program is about to reset the pool, on this thread.
    pub unsafe fn reset_pool(&self, pool: vk::DescriptorPool) {
        // SAFETY: the caller's promise.
        unsafe { self.with_pool(pool, PoolSets::reset) };
    }
}
