//! `VK_NV_device_diagnostic_checkpoints`. A device has either the layer's checkpoints or the program's.

use crate::format::model::{Checkpoint, MarkerMethod, RecordingId};
use crate::layer::device::driver::enumerate;
use crate::layer::tracker::Tracker;
use ash::vk::{self, Handle};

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

/// The two forms of the query's answer.
trait Data: Clone + Default {
    fn stage(&self) -> u64;
    fn value(&self) -> u64;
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
            let marker = decode(value).filter(|_| tracker.marker_method == MarkerMethod::Checkpoint);
            let program_value = marker.is_none().then_some(value);
            let mut facts = tracker.facts();
            let id = facts.next_id();
            facts.log.pin(id, &Checkpoint { queue: index as u32, stage, marker, program_value });
        }
    }
}

#[test]
fn only_the_layers_own_values_decode() {
    let largest = (RecordingId(u32::MAX), (1 << MARKER_BITS) - 1);
    assert_eq!(encode(largest.0, largest.1).and_then(decode), Some(largest));
    assert_eq!(encode(RecordingId(1), 1 << MARKER_BITS), None);
    assert_eq!([0, 7, u64::MAX, 0x7fff_1234_5678].map(decode), [None; 4]);
}
