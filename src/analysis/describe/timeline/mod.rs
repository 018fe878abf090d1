//! Lays the frames around the failure out in host time.
//!
//! It takes the states of unfinished work from the report's queues, so the two cannot disagree. `labels` finds each
//! batch's label paths, `semaphores` ties waits to signals, and `events` lists what happened beside the queues.

mod events;
mod labels;
mod semaphores;

use crate::analysis::blame::suspects::Ranking;
use crate::analysis::reconstruct::address_space::{Moment, Site};
use crate::analysis::reconstruct::blocked_waits::Blocks;
use crate::analysis::reconstruct::commands::Commands;
use crate::analysis::reconstruct::incident::{Incident, Occasion};
use crate::analysis::reconstruct::objects;
use crate::analysis::reconstruct::sync::SyncState;
use crate::format::model::*;
use crate::report::{self, Batch, BatchKind, Lane, SemaphoreWait, Timeline, WorkState};
use semaphores::{Links, Signaller};
use std::collections::{BTreeMap, HashMap, HashSet};

const MOST_BATCHES: usize = 128;
/// How many frames are listed before the one that failed.
const EARLIER_FRAMES: u64 = 3;
const MOST_SEMAPHORES: usize = 16;

pub struct Sources<'a, 'w> {
    pub facts: &'a Facts,
    pub incident: &'w Incident,
    pub commands: Commands<'a, 'w>,
    pub ranking: &'w Ranking<'a>,
    pub sync: &'w SyncState<'a>,
    pub blocks: &'w Blocks<'a>,
    pub queues: &'w [report::Queue],
    /// The surroundings of the failed access, with the candidate that the verdict blames.
    pub site: Option<(&'w Site<'a>, Option<usize>)>,
}

