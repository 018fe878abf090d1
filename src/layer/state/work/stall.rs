//! Measures for how long pending work has stood still.
//!
//! Work that nobody waits for may be long complete, so a stall needs evidence: a marker that has not been reached,
//! a fence or semaphore that the driver says is not signalled, or a thread that is blocked until it is.

use super::pending::{Pending, Verdict};
use super::{Work, satisfies};
use crate::format::model::{Handle, ObjectType, Probe, SemaphoreValue, SubmissionId, SyncValue, Time};
use crate::journal::layout::Field;
use crate::journal::write::Mapping;
use foldhash::HashMap;
use std::collections::BTreeSet;
use std::time::Duration;

/// Healthy work moves sooner than this, so the layer makes no call of its own for it.
pub(super) const NOTICEABLE: Duration = Duration::from_millis(200);
const MOST_PROBES: usize = 256;

pub type SyncObject = (ObjectType, Handle);

#[derive(Default)]
pub struct Stall {
    /// The driver's latest answers, each with its id in the log.
    probes: HashMap<SyncObject, (u64, u64)>,
    last_probe: u64,
    /// A submission that stood still, and has not completed since.
    submission: Option<SubmissionId>,
}

impl Work {
    /// Counts time that the process spent running.
    pub fn pass_time(&mut self, elapsed: Duration) {
        for queue in &mut self.queues {
            let is_waiting = queue.unsignalled().next().is_some();
            queue.still_for = if is_waiting { queue.still_for + elapsed } else { Duration::ZERO };
        }
        // A queue that waits for another is only as still as that one.
        for index in 0..self.queues.len() {
            let queue = &self.queues[index];
            if queue.still_for < NOTICEABLE {
                continue;
            }
            let feeds = |other: &Pending| {
                let mut waits = queue
                    .unsignalled()
                    .flat_map(|waiter| waiter.record.waits.iter().map(|&wait| (wait, waiter.record.id)));
                // The signal that releases a wait may be of a higher value.
                let any_value = |wait: SemaphoreValue| SemaphoreValue {
                    value: if wait.value > 0 { u64::MAX } else { 0 },
                    ..wait
                };
                waits.any(|(wait, waiter)| satisfies(&other.record, any_value(wait), Some(waiter)))
            };
            let livelier = self
                .queues
                .iter()
                .filter(|other| other.still_for < queue.still_for && other.unsignalled().any(feeds));
            if let Some(still_for) = livelier.map(|other| other.still_for).min() {
                self.queues[index].still_for = still_for;
            }
        }
    }

    /// The objects whose state would explain what stands still. Each is alive until the next hook that ends one.
    pub fn objects_to_probe(&self, now: Time) -> Vec<SyncObject> {
        let still = self.queues.iter().filter(|queue| queue.still_for >= NOTICEABLE);
        let mut objects = BTreeSet::new();
        // While its call runs, a submission's fence belongs to the driver.
        for batch in
            still.flat_map(|queue| queue.unsignalled()).filter(|batch| batch.record.result == Some(0))
        {
            let semaphores = batch.record.waits.iter().chain(&batch.record.signals);
            objects.extend(semaphores.map(|entry| (ObjectType::SEMAPHORE, entry.semaphore)));
            objects.extend(batch.awaited_events().map(|event| (ObjectType::EVENT, event)));
            objects.extend(batch.own_fence().map(|fence| (ObjectType::FENCE, fence)));
        }
        let blocked = self
            .blocked
            .values()
            .filter(|call| now.0.saturating_sub(call.began.0) >= NOTICEABLE.as_nanos() as u64);
        let awaited = blocked
            .flat_map(|call| &call.targets)
            .filter(|target| target.object_type == ObjectType::SEMAPHORE);
        objects.extend(awaited.map(|target| (target.object_type, target.handle)));
        let can_be_asked =
            |object: &SyncObject| object.0 == ObjectType::FENCE || self.readable.contains(object);
        objects.into_iter().filter(can_be_asked).take(MOST_PROBES).collect()
    }

