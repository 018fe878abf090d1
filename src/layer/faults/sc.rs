//! Vulkan SC's faults, from the callback and from `vkGetFaultData`.
//!
//! The query clears what it returns, so the layer keeps that for the program. It asks only on the program's own
//! threads, because a driver may run the callback inside any call.

use crate::format::model::{Fault, FaultOrigin};
use crate::layer::device::Device;
use crate::layer::tracker::Tracker;
use crate::layer::{contained, lock};
use crate::vulkan::array;
use crate::vulkan::newer::{
    FAULT_LEVEL_CRITICAL, FaultCallback, FaultData, GET_AND_CLEAR_ALL_FAULTS, GetFaultData,
};
use ash::vk;
use std::collections::VecDeque;
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

/// Bounds every list here, whatever limit a driver claims.
const MOST_FAULTS: usize = 4096;
/// A driver records a fault and calls back within one API call.
const MATCHING_WINDOW: Duration = Duration::from_secs(1);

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
    /// `maxQueryFaultCount`.
    capacity: usize,
    /// Held while the driver is asked, which keeps faults in order. The callback does not take it.
    asking: Mutex<()>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    tracker: Weak<Tracker>,
    /// Faults from before the device existed.
    early: Vec<Fault>,
    /// Each list has the faults that have come only that way so far.
    called_back: VecDeque<Kind>,
    queried: VecDeque<(Kind, Instant)>,
    /// What the program's own query would return.
    backlog: Vec<Kind>,
    unrecorded: bool,
}

impl Faults {
    pub fn new(program_callback: Option<FaultCallback>, capacity: u32) -> Arc<Self> {
        let capacity = MOST_FAULTS.min(capacity as usize);
        Arc::new(Self { program_callback, capacity, asking: Mutex::default(), state: Mutex::default() })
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
        let mut state = lock(&self.state);
        state.tracker = Arc::downgrade(tracker);
        let early = std::mem::take(&mut state.early);
        state.save(early);
    }

    fn hear(&self, kinds: impl Iterator<Item = Kind>, unrecorded: bool) {
        let mut state = lock(&self.state);
        state.queried.retain(|(_, time)| time.elapsed() < MATCHING_WINDOW);
        let mut news = Vec::new();
        for kind in kinds.take(MOST_FAULTS) {
            match state.queried.iter().position(|seen| seen.0 == kind) {
                Some(index) => drop(state.queried.remove(index)),
                None => news.push(kind),
            }
        }
        let room = MOST_FAULTS - state.called_back.len();
        state.called_back.extend(news.iter().take(room));
        state.save(faults(&news, unrecorded));
    }

    /// Takes the faults that the driver has stored.
    pub fn drain(&self, tracker: &Tracker) {
        let Some(query) = tracker.driver.fault_data else { return };
        let _asking = lock(&self.asking);
        let heard_before = lock(&self.state).called_back.len();
        let mut stored = vec![FaultData::default(); self.capacity];
        let (mut count, mut unrecorded) = (self.capacity as u32, vk::FALSE);
        let array = if stored.is_empty() { std::ptr::null_mut() } else { stored.as_mut_ptr() };
        // SAFETY: the device is live, and the array has `count` entries, which is within the driver's limit.
        let result = unsafe {
            query(tracker.driver.device, GET_AND_CLEAR_ALL_FAULTS, &mut unrecorded, &mut count, array)
        };
        // Only success clears them.
        if result != vk::Result::SUCCESS {
            return;
        }
        let kinds: Vec<Kind> =
            stored.iter().take(count as usize).map(|data| (data.fault_level, data.fault_type)).collect();

        let mut state = lock(&self.state);
        let mut unmatched: Vec<Kind> = state.called_back.drain(..heard_before).collect();
        let mut news = Vec::new();
        for &kind in &kinds {
            if let Some(index) = unmatched.iter().position(|&heard| heard == kind) {
                unmatched.remove(index);
            } else if let Some(index) = state.called_back.iter().position(|&heard| heard == kind) {
                state.called_back.remove(index);
            } else {
                news.push(kind);
            }
        }
        state.queried.retain(|(_, time)| time.elapsed() < MATCHING_WINDOW);
        let room = MOST_FAULTS - state.queried.len();
        state.queried.extend(news.iter().take(room).map(|&kind| (kind, Instant::now())));
        // Faults that the callback heard are in the dump, even if the driver had no room to store them.
        let is_missing_some = unrecorded != vk::FALSE && unmatched.is_empty();
        if is_missing_some && news.is_empty() {
            tracker.facts().gap("some Vulkan SC faults", "the driver had no room to record them");
        }
        state.save(faults(&news, is_missing_some));

        state.backlog.extend(kinds);
        // A driver need not store what it gave to a callback, and without the layer there would have been none.
        if self.program_callback.is_none() {
            state.backlog.extend(unmatched);
        }
        state.unrecorded |= unrecorded != vk::FALSE || state.backlog.len() > self.capacity;
        state.backlog.truncate(self.capacity);
    }

    /// # Safety
    /// `faults` is null or has `count` entries.
    unsafe fn replay(
        &self,
        unrecorded: &mut vk::Bool32,
        count: &mut u32,
        faults: *mut FaultData,
    ) -> vk::Result {
        let mut state = lock(&self.state);
        let available = state.backlog.len() as u32;
        *unrecorded = state.unrecorded.into();
        if faults.is_null() {
            *count = available;
            return vk::Result::SUCCESS;
        }
        *count = available.min(*count);
        for (index, &kind) in state.backlog[..*count as usize].iter().enumerate() {
            // SAFETY: the caller's promise.
            let fault = unsafe { &mut *faults.add(index) };
            (fault.fault_level, fault.fault_type) = kind;
        }
        if *count < available {
            return vk::Result::INCOMPLETE;
        }
        (state.backlog, state.unrecorded) = (Vec::new(), false);
        vk::Result::SUCCESS
    }
}

fn faults(kinds: &[Kind], unrecorded: bool) -> Vec<Fault> {
    kinds
        .iter()
        .map(|&(level, fault_type)| super::bare(FaultOrigin::Sc { level, fault_type, unrecorded }))
        .collect()
}

impl State {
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
        let kinds = array(data, count).iter().map(|data| (data.fault_level, data.fault_type));
        contained(|| faults.hear(kinds, unrecorded != vk::FALSE));
        faults.program_callback.inspect(|program| program(unrecorded, count, data));
    }
}

pub unsafe extern "system" fn get_fault_data<const SLOT: usize>(
    owner: vk::Device,
    behaviour: i32,
    unrecorded: *mut vk::Bool32,
    count: *mut u32,
    data: *mut FaultData,
) -> vk::Result {
    // SAFETY: valid use.
    unsafe {
        let device = Device::of(owner);
        let tracker = device
            .tracker
            .as_ref()
            .filter(|tracker| behaviour == GET_AND_CLEAR_ALL_FAULTS && !tracker.is_inherited());
        let answer = tracker.and_then(|tracker| {
            let faults = tracker.sc_faults.as_ref()?;
            contained(|| {
                faults.drain(tracker);
                faults.replay(&mut *unrecorded, &mut *count, data)
            })
        });
        answer.unwrap_or_else(|| device.next::<GetFaultData>(SLOT)(owner, behaviour, unrecorded, count, data))
    }
}
