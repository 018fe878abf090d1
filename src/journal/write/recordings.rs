//! Keeps the recordings and descriptors of pending work in the journal. Finished ones stay as history until their room is needed.

use super::Log;
use crate::format::model::RecordingId;
use crate::journal::descriptors::Page;
use crate::journal::log::Logged;
use crate::journal::stream::{PIECE_WORDS, piece_key};

pub struct Recordings {
    log: Log,
    /// How many more bytes may go into the part of the log that cannot be pinned. They last only until the ring
    /// comes round, so more than a few would just overwrite each other.
    unpinned_allowance: usize,
    last_record: u64,
    /// What the pages of tables take.
    page_bytes: usize,
}

/// A version of a table's page, which is pinned until it is released.
pub struct StoredPage {
    key: u64,
    length: usize,
}

/// A generous guess at what a page's record has besides its entries.
const PAGE_OVERHEAD: usize = 48;

impl Recordings {
    pub fn new(log: Log) -> Self {
        Self { log, unpinned_allowance: 0, last_record: 0, page_bytes: 0 }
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

    /// What the log has of a recording.
    pub fn words(&self, id: RecordingId) -> Vec<u32> {
        let mut words = Vec::new();
        for piece in (0..).map_while(|index| self.log.value(piece_key(id, index))) {
            words.extend(piece.as_chunks().0.iter().map(|&word| u32::from_le_bytes(word)));
        }
        words
    }

    /// Pins a new record, and gives its key.
    pub fn hold_record<T: Logged>(&mut self, value: &T) -> u64 {
        self.last_record += 1;
        self.log.pin(self.last_record, value);
        T::key(self.last_record)
    }

    pub fn release_record(&mut self, key: u64) {
        self.log.unpin(key);
    }

    /// Tables stay for as long as they live, so they must leave room for the commands.
    pub fn has_room_for_page(&self, length: usize) -> bool {
        self.page_bytes + length <= self.log.most_pinned() / 4 * 3 && self.log.may_pin(length + PAGE_OVERHEAD)
    }

    pub fn hold_page(&mut self, page: &Page) -> StoredPage {
        let length = page.entries.len() + PAGE_OVERHEAD;
        self.page_bytes += length;
        StoredPage { key: self.hold_record(page), length }
    }

    pub fn release_page(&mut self, page: StoredPage) {
        self.page_bytes -= page.length;
        self.log.unpin(page.key);
    }

    /// Turns a recording of this many words into history.
    pub fn release(&mut self, id: RecordingId, length: usize) {
        (0..length.div_ceil(PIECE_WORDS)).for_each(|index| self.log.unpin(piece_key(id, index)));
    }
}
