//! Puts submissions together from the work log, and checks what counts as finished against the checkpoints.

use super::log::Records;
use super::recordings::Recordings;
use crate::format::model::*;
use crate::journal::log::Part;
use std::collections::{BTreeSet, HashMap};

pub fn read(work: &Records) -> Vec<Submission> {
    let mut submissions: Vec<Submission> = work.all();
    for parts in work.all::<Part>().chunk_by(|a, b| a.submission == b.submission) {
        if let Ok(index) = submissions.binary_search_by_key(&parts[0].submission, |submission| submission.id)
        {
            join(&mut submissions[index], parts);
        }
    }
    submissions
}

/// A stretch that is lost becomes one command buffer that was not recorded.
fn join(submission: &mut Submission, parts: &[Part]) {
    submission.recordings.clear();
    let (mut next, mut found) = (0, 0);
    for part in parts {
        if part.index != next && !part.recordings.is_empty() {
            submission.recordings.push(RecordingId::default());
        }
        (next, found) = (part.index.saturating_add(1), found + part.recordings.len());
        submission.recordings.extend(&part.recordings);
        submission.markers.extend(part.markers.iter().filter(|_| submission.finished.is_none()));
    }
    if found < parts[0].total_recordings as usize && found == submission.recordings.len() {
        submission.recordings.push(RecordingId::default());
    }
}

/// Checkpoints can be read only after a loss. Until then the layer takes work for finished once it was signalled
/// and the driver accepted more, and a lost device may do both. So what lies past a queue's hindmost checkpoint
/// had not finished after all.
pub fn reopen(submissions: &mut [Submission], checkpoints: &[Checkpoint], recordings: &mut Recordings) {
    let mut hindmost = HashMap::new();
    for point in checkpoints {
        if let Some(marker) = point.marker
            && (point.is_at_bottom() || !hindmost.contains_key(&point.queue))
        {
            hindmost.insert(point.queue, marker);
        }
    }
    for (queue, (recording, number)) in hindmost {
        let mut work: Vec<_> = submissions.iter_mut().filter(|work| work.queue == queue).collect();
        let mut without = BTreeSet::new();
        let mut holds_it = |work: &Submission| {
            work.recordings.iter().any(|&id| id == recording || runs(id, recording, recordings, &mut without))
        };
        // A command buffer that ran before and is pending again most likely stopped in the pending run.
        if work.iter().any(|work| work.finished.is_none() && holds_it(work)) {
            continue;
        }
        let Some(place) = work.iter().rposition(|work| holds_it(work)) else { continue };
        let mut last_marker =
            |work: &Submission| work.recordings.iter().rev().find_map(|&id| last_marker(id, recordings));
        // An idle queue shows the very last marker of its work. If that work has left the history, it is old.
        let is_past = last_marker(work[place]).is_none_or(|last| last == (recording, number));
        for work in &mut work[place + usize::from(is_past)..] {
            if last_marker(work).is_some() {
                work.finished = None;
            }
        }
    }
}

fn last_marker(id: RecordingId, recordings: &mut Recordings) -> Option<(RecordingId, u32)> {
    Some((id, recordings.get(id)?.last_marker)).filter(|last| last.1 > 0)
}

/// Whether `caller` runs `wanted`, at any depth. `without` holds those that are known not to.
fn runs(
    caller: RecordingId,
    wanted: RecordingId,
    recordings: &mut Recordings,
    without: &mut BTreeSet<RecordingId>,
) -> bool {
    let mut waiting = vec![caller];
    while let Some(id) = waiting.pop() {
        if id == wanted {
            without.clear();
            return true;
        }
        if without.insert(id) {
            waiting.extend(recordings.get(id).into_iter().flat_map(Recording::secondaries));
        }
    }
    false
}
