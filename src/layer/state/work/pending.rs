//! A submission that is not known to have finished, and what its markers say.

use crate::format::model::{Handle, MarkerMethod, MarkerReading, RecordingId, Submission, Time};
use crate::journal::write::{Log, Recordings};
use crate::layer::state::descriptors::tables::Replaced;
use crate::layer::state::record::Sealed;
use foldhash::{HashMap, HashSet};
use std::ops::Range;
use std::sync::Arc;

/// Reading a marker can be slow, and work runs in order. So a glance stops after this many recordings in a row
/// that have not started.
const LOOK_AHEAD: usize = 64;
const FILLS_AHEAD: u32 = 16;

pub struct Pending {
    pub record: Submission,
    /// `None` for one that the layer did not record.
    primaries: Vec<Option<Arc<Sealed>>>,
    /// The primaries and all that they run, each once, in the order of execution.
    members: Vec<Arc<Sealed>>,
    /// Where each of `record.markers` is read, until a later submission takes the markers over.
    sources: Vec<Option<Arc<Sealed>>>,
    /// The last primary with actions, and the index of its reading. It tells when the submission has finished.
    last: Option<(Arc<Sealed>, usize)>,
    /// A later submission writes to that reading's markers too.
    has_successor: bool,
    /// The readings that the log does not have yet.
    unsaved: Range<usize>,
    /// `host_data` has read what it points to, and its markers have not moved since.
    pub is_looked_into: bool,
    /// The keys of the records that hold that data.
    pub kept: Vec<u64>,
    /// The fence's state still tells whether this is complete.
    owns_fence: bool,
    /// The driver accepted more work after it signalled this.
    is_vouched_for: bool,
}

pub enum Verdict {
    Finished,
    Unfinished,
    CannotTell,
}

/// How much of a large submission's markers to read.
#[derive(Clone, Copy, PartialEq)]
pub enum Reading {
    Glance,
    All,
}

/// Each recording that runs, in order, with whether it runs more than once.
fn members(primaries: &[Option<Arc<Sealed>>]) -> Vec<(Arc<Sealed>, bool)> {
    if let [Some(only)] = primaries
        && only.effects.secondaries.is_empty()
    {
        return vec![(only.clone(), false)];
    }
    let mut members: Vec<(Arc<Sealed>, bool)> = Vec::new();
    let mut places = HashMap::default();
    let mut waiting: Vec<_> = primaries.iter().rev().flatten().collect();
    while let Some(recording) = waiting.pop() {
        let place = *places.entry(recording.id).or_insert(members.len());
        match members.get_mut(place) {
            None => members.push((recording.clone(), false)),
            Some((_, true)) => continue,
            // Its secondaries are visited again, and so repeat too.
            Some((_, repeats)) => *repeats = true,
        }
        waiting.extend(recording.effects.secondaries.iter().rev());
    }
    members
}

impl Pending {
    pub fn recordings(&self) -> impl Iterator<Item = RecordingId> {
        self.members.iter().map(|member| member.id)
    }

    pub fn new(mut record: Submission, primaries: Vec<Option<Arc<Sealed>>>) -> Self {
        let (members, mut sources) = (members(&primaries), Vec::new());
        for (recording, shared) in members.iter().filter(|member| member.0.has_markers_in_memory()) {
            record.markers.push(MarkerReading {
                recording: recording.id,
                shared: *shared,
                top: 0,
                bottom: 0,
            });
            sources.push(Some(recording.clone()));
        }
        let last =
            primaries.iter().rfind(|primary| primary.as_ref().is_none_or(|known| known.action_count > 0));
        let last = last.cloned().flatten().and_then(|last| {
            let index = record.markers.iter().rposition(|reading| reading.recording == last.id)?;
            Some((last, index))
        });
        Self {
            owns_fence: record.fence != Handle::default(),
            unsaved: 0..record.recordings.len().max(record.markers.len()),
            record,
            primaries,
            members: members.into_iter().map(|member| member.0).collect(),
            sources,
            last,
            has_successor: false,
            is_looked_into: false,
            kept: Vec::new(),
            is_vouched_for: false,
        }
    }

    pub fn hold_recordings(&self, journal: &mut Recordings, replaced: &mut Replaced) {
        self.members.iter().for_each(|member| member.hold(journal));
        for table in self.members.iter().flat_map(|member| &member.tables) {
            table.save(self.record.id, journal, replaced);
        }
    }

    /// The recordings that are not known to have finished, each with its bottom and its top marker.
    pub fn unfinished(
        &self,
        method: MarkerMethod,
        checkpoints: &[(RecordingId, u32)],
    ) -> impl Iterator<Item = (Arc<Sealed>, u32, u32)> {
        let mut readings = self.record.markers.iter().peekable();
        let has_checkpoint = |member: &Arc<Sealed>| checkpoints.iter().any(|point| point.0 == member.id);
        let first = self.members.iter().position(has_checkpoint).unwrap_or(0);
        self.members[first..].iter().filter_map(move |member| {
            let points = checkpoints.iter().filter(|point| point.0 == member.id).map(|point| point.1);
            let (bottom, top) = match readings.next_if(|reading| reading.recording == member.id) {
                // A fill does not wait for the work before it.
                Some(reading) if method == MarkerMethod::Transfer => {
                    (reading.top.saturating_sub(FILLS_AHEAD), reading.top)
                }
                Some(reading) => (reading.bottom, reading.top),
                None => (points.clone().min().unwrap_or(0), points.max().unwrap_or(0)),
            };
            (bottom <= member.action_count).then(|| (member.clone(), bottom, top))
        })
    }

