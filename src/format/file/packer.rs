//! Divides facts into section bodies that stay within the reader's limits.

use super::header::SECTION_HEADER_SIZE;
use super::limits::{Cost, EXPANSION, Limits, SUSTAINED_EXPANSION};
use super::metered::Meter;
use super::sections::Piece;
use crate::format::codec;
use crate::format::model::{Command, Recording};
use serde::{Serialize, de::DeserializeOwned};
use std::borrow::Cow;

/// More than a header, a zstd frame and a padding frame add to any body, beyond what grows with it.
const SECTION_OVERHEAD: u64 = 256;
/// As with the totals, the writer keeps a quarter as a margin.
const WRITTEN_EXPANSION: u64 = SUSTAINED_EXPANSION / 4 * 3;

/// The body of one section, before compression.
pub struct Part<'a> {
    pub bytes: Cow<'a, [u8]>,
    /// What it decodes to.
    pub memory: u64,
}

impl Part<'_> {
    /// The shortest that it may be stored in, given the limits on expansion and the `spare` bytes that are left.
    pub fn least_stored_size(&self, spare: u64) -> usize {
        let sustained = self.size().saturating_sub(spare).div_ceil(WRITTEN_EXPANSION);
        (self.size().div_ceil(EXPANSION).max(sustained) as usize).saturating_sub(SECTION_HEADER_SIZE)
    }

    /// How many spare bytes it takes as a section of this length.
    pub fn excess(&self, length: u64) -> u64 {
        self.size().saturating_sub(length * WRITTEN_EXPANSION)
    }

    fn size(&self) -> u64 {
        self.memory.max(self.bytes.len() as u64)
    }
}

/// Packs the sections of one type.
pub struct Packer<'a> {
    limits: Limits,
    /// What the rest of the file may still cost.
    pub allowance: Cost,
    pub parts: Vec<Part<'a>>,
    /// How much did not fit, such as `3 of 10 records`.
    pub left_out: Option<String>,
}

impl<'a> Packer<'a> {
    pub fn new(limits: Limits, allowance: Cost) -> Self {
        Self { limits, allowance, parts: Vec::new(), left_out: None }
    }

    pub fn single<T: Serialize + DeserializeOwned>(&mut self, record: &Option<T>) {
        self.list(record.as_slice());
    }

    pub fn list<T: Serialize + DeserializeOwned>(&mut self, records: &[T]) {
        let kept = records.iter().filter_map(|record| self.add(record)).count();
        self.note(kept, records.len(), "records");
    }

    pub fn recordings(&mut self, recordings: &[Recording]) {
        let whole = recordings.iter().filter_map(|recording| self.add_pieces(recording)).count();
        self.note(whole, recordings.len(), "recordings, in whole or in part,");
    }

    /// The parts borrow `bytes`, which may be most of the process's memory.
    pub fn bytes(&mut self, bytes: &'a [u8]) {
        let mut kept = 0;
        for chunk in bytes.chunks(self.limits.split_at) {
            let memory = chunk.len() as u64;
            if self.allowance.spend(cost(chunk.len(), memory, true)).is_none() {
                break;
            }
            self.parts.push(Part { bytes: Cow::Borrowed(chunk), memory });
            kept += chunk.len();
        }
        self.note(kept, bytes.len(), "bytes");
    }

    /// Stops at the first piece that does not fit, since no reader could use those after it.
    fn add_pieces(&mut self, recording: &Recording) -> Option<()> {
        let mut first = 0;
        loop {
            let rest = &recording.commands[first..];
            let count = piece_length(rest, self.limits.split_at / 4);
            self.add(&Piece {
                first_command: first as u64,
                recording: Recording { commands: rest[..count].to_vec(), ..*recording },
            })?;
            first += count;
            if first == recording.commands.len() {
                return Some(());
            }
        }
    }

    /// `None` if the record does not fit.
    fn add<T: Serialize + DeserializeOwned>(&mut self, record: &T) -> Option<()> {
        let mut bytes = Vec::new();
        codec::encode(record, &mut bytes);
        if bytes.len() > self.limits.record_bytes() {
            return None;
        }
        // Decoding it as the reader will is the one measure that cannot disagree with the reader's.
        let meter = Meter::new(self.allowance.memory);
        meter.decode::<T>(&bytes)?;
        let memory = meter.used();

        let open =
            self.parts.last_mut().filter(|part| part.bytes.len() + bytes.len() <= self.limits.split_at);
        self.allowance.spend(cost(bytes.len(), memory, open.is_none()))?;
        match open {
            Some(part) => {
                part.bytes.to_mut().append(&mut bytes);
                part.memory += memory;
            }
            None => self.parts.push(Part { bytes: Cow::Owned(bytes), memory }),
        }
        Some(())
    }

    fn note(&mut self, kept: usize, total: usize, unit: &str) {
        self.left_out = (kept < total).then(|| format!("{} of {total} {unit}", total - kept));
    }
}

/// The most that `length` more bytes can cost, whether they are compressed, grow or are padded.
fn cost(length: usize, memory: u64, new_section: bool) -> Cost {
    let (length, sections) = (length as u64, u64::from(new_section));
    let stored = (length + length.div_ceil(256)).max(memory.div_ceil(WRITTEN_EXPANSION));
    Cost { file_bytes: stored + sections * SECTION_OVERHEAD, expanded_bytes: length, memory, sections }
}

/// How many of `commands` encode within `size` bytes; at least one, if there is one.
fn piece_length(commands: &[Command], size: usize) -> usize {
    let mut bytes = Vec::new();
    let overflowing = commands.iter().position(|command| {
        codec::encode(command, &mut bytes);
        bytes.len() > size
    });
    overflowing.map_or(commands.len(), |index| index.max(1))
}
