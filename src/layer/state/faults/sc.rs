//! Vulkan SC's faults, from the callback and from `vkGetFaultData`.
//!
//! The query clears what it returns, and fills chained structs that only the driver knows, so no copy of its answer
//! would do for the program. The layer overhears the program's own queries, and takes the rest when the device or
//! the process ends.

use crate::format::model::{Fault, FaultOrigin};
use crate::journal::layout::DeviceState;
use crate::layer::state::tracker::Tracker;
use crate::layer::state::{contained, lock};
use crate::vulkan::array;
use crate::vulkan::newer::{FAULT_LEVEL_CRITICAL, FaultCallback, FaultData, GET_AND_CLEAR_ALL_FAULTS};
use ash::vk;
use std::collections::VecDeque;
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

/// Bounds every list here, whatever limit a driver claims.
const MOST_FAULTS: usize = 4096;
/// A driver records a fault and calls back within one API call.
const MATCHING_WINDOW: Duration = Duration::from_secs(1);

const UNREAD: &str = "any Vulkan SC faults that only vkGetFaultData gives";

/// A fault's level and type, which is all that tells faults apart.
type Kind = (i32, i32);

/// The callback has no user data, so each device takes one of these, which has a function of its own.
static CHANNELS: [Mutex<Weak<Faults>>; CALLBACKS.len()] =
    [const { Mutex::new(Weak::new()) }; CALLBACKS.len()];
const CALLBACKS: [FaultCallback; 8] = [
    callback::<0>,
    callback::<1>,
    callback::<2>,
    callback::<3>,
    callback::<4>,
    callback::<5>,
    callback::<6>,
    callback::<7>,
];

pub struct Faults {
    program_callback: Option<FaultCallback>,
    /// Held while the driver is asked, which keeps faults in order. The callback does not take it.
    asking: Mutex<()>,
    seen: Mutex<Seen>,
}

/// The faults that have come so far, and where new ones go.
#[derive(Default)]
struct Seen {
    tracker: Weak<Tracker>,
    /// Faults from before the device existed.
    early: Vec<Fault>,
    /// Each list has the faults that have come only that way so far.
    called_back: VecDeque<Kind>,
    queried: VecDeque<(Kind, Instant)>,
    /// The device is lost, and its dump waits for the faults in the driver's store.
    is_awaited: bool,
    /// What the layer took at the end. The program's own exit handlers may still ask for it.
    taken: Vec<Kind>,
    unrecorded: bool,
}

impl Faults {
    pub fn new(program_callback: Option<FaultCallback>) -> Arc<Self> {
        Arc::new(Self { program_callback, asking: Mutex::default(), seen: Mutex::default() })
    }

    /// The function to give the driver in place of the program's. `None` if there are too many devices.
    pub fn callback(self: &Arc<Self>) -> Option<FaultCallback> {
        CHANNELS.iter().zip(CALLBACKS).find_map(|(channel, function)| {
            let mut channel = lock(channel);
            (channel.strong_count() == 0).then(|| {
                *channel = Arc::downgrade(self);
                function
            })
        })
    }

    pub fn attach(&self, tracker: &Arc<Tracker>) {
        let mut seen = lock(&self.seen);
        seen.tracker = Arc::downgrade(tracker);
        let early = std::mem::take(&mut seen.early);
        seen.save(early);
    }

    fn hear(&self, kinds: impl Iterator<Item = Kind>, unrecorded: bool) {
        let mut seen = lock(&self.seen);
        seen.queried.retain(|(_, time)| time.elapsed() < MATCHING_WINDOW);
        let mut news = Vec::new();
        for kind in kinds.take(MOST_FAULTS) {
            match seen.queried.iter().position(|queried| queried.0 == kind) {
                Some(index) => drop(seen.queried.remove(index)),
                None => news.push(kind),
            }
        }
        let room = MOST_FAULTS - seen.called_back.len();
        seen.called_back.extend(news.iter().take(room));
        seen.save(faults(&news, unrecorded));
    }

    /// Says whether the dump of a loss has to wait for stored faults. If so, `emptied` completes it.
    pub fn await_store(&self, tracker: &Tracker) -> bool {
        let _asking = lock(&self.asking);
        let has_some = stored(tracker) > 0;
        if has_some {
            tracker.facts().gap(UNREAD, "reading them would take them from the program, which had not asked");
            lock(&self.seen).is_awaited = true;
        }
        has_some
    }

    /// Takes the faults that the program has left in the driver's store.
    pub fn take_unread(&self, tracker: &Tracker) {
        let Some(query) = tracker.driver.fault_data else { return };
        let _asking = lock(&self.asking);
        let (mut count, mut unrecorded) = (stored(tracker).min(MOST_FAULTS as u32), vk::FALSE);
        let mut faults = vec![FaultData::default(); count as usize];
        if count > 0 {
            let (device, room) = (tracker.driver.device, faults.as_mut_ptr());
            // SAFETY: the device is live, and the array has `count` entries, which the driver's limit allows.
            let result =
                unsafe { query(device, GET_AND_CLEAR_ALL_FAULTS, &mut unrecorded, &mut count, room) };
            if result != vk::Result::SUCCESS {
                return;
            }
            faults.truncate(count as usize);
            self.overhear(tracker, &faults, unrecorded != vk::FALSE);
            let mut seen = lock(&self.seen);
            (seen.taken, seen.unrecorded) = (faults.iter().map(kind).collect(), unrecorded != vk::FALSE);
        }
        self.emptied(tracker);
    }

    fn emptied(&self, tracker: &Tracker) {
        let mut seen = lock(&self.seen);
        seen.called_back.clear();
        if std::mem::take(&mut seen.is_awaited) {
            tracker.facts().close_gap(UNREAD);
            tracker.set_state(DeviceState::Lost);
        }
    }