impl<'a> Sources<'a, '_> {
    pub fn timeline(&self) -> Timeline {
        let judged = self.queues.iter().flat_map(|queue| &queue.submissions);
        let judged: HashMap<_, _> = judged.map(|submission| (submission.id, submission)).collect();
        let chosen = self.choose();
        let links = Links::new(self.facts, self.commands.objects);
        let waits = |index: usize| links.waits(index).take(MOST_SEMAPHORES);
        let host_signals =
            chosen.iter().flat_map(|&index| waits(index)).filter_map(|(_, signaller)| match signaller? {
                Signaller::Host(call) | Signaller::Acquire(call) => Some(call),
                Signaller::Submission(_) => None,
            });
        let start = chosen.iter().map(|&index| self.facts.submissions[index].time).min();
        let events = self.events(start.unwrap_or_default(), &host_signals.collect());

        let mut reader = labels::Reader::new(self.facts);
        let mut lanes = BTreeMap::new();
        for &index in &chosen {
            let submission = &self.facts.submissions[index];
            let judged = judged.get(&submission.id.0).copied();
            let state = judged.map_or_else(|| self.state(submission), |judged| judged.state);
            let (label_paths, more_label_paths) = match judged {
                Some(judged) => labels::of_tree(judged),
                None => reader.of_recordings(submission, state),
            };
            let wait = |(wait, signaller)| SemaphoreWait {
                semaphore: links.describe(wait, submission.time),
                signaller: match signaller {
                    Some(Signaller::Submission(id)) => Some(id.0),
                    _ => None,
                },
                host_signal: match signaller {
                    Some(Signaller::Host(call) | Signaller::Acquire(call)) => {
                        events.places.get(&call).copied()
                    }
                    _ => None,
                },
                acquired: matches!(signaller, Some(Signaller::Acquire(_))),
            };
            let signals = submission.signals.iter().take(MOST_SEMAPHORES);
            let seen_complete = submission.finished.into_iter().chain(submission.signalled).min();
            let batch = Batch {
                id: submission.id.0,
                kind: match submission.kind {
                    SubmissionKind::Commands => BatchKind::Commands,
                    SubmissionKind::SparseBinding => BatchKind::SparseBinding,
                    SubmissionKind::Present => BatchKind::Present,
                },
                frame: submission.frame,
                state,
                error: submission.result.filter(|&result| result < 0).map(objects::result_name),
                label_paths,
                more_label_paths,
                suspect: self
                    .ranking
                    .accused
                    .iter()
                    .position(|s| s.submission.id == submission.id)
                    .map(|i| i as u32),
                submitted_host_ms: self.host_ms(submission.time),
                seen_complete_host_ms: seen_complete
                    .filter(|_| submission.kind != SubmissionKind::Present)
                    .map(|time| self.host_ms(time.max(submission.time))),
                waits: waits(index).map(wait).collect(),
                signals: signals.map(|&signal| links.describe(signal, submission.time)).collect(),
            };
            let queue = submission.queue;
            let lane =
                || Lane { queue, name: self.commands.queue_name(self.facts, queue), batches: Vec::new() };
            lanes.entry(queue).or_insert_with(lane).batches.push(batch);
        }
        lanes.values_mut().for_each(|lane| lane.batches.sort_by_key(|batch| batch.id));
        Timeline {
            lanes: lanes.into_values().collect(),
            more_batches: (self.facts.submissions.len() - chosen.len()) as u64,
            events: events.listed,
            more_events: events.left_out,
        }
    }

    /// The indices of the submissions to list, most telling first: the suspects', the one at which each queue
    /// stopped, and then those nearest to the failure.
    fn choose(&self) -> Vec<usize> {
        let all = &self.facts.submissions;
        let is_unfinished = |submission: &&report::Submission| submission.state != WorkState::Finished;
        let fronts = self.queues.iter().filter_map(|queue| queue.submissions.iter().find(is_unfinished));
        let blocked = self.blocks.list.iter().map(|block| block.submission.id.0);
        let fronts: HashSet<_> = fronts.map(|front| front.id).chain(blocked).collect();
        let suspects: HashSet<_> =
            self.ranking.accused.iter().map(|suspect| suspect.submission.id.0).collect();
        let failed =
            self.ranking.accused.first().map(|first| first.submission.id.0).or(fronts.iter().min().copied());
        let centre = all.iter().position(|submission| Some(submission.id.0) == failed);
        let Some(centre) = centre.or(all.len().checked_sub(1)) else { return Vec::new() };

        let first_frame = all[centre].frame.saturating_sub(EARLIER_FRAMES);
        let rank = |(index, submission): (usize, &Submission)| {
            let (suspect, front) = (suspects.contains(&submission.id.0), fronts.contains(&submission.id.0));
            let matters = suspect || front || submission.frame >= first_frame;
            matters.then_some((!suspect, !front, index.abs_diff(centre), index))
        };
        let mut ranked: Vec<_> = all.iter().enumerate().filter_map(rank).collect();
        ranked.sort_unstable();
        ranked.into_iter().take(MOST_BATCHES).map(|(.., index)| index).collect()
    }

    /// The state of a submission whose markers were not judged.
    fn state(&self, submission: &Submission) -> WorkState {
        match self.incident.occasion {
            Occasion::Fault(time) if submission.time > time => WorkState::NotStarted,
            _ if submission.kind == SubmissionKind::Present => WorkState::Unknown,
            _ if submission.finished.is_some() => WorkState::Finished,
            // A reset signals everything.
            Occasion::Loss => WorkState::Unknown,
            _ if self.sync.is_complete(submission) => WorkState::Finished,
            _ => WorkState::Unknown,
        }
    }

    fn host_ms(&self, time: Time) -> f64 {
        Moment::at(self.failure().unwrap_or_else(|| self.last_call())).until(time)
    }

    fn failure(&self) -> Option<Time> {
        Some(self.incident.time).filter(|&time| time != Time(u64::MAX))
    }

    /// Stands in for the failure in a dump that has lost its time.
    fn last_call(&self) -> Time {
        self.facts.submissions.last().map_or(Time(0), |submission| submission.time)
    }
}
