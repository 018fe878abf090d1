//! A submission that is not known to have finished, and what its markers say.

use crate::format::model::{Handle, MarkerMethod, MarkerReading, RecordingId, Submission, Time};
use crate::layer::record::Sealed;
use std::collections::HashMap;
use std::sync::Arc;

/// Keeps a submission within a log record.
const MOST_READINGS: usize = 1024;

pub struct Pending {
    pub record: Submission,
    /// `None` for one that the layer did not record.
    primaries: Vec<Option<Arc<Sealed>>>,
    /// Where each of `record.markers` is read, until a later submission takes the markers over.
    sources: Vec<Option<Arc<Sealed>>>,
    is_cut: bool,
    /// The program's last checkpoint in earlier work.
    checkpoint_before: Option<u64>,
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

impl Pending {
    pub fn new(
        mut record: Submission,
        primaries: Vec<Option<Arc<Sealed>>>,
        checkpoint_before: Option<u64>,
    ) -> Self {
        let (mut sources, mut is_cut) = (Vec::new(), false);
        let mut seen = HashMap::new();
        // Each with whether it runs more than once. Primaries come first, since they tell when it has finished.
        let mut found: Vec<(&Arc<Sealed>, bool)> =
            primaries.iter().flatten().map(|primary| (primary, false)).collect();
        let mut next = 0;
        while let Some(&(recording, repeats)) = found.get(next) {
            next += 1;
            let (index, shared) = match seen.get(&recording.id) {
                Some(&(_, true)) => continue,
                Some(&(index, false)) => (index, true),
                None if !recording.has_markers_in_memory() => (None, repeats),
                None if sources.len() == MOST_READINGS => {
                    is_cut = true;
                    (None, repeats)
                }
                None => {
                    record
                        .markers
                        .push(MarkerReading { recording: recording.id, ..MarkerReading::default() });
                    sources.push(Some(recording.clone()));
                    (Some(sources.len() - 1), repeats)
                }
            };
            seen.insert(recording.id, (index, shared));
            index.into_iter().for_each(|index| record.markers[index].shared = shared);
            found
                .extend(recording.effects.secondaries.iter().map(|secondary| (&secondary.recording, shared)));
        }
        let owns_fence = record.fence != Handle::default();
        Self { record, primaries, sources, is_cut, checkpoint_before, owns_fence, is_vouched_for: false }
    }

    pub fn is_cut(&self) -> bool {
        self.is_cut
    }

    /// Clears the markers that an earlier run left. `release` says whether such a run may not be over.
    pub fn claim_markers(&mut self, mut release: impl FnMut(&Sealed) -> bool) {
        for (reading, source) in self.record.markers.iter_mut().zip(self.sources.iter().flatten()) {
            // A new recording's markers are clear, and no other submission has it.
            if source.note_submitted() {
                match release(source) {
                    true => reading.shared = true,
                    false => source.clear_markers(),
                }
            }
        }
    }

    /// Gives a recording's markers up to a later submission. Says whether this one may still be writing them,
    /// or `None` if it does not have them.
    pub fn release(&mut self, recording: &Sealed, method: MarkerMethod, now: Time) -> Option<bool> {
        let index = self
            .sources
            .iter()
            .position(|source| source.as_ref().is_some_and(|source| source.id == recording.id))?;
        self.read_markers(method);
        let is_over = self.record.signalled.is_some() || matches!(self.verdict(method), Verdict::Finished);
        if !is_over && recording.is_simultaneous {
            self.record.markers[index].shared = true;
            return Some(true);
        }
        // A program may submit any other again only when it has seen it complete.
        self.record.signalled.get_or_insert(now);
        self.sources[index] = None;
        Some(false)
    }

    /// Says whether any has moved.
    pub fn read_markers(&mut self, method: MarkerMethod) -> bool {
        let mut moved = false;
        for (reading, source) in self.record.markers.iter_mut().zip(&self.sources) {
            if let Some(now) = source.as_ref().map(|source| source.read(method)) {
                moved |= now != (reading.top, reading.bottom);
                (reading.top, reading.bottom) = now;
            }
        }
        moved
    }

    pub fn verdict(&self, method: MarkerMethod) -> Verdict {
        if self.record.result != Some(0) {
            return Verdict::Unfinished;
        }
        let has_actions =
            |primary: &&Option<Arc<Sealed>>| primary.as_ref().is_none_or(|known| known.action_count > 0);
        let Some(Some(last)) = self.primaries.iter().rfind(has_actions) else { return Verdict::CannotTell };
        let Some(reading) = self.record.markers.iter().find(|reading| reading.recording == last.id) else {
            return Verdict::CannotTell;
        };
        let passed = if method == MarkerMethod::Transfer { reading.top } else { reading.bottom };
        if passed < last.last_marker && !reading.shared {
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

    /// The program's last checkpoint once this has run.
    pub fn last_checkpoint(&self) -> Option<u64> {
        self.primaries
            .iter()
            .flatten()
            .rev()
            .find_map(|primary| primary.effects.last_checkpoint())
            .or(self.checkpoint_before)
    }

    /// The program's last checkpoint at a marker, if the marker is in this submission.
    pub fn checkpoint_at(&self, marker: (RecordingId, u32)) -> Option<Option<u64>> {
        let mut before = self.checkpoint_before;
        self.primaries.iter().flatten().find_map(|primary| {
            let found = primary.checkpoint_at(marker, before);
            before = primary.effects.last_checkpoint().or(before);
            found
        })
    }

    pub fn vouch_for(&mut self) {
        self.is_vouched_for = true;
    }

    pub fn is_vouched_for(&self) -> bool {
        self.is_vouched_for
    }
}
