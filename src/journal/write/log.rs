//! Appends to a log. When the ring comes round, old records go and pinned ones move ahead.

use super::Mapping;
use crate::format::codec;
use crate::journal::layout::SEGMENT;
use crate::journal::log::{Logged, RECORD_HEADER, SEGMENT_HEADER, checksum};
use foldhash::HashMap;
use serde::Serialize;
use std::collections::VecDeque;
use std::io;
use std::ops::Range;
use std::sync::Arc;

/// One to write in, one that has been cleared of pinned records, and one of history.
const FEWEST_SEGMENTS: usize = 3;
/// The ring grows to this multiple of the most that was ever pinned. So a few frames of history remain,
/// however large a frame is.
const ROOM_PER_PINNED_BYTE: usize = 4;

pub struct Log {
    mapping: Arc<Mapping>,
    start: usize,
    /// The most segments that the ring may have. It shrinks if the mount fills up.
    capacity: usize,
    /// The ring grows to this many bytes for the sake of history alone.
    history: usize,
    /// For each segment allocated so far, the keys that were pinned in it.
    pinned_in: Vec<Vec<u64>>,
    /// The other segments, in the order in which they will be written. The first holds nothing that is pinned.
    upcoming: VecDeque<usize>,
    current: usize,
    sequence: u64,
    /// The offset in the current segment.
    used: usize,
    /// The latest record of each key that is pinned, or that was and has not been overwritten yet.
    places: HashMap<u64, Place>,
    pinned_bytes: usize,
    most_ever_pinned: usize,
    scratch: Vec<u8>,
    /// A record that should have stayed could not be written, or could not be pinned.
    pub overflowed: bool,
}

struct Place {
    bytes: Range<usize>,
    is_pinned: bool,
}

impl Log {
    /// A log that keeps as much history as its region holds.
    pub fn new(mapping: &Arc<Mapping>, region: Range<usize>) -> io::Result<Self> {
        Self::with_history(mapping, region.len(), region)
    }

    pub fn with_history(mapping: &Arc<Mapping>, history: usize, region: Range<usize>) -> io::Result<Self> {
        mapping.allocate(region.start..region.start + FEWEST_SEGMENTS * SEGMENT)?;
        let mut log = Self {
            mapping: mapping.clone(),
            start: region.start,
            capacity: region.len() / SEGMENT,
            history,
            pinned_in: vec![Vec::new(); FEWEST_SEGMENTS],
            upcoming: (1..FEWEST_SEGMENTS).collect(),
            current: 0,
            sequence: 0,
            used: 0,
            places: HashMap::default(),
            pinned_bytes: 0,
            most_ever_pinned: 0,
            scratch: Vec::new(),
            overflowed: false,
        };
        log.open(0);
        Ok(log)
    }

    /// Writes a value that stays until a later one has its id.
    pub fn pin<T: Logged>(&mut self, id: u64, value: &T) {
        self.encode(T::key(id), value, true);
    }

    /// Writes a value that stays until the ring comes round.
    pub fn add<T: Logged>(&mut self, id: u64, value: &T) {
        self.encode(T::key(id), value, false);
    }

    /// Hides a value behind a record that does not decode as one.
    pub fn erase<T: Logged>(&mut self, id: u64) {
        self.encode(T::key(id), &0_u8, false);
    }

    /// Lets a pinned record go when the ring comes round.
    pub fn unpin(&mut self, key: u64) {
        if let Some(place) = self.places.get_mut(&key).filter(|place| place.is_pinned) {
            place.is_pinned = false;
            self.pinned_bytes -= place.bytes.len();
        }
    }

    /// Undoes [`Self::unpin`], and says whether that was still possible.
    pub(super) fn pin_again(&mut self, key: u64) -> bool {
        let room = self.most_pinned().saturating_sub(self.pinned_bytes);
        let Some(place) = self.places.get_mut(&key) else { return false };
        if !place.is_pinned && place.bytes.len() <= room {
            place.is_pinned = true;
            self.pinned_bytes += place.bytes.len();
        }
        place.is_pinned
    }

