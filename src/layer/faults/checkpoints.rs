//! `VK_NV_device_diagnostic_checkpoints`.
//!
//! A queue shows only its latest checkpoint for each stage, so the layer's would hide the program's and the other
//! way round. The driver therefore gets only the layer's, and the program's are worked out from them.

use crate::format::model::{Checkpoint, MarkerMethod, RecordingId};
use crate::layer::contained;
use crate::layer::device::Device;
use crate::layer::device::driver::enumerate;
use crate::layer::tracker::Tracker;
use ash::vk::{self, Handle};
use std::ffi::c_void;

/// The top byte of the layer's checkpoints, which no pointer and no small or negative number has.
const TAG: u64 = 0xf5;
const MARKER_BITS: u32 = 24;

/// `None` if the marker's number is too large.
#[inline(always)]
pub fn encode(recording: RecordingId, marker: u32) -> Option<u64> {
    (marker >> MARKER_BITS == 0)
        .then_some(TAG << 56 | u64::from(recording.0) << MARKER_BITS | u64::from(marker))
}

fn decode(value: u64) -> Option<(RecordingId, u32)> {
    (value >> 56 == TAG)
        .then_some((RecordingId((value >> MARKER_BITS) as u32), value as u32 & ((1 << MARKER_BITS) - 1)))
}

/// A value from the driver as the layer's marker, if it is one, and as the program's last checkpoint there.
fn interpret(tracker: &Tracker, queue: vk::Queue, value: u64) -> (Option<(RecordingId, u32)>, Option<u64>) {
    match decode(value).filter(|_| tracker.marker_method == MarkerMethod::Checkpoint) {
        Some(marker) => (Some(marker), tracker.work().program_checkpoint(queue, marker)),
        None => (None, Some(value)),
    }
}

/// The two forms of the query's answer.
pub trait Data: Clone + Default {
    fn stage(&self) -> u64;
    fn value(&self) -> u64;
    /// Takes the stage of `found` and this value, and keeps its own chain.
    fn set(&mut self, found: &Self, value: u64);
}

macro_rules! data {
    ($($type:ident),*) => {$(
        impl Data for vk::$type<'static> {
            fn stage(&self) -> u64 {
                self.stage.as_raw() as _
            }

            fn value(&self) -> u64 {
                self.p_checkpoint_marker as u64
            }

            fn set(&mut self, found: &Self, value: u64) {
                (self.stage, self.p_checkpoint_marker) = (found.stage, value as *mut c_void);
            }
        }
    )*};
}

data!(CheckpointDataNV, CheckpointData2NV);

type Query<D> = unsafe extern "system" fn(vk::Queue, *mut u32, *mut D);

/// # Safety
/// `queue` is live, and its device is lost.
unsafe fn ask<D: Data>(query: Query<D>, queue: vk::Queue) -> Vec<D> {
    // SAFETY: the caller's promise, and the array has `count` entries.
    enumerate(|count, items| unsafe { query(queue, count, items) })
}

/// Saves every queue's checkpoints. The device must be lost.
pub fn collect(tracker: &Tracker) {
    fn stages<D: Data>(found: Vec<D>) -> Vec<(u64, u64)> {
        found.iter().filter(|data| data.stage() != 0).map(|data| (data.stage(), data.value())).collect()
    }
    let driver = &tracker.driver;
    let newer = driver.checkpoint_data2.filter(|_| tracker.has_synchronization2);
    let Some(older) = driver.checkpoint_data else { return };
    let queues = tracker.facts().device.queues.clone();
    for (index, queue) in queues.iter().enumerate().filter(|(_, queue)| queue.handle.0 != 0) {
        let queue = vk::Queue::from_raw(queue.handle.0);
        // SAFETY: the queue is one of the lost device's.
        let query =
            || unsafe { newer.map_or_else(|| stages(ask(older, queue)), |newer| stages(ask(newer, queue))) };
        for (stage, value) in tracker.risk("checkpoints (vkGetQueueCheckpointDataNV)", query) {
            let (marker, program_value) = interpret(tracker, queue, value);
            let mut facts = tracker.facts();
            let id = facts.next_id();
            facts.log.pin(id, &Checkpoint { queue: index as u32, stage, marker, program_value });
        }
    }
}

/// # Safety
/// Valid use of the slot's command, which is a `Query<D>`.
unsafe fn get<D: Data>(slot: usize, queue: vk::Queue, count: *mut u32, data: *mut D) {
    // SAFETY: the caller's promise.
    unsafe {
        let device = Device::of(queue);
        let next = device.next::<Query<D>>(slot);
        let tracker = device
            .tracker
            .as_ref()
            .filter(|tracker| tracker.marker_method == MarkerMethod::Checkpoint && !tracker.is_inherited());
        let translate = |tracker: &Tracker| -> Vec<_> {
            ask(next, queue)
                .into_iter()
                .filter_map(|found| Some((interpret(tracker, queue, found.value()).1?, found)))
                .collect()
        };
        let Some(own) = tracker.and_then(|tracker| contained(|| translate(tracker))) else {
            return next(queue, count, data);
        };
        if data.is_null() {
            *count = own.len() as u32;
            return;
        }
        *count = (own.len() as u32).min(*count);
        for (index, (value, found)) in own[..*count as usize].iter().enumerate() {
            (*data.add(index)).set(found, *value);
        }
    }
}

pub unsafe extern "system" fn get_data<const SLOT: usize>(
    queue: vk::Queue,
    count: *mut u32,
    data: *mut vk::CheckpointDataNV<'static>,
) {
    // SAFETY: valid use.
    unsafe { get(SLOT, queue, count, data) }
}

pub unsafe extern "system" fn get_data2<const SLOT: usize>(
    queue: vk::Queue,
    count: *mut u32,
    data: *mut vk::CheckpointData2NV<'static>,
) {
    // SAFETY: valid use.
    unsafe { get(SLOT, queue, count, data) }
}

#[test]
fn only_the_layers_own_values_decode() {
    let largest = (RecordingId(u32::MAX), (1 << MARKER_BITS) - 1);
    assert_eq!(encode(largest.0, largest.1).and_then(decode), Some(largest));
    assert_eq!(encode(RecordingId(1), 1 << MARKER_BITS), None);
    assert_eq!([0, 7, u64::MAX, 0x7fff_1234_5678].map(decode), [None; 4]);
}
