//! A map from handles to the layer's state, with no lock.

use super::spread;
use std::ptr::{NonNull, null_mut};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicU64};

/// The key of a node that may be used again. Real keys are addresses.
const VACANT: u64 = 0;
/// The key of a node that is being filled, or that a hidden [`Seat`] keeps.
const CLAIMED: u64 = 1;

/// Nodes are reused and never freed, so a lookup can walk a chain while others change it.
struct Node<T> {
    key: AtomicU64,
    value: AtomicPtr<T>,
    next: AtomicPtr<Node<T>>,
}

impl<T> Node<T> {
    const fn new(key: u64) -> Self {
        Self { key: AtomicU64::new(key), value: AtomicPtr::new(null_mut()), next: AtomicPtr::new(null_mut()) }
    }
}

/// A lookup's time goes into loads that wait for each other, so each chain's first node lies in the table itself.
pub struct Table<T, const BUCKETS: usize> {
    buckets: [Node<T>; BUCKETS],
}

impl<T: Send + Sync + 'static, const BUCKETS: usize> Table<T, BUCKETS> {
    pub const fn new() -> Self {
        Self { buckets: [const { Node::new(VACANT) }; BUCKETS] }
    }

    #[inline(always)]
    fn bucket(&self, key: u64) -> &Node<T> {
        // The top 16 bits may say whose key it is. Without them, the search need not wait until that is known.
        let key = key & (u64::MAX >> 16);
        // A huge table does not fit the cache, so objects that lie close in memory get buckets that do too.
        let index =
            if BUCKETS > 16384 { spread(key >> 16) + (key >> 6) + (key & 63) * 1021 } else { spread(key) };
        &self.buckets[index as usize % BUCKETS]
    }

    #[inline(always)]
    fn after(node: &Node<T>) -> Option<&Node<T>> {
        // SAFETY: nodes are complete before they are linked, and never freed.
        unsafe { node.next.load(Acquire).as_ref() }
    }

    fn chain(bucket: &Node<T>) -> impl Iterator<Item = &Node<T>> {
        std::iter::successors(Some(bucket), |node| Self::after(node))
    }

    #[inline(always)]
    fn node(&self, key: u64) -> Option<&Node<T>> {
        let mut node = self.bucket(key);
        while node.key.load(Acquire) != key {
            node = Self::after(node)?;
        }
        Some(node)
    }

    /// # Safety
    /// The result is not used after `key` is removed. Vulkan forbids using a handle during or after its
    /// destruction, so a hook may keep it until it returns.
    #[inline(always)]
    pub unsafe fn get(&self, key: u64) -> Option<&'static T> {
        // SAFETY: the caller's promise.
        unsafe { self.node(key)?.value.load(Relaxed).as_ref() }
    }

    /// A value that `key` already has is leaked.
    pub fn insert(&self, key: u64, value: Box<T>) {
        let node = self.node(key).unwrap_or_else(|| self.claim(key));
        node.value.store(Box::into_raw(value), Relaxed);
        node.key.store(key, Release);
    }

    /// A node in the bucket of `key` that nobody else will use.
    #[inline(never)]
    fn claim(&self, key: u64) -> &Node<T> {
        let bucket = self.bucket(key);
        let take = |node: &&Node<T>| {
            node.key.load(Relaxed) == VACANT
                && node.key.compare_exchange(VACANT, CLAIMED, Acquire, Relaxed).is_ok()
        };
        if let Some(node) = Self::chain(bucket).find(take) {
            return node;
        }
        let node = &*Box::leak(Box::new(Node::new(CLAIMED)));
        let mut first = bucket.next.load(Acquire);
        loop {
            node.next.store(first, Relaxed);
            match bucket.next.compare_exchange(first, std::ptr::from_ref(node).cast_mut(), AcqRel, Acquire) {
                Ok(_) => return node,
                Err(newer) => first = newer,
            }
        }
    }

    /// Lets lookups of `key` find the seat's value.
    #[inline(always)]
    pub fn show(&'static self, seat: &mut Seat<T>, key: u64) {
        let node = match seat.node {
            Some(node) if seat.key == key => node,
            _ => {
                seat.leave();
                let node = self.claim(key);
                node.value.store(seat.value.as_ptr(), Relaxed);
                (seat.node, seat.key) = (Some(node), key);
                node
            }
        };
        node.key.store(key, Release);
    }

    /// Not for the key of a [`Seat`].
    pub fn remove(&self, key: u64) -> Option<Box<T>> {
        let node = self.node(key)?;
        let value = node.value.swap(null_mut(), AcqRel);
        node.key.store(VACANT, Release);
        // SAFETY: it came from `Box::into_raw`, and the swap made it ours alone.
        (!value.is_null()).then(|| unsafe { Box::from_raw(value) })
    }

    /// # Safety
    /// No value is freed while the results are in use.
    pub unsafe fn values(&self) -> impl Iterator<Item = &T> {
        // SAFETY: the caller's promise.
        self.buckets
            .iter()
            .flat_map(Self::chain)
            .filter_map(|node| unsafe { node.value.load(Acquire).as_ref() })
    }
}

