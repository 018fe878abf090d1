//! Follows submissions from their call until they are known to have finished.
//!
//! A signalled fence is no proof of that, since a driver also signals the work that it resets. A submission
//! keeps its recordings until its last marker says that it finished. Where markers cannot tell, it is finished
//! once it was signalled and the driver accepted more work afterwards.

mod failed;
mod host;
mod pending;
pub mod probe;
mod queue;
mod stall;

pub use failed::{Failed, Stopped, Suspicion};

use super::descriptors::tables::{Freed, Replaced};
use super::record::Sealed;
use crate::format::model::*;
use crate::journal::layout::Field;
use crate::journal::write::{Log, Mapping, Recordings};
use crate::os::{clock, threads};
use ash::vk;
use foldhash::{HashMap, HashSet};
use pending::{Pending, Reading, Verdict};
use queue::QueueState;
use stall::{Stall, SyncObject};
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

/// Beyond this many calls or batches on a queue, those in the middle are let go: the guilty one is early, or else late.
const MOST_PENDING_CALLS: usize = 1024;
const MOST_PENDING_BATCHES: usize = 16384;
/// A driver that accepts work and has signalled this many more submissions was not lost to an earlier one, whatever its markers say.
const MOST_SIGNALLED: usize = 64;
/// Keeps a submission within a log record.
const MOST_SEMAPHORES: usize = 256;

pub struct Work {
    log: Log,
    recordings: Recordings,
    replaced_pages: Replaced,
    freed_pages: Arc<Freed>,
    method: MarkerMethod,
    queues: Vec<QueueState>,
    /// The live timeline semaphores, and the events that the host may read.
    readable: HashSet<SyncObject>,
    /// The waits that have not returned, by id.
    blocked: HashMap<u64, HostCall>,
    stall: Stall,
    /// The number of presents so far.
    pub frame: u64,
    last_submission: u64,
    last_host_call: u64,
    dropped_some: bool,
    /// The device is lost, and the log stays as it is.
    frozen: bool,
}

/// One `VkSubmitInfo`, or its like.
#[derive(Default)]
pub struct Batch {
    pub waits: Vec<SemaphoreValue>,
    pub signals: Vec<SemaphoreValue>,
    pub recordings: Vec<Option<Arc<Sealed>>>,
}

/// The batches of a call that has not returned.
pub struct Ticket {
    queue: usize,
    ids: Range<u64>,
    time: Time,
}

impl Work {
    pub fn new(log: Log, recordings: Recordings, freed_pages: Arc<Freed>, device: &Device) -> Self {
        Self {
            log,
            recordings,
            replaced_pages: Replaced::default(),
            freed_pages,
            method: device.marker_method,
            queues: device.queues.iter().map(|_| QueueState::default()).collect(),
            readable: HashSet::default(),
            blocked: HashMap::default(),
            stall: Stall::default(),
            frame: 0,
            last_submission: 0,
            last_host_call: 0,
            dropped_some: false,
            frozen: false,
        }
    }

    fn queue_index(&self, queue: vk::Queue) -> Option<usize> {
        self.queues.iter().position(|state| state.handle == super::handle(queue))
    }

    /// Secondaries included.
    pub fn pending_recordings(&self) -> Vec<RecordingId> {
        self.queues.iter().flat_map(|queue| &queue.pending).flat_map(Pending::recordings).collect()
    }

    pub fn has_overflowed(&self) -> bool {
        self.log.overflowed || self.dropped_some
    }

