//! `VK_NV_device_diagnostic_checkpoints`. A device has either the layer's checkpoints or the program's.

use crate::format::model::{Checkpoint, MarkerMethod, RecordingId};
use crate::layer::state::driver::enumerate;
use crate::layer::state::tracker::Tracker;
use ash::vk::{self, Handle};

/// How a checkpoint, which is as wide as a pointer, holds a recording and a marker.
struct Packing {
    tag: u64,
    recording_bits: u32,
    marker_bits: u32,
}

/// No pointer and no small or negative number has this top byte.
const WIDE: Packing = Packing { tag: 0xf5 << 56, recording_bits: 32, marker_bits: 24 };
/// It has room for only the end of a recording's id.
const NARROW: Packing = Packing { tag: 0, recording_bits: 16, marker_bits: 16 };
const PACKING: Packing = if usize::BITS == 32 { NARROW } else { WIDE };

/// `None` if the marker's number is too large.
#[inline(always)]
pub fn encode(recording: RecordingId, marker: u32) -> Option<u64> {
    PACKING.encode(recording, marker)
}

impl Packing {
    fn end_of(&self, recording: RecordingId) -> u32 {
        recording.0 & u32::MAX >> (32 - self.recording_bits)
    }

    #[inline(always)]
    fn encode(&self, recording: RecordingId, marker: u32) -> Option<u64> {
        (marker >> self.marker_bits == 0)
            .then_some(self.tag | u64::from(self.end_of(recording)) << self.marker_bits | u64::from(marker))
    }

    /// The end of an id is taken for the pending recording that has it, or else for the latest that has. If several
    /// are pending, it says nothing.
    fn decode(&self, value: u64, pending: &[RecordingId], latest: RecordingId) -> Option<(RecordingId, u32)> {
        let marker = value as u32 & ((1 << self.marker_bits) - 1);
        let end = self.end_of(RecordingId((value >> self.marker_bits) as u32));
        let mut fitting = pending.iter().copied().filter(|&id| self.end_of(id) == end);
        let recent = latest.0.wrapping_sub(self.end_of(RecordingId(latest.0.wrapping_sub(end))));
        let recording = fitting.next().unwrap_or(RecordingId(recent));
        (marker != 0
            && fitting.all(|other| other == recording)
            && self.encode(recording, marker) == Some(value))
        .then_some((recording, marker))
    }
}

/// Saves every queue's checkpoints, and gives the layer's own. The device must be lost.
pub fn collect(tracker: &Tracker) -> Vec<(RecordingId, u32)> {
    let driver = &tracker.driver;
    let newer = driver.checkpoint_data2.filter(|_| tracker.has_synchronization2);
    let Some(older) = driver.checkpoint_data else { return Vec::new() };
    let mut markers = Vec::new();
    let (pending, latest) = (tracker.work().pending_recordings(), tracker.next_recording());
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
            let marker = PACKING
                .decode(value, &pending, latest)
                .filter(|_| tracker.marker_method == MarkerMethod::Checkpoint);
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
    let decode = |value| WIDE.decode(value, &[], RecordingId(9));
    let largest = (RecordingId(u32::MAX), (1 << WIDE.marker_bits) - 1);
    assert_eq!(WIDE.encode(largest.0, largest.1).and_then(decode), Some(largest));
    assert_eq!(WIDE.encode(RecordingId(1), 1 << WIDE.marker_bits), None);
    assert_eq!([0, 7, u64::MAX, 0x7fff_1234_5678].map(decode), [None; 4]);
}

#[test]
fn a_narrow_checkpoint_names_the_one_pending_recording_that_fits() {
    let [old, new, latest] = [0x1_0007, 0x5_0007, 0x6_0003].map(RecordingId);
    let value = NARROW.encode(old, 40).unwrap();
    assert!(u32::try_from(value).is_ok());
    assert_eq!(NARROW.decode(value, &[latest, old, old], latest), Some((old, 40)));
    assert_eq!(NARROW.decode(value, &[latest], latest), Some((new, 40)));
    assert_eq!(NARROW.decode(value, &[old, new], latest), None);
}
