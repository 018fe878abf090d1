//! A thread for each device, which keeps the journal current while the program is blocked or busy.

use super::device::DEVICES;
use super::faults::{self, khr};
use super::host_data;
use super::tracker::Tracker;
use super::work::Suspicion;
use super::work::probe;
use super::{contained, lock};
use crate::journal::layout::Field;
use crate::os::threads;
use ash::vk;
use std::sync::atomic::{AtomicBool, AtomicPtr, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

const TICK: Duration = Duration::from_millis(20);
/// After a longer sleep the process was stopped, and its work may have been too.
const LONGEST_TICK: Duration = Duration::from_millis(250);
/// How long an exit waits for the monitors, one of which may be saving a loss.
const LONGEST_EXIT: Duration = Duration::from_secs(5);

struct Monitor {
    instance: vk::Instance,
    tracker: Arc<Tracker>,
    /// Dropping it ends the thread.
    running: Sender<()>,
    thread: JoinHandle<()>,
}

/// Behind a pointer, so that a forked child can start afresh even if the lock was held.
static MONITORS: AtomicPtr<Mutex<Vec<Monitor>>> = AtomicPtr::new(std::ptr::null_mut());

static IS_EXITING: AtomicBool = AtomicBool::new(false);

fn monitors() -> &'static Mutex<Vec<Monitor>> {
    if MONITORS.load(Ordering::Acquire).is_null() {
        let fresh = Box::into_raw(Box::default());
        // The loser of a race leaks an empty list.
        let _ = MONITORS.compare_exchange(std::ptr::null_mut(), fresh, Ordering::AcqRel, Ordering::Acquire);
    }
    // SAFETY: it is set, and no list is ever freed.
    unsafe { &*MONITORS.load(Ordering::Acquire) }
}

// Inlined, its frame would lie under all the rest of vkCreateDevice.
#[inline(never)]
pub fn start(instance: vk::Instance, tracker: &Arc<Tracker>) {
    // Exit handlers run last to first, so this one comes before those of the device's driver and layers.
    threads::on_exit(on_exit);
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
        // The process may be exiting, and then no later look comes.
        watched.while_recording(Tracker::catch_up);
        // After a loss, too, the thread stays until it is dismissed.
        let _ = stopped.recv();
        if IS_EXITING.load(Ordering::Acquire) {
            faults::take_unread(&watched);
        }
    };
    match threads::spawn("vkfault", watch) {
        Ok(thread) => lock(monitors()).push(Monitor { instance, tracker: tracker.clone(), running, thread }),
        Err(error) => tracker
            .facts()
            .gap("progress while the program was blocked", &format!("no thread could be started: {error}")),
    }
}

fn tick(tracker: &Tracker, elapsed: Duration) {
    tracker.work().pass_time(elapsed);
    probe::probe(tracker);
    let is_stalled = tracker.refresh_work();
    if is_stalled {
        host_data::save(tracker, Suspicion::Stalled);
    }
    tracker.trail().inspect(|trail| trail.follow_stall(tracker, is_stalled));
    khr::poll(tracker);
    tracker.note_overflows();
}

/// Takes the chosen monitors off the list and tells their threads to end.
fn dismiss(is_chosen: impl Fn(&Monitor) -> bool) -> Vec<(Arc<Tracker>, JoinHandle<()>)> {
    let mut all = lock(monitors());
    let (chosen, others): (Vec<_>, _) = all.drain(..).partition(is_chosen);
    *all = others;
    let end = |Monitor { tracker, running, thread, .. }| {
        drop(running);
        (tracker, thread)
    };
    chosen.into_iter().map(end).collect()
}

/// A driver or a callback may call `exit` on a monitor's own thread.
fn is_current(thread: &JoinHandle<()>) -> bool {
    thread.thread().id() == std::thread::current().id()
}

fn join(thread: JoinHandle<()>) {
    if !is_current(&thread) {
        threads::join(thread);
    }
}

pub fn stop(tracker: &Arc<Tracker>) {
    dismiss(|monitor| Arc::ptr_eq(&monitor.tracker, tracker))
        .into_iter()
        .for_each(|(_, thread)| join(thread));
}

/// Lets go of the devices that a program leaves behind in an instance, whose driver is about to be unloaded.
pub fn leave_devices_of(instance: vk::Instance) {
    for (tracker, thread) in dismiss(|monitor| monitor.instance == instance) {
        join(thread);
        tracker.finish();
    }
}

/// The driver's own exit handlers may run next, so no thread of ours may call it any more.
extern "C" fn on_exit() {
    contained(if threads::OUTLIVE_EXIT_HANDLERS { stop_all } else { abandon_all });
}

/// The system has ended the monitors already, wherever they were, so none of the locks is safe any more.
fn abandon_all() {
    // SAFETY: this is the only thread.
    for device in unsafe { DEVICES.values() } {
        device.own_tracker().inspect(|tracker| tracker.mapping.set(Field::Exiting, 1));
        device.disown();
    }
    forget_all();
}

/// A signal handler may call `exit` on a thread that is inside a hook. So this takes no lock of a tracker, and
/// does not wait for ever for a monitor that needs one.
fn stop_all() {
    IS_EXITING.store(true, Ordering::Release);
    let (all, start) = (dismiss(|_| true), Instant::now());
    all.iter().for_each(|(tracker, _)| tracker.mapping.set(Field::Exiting, 1));
    for (_, thread) in all {
        while !thread.is_finished() && !is_current(&thread) && start.elapsed() < LONGEST_EXIT {
            std::thread::sleep(Duration::from_micros(200));
        }
        if thread.is_finished() {
            join(thread);
        }
    }
}

/// For a process that has none of the threads.
pub fn forget_all() {
    MONITORS.store(std::ptr::null_mut(), Ordering::Release);
}