/// Owns a value that is in a table at some times. It keeps its node in between, so coming back under the same key
/// costs one plain store. Drivers give a pool's sets the same handles after each reset.
pub struct Seat<T: 'static> {
    value: NonNull<T>,
    node: Option<&'static Node<T>>,
    key: u64,
}

// SAFETY: it owns its value, as a box does.
unsafe impl<T: Send + Sync> Send for Seat<T> {}

impl<T> Seat<T> {
    pub fn new(value: T) -> Self {
        Self { value: Box::leak(Box::new(value)).into(), node: None, key: VACANT }
    }

    #[inline(always)]
    pub fn value(&self) -> &T {
        // SAFETY: it lives as long as the seat.
        unsafe { self.value.as_ref() }
    }

    /// Takes the value out of the table. Those who found it there have promised not to use it any more.
    #[inline(always)]
    pub fn hide(&mut self) -> &mut T {
        self.node.inspect(|node| node.key.store(CLAIMED, Relaxed));
        // SAFETY: nobody else can reach it now.
        unsafe { self.value.as_mut() }
    }

    fn leave(&mut self) {
        if let Some(node) = self.node.take() {
            node.value.store(null_mut(), Relaxed);
            node.key.store(VACANT, Release);
        }
    }
}

impl<T> Drop for Seat<T> {
    fn drop(&mut self) {
        self.leave();
        // SAFETY: it came from a box, and nobody else can reach it now.
        drop(unsafe { Box::from_raw(self.value.as_ptr()) });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn threads_that_share_buckets_each_find_their_own_values() {
        static TABLE: Table<u64, 2> = Table::new();
        std::thread::scope(|scope| {
            for thread in 1..=4 {
                scope.spawn(move || {
                    for key in (0..5000).map(|index| thread * 100_000 + index) {
                        TABLE.insert(key, Box::new(key * 2));
                        // SAFETY: only this thread removes the key.
                        assert_eq!(unsafe { TABLE.get(key) }, Some(&(key * 2)));
                        assert_eq!(TABLE.remove(key), Some(Box::new(key * 2)));
                        assert_eq!(TABLE.remove(key), None);
                    }
                });
            }
        });
        let nodes = TABLE.buckets.iter().flat_map(Table::<u64, 2>::chain).count();
        assert!(nodes < 100, "{nodes} nodes: vacant ones are not reused");
    }

    #[test]
    fn a_seat_is_found_only_under_the_key_that_it_shows() {
        static TABLE: Table<&str, 2> = Table::new();
        // SAFETY: the value is copied at once.
        let find = |key| unsafe { TABLE.get(key) }.copied();
        let (mut first, mut second) = (Seat::new("first"), Seat::new("second"));
        TABLE.show(&mut first, 100);
        assert_eq!(find(100), Some("first"));
        first.hide();
        assert_eq!(find(100), None);
        // Another pool gets the handle, and the first seat's moving on must not disturb it.
        TABLE.show(&mut second, 100);
        TABLE.show(&mut first, 200);
        assert_eq!((find(100), find(200)), (Some("second"), Some("first")));
        *second.hide() = "again";
        TABLE.show(&mut second, 100);
        drop(first);
        assert_eq!((find(100), find(200)), (Some("again"), None));
    }
}