    /// Saves those of the faults that have left the store that the callback has not given.
    fn overhear(&self, tracker: &Tracker, taken: &[FaultData], unrecorded: bool) {
        let mut seen = lock(&self.seen);
        let mut news = Vec::new();
        for kind in taken.iter().take(MOST_FAULTS).map(kind) {
            match seen.called_back.iter().position(|&heard| heard == kind) {
                Some(index) => drop(seen.called_back.remove(index)),
                None => news.push(kind),
            }
        }
        seen.queried.retain(|(_, time)| time.elapsed() < MATCHING_WINDOW);
        let room = MOST_FAULTS - seen.queried.len();
        seen.queried.extend(news.iter().take(room).map(|&kind| (kind, Instant::now())));
        // Faults that the callback heard are in the dump, even if the driver had no room to store them.
        let is_missing_some = unrecorded && seen.called_back.is_empty();
        if is_missing_some && news.is_empty() {
            tracker.facts().gap("some Vulkan SC faults", "the driver had no room to record them");
        }
        seen.save(faults(&news, is_missing_some));
    }

    /// Answers the program's own query, and overhears what the driver gives it.
    ///
    /// # Safety
    /// The pointers are the program's valid arguments, and `next` makes its call with them.
    pub unsafe fn answer(
        &self,
        tracker: &Tracker,
        unrecorded: *mut vk::Bool32,
        count: *mut u32,
        data: *mut FaultData,
        next: impl FnOnce() -> vk::Result,
    ) -> vk::Result {
        let _asking = lock(&self.asking);
        // SAFETY: the caller's promise.
        if let Some(result) = unsafe { self.replay(&mut *unrecorded, &mut *count, data) } {
            return result;
        }
        let before = if data.is_null() { 0 } else { stored(tracker) };
        let result = next();
        // Whether an incomplete answer clears what it gave is up to the driver.
        let has_cleared = !data.is_null()
            && (result == vk::Result::SUCCESS
                || (result == vk::Result::INCOMPLETE && stored(tracker) < before));
        if has_cleared {
            // SAFETY: the driver has written `count` faults.
            let (taken, unrecorded) = unsafe { (array(data, *count), *unrecorded != vk::FALSE) };
            contained(|| {
                self.overhear(tracker, taken, unrecorded);
                if result == vk::Result::SUCCESS {
                    self.emptied(tracker);
                }
            });
        }
        result
    }

    /// Answers with what the layer took, if it took any.
    ///
    /// # Safety
    /// `faults` is null or has `count` entries.
    unsafe fn replay(
        &self,
        unrecorded: &mut vk::Bool32,
        count: &mut u32,
        faults: *mut FaultData,
    ) -> Option<vk::Result> {
        let mut seen = lock(&self.seen);
        let available = Some(seen.taken.len() as u32).filter(|&available| available > 0)?;
        *unrecorded = seen.unrecorded.into();
        if faults.is_null() {
            *count = available;
            return Some(vk::Result::SUCCESS);
        }
        *count = available.min(*count);
        for (index, &kind) in seen.taken[..*count as usize].iter().enumerate() {
            // SAFETY: the caller's promise.
            let fault = unsafe { &mut *faults.add(index) };
            (fault.fault_level, fault.fault_type) = kind;
        }
        if *count < available {
            return Some(vk::Result::INCOMPLETE);
        }
        seen.taken.clear();
        Some(vk::Result::SUCCESS)
    }
}

fn kind(fault: &FaultData) -> Kind {
    (fault.fault_level, fault.fault_type)
}

/// How many faults the driver has stored. Counting clears none.
fn stored(tracker: &Tracker) -> u32 {
    let (mut count, mut unrecorded) = (0, vk::FALSE);
    if let Some(query) = tracker.driver.fault_data {
        let no_room = std::ptr::null_mut();
        // SAFETY: the device is live. After a failure the count is still 0.
        let _ = unsafe {
            query(tracker.driver.device, GET_AND_CLEAR_ALL_FAULTS, &mut unrecorded, &mut count, no_room)
        };
    }
    count
}

fn faults(kinds: &[Kind], unrecorded: bool) -> Vec<Fault> {
    kinds
        .iter()
        .map(|&(level, fault_type)| super::bare(FaultOrigin::Sc { level, fault_type, unrecorded }))
        .collect()
}

impl Seen {
    fn save(&mut self, faults: Vec<Fault>) {
        let Some(tracker) = self.tracker.upgrade() else {
            let room = MOST_FAULTS - self.early.len();
            return self.early.extend(faults.into_iter().take(room));
        };
        if !faults.is_empty() && !tracker.is_inherited() {
            let is_critical =
                |fault: &Fault| matches!(fault.origin, FaultOrigin::Sc { level: FAULT_LEVEL_CRITICAL, .. });
            let deserves_dump = faults.iter().any(is_critical) && !tracker.loss.has_opened();
            super::save_without_loss(&tracker, faults.into_iter(), deserves_dump);
        }
    }
}

/// It calls no Vulkan command, and saves the faults before the program's callback can abort.
unsafe extern "system" fn callback<const CHANNEL: usize>(
    unrecorded: vk::Bool32,
    count: u32,
    data: *const FaultData,
) {
    let Some(faults) = lock(&CHANNELS[CHANNEL]).upgrade() else { return };
    // SAFETY: the driver passes `count` faults, and the program's function gets just what the driver gave.
    unsafe {
        let kinds = array(data, count).iter().map(kind);
        contained(|| faults.hear(kinds, unrecorded != vk::FALSE));
        faults.program_callback.inspect(|program| program(unrecorded, count, data));
    }
}
