//! Hands out the chunks that recordings are written to.

use super::Mapping;
use crate::journal::layout::{CHUNK, SEGMENT};
use std::collections::VecDeque;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// How much is allocated at a time.
const STEP: usize = 4 * SEGMENT;
/// A released chunk stays readable until it is reused, which gives a dump its history. The pool grows
/// rather than let that history fall below this share of it.
const HISTORY_SHARE: usize = 8;

pub struct Pool {
    mapping: Arc<Mapping>,
    region: Range<usize>,
    state: Mutex<State>,
}

struct State {
    /// Oldest first.
    released: VecDeque<u32>,
    never_used: Range<u32>,
    /// How many more may be allocated.
    unallocated: usize,
    closed: bool,
}

impl Pool {
    pub fn of_chunks(mapping: &Arc<Mapping>, region: Range<usize>) -> Self {
        let unallocated = region.len() / CHUNK;
        let state = State { released: VecDeque::new(), never_used: 0..0, unallocated, closed: false };
        Self { mapping: mapping.clone(), region, state: Mutex::new(state) }
    }

    /// Adds up to `count` chunks to `taken`.
    pub fn take(&self, count: usize, taken: &mut Vec<u32>) {
        let mut state = self.state();
        if state.closed {
            return;
        }
        for _ in 0..count {
            let wants_history = state.released.len() < self.region.len() / CHUNK / HISTORY_SHARE;
            if wants_history && state.never_used.is_empty() {
                self.grow(&mut state);
            }
            let fresh = if wants_history { state.never_used.next() } else { None };
            taken.extend(fresh.or_else(|| state.released.pop_front()));
        }
    }

    fn grow(&self, state: &mut State) {
        let count = state.unallocated.min(STEP / CHUNK);
        let start = self.region.start + state.never_used.end as usize * CHUNK;
        if count > 0 && self.mapping.allocate(start..start + count * CHUNK).is_ok() {
            state.never_used.end += count as u32;
            state.unallocated -= count;
        } else {
            state.unallocated = 0;
        }
    }

    pub fn release(&self, chunks: impl IntoIterator<Item = u32>) {
        self.state().released.extend(chunks);
    }

    /// Hands out no more, so that what the chunks hold now stays.
    pub fn close(&self) {
        self.state().closed = true;
    }

    pub fn address(&self, chunk: u32) -> *mut u32 {
        let start = self.region.start + chunk as usize * CHUNK;
        self.mapping.address(start..start + CHUNK).cast()
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