    /// Logs a call's batches before the driver sees them.
    pub fn begin(
        &mut self,
        queue: vk::Queue,
        kind: SubmissionKind,
        batches: Vec<Batch>,
        fence: Handle,
    ) -> Option<Ticket> {
        let queue = self.queue_index(queue).filter(|_| !self.frozen)?;
        let (time, thread, first) = (clock::now(), threads::thread_id(), self.last_submission + 1);
        self.retire(queue, time, Reading::Glance);
        self.recordings.begin_call();
        let oldest = self.queues.iter().filter_map(|queue| Some(queue.pending.front()?.record.id)).min();
        self.replaced_pages.release(
            oldest.unwrap_or(SubmissionId(first)),
            &self.freed_pages,
            &mut self.recordings,
        );
        // Time spent behind work that may be long complete says nothing about this work.
        if self.queues[queue].still_for > Duration::ZERO
            && !self.queues[queue].unsignalled().any(|batch| self.is_known_incomplete(batch))
        {
            self.queues[queue].still_for = Duration::ZERO;
        }
        for Batch { mut waits, mut signals, recordings } in batches {
            for list in [&mut waits, &mut signals] {
                self.dropped_some |= list.len() > MOST_SEMAPHORES;
                list.truncate(MOST_SEMAPHORES);
                list.iter_mut()
                    .filter(|entry| !self.readable.contains(&(ObjectType::SEMAPHORE, entry.semaphore)))
                    .for_each(|binary| binary.value = 0);
            }
            self.last_submission += 1;
            let state = &mut self.queues[queue];
            let mut record = Submission {
                id: SubmissionId(self.last_submission),
                kind,
                queue: queue as u32,
                frame: self.frame,
                thread,
                time,
                queue_labels: state.labels.clone(),
                open_labels: state.open_labels.clone(),
                waits,
                signals,
                fence,
                ..Submission::default()
            };
            recordings.iter().flatten().for_each(|recording| state.follow_labels(recording));
            record.recordings = recordings
                .iter()
                .map(|known| known.as_ref().map_or_else(RecordingId::default, |known| known.id))
                .collect();

            let mut pending = Pending::new(record, recordings);
            self.take_over_markers(&mut pending, time);
            pending.hold_recordings(&mut self.recordings, &mut self.replaced_pages);
            pending.save(&mut self.log);
            self.queues[queue].pending.push_back(pending);
        }
        Some(Ticket { queue, ids: first..self.last_submission + 1, time })
    }

    /// Takes the markers of recordings that ran before from their earlier submissions.
    fn take_over_markers(&mut self, later: &mut Pending, now: Time) {
        let (reused, mut running) = (later.note_submitted(), HashSet::default());
        if reused.is_empty() {
            return;
        }
        for earlier in self.queues.iter_mut().flat_map(|queue| &mut queue.pending) {
            if earlier.release(&reused, &mut running, self.method, now) {
                earlier.save(&mut self.log);
            }
        }
        later.claim_markers(&reused, &running);
    }

    /// Logs the result of a call.
    pub fn end(&mut self, ticket: Ticket, result: vk::Result) {
        let mut ran_commands = false;
        let is_refusal = result.as_raw() < 0
            && !matches!(result, vk::Result::ERROR_DEVICE_LOST | vk::Result::ERROR_UNKNOWN);
        let pending = &mut self.queues[ticket.queue].pending;
        let first = pending.partition_point(|batch| batch.record.id.0 < ticket.ids.start);
        for mut batch in pending.split_off(first) {
            // Another thread's, on a queue that synchronizes itself.
            if !ticket.ids.contains(&batch.record.id.0) {
                pending.push_back(batch);
                continue;
            }
            batch.record.result = Some(result.as_raw());
            ran_commands |= result == vk::Result::SUCCESS && !batch.record.recordings.is_empty();
            if batch.record.kind == SubmissionKind::Present || is_refusal {
                self.frame += u64::from(batch.record.kind == SubmissionKind::Present);
                self.log.retire_submission(batch.into_record(&mut self.recordings));
            } else {
                batch.save(&mut self.log);
                pending.push_back(batch);
            }
        }
        self.bound_pending(ticket.queue);
        if ran_commands && !self.frozen {
            let earlier = self.queues.iter_mut().flat_map(|queue| &mut queue.pending);
            earlier
                .filter(|batch| batch.record.signalled.is_some_and(|time| time <= ticket.time))
                .for_each(Pending::vouch_for);
        }
    }

    fn bound_pending(&mut self, queue: usize) {
        let pending = &mut self.queues[queue].pending;
        if pending.len() <= MOST_PENDING_CALLS {
            return;
        }
        let starts_a_call = |&index: &usize| pending[index].record.time != pending[index - 1].record.time;
        let later_calls: Vec<usize> = (1..pending.len()).filter(starts_a_call).collect();
        let dropped = if pending.len() > MOST_PENDING_BATCHES {
            MOST_PENDING_BATCHES / 2..pending.len() - MOST_PENDING_BATCHES / 2
        } else if later_calls.len() >= MOST_PENDING_CALLS {
            later_calls[MOST_PENDING_CALLS / 2]..later_calls[MOST_PENDING_CALLS / 2 + 1]
        } else {
            return;
        };
        self.dropped_some = true;
        pending[dropped.start - 1].cover_for_dropped_work();
        pending[dropped.start - 1].save(&mut self.log);
        for batch in pending.drain(dropped) {
            self.log.erase_submission(&batch.into_record(&mut self.recordings));
        }
    }

