//! Writes submissions to the work log, in parts where they have many command buffers.

use super::Log;
use crate::format::model::{RecordingId, Submission};
use crate::journal::log::{Logged, PART_LENGTH, Part};
use std::mem;
use std::ops::Range;

fn part_count(submission: &Submission) -> usize {
    let count = submission.recordings.len().max(submission.markers.len()).div_ceil(PART_LENGTH);
    if count > 1 { count } else { 0 }
}

fn part_of<T: Clone>(list: &[T], index: usize) -> Vec<T> {
    list.chunks(PART_LENGTH).nth(index).unwrap_or_default().to_vec()
}

impl Log {
    /// Writes a pending submission. Of long lists, only the entries in `changed` need to be written.
    pub fn pin_submission(&mut self, submission: &mut Submission, changed: Range<usize>) {
        let count = part_count(submission);
        for index in changed.start / PART_LENGTH..changed.end.div_ceil(PART_LENGTH).min(count) {
            let part = Part {
                submission: submission.id,
                index: index as u32,
                total_recordings: submission.recordings.len() as u32,
                recordings: part_of(&submission.recordings, index),
                markers: part_of(&submission.markers, index),
            };
            self.pin(Part::id(submission.id, index), &part);
        }
        with_head(submission, |head| self.pin(head.id.0, head));
    }

    /// Turns a submission into history.
    pub fn retire_submission(&mut self, mut submission: Submission) {
        self.unpin_parts(&submission);
        with_head(&mut submission, |head| {
            if head.finished.is_some() {
                head.markers.clear();
            }
            self.add(head.id.0, head);
        });
    }

    pub fn erase_submission(&mut self, submission: &Submission) {
        self.unpin_parts(submission);
        self.erase::<Submission>(submission.id.0);
    }

    fn unpin_parts(&mut self, submission: &Submission) {
        (0..part_count(submission)).for_each(|index| self.unpin(Part::key(Part::id(submission.id, index))));
    }
}

/// Runs `write` on the submission less the lists that its parts hold. If those are lost, it reads as one command
/// buffer that was not recorded.
fn with_head(submission: &mut Submission, write: impl FnOnce(&mut Submission)) {
    if part_count(submission) == 0 {
        return write(submission);
    }
    let recordings = mem::replace(&mut submission.recordings, vec![RecordingId::default()]);
    let markers = mem::take(&mut submission.markers);
    write(submission);
    (submission.recordings, submission.markers) = (recordings, markers);
}
