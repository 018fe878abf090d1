//! A thread for each device, which keeps the journal current while the program is blocked or busy.

use super::faults::khr;
use super::tracker::Tracker;
use super::work::sync;
use super::{contained, lock, os};
use crate::journal::layout::Field;
use std::sync::atomic::{AtomicPtr, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

const TICK: Duration = Duration::from_millis(20);
/// After a longer sleep the process was stopped, and its work may have been too.
const LONGEST_TICK: Duration = Duration::from_millis(250);

struct Monitor {
    tracker: Arc<Tracker>,
    /// Dropping it ends the thread.
    running: Sender<()>,
    thread: JoinHandle<()>,
}

/// Behind a pointer, so that a forked child can start afresh even if the lock was held.
static MONITORS: AtomicPtr<Mutex<Vec<Monitor>>> = AtomicPtr::new(std::ptr::null_mut());

fn monitors() -> &'static Mutex<Vec<Monitor>> {
    if MONITORS.load(Ordering::Acquire).is_null() {
        let fresh = Box::into_raw(Box::default());
        // The loser of a race leaks an empty list.
        let _ = MONITORS.compare_exchange(std::ptr::null_mut(), fresh, Ordering::AcqRel, Ordering::Acquire);
    }
    // SAFETY: it is set, and no list is ever freed.
    unsafe { &*MONITORS.load(Ordering::Acquire) }
}

pub fn start(tracker: &Arc<Tracker>) {
    // Exit handlers run last to first, so this one comes before those of the device's driver and layers.
    os::on_exit(on_exit);
    let (running, stopped) = mpsc::channel();
    let watched = tracker.clone();
    let watch = move || {
        let mut last = Instant::now();
        while stopped.recv_timeout(TICK) == Err(RecvTimeoutError::Timeout) {
            let elapsed = std::mem::replace(&mut last, Instant::now()).elapsed().min(LONGEST_TICK);
            if watched.while_recording(|tracker| tick(tracker, elapsed)).is_none() {
                break;
            }
        }
    };
    match os::spawn("vkfault", watch) {
        Ok(thread) => lock(monitors()).push(Monitor { tracker: tracker.clone(), running, thread }),
        Err(error) => tracker
            .facts()
            .gap("progress while the program was blocked", &format!("no thread could be started: {error}")),
    }
}

fn tick(tracker: &Tracker, elapsed: Duration) {
    tracker.work().pass_time(elapsed);
    sync::probe(tracker);
    let is_stalled = tracker.refresh_work();
    tracker.trail().inspect(|trail| trail.follow_stall(tracker, is_stalled));
    khr::poll(tracker);
    tracker.note_overflows();
}

impl Monitor {
    fn stop(self) {
        drop(self.running);
        // A driver or a callback may call `exit` on that very thread.
        if self.thread.thread().id() != std::thread::current().id() {
            // A panic there was caught and noted.
            let _ = self.thread.join();
        }
    }
}

pub fn stop(tracker: &Arc<Tracker>) {
    let mut all = lock(monitors());
    let found = all
        .iter()
        .position(|monitor| Arc::ptr_eq(&monitor.tracker, tracker))
        .map(|index| all.swap_remove(index));
    drop(all);
    found.into_iter().for_each(Monitor::stop);
}

/// The driver's own exit handlers may run next, so no thread of ours may call it any more.
extern "C" fn on_exit() {
    contained(stop_all);
}

fn stop_all() {
    let all = std::mem::take(&mut *lock(monitors()));
    for monitor in all {
        let tracker = monitor.tracker.clone();
        tracker.mapping.set(Field::Exiting, 1);
        monitor.stop();
        tracker.while_recording(Tracker::refresh_work);
    }
}

/// For a forked child, which has none of the threads.
pub fn forget_all() {
    MONITORS.store(std::ptr::null_mut(), Ordering::Release);
}
