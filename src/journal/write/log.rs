//! Appends to a log. When the ring comes round, old records go and pinned ones move ahead.

use super::Mapping;
use crate::format::codec;
use crate::journal::layout::SEGMENT;
use crate::journal::log::{Logged, RECORD_HEADER, SEGMENT_HEADER, checksum};
use serde::Serialize;
use std::collections::HashMap;
use std::io;
use std::ops::Range;
use std::sync::Arc;

/// One to write in, one that has been cleared of pinned records, and one of history.
const FEWEST_SEGMENTS: usize = 3;

pub struct Log {
    mapping: Arc<Mapping>,
    start: usize,
    /// The number of segments in the ring. It shrinks if the mount fills up during the first lap.
    capacity: usize,
    /// For each segment allocated so far, the keys that were pinned in it.
    pinned_in: Vec<Vec<u64>>,
    current: usize,
    sequence: u64,
    /// The offset in the current segment.
    used: usize,
    /// Where in the file each pinned key's latest record is.
    pinned: HashMap<u64, Range<usize>>,
    pinned_bytes: usize,
    scratch: Vec<u8>,
    /// A record that should have stayed could not be written, or could not be pinned.
    pub overflowed: bool,
}

impl Log {
    pub fn new(mapping: &Arc<Mapping>, region: Range<usize>) -> io::Result<Self> {
        mapping.allocate(region.start..region.start + FEWEST_SEGMENTS * SEGMENT)?;
        let mut log = Self {
            mapping: mapping.clone(),
            start: region.start,
            capacity: region.len() / SEGMENT,
            pinned_in: vec![Vec::new(); FEWEST_SEGMENTS],
            current: 0,
            sequence: 0,
            used: 0,
            pinned: HashMap::new(),
            pinned_bytes: 0,
            scratch: Vec::new(),
            overflowed: false,
        };
        log.open(0);
        Ok(log)
    }

    /// Writes a value that stays until a later one has its id.
    pub fn pin<T: Logged>(&mut self, id: u64, value: &T) {
        self.put(T::key(id), value, true);
    }

    /// Writes a value that stays until the ring comes round.
    pub fn add<T: Logged>(&mut self, id: u64, value: &T) {
        self.put(T::key(id), value, false);
    }

    /// Hides a value behind a record that does not decode as one.
    pub fn erase<T: Logged>(&mut self, id: u64) {
        self.put(T::key(id), &0_u8, false);
    }

    fn put(&mut self, key: u64, value: &impl Serialize, pin: bool) {
        let mut record = std::mem::take(&mut self.scratch);
        record.clear();
        record.extend([0; 8]);
        record.extend(key.to_le_bytes());
        codec::encode(value, &mut record);

        // The old record stays pinned until there is room, so that a kill in between loses neither.
        let fits = record.len() <= SEGMENT - SEGMENT_HEADER && self.make_room(record.len());
        if let Some(old) = self.pinned.remove(&key) {
            self.pinned_bytes -= old.len();
        }
        // With a quarter always free, the cost of moving pinned records stays in proportion.
        let may_pin = self.pinned_bytes + record.len() <= (self.capacity - 1) * SEGMENT * 3 / 4;
        self.overflowed |= !fits || (pin && !may_pin);
        if fits {
            let place = self.append(&mut record);
            if pin && may_pin {
                self.pinned_bytes += place.len();
                self.pinned.insert(key, place);
                self.pinned_in[self.current].push(key);
            }
        }
        self.scratch = record;
    }

    fn make_room(&mut self, length: usize) -> bool {
        for _ in 0..self.capacity {
            if self.used + length <= SEGMENT {
                return true;
            }
            self.advance();
        }
        false
    }

    fn append(&mut self, record: &mut [u8]) -> Range<usize> {
        let length = (record.len() - RECORD_HEADER) as u32;
        let sum = checksum(self.sequence, &record[8..]);
        record[..4].copy_from_slice(&length.to_le_bytes());
        record[4..8].copy_from_slice(&sum.to_le_bytes());
        let offset = self.segment(self.current).start + self.used;
        self.mapping.write(offset, record);
        self.used += record.len();
        offset..offset + record.len()
    }

    /// Moves to the next segment, and copies into it what is pinned in the one after. Those records are
    /// thus in the file twice before their old place is reused.
    fn advance(&mut self) {
        let allocated = self.pinned_in.len();
        if self.current + 2 == allocated && allocated < self.capacity {
            match self.mapping.allocate(self.segment(allocated)) {
                Ok(()) => self.pinned_in.push(Vec::new()),
                Err(_) => self.capacity = allocated,
            }
        }
        self.open((self.current + 1) % self.capacity);

        let oldest = (self.current + 1) % self.capacity;
        let mut record = Vec::new();
        for key in std::mem::take(&mut self.pinned_in[oldest]) {
            let Some(place) =
                self.pinned.get(&key).filter(|place| self.segment(oldest).contains(&place.start))
            else {
                continue;
            };
            record.resize(place.len(), 0);
            self.mapping.read(place.start, &mut record);
            let place = self.append(&mut record);
            self.pinned.insert(key, place);
            self.pinned_in[self.current].push(key);
        }
    }

    fn open(&mut self, segment: usize) {
        self.current = segment;
        self.sequence += 1;
        self.used = SEGMENT_HEADER;
        self.mapping.write(self.segment(segment).start, &self.sequence.to_le_bytes());
    }

    fn segment(&self, index: usize) -> Range<usize> {
        let start = self.start + index * SEGMENT;
        start..start + SEGMENT
    }
}
