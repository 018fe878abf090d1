//! A map from dispatchable handles to the layer's state, with no lock.

use std::ptr::null_mut;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicUsize};

/// The key of a node that may be used again. Real keys are addresses.
const VACANT: usize = 0;
/// The key of a node that is being filled.
const CLAIMED: usize = 1;

/// Nodes are reused and never freed, so a lookup can walk a chain while others change it.
struct Node<T> {
    key: AtomicUsize,
    value: AtomicPtr<T>,
    next: AtomicPtr<Node<T>>,
}

pub struct Table<T, const BUCKETS: usize> {
    buckets: [AtomicPtr<Node<T>>; BUCKETS],
}

impl<T: Send + Sync + 'static, const BUCKETS: usize> Table<T, BUCKETS> {
    pub const fn new() -> Self {
        Self { buckets: [const { AtomicPtr::new(null_mut()) }; BUCKETS] }
    }

    #[inline(always)]
    fn bucket(&self, key: usize) -> &AtomicPtr<Node<T>> {
        &self.buckets[((key as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40) as usize % BUCKETS]
    }

    #[inline(always)]
    fn chain(bucket: &AtomicPtr<Node<T>>) -> impl Iterator<Item = &Node<T>> {
        let mut link = bucket;
        std::iter::from_fn(move || {
            // SAFETY: nodes are complete before they are linked, and never freed.
            let node = unsafe { link.load(Acquire).as_ref() }?;
            link = &node.next;
            Some(node)
        })
    }

    #[inline(always)]
    fn node(&self, key: usize) -> Option<&Node<T>> {
        Self::chain(self.bucket(key)).find(|node| node.key.load(Acquire) == key)
    }

    /// # Safety
    /// The result is not used after `key` is removed. Vulkan forbids using a handle during or after its
    /// destruction, so a hook may keep it until it returns.
    #[inline(always)]
    pub unsafe fn get(&self, key: usize) -> Option<&'static T> {
        // SAFETY: the caller's promise.
        unsafe { self.node(key)?.value.load(Relaxed).as_ref() }
    }

    /// A value that `key` already has is leaked.
    pub fn insert(&self, key: usize, value: Box<T>) {
        let value = Box::into_raw(value);
        let bucket = self.bucket(key);
        let claim = |node: &&Node<T>| node.key.compare_exchange(VACANT, CLAIMED, Acquire, Relaxed).is_ok();
        if let Some(node) = self.node(key).or_else(|| Self::chain(bucket).find(claim)) {
            node.value.store(value, Relaxed);
            node.key.store(key, Release);
            return;
        }
        let node = &*Box::leak(Box::new(Node {
            key: key.into(),
            value: value.into(),
            next: null_mut::<Node<T>>().into(),
        }));
        let mut first = bucket.load(Acquire);
        loop {
            node.next.store(first, Relaxed);
            match bucket.compare_exchange(first, std::ptr::from_ref(node).cast_mut(), AcqRel, Acquire) {
                Ok(_) => return,
                Err(newer) => first = newer,
            }
        }
    }

    pub fn remove(&self, key: usize) -> Option<Box<T>> {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn threads_that_share_buckets_each_find_their_own_values() {
        static TABLE: Table<usize, 2> = Table::new();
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
        let nodes = TABLE.buckets.iter().flat_map(Table::<usize, 2>::chain).count();
        assert!(nodes < 100, "{nodes} nodes: vacant ones are not reused");
    }
}
