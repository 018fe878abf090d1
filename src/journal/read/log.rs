//! Reads the latest record of each key from a log.

use super::Source;
use crate::format::codec;
use crate::journal::layout::SEGMENT;
use crate::journal::log::{Logged, RECORD_HEADER, SEGMENT_HEADER, checksum};
use std::collections::BTreeMap;
use std::io;
use std::ops::Range;

pub struct Records {
    /// Each key's segment sequence number and encoded value.
    latest: BTreeMap<u64, (u64, Vec<u8>)>,
    /// The ring has come round, so old records are gone.
    pub wrapped: bool,
}

impl Records {
    pub fn read(source: &(impl Source + ?Sized), region: Range<usize>) -> io::Result<Self> {
        let mut latest = BTreeMap::<u64, (u64, Vec<u8>)>::new();
        let mut wrapped = false;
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
                wrapped |= sequence > index as u64 + 1;
                if latest.get(&key).is_none_or(|known| known.0 <= sequence) {
                    latest.insert(key, (sequence, value.to_vec()));
                }
            }
        }
        Ok(Self { latest, wrapped })
    }

    /// The values of one kind, by id.
    pub fn all<T: Logged>(&self) -> Vec<T> {
        let records = self.latest.range(T::key(0)..=T::key(u64::MAX));
        records.filter_map(|(_, (_, bytes))| codec::decode(bytes).ok()).map(|decoded| decoded.0).collect()
    }
}

fn next_record<'a>(sequence: u64, rest: &mut &'a [u8]) -> Option<(u64, &'a [u8])> {
    let length = u32::from_le_bytes(*rest.first_chunk()?) as usize;
    let (record, after) = rest.split_at_checked(RECORD_HEADER + length).filter(|_| length > 0)?;
    if u32::from_le_bytes(*record[4..].first_chunk()?) != checksum(sequence, &record[8..]) {
        return None;
    }
    *rest = after;
    Some((u64::from_le_bytes(*record[8..].first_chunk()?), &record[RECORD_HEADER..]))
}
