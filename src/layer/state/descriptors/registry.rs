//! A device's objects of one type, which any thread finds without a lock.

use crate::layer::state::lock;
use crate::layer::state::table::Table;
use ash::vk;
use std::collections::HashMap;
use std::sync::Mutex;

pub struct Registry<T: Send + Sync + 'static> {
    table: &'static Table<T, 1024>,
    salt: u16,
    /// How many live objects have each key. A driver may give objects that are alike one handle.
    counts: Mutex<HashMap<u64, usize>>,
}

#[inline(always)]
pub(super) fn key(handle: impl vk::Handle, salt: u16) -> u64 {
    handle.as_raw() ^ u64::from(salt) << 48
}

impl<T: Send + Sync + 'static> Registry<T> {
    pub(super) fn new(table: &'static Table<T, 1024>, salt: u16) -> Self {
        Self { table, salt, counts: Mutex::default() }
    }

    pub fn insert(&self, handle: impl vk::Handle, value: T) {
        let (key, mut counts) = (key(handle, self.salt), lock(&self.counts));
        let count = counts.entry(key).or_default();
        *count += 1;
        if *count == 1 {
            self.table.insert(key, Box::new(value));
        }
    }

    pub fn remove(&self, handle: impl vk::Handle) {
        let (key, mut counts) = (key(handle, self.salt), lock(&self.counts));
        match counts.get_mut(&key) {
            Some(count @ 2..) => *count -= 1,
            Some(_) => {
                counts.remove(&key);
                self.table.remove(key);
            }
            None => {}
        }
    }

    /// # Safety
    /// The result is not used after the object has been destroyed.
    #[inline(always)]
    pub unsafe fn get(&self, handle: impl vk::Handle) -> Option<&T> {
        // SAFETY: the caller's promise.
        unsafe { self.table.get(key(handle, self.salt)) }
    }
}

impl<T: Send + Sync + 'static> Drop for Registry<T> {
    fn drop(&mut self) {
        lock(&self.counts).keys().for_each(|&key| drop(self.table.remove(key)));
    }
}
