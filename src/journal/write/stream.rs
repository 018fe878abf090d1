//! Appends a recording's records to chunks. This is the program's hot path.

use super::Pool;
use crate::format::model::RecordingId;
use crate::journal::stream::{
    CHUNK_HEADER_WORDS, CHUNK_WORDS, Head, LONGEST_RECORD, SUMMARY_WORDS, Summary, Tag,
};
use std::ptr;
use std::sync::Arc;

/// The most chunks taken under one lock.
const LARGEST_BATCH: usize = 32;

/// A recording's chunks, which go back to the pool when it is dropped.
pub struct Chunks {
    pool: Arc<Pool>,
    list: Vec<u32>,
}

impl Drop for Chunks {
    fn drop(&mut self) {
        self.pool.release(self.list.drain(..));
    }
}

pub struct Stream {
    cursor: *mut u32,
    /// How many words are free, less one for the terminator.
    room: usize,
    id: RecordingId,
    chunks: Chunks,
    /// How many of the chunks have been started.
    started: usize,
    /// The pool ran dry. Nothing more is written, since a hole would misnumber the actions after it.
    cut: bool,
}

impl Stream {
    pub fn new(pool: &Arc<Pool>, id: RecordingId) -> Self {
        let chunks = Chunks { pool: pool.clone(), list: Vec::new() };
        let mut stream = Self { cursor: ptr::null_mut(), room: 0, id, chunks, started: 0, cut: false };
        stream.next_chunk();
        stream
    }

    #[inline(always)]
    pub fn words(&mut self, tag: Tag, value: u16, words: &[u32]) {
        if let Some(body) = self.begin(Head { tag, length: words.len(), value }) {
            // SAFETY: `begin` made room for that many words.
            unsafe { body.copy_from_nonoverlapping(words.as_ptr(), words.len()) };
        }
    }

    /// Writes `prefix` and then as many of `bytes` as a record takes.
    #[inline(always)]
    pub fn bytes<const N: usize>(&mut self, tag: Tag, prefix: [u32; N], bytes: &[u8]) {
        let count = bytes.len().min((LONGEST_RECORD - N) * 4);
        if let Some(body) = self.begin(Head { tag, length: N + count.div_ceil(4), value: count as u16 }) {
            // SAFETY: `begin` made room for both.
            unsafe {
                body.cast::<[u32; N]>().write(prefix);
                body.add(N).cast::<u8>().copy_from_nonoverlapping(bytes.as_ptr(), count);
            }
        }
    }

    /// Writes a record's head, and gives the place for its body.
    #[inline(always)]
    fn begin(&mut self, head: Head) -> Option<*mut u32> {
        if head.length >= self.room && !(head.length <= LONGEST_RECORD && self.next_chunk()) {
            return None;
        }
        // SAFETY: the chunk has `room` free words at `cursor`, and the record is no longer.
        unsafe {
            self.cursor.write(head.encode());
            let body = self.cursor.add(1);
            self.cursor = body.add(head.length);
            self.room -= head.length + 1;
            Some(body)
        }
    }

    #[cold]
    #[inline(never)]
    fn next_chunk(&mut self) -> bool {
        if self.cut {
            return false;
        }
        self.terminate();
        let Chunks { pool, list } = &mut self.chunks;
        if self.started == list.len() {
            pool.take(self.started.clamp(1, LARGEST_BATCH), list);
        }
        let Some(&chunk) = list.get(self.started) else {
            (self.cut, self.room) = (true, 0);
            return false;
        };
        let start = pool.address(chunk);
        let skipped = CHUNK_HEADER_WORDS + if self.started == 0 { SUMMARY_WORDS } else { 0 };
        // SAFETY: the chunk is ours and has `CHUNK_WORDS` words.
        unsafe {
            start.write_bytes(0, skipped);
            start.cast::<[u32; 2]>().write([self.id.0, self.started as u32]);
            self.cursor = start.add(skipped);
        }
        self.room = CHUNK_WORDS - skipped - 1;
        self.started += 1;
        true
    }

    fn terminate(&mut self) {
        if !self.cursor.is_null() {
            // SAFETY: `room` leaves this word free.
            unsafe { self.cursor.write(0) };
        }
    }

    pub fn finish(mut self, summary: Summary) -> Chunks {
        self.terminate();
        let Chunks { pool, list } = &mut self.chunks;
        if list.len() > self.started {
            pool.release(list.drain(self.started..));
        }
        if let Some(&first) = list.first() {
            let words = Summary { chunk_count: list.len() as u32, ..summary }.encode();
            // SAFETY: `next_chunk` left room for it in the first chunk.
            unsafe {
                pool.address(first).add(CHUNK_HEADER_WORDS).cast::<[u32; SUMMARY_WORDS]>().write(words)
            };
        }
        self.chunks
    }
}