    /// Reads a queue's markers, and lets go of what has finished.
    fn retire(&mut self, queue: usize, now: Time, how_much: Reading) {
        let QueueState { pending, still_for, .. } = &mut self.queues[queue];
        let (mut later_finished, mut later_signalled) = (false, 0);
        for index in (0..pending.len()).rev() {
            let batch = &mut pending[index];
            let advanced = batch.read_markers(self.method, how_much);
            let finished = match batch.verdict(self.method) {
                Verdict::Finished => {
                    later_finished = true;
                    true
                }
                Verdict::Unfinished => later_signalled >= MOST_SIGNALLED && batch.is_vouched_for(),
                // Sparse binding is not ordered with the rest of its queue.
                Verdict::CannotTell => {
                    (later_finished && batch.record.kind == SubmissionKind::Commands)
                        || batch.is_vouched_for()
                }
            };
            later_signalled += usize::from(batch.record.signalled.is_some());
            if advanced {
                *still_for = Duration::ZERO;
            }
            if finished {
                if let Some(batch) = pending.remove(index) {
                    let record = batch.into_record(&mut self.recordings);
                    self.log.retire_submission(Submission { finished: Some(now), ..record });
                }
            } else if advanced {
                batch.save(&mut self.log);
            }
        }
    }

    /// Brings the log up to date with the markers.
    pub fn refresh(&mut self, journal: &Mapping) {
        self.read_markers(journal, Reading::Glance);
    }

    fn read_markers(&mut self, journal: &Mapping, how_much: Reading) {
        if !self.frozen {
            let now = clock::now();
            (0..self.queues.len()).for_each(|queue| self.retire(queue, now, how_much));
            journal.set(Field::MarkersRead, now.0);
        }
    }

    /// Reads the markers for the last time.
    pub fn freeze(&mut self, journal: &Mapping) {
        self.read_markers(journal, Reading::All);
        self.frozen = true;
    }

    /// Drops from the log all that is pending.
    pub fn abandon(&mut self) {
        for batch in self.queues.iter_mut().flat_map(|queue| queue.pending.drain(..)) {
            self.log.erase_submission(&batch.record);
        }
    }

    /// Notes that the last submission on each queue that `is_shown` is complete, and so all that it waited for.
    fn signalled(&mut self, is_shown: impl Fn(&Submission) -> bool) {
        let now = clock::now();
        let mut waited_for = Vec::new();
        self.signal_up_to(&is_shown, now, &mut waited_for);
        while let Some((wait, waiter)) = waited_for.pop() {
            if self.queues.iter().all(|queue| queue.unsignalled().next().is_none()) {
                return;
            }
            self.signal_up_to(&|earlier| satisfies(earlier, wait, Some(waiter)), now, &mut waited_for);
        }
    }

    fn signal_up_to(
        &mut self,
        is_shown: &dyn Fn(&Submission) -> bool,
        now: Time,
        waited_for: &mut Vec<(SemaphoreValue, SubmissionId)>,
    ) {
        for queue in &mut self.queues {
            for kind in [SubmissionKind::Commands, SubmissionKind::SparseBinding] {
                let is_open = |batch: &Pending| batch.record.signalled.is_none() && batch.record.kind == kind;
                let Some(last) =
                    queue.pending.iter().rposition(|batch| is_open(batch) && is_shown(&batch.record))
                else {
                    continue;
                };
                queue.still_for = Duration::ZERO;
                for batch in queue.pending.range_mut(..=last).filter(|batch| is_open(batch)) {
                    batch.record.signalled = Some(now);
                    waited_for.extend(batch.record.waits.iter().map(|&wait| (wait, batch.record.id)));
                    batch.save(&mut self.log);
                }
            }
        }
    }
}

/// Whether a semaphore that has reached this value has had a signal of this submission. A binary semaphore has no
/// value, and its signal is older than its `waiter`.
fn satisfies(submission: &Submission, reached: SemaphoreValue, waiter: Option<SubmissionId>) -> bool {
    (reached.value > 0 || waiter.is_some_and(|waiter| submission.id < waiter))
        && submission
            .signals
            .iter()
            .any(|signal| signal.semaphore == reached.semaphore && signal.value <= reached.value)
}
