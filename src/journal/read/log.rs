//! Reads the latest record of each key from a log.

use super::Source;
use crate::format::codec;
use crate::journal::layout::SEGMENT;
use crate::journal::log::{Logged, RECORD_HEADER, SEGMENT_HEADER, checksum};
use std::collections::BTreeMap;
use std::io;
use std::ops::Range;

/// For each segment. Rubbish can look like the start of a long record at every byte.
const MOST_BYTES_SUMMED: usize = 64 * SEGMENT;

pub struct Records {
    /// Each key's segment sequence number and encoded value.
    latest: BTreeMap<u64, (u64, Vec<u8>)>,
    /// The ring has come round, so old records are gone.
    pub wrapped: bool,
}

impl Records {
    pub fn read(source: &(impl Source + ?Sized), region: Range<usize>) -> io::Result<Self> {
        let mut records = Self { latest: BTreeMap::new(), wrapped: false };
        let mut segment = vec![0; SEGMENT];
        for (index, start) in region.step_by(SEGMENT).enumerate() {
            let mut sequence = [0; SEGMENT_HEADER];
            source.read_at(start, &mut sequence)?;
            let sequence = u64::from_le_bytes(sequence);
            if sequence == 0 {
                continue;
            }
            source.read_at(start, &mut segment)?;
            let mut rest = &segment[SEGMENT_HEADER..];
            while let Some((key, value)) = next_record(sequence, &mut rest) {
                records.wrapped |= sequence > index as u64 + 1;
                records.keep(key, sequence, value);
            }
        }
        Ok(records)
    }

    /// As [`Self::read`], but it also finds the records that follow an overwritten stretch, in segments that are
    /// on their first lap. That suits the small log which holds the loss.
    pub fn salvage(source: &(impl Source + ?Sized), region: Range<usize>) -> io::Result<Self> {
        let mut records = Self::read(source, region.clone())?;
        let (mut segment, blank) = (vec![0; SEGMENT], vec![0; SEGMENT]);
        for (sequence, start) in (1..).zip(region.step_by(SEGMENT)) {
            source.read_at(start, &mut segment)?;
            let (stated, mut rest) = segment.split_at(SEGMENT_HEADER);
            let stated = u64::from_le_bytes(stated.as_chunks().0[0]);
            if segment == blank || (stated != sequence && next_record(stated, &mut { rest }).is_some()) {
                continue;
            }
            let mut allowance = MOST_BYTES_SUMMED;
            while let Some(length) = rest.first_chunk().map(|&bytes| u32::from_le_bytes(bytes) as usize) {
                let Some(left) = allowance.checked_sub(if length < rest.len() { length } else { 0 }) else {
                    break;
                };
                allowance = left;
                match next_record(sequence, &mut rest) {
                    Some((key, value)) => records.keep(key, sequence, value),
                    None => rest = &rest[1..],
                }
            }
        }
        Ok(records)
    }

    fn keep(&mut self, key: u64, sequence: u64, value: &[u8]) {
        if self.latest.get(&key).is_none_or(|known| known.0 <= sequence) {
            self.latest.insert(key, (sequence, value.to_vec()));
        }
    }

    pub fn take(&mut self, key: u64) -> Option<Vec<u8>> {
        self.latest.remove(&key).map(|(_, value)| value)
    }

    /// The values of one kind, by id.
    pub fn all<T: Logged>(&self) -> Vec<T> {
        self.each().collect()
    }

    pub fn each<T: Logged>(&self) -> impl Iterator<Item = T> {
        let records = self.latest.range(T::key(0)..=T::key(u64::MAX));
        records.filter_map(|(_, (_, bytes))| codec::decode(bytes).ok()).map(|decoded| decoded.0)
    }
}

fn next_record<'a>(sequence: u64, rest: &mut &'a [u8]) -> Option<(u64, &'a [u8])> {
    let length = u32::from_le_bytes(*rest.first_chunk()?) as usize;
    let (record, after) = rest.split_at_checked(RECORD_HEADER + length).filter(|_| length > 0)?;
    let (key, value) = (u64::from_le_bytes(*record[8..].first_chunk()?), &record[RECORD_HEADER..]);
    if u32::from_le_bytes(*record[4..].first_chunk()?) != checksum(sequence, key, value) {
        return None;
    }
    *rest = after;
    Some((key, value))
}
