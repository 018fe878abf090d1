//! Picks the pending work that may have failed, for `host_data`, and keeps what that reads.

use super::Work;
use super::pending::{Reading, Verdict};
use super::stall::NOTICEABLE;
use crate::format::model::{RecordingId, SubmissionId};
use crate::journal::descriptors::{Entry, PAGE_SLOTS};
use crate::journal::log::Logged;
use crate::layer::state::record::Sealed;
use std::sync::Arc;

/// On each queue. The guilty one is among the first.
const MOST_SUBMISSIONS: usize = 4;
const MOST_RECORDINGS: usize = 16;

#[derive(Clone, Copy)]
pub enum Suspicion<'a> {
    /// Work that the driver has signalled although its markers say that it has not finished.
    Signalled,
    Stalled,
    /// All of it. These are the layer's checkpoints.
    Lost(&'a [(RecordingId, u32)]),
}

pub struct Failed {
    pub id: SubmissionId,
    pub recordings: Vec<Stopped>,
}

/// A recording whose actions from number `bottom` on may have failed. The GPU had reached number `top`.
pub struct Stopped {
    pub words: Vec<u32>,
    pub bottom: u32,
    pub top: u32,
    sealed: Arc<Sealed>,
}

impl Stopped {
    /// The start of one of its tables, as that is now.
    pub fn first_entries(&self, key: u64) -> Vec<Entry> {
        let mut entries = vec![Entry::default(); PAGE_SLOTS];
        self.sealed.tables.iter().find(|table| table.key == key).inspect(|table| table.read(0, &mut entries));
        entries
    }
}

impl Work {
    /// Gives each submission once, unless its markers move.
    #[inline(never)]
    pub fn take_failed(&mut self, suspicion: Suspicion) -> Vec<Failed> {
        let mut failed = Vec::new();
        let checkpoints = if let Suspicion::Lost(points) = suspicion { points } else { &[] };
        for queue in &mut self.queues {
            let is_still = queue.still_for >= NOTICEABLE;
            let with_commands = queue.pending.iter_mut().filter(|batch| !batch.record.recordings.is_empty());
            let mut room = MOST_SUBMISSIONS;
            for batch in with_commands {
                let is_suspect = match suspicion {
                    Suspicion::Signalled if batch.record.signalled.is_none() => break,
                    Suspicion::Signalled => {
                        if batch.read_markers(self.method, Reading::Glance) {
                            batch.save(&mut self.log);
                        }
                        matches!(batch.verdict(self.method), Verdict::Unfinished)
                    }
                    Suspicion::Stalled => is_still && batch.record.signalled.is_none(),
                    Suspicion::Lost(_) => true,
                };
                if !is_suspect {
                    continue;
                }
                if !std::mem::replace(&mut batch.is_looked_into, true) {
                    let stopped = |(sealed, bottom, top): (Arc<Sealed>, u32, u32)| Stopped {
                        words: self.recordings.words(sealed.id),
                        bottom,
                        top,
                        sealed,
                    };
                    let recordings =
                        batch.unfinished(self.method, checkpoints).take(MOST_RECORDINGS).map(stopped);
                    failed.push(Failed { id: batch.record.id, recordings: recordings.collect() });
                }
                room -= 1;
                if room == 0 {
                    break;
                }
            }
        }
        failed
    }

    /// Keeps a record for as long as the submission is pending.
    pub fn keep(&mut self, submission: SubmissionId, value: &impl Logged) {
        let mut all = self.queues.iter_mut().flat_map(|queue| &mut queue.pending);
        if let Some(batch) = all.find(|batch| batch.record.id == submission) {
            batch.kept.push(self.recordings.hold_record(value));
        }
    }
}
