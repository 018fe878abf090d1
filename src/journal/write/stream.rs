//! Appends a recording's records to the layer's heap. This is the program's hot path.
//!
//! Only a submission copies them to the journal, so what is not pending takes no room there.

use crate::journal::stream::{Head, LONGEST_RECORD, SUMMARY_WORDS, Summary, Tag};

const FIRST_WORDS: usize = 64;

pub struct Stream {
    words: Vec<u32>,
    /// The length that `words` may reach without a call to [`Self::grow`].
    room: usize,
    /// The most words that the journal could hold. It is 0 once a record has been refused, since a hole would
    /// misnumber the actions after it.
    limit: usize,
}

impl Stream {
    /// Reuses the memory of `spare`.
    pub fn new(mut spare: Vec<u32>, limit: usize) -> Self {
        spare.clear();
        spare.reserve(FIRST_WORDS);
        spare.resize(SUMMARY_WORDS, 0);
        Self { room: spare.capacity().min(limit), words: spare, limit }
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
            // SAFETY: `begin` made room for both, and for the rest of the last word.
            unsafe {
                body.cast::<[u32; N]>().write(prefix);
                if !count.is_multiple_of(4) {
                    body.add(N + count / 4).write(0);
                }
                body.add(N).cast::<u8>().copy_from_nonoverlapping(bytes.as_ptr(), count);
            }
        }
    }

    /// Writes `prefix` and then each of `items`.
    #[inline(always)]
    pub fn parts<const N: usize, const M: usize>(
        &mut self,
        tag: Tag,
        value: u16,
        prefix: [u32; N],
        mut items: impl ExactSizeIterator<Item = [u32; M]>,
    ) {
        let count = items.len();
        if let Some(body) = self.begin(Head { tag, length: N + count * M, value }) {
            // SAFETY: `begin` made room for all of them.
            unsafe {
                body.cast::<[u32; N]>().write(prefix);
                (0..count).for_each(|index| {
                    body.add(N).cast::<[u32; M]>().add(index).write(items.next().unwrap_or([0; M]))
                });
            }
        }
    }

    pub fn is_cut(&self) -> bool {
        self.limit == 0
    }

    /// Writes a record's head, and gives the place for its body, all of which the caller must write.
    #[inline(always)]
    fn begin(&mut self, head: Head) -> Option<*mut u32> {
        let start = self.words.len();
        let end = start + 1 + head.length;
        if (end > self.room || head.length > LONGEST_RECORD) && !self.grow(head.length) {
            return None;
        }
        // SAFETY: `room` is within the capacity, and nothing reads the body before the caller has written it.
        unsafe {
            let place = self.words.as_mut_ptr().add(start);
            place.write(head.encode());
            self.words.set_len(end);
            Some(place.add(1))
        }
    }

    #[cold]
    #[inline(never)]
    fn grow(&mut self, length: usize) -> bool {
        let fits = length <= LONGEST_RECORD
            && self.words.len() + length < self.limit
            && self.words.try_reserve(1 + length).is_ok();
        if !fits {
            self.limit = 0;
        }
        self.room = self.words.capacity().min(self.limit);
        fits
    }

    pub fn finish(mut self, summary: Summary) -> Vec<u32> {
        self.words[..SUMMARY_WORDS].copy_from_slice(&summary.encode());
        self.words
    }
}
