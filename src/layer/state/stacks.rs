//! Takes the program's call stacks, and stores each distinct one once.

use super::boxed;
use super::tracker::Tracker;
use crate::format::model::{CallSite, CallStack, Gap, Module, StackId};
use crate::journal::log::Logged;
use crate::journal::session::CallStacks;
use crate::journal::write::Log;
use crate::os::stack::{self, Walker};
use std::cell::Cell;
use std::collections::HashSet;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// How many threads can walk at once. One more gets no stack, since a walk never waits for another.
const WALKERS: usize = 64;
/// Stacks take at most one part in so many of what the log of objects can pin.
const SHARE_OF_LOG: usize = 8;

pub struct Stacks {
    walkers: Vec<Slot>,
    /// How often [`Stored`] has let go of all that it held.
    generation: AtomicU32,
}

/// Aligned so that threads which walk at once share no cache line.
#[derive(Default)]
#[repr(align(64))]
struct Slot(Mutex<Option<Box<Taker>>>);

#[derive(Default)]
struct Taker {
    walker: Walker,
    /// The stacks that it knows to be in the log in this generation.
    stored: HashSet<StackId>,
    generation: u32,
}

impl Stacks {
    /// `None` if they are not wanted, or cannot be had.
    pub fn new(wanted: CallStacks, gaps: &mut Vec<Gap>) -> Option<Box<Self>> {
        if wanted == CallStacks::Off {
            return None;
        }
        if let Some(why) = stack::obstacle() {
            gaps.push(Gap::new("the program's call stacks", why));
            return None;
        }
        Some(Box::new(Self {
            walkers: (0..WALKERS).map(|_| Slot::default()).collect(),
            generation: 0.into(),
        }))
    }
}

impl Tracker {
    /// The stack of the program's call that this thread is in. The thread must not hold the lock of the objects.
    #[inline(never)]
    pub fn call_stack(&self) -> StackId {
        thread_local! {
            static LAST_SLOT: Cell<usize> = const { Cell::new(0) };
        }
        let Some(stacks) = &self.stacks else { return StackId::NONE };
        let first = LAST_SLOT.get();
        let mut slots = (first..WALKERS).chain(0..first);
        let Some((index, mut slot)) = slots.find_map(|at| Some((at, stacks.walkers[at].0.try_lock().ok()?)))
        else {
            return StackId::NONE;
        };
        LAST_SLOT.set(index);
        let taker = slot.get_or_insert_with(|| boxed(Taker::default));
        taker.walker.walk();
        if taker.walker.calls().is_empty() {
            return StackId::NONE;
        }
        let id = id_of(taker.walker.calls());
        if taker.generation != stacks.generation.load(Relaxed) || !taker.stored.contains(&id) {
            self.store(stacks, taker, id);
        }
        id
    }

    #[cold]
    #[inline(never)]
    fn store(&self, stacks: &Stacks, taker: &mut Taker, id: StackId) {
        let objects = &mut *self.objects();
        if objects.stacks.make_room(&mut objects.log) {
            stacks.generation.fetch_add(1, Relaxed);
        }
        for module in taker.walker.modules() {
            objects.stacks.pin::<Module>(&mut objects.log, module.id.0.into(), module);
        }
        objects.stacks.pin(&mut objects.log, id.0, &CallStack { id, calls: taker.walker.calls().into() });
        let generation = stacks.generation.load(Relaxed);
        if std::mem::replace(&mut taker.generation, generation) != generation {
            taker.stored.clear();
        }
        taker.stored.insert(id);
    }
}

/// A hash, so that threads need not agree on numbers. It fits a log's key, and is never 0.
fn id_of(calls: &[CallSite]) -> StackId {
    let mix = |hash: u64, value: u64| {
        let product = u128::from(hash ^ value) * 0x9e37_79b9_7f4a_7c15;
        product as u64 ^ (product >> 64) as u64
    };
    let hash = calls.iter().fold(1, |hash, call| mix(mix(hash, call.module.0.into()), call.offset));
    StackId((hash >> 8).max(1))
}

/// The stacks and modules that are pinned in the log of objects.
#[derive(Default)]
pub struct Stored {
    keys: HashSet<u64>,
    bytes: usize,
}

impl Stored {
    /// Once they fill their share, all become history, and this says so. Those that come again are pinned again.
    fn make_room(&mut self, log: &mut Log) -> bool {
        let is_full = self.bytes > log.most_pinned() / SHARE_OF_LOG;
        if is_full {
            self.keys.drain().for_each(|key| log.unpin(key));
            self.bytes = 0;
        }
        is_full
    }

    fn pin<T: Logged>(&mut self, log: &mut Log, id: u64, value: &T) {
        if self.keys.insert(T::key(id)) {
            log.pin(id, value);
            self.bytes += log.size_of(T::key(id));
        }
    }
}
