//! Keeps the recordings of pending work in the journal. Finished ones stay as history until their room is needed.

use super::Log;
use crate::format::model::RecordingId;
use crate::journal::stream::{PIECE_WORDS, piece_key};

pub struct Recordings {
    log: Log,
    /// How many more bytes may go into the part of the log that cannot be pinned. They last only until the ring
    /// comes round, so more than a few would just overwrite each other.
    unpinned_allowance: usize,
}

impl Recordings {
    pub fn new(log: Log) -> Self {
        Self { log, unpinned_allowance: 0 }
    }

    /// The most words of one recording that there can be room for.
    pub fn longest(&self) -> usize {
        self.log.most_pinned() / 4
    }

    pub fn begin_call(&mut self) {
        self.unpinned_allowance = self.log.most_pinned() / 6;
    }

    /// Pins a recording, and writes whatever of it the log does not have from an earlier run.
    pub fn hold(&mut self, id: RecordingId, words: &[u32]) {
        for (index, piece) in words.chunks(PIECE_WORDS).enumerate() {
            let key = piece_key(id, index);
            // SAFETY: the bytes of words are initialised, and need no alignment.
            let bytes = unsafe { std::slice::from_raw_parts(piece.as_ptr().cast(), size_of_val(piece)) };
            if self.log.pin_again(key) {
                continue;
            }
            if !self.log.may_pin(bytes.len()) {
                let Some(left) = self.unpinned_allowance.checked_sub(bytes.len()) else { return };
                self.unpinned_allowance = left;
            }
            self.log.put(key, bytes, true);
        }
    }

    /// Turns a recording of this many words into history.
    pub fn release(&mut self, id: RecordingId, length: usize) {
        (0..length.div_ceil(PIECE_WORDS)).for_each(|index| self.log.unpin(piece_key(id, index)));
    }
}