    /// Ends the submission's hold on the journal.
    pub fn into_record(self, journal: &mut Recordings) -> Submission {
        self.members.iter().for_each(|member| member.release(journal));
        self.kept.iter().for_each(|&key| journal.release_record(key));
        self.record
    }

    pub fn save(&mut self, log: &mut Log) {
        log.pin_submission(&mut self.record, std::mem::take(&mut self.unsaved));
    }

    fn note_unsaved(&mut self, index: usize) {
        let Range { start, end } = self.unsaved;
        self.unsaved = if start == end { index..index + 1 } else { start.min(index)..end.max(index + 1) };
    }

    /// Stands in for later work that the layer lets go, so that it shows as not recorded, and not as finished.
    pub fn cover_for_dropped_work(&mut self) {
        if self.record.recordings.last() != Some(&RecordingId::default()) {
            self.record.recordings.push(RecordingId::default());
            self.unsaved = 0..self.record.recordings.len().max(self.record.markers.len());
            self.last = None;
        }
    }

    /// Those of its recordings whose markers an earlier run has used. A new recording's markers are clear.
    pub fn note_submitted(&self) -> HashSet<RecordingId> {
        self.sources
            .iter()
            .flatten()
            .filter(|source| source.note_submitted())
            .map(|source| source.id)
            .collect()
    }

    /// Clears the markers of the recordings that ran before, unless such a run may not be over.
    pub fn claim_markers(&mut self, reused: &HashSet<RecordingId>, running: &HashSet<RecordingId>) {
        for (reading, source) in self.record.markers.iter_mut().zip(self.sources.iter().flatten()) {
            if running.contains(&source.id) {
                reading.shared = true;
            } else if reused.contains(&source.id) {
                source.clear_markers();
            }
        }
    }

    /// Gives the markers of `reused` recordings up to a later submission, and adds to `running` those that this one
    /// may still be writing. Says whether it had any.
    pub fn release(
        &mut self,
        reused: &HashSet<RecordingId>,
        running: &mut HashSet<RecordingId>,
        method: MarkerMethod,
        now: Time,
    ) -> bool {
        let is_reused = |source: &Arc<Sealed>| reused.contains(&source.id);
        if !self.sources.iter().flatten().any(is_reused) {
            return false;
        }
        self.read_markers(method, Reading::All);
        let is_over = self.record.signalled.is_some() || matches!(self.verdict(method), Verdict::Finished);
        for index in 0..self.sources.len() {
            let Some(source) = self.sources[index].take_if(|source| is_reused(source)) else { continue };
            if !is_over && source.is_simultaneous {
                running.insert(source.id);
                self.has_successor |= self.last.as_ref().is_some_and(|last| last.1 == index);
                self.record.markers[index].shared = true;
                self.sources[index] = Some(source);
                self.note_unsaved(index);
            } else {
                // A program may submit any other again only when it has seen it complete.
                self.record.signalled.get_or_insert(now);
            }
        }
        true
    }

    /// Says whether any has moved.
    pub fn read_markers(&mut self, method: MarkerMethod, how_much: Reading) -> bool {
        let (mut moved, mut unstarted) = (false, 0);
        for index in 0..self.sources.len() {
            let (Some(source), reading) = (&self.sources[index], &mut self.record.markers[index]) else {
                continue;
            };
            if !reading.shared && passed(reading, method) >= source.last_marker {
                continue;
            }
            let now = source.read(method);
            if now != (reading.top, reading.bottom) {
                (reading.top, reading.bottom) = now;
                self.note_unsaved(index);
                (moved, self.is_looked_into) = (true, false);
            }
            unstarted = if now == (0, 0) { unstarted + 1 } else { 0 };
            if unstarted == LOOK_AHEAD && how_much == Reading::Glance {
                break;
            }
        }
        moved
    }

    pub fn verdict(&self, method: MarkerMethod) -> Verdict {
        if self.record.result != Some(0) {
            return Verdict::Unfinished;
        }
        let Some((last, index)) = &self.last else { return Verdict::CannotTell };
        let reading = &self.record.markers[*index];
        // Shared markers that stand short of the end speak for the last run that uses them.
        if passed(reading, method) < last.last_marker && !self.has_successor {
            Verdict::Unfinished
        } else if reading.shared || !last.has_end_marker() {
            Verdict::CannotTell
        } else if method == MarkerMethod::Transfer {
            // A fill shows only that the GPU came that far.
            Verdict::CannotTell
        } else {
            Verdict::Finished
        }
    }

    pub fn own_fence(&self) -> Option<Handle> {
        self.owns_fence.then_some(self.record.fence)
    }

    pub fn disown_fence(&mut self, fence: Handle) {
        self.owns_fence &= self.record.fence != fence;
    }

    pub fn awaited_events(&self) -> impl Iterator<Item = Handle> {
        self.primaries.iter().flatten().flat_map(|primary| primary.effects.awaited_events.iter().copied())
    }

    pub fn vouch_for(&mut self) {
        self.is_vouched_for = true;
    }

    pub fn is_vouched_for(&self) -> bool {
        self.is_vouched_for
    }
}

/// The marker that tells most about what has finished.
fn passed(reading: &MarkerReading, method: MarkerMethod) -> u32 {
    if method == MarkerMethod::Transfer { reading.top } else { reading.bottom }
}