    /// Takes the driver's answers, which replace all earlier ones.
    pub fn probed(&mut self, states: &[SyncValue], time: Time) {
        let mut earlier = std::mem::take(&mut self.stall.probes);
        for &state in states {
            let object = (state.object_type, state.handle);
            let known = earlier.remove(&object);
            let id = known.map_or(self.stall.last_probe + 1, |known| known.1);
            self.stall.last_probe = self.stall.last_probe.max(id);
            self.stall.probes.insert(object, (state.value, id));
            if known.is_some_and(|known| known.0 == state.value) {
                continue;
            }
            self.log.pin(id, &Probe { time, state });
            if state.value != 0 && state.object_type != ObjectType::EVENT {
                self.reached(state);
            }
            // A value that is climbing towards the awaited one is progress.
            if known.is_some() {
                let waits_for_it =
                    |batch: &Pending| batch.record.waits.iter().any(|wait| wait.semaphore == state.handle);
                let waiting = self
                    .queues
                    .iter_mut()
                    .filter(|queue| queue.unsignalled().next().is_some_and(waits_for_it));
                waiting.for_each(|queue| queue.still_for = Duration::ZERO);
            }
        }
        earlier.into_values().for_each(|(_, id)| self.log.erase::<Probe>(id));
    }

    pub(super) fn is_known_incomplete(&self, batch: &Pending) -> bool {
        let probe = |object_type, handle| self.stall.probes.get(&(object_type, handle)).map(|probe| probe.0);
        let is_ahead = |entry: &SemaphoreValue| {
            probe(ObjectType::SEMAPHORE, entry.semaphore).is_some_and(|value| value < entry.value)
        };
        let queue = self.queues[batch.record.queue as usize].handle;
        let mut awaited = self.blocked.values().flat_map(|call| &call.targets);
        matches!(batch.verdict(self.method), Verdict::Unfinished)
            || batch.own_fence().is_some_and(|fence| probe(ObjectType::FENCE, fence) == Some(0))
            || batch.record.waits.iter().chain(&batch.record.signals).any(is_ahead)
            || awaited.any(|target| match target.object_type {
                ObjectType::FENCE => batch.own_fence() == Some(target.handle),
                ObjectType::QUEUE => target.handle == queue,
                // The thread may be waiting for any queue that has work.
                ObjectType::DEVICE => self
                    .queues
                    .iter()
                    .all(|queue| queue.still_for >= NOTICEABLE || queue.unsignalled().next().is_none()),
                _ => false,
            })
    }

    /// Tells the agent, and says whether some stalled work has still not completed.
    pub fn publish_stall(&mut self, journal: &Mapping) -> bool {
        let still = self.queues.iter().filter(|queue| queue.still_for >= NOTICEABLE);
        let stalled = still.filter_map(|queue| {
            Some((
                queue.still_for,
                queue.unsignalled().find(|batch| self.is_known_incomplete(batch))?.record.id,
            ))
        });
        let longest = stalled.max();
        // A reset signals the hung work too, and only its markers show the difference.
        let is_incomplete = |id: &SubmissionId| {
            let batch =
                self.queues.iter().flat_map(|queue| &queue.pending).find(|batch| batch.record.id == *id);
            batch.is_some_and(|batch| {
                batch.record.signalled.is_none() || matches!(batch.verdict(self.method), Verdict::Unfinished)
            })
        };
        self.stall.submission =
            self.stall.submission.filter(is_incomplete).or(longest.map(|longest| longest.1));
        journal.set(Field::StalledFor, longest.map_or(0, |longest| longest.0.as_nanos() as u64));
        journal.set(Field::StalledSubmission, self.stall.submission.map_or(0, |id| id.0));
        self.stall.submission.is_some()
    }
}
