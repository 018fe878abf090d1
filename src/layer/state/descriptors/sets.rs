//! Descriptor sets and their pools.

use super::layouts::{FirstSlots, SetLayout};
use super::registry::key;
use super::tables::DescriptorTable;
use super::{Descriptors, SETS};
use crate::journal::descriptors::Entry;
use crate::layer::state::table::Seat;
use ash::vk;
use std::cell::UnsafeCell;
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

/// The most slots of a set that is copied into recordings. It fits one record.
pub const MOST_SMALL_SLOTS: u32 = 48;

/// Atomic, so that a program whose threads race on a set harms only what is recorded of it.
#[derive(Default)]
pub struct Slot([AtomicU64; 4]);

impl Slot {
    #[inline(always)]
    pub fn store(&self, entry: Entry) {
        self.0.iter().zip(entry.to_array()).for_each(|(field, value)| field.store(value, Relaxed));
    }

    #[inline(always)]
    fn load(&self) -> Entry {
        Entry::from_array(self.0.each_ref().map(|field| field.load(Relaxed)))
    }
}

pub struct Set {
    pub layout: Arc<SetLayout>,
    /// A copy from the layout, which saves each write three loads that wait for each other.
    first_slots: FirstSlots,
    /// Empty if it is a table.
    slots: Vec<Slot>,
    pub table: Option<Arc<DescriptorTable>>,
    /// Its index among its pool's live sets.
    place: AtomicUsize,
}

impl Set {
    /// `None` for a table, and for bindings with high numbers.
    #[inline(always)]
    pub fn small_slot(&self, binding: u32, element: u32) -> Option<&Slot> {
        let first = (*self.first_slots.get(binding as usize)?)?.get() - 1;
        self.slots.get(usize::from(first).wrapping_add(element as usize))
    }

    #[inline(always)]
    pub fn write(&self, first: u32, entries: impl Iterator<Item = Entry>) {
        if let Some(table) = &self.table {
            return table.write(first, entries);
        }
        for (slot, entry) in self.slots.iter().skip(first as usize).zip(entries) {
            slot.store(entry);
        }
    }

    /// All of a small set's descriptors.
    #[inline(always)]
    pub fn entries(&self) -> impl ExactSizeIterator<Item = Entry> {
        self.slots.iter().map(Slot::load)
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
    /// The live sets, and then freed ones, whose memory the next ones take over.
    seats: Vec<Seat<Set>>,
    live: usize,
    /// Without tables, a reset need not touch the sets themselves.
    has_tables: bool,
}

impl PoolSets {
    #[inline(always)]
    fn reset(&mut self) {
        for seat in &mut self.seats[..self.live] {
            let set = seat.hide();
            if self.has_tables {
                set.table = None;
            }
        }
        (self.live, self.has_tables) = (0, false);
    }

    fn free(&mut self, set: *const Set, place: usize) {
        let Some(seat) = self.seats[..self.live].get_mut(place).filter(|seat| ptr::eq(seat.value(), set))
        else {
            return;
        };
        seat.hide().table = None;
        self.live -= 1;
        self.seats.swap(place, self.live);
        self.seats[place].value().place.store(place, Relaxed);
    }

    #[cold]
    fn add_seat(&mut self, layout: &Arc<SetLayout>) {
        self.seats.push(Seat::new(Set {
            layout: layout.clone(),
            first_slots: layout.first_slots,
            slots: Vec::new(),
            table: None,
            place: 0.into(),
        }));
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
                if pool.live == pool.seats.len() {
                    pool.add_seat(layout);
                }
                let seat = &mut pool.seats[pool.live];
                let set = seat.hide();
                set.place = pool.live.into();
                if Arc::ptr_eq(&set.layout, layout) && layout.is_always_small && !set.slots.is_empty() {
                    set.slots.fill_with(Slot::default);
                } else {
                    self.renew(set, layout, variable_counts.get(index).copied().unwrap_or(0));
                    pool.has_tables |= set.table.is_some();
                }
                SETS.show(seat, key(handle, self.salt));
                pool.live += 1;
            }
        };
        // SAFETY: the caller's promise.
        unsafe { self.with_pool(pool, add_all) };
    }

    #[inline(never)]
    fn renew(&self, set: &mut Set, layout: &Arc<SetLayout>, variable_count: u32) {
        if !Arc::ptr_eq(&set.layout, layout) {
            (set.layout, set.first_slots) = (layout.clone(), layout.first_slots);
        }
        set.slots.clear();
        let count = layout.slot_count(variable_count);
        if count > MOST_SMALL_SLOTS || layout.changes_after_binding {
            set.table = Some(DescriptorTable::new(layout.facts.id, count, &self.freed_pages));
        } else {
            set.slots.resize_with(count as usize, Slot::default);
        }
    }

    /// # Safety
    /// The program is about to free these sets of the pool, on this thread.
    pub unsafe fn free(&self, pool: vk::DescriptorPool, handles: &[vk::DescriptorSet]) {
        let remove_all = |pool: &mut PoolSets| {
            for &handle in handles {
                // SAFETY: the caller's promise.
                let Some(set) = (unsafe { self.set(handle) }) else { continue };
                pool.free(set, set.place.load(Relaxed));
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
