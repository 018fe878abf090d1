//! `VK_NV_device_diagnostic_checkpoints`. A device has either the layer's checkpoints or the program's.

use crate::format::model::{Checkpoint, MarkerMethod, RecordingId};
use crate::layer::state::driver::enumerate;
use crate::layer::state::tracker::Tracker;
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

/// Saves every queue's checkpoints, and gives the layer's own. The device must be lost.
pub fn collect(tracker: &Tracker) -> Vec<(RecordingId, u32)> {
    let driver = &tracker.driver;
    let newer = driver.checkpoint_data2.filter(|_| tracker.has_synchronization2);
    let Some(older) = driver.checkpoint_data else { return Vec::new() };
    let mut markers = Vec::new();
    let queues = tracker.facts().device.queues.clone();
    for (index, queue) in queues.iter().enumerate().filter(|(_, queue)| queue.handle.0 != 0) {
        let queue = vk::Queue::from_raw(queue.handle.0);
        let query = || -> Vec<(u64, u64)> {
            if let Some(newer) = newer {
                // SAFETY: the queue is one of the lost device's, and the array has `count` entries.
                let found = enumerate(|count, items| unsafe { newer(queue, count, items) });
                found.iter().map(|data| (data.stage.as_raw(), data.p_checkpoint_marker as u64)).collect()
            } else {
                // SAFETY: as above.
                let found = enumerate(|count, items| unsafe { older(queue, count, items) });
                found
                    .iter()
                    .map(|data| (data.stage.as_raw().into(), data.p_checkpoint_marker as u64))
                    .collect()
            }
        };
        let found = tracker.risk("checkpoints (vkGetQueueCheckpointDataNV)", query);
        for (stage, value) in found.into_iter().filter(|&(stage, _)| stage != 0) {
            let marker = decode(value).filter(|_| tracker.marker_method == MarkerMethod::Checkpoint);
            let program_value = marker.is_none().then_some(value);
            markers.extend(marker);
            let mut facts = tracker.facts();
            let id = facts.next_id();
            facts.log.pin(id, &Checkpoint { queue: index as u32, stage, marker, program_value });
        }
    }
    markers
}

#[test]
fn only_the_layers_own_values_decode() {
    let largest = (RecordingId(u32::MAX), (1 << MARKER_BITS) - 1);
    assert_eq!(encode(largest.0, largest.1).and_then(decode), Some(largest));
    assert_eq!(encode(RecordingId(1), 1 << MARKER_BITS), None);
    assert_eq!([0, 7, u64::MAX, 0x7fff_1234_5678].map(decode), [None; 4]);
}