    /// The value of a record that is pinned, or was and has not been overwritten.
    pub(super) fn value(&self, key: u64) -> Option<Vec<u8>> {
        let place = &self.places.get(&key)?.bytes;
        let mut value = vec![0; place.len() - RECORD_HEADER];
        self.mapping.read(place.start + RECORD_HEADER, &mut value);
        Some(value)
    }

    /// How many bytes a pinned record takes.
    pub fn size_of(&self, key: u64) -> usize {
        self.places.get(&key).map_or(0, |place| place.bytes.len())
    }

    /// With a quarter always free, the cost of moving pinned records stays in proportion.
    pub fn most_pinned(&self) -> usize {
        (self.capacity - 1) * SEGMENT * 3 / 4
    }

    pub(super) fn may_pin(&self, length: usize) -> bool {
        self.pinned_bytes + RECORD_HEADER + length <= self.most_pinned()
    }

    fn encode(&mut self, key: u64, value: &impl Serialize, pin: bool) {
        let mut bytes = std::mem::take(&mut self.scratch);
        bytes.clear();
        codec::encode(value, &mut bytes);
        self.put(key, &bytes, pin);
        self.scratch = bytes;
    }

    pub(super) fn put(&mut self, key: u64, value: &[u8], pin: bool) {
        // The old record stays pinned until there is room, so that a kill in between loses neither.
        let length = RECORD_HEADER + value.len();
        let fits = length <= SEGMENT - SEGMENT_HEADER && self.make_room(length);
        if let Some(old) = self.places.remove(&key).filter(|old| old.is_pinned) {
            self.pinned_bytes -= old.bytes.len();
        }
        let may_pin = self.may_pin(value.len());
        self.overflowed |= !fits || (pin && !may_pin);
        if fits {
            self.append(key, value, pin && may_pin);
            self.pinned_bytes += if pin && may_pin { length } else { 0 };
        }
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

    fn append(&mut self, key: u64, value: &[u8], is_pinned: bool) {
        let mut header = [0; RECORD_HEADER];
        header[..4].copy_from_slice(&(value.len() as u32).to_le_bytes());
        header[4..8].copy_from_slice(&checksum(self.sequence, key, value).to_le_bytes());
        header[8..].copy_from_slice(&key.to_le_bytes());
        let offset = self.segment(self.current).start + self.used;
        self.mapping.write(offset, &header);
        self.mapping.write(offset + RECORD_HEADER, value);
        self.used += RECORD_HEADER + value.len();
        if is_pinned {
            self.places.insert(key, Place { bytes: offset..offset + RECORD_HEADER + value.len(), is_pinned });
            self.pinned_in[self.current].push(key);
        }
    }

    /// Moves to the next segment, and copies into it what is pinned in the one after. Those records are
    /// thus in the file twice before their old place is reused.
    fn advance(&mut self) {
        self.upcoming.push_back(self.current);
        let next = self.upcoming.pop_front().unwrap_or(self.current);
        self.open(next);
        self.grow();

        let oldest = self.upcoming[0];
        let (bytes, mut value) = (self.segment(oldest), Vec::new());
        for key in std::mem::take(&mut self.pinned_in[oldest]) {
            if !self.places.get(&key).is_some_and(|place| bytes.contains(&place.bytes.start)) {
                continue;
            }
            if let Some(place) = self.places.remove(&key).filter(|place| place.is_pinned) {
                value.resize(place.bytes.len() - RECORD_HEADER, 0);
                self.mapping.read(place.bytes.start + RECORD_HEADER, &mut value);
                self.append(key, &value, true);
            }
        }
    }

    /// Puts a new segment next in line, if the ring should be larger.
    fn grow(&mut self) {
        self.most_ever_pinned = self.most_ever_pinned.max(self.pinned_bytes);
        let wanted = self.history.max(ROOM_PER_PINNED_BYTE * self.most_ever_pinned).div_ceil(SEGMENT);
        let allocated = self.pinned_in.len();
        let has_unused = self.sequence < allocated as u64;
        if !has_unused && allocated < wanted.min(self.capacity) {
            if self.mapping.allocate(self.segment(allocated)).is_ok() {
                self.pinned_in.push(Vec::new());
                self.upcoming.push_front(allocated);
            } else {
                self.capacity = allocated;
            }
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
