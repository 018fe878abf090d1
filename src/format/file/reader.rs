//! A file to facts, keeping all that is intact.

use super::Error;
use super::header::{SectionHeader, SectionType};
use super::limits::{
    Cost, EXPANSION, Limits, MEMORY_EXPANSION, QUOTED_MEMORY, SPARE, SUSTAINED_EXPANSION, check,
};
use super::losses::Ledger;
use super::metered::Meter;
use super::scanner::{Broken, Found, Scanner};
use super::sections::{self, Body, CONTENTS, Entry, Unusable};
use crate::format::model::{Facts, Gap};
use std::collections::BTreeMap;
use std::io::Read;
use zstd::bulk::Decompressor;

/// What a file held besides its facts, and what became of it.
#[derive(Clone, Debug, Default)]
pub struct Container {
    /// Every section whose header is intact, in the order of the file.
    pub sections: Vec<Section>,
    pub unknown: Vec<UnknownSection>,
    /// What damage cost. It is empty if, and only if, the file is sound.
    pub losses: Vec<Gap>,
    /// A note for each type of section that only a newer vkfault reads.
    pub skipped: Vec<Gap>,
}

#[derive(Clone, Copy, Debug)]
pub struct Section {
    pub offset: u64,
    pub header: SectionHeader,
    pub state: SectionState,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum SectionState {
    Read,
    /// Intact, with a tag or a version that this vkfault does not know.
    Unknown,
    /// The file ends inside it.
    Cut,
    /// Its body does not match its checksum.
    Corrupt,
    /// It matches its checksum, and does not expand or decode.
    Malformed,
    /// Intact, but some or all of it continues what is lost.
    Stranded,
    /// It repeats a section, or comes after a later one.
    Misplaced,
}

/// A section as it was stored, kept so that a copy of the dump can have it too.
#[derive(Clone, Debug)]
pub struct UnknownSection {
    pub header: SectionHeader,
    pub stored: Vec<u8>,
}

/// Reads a dump, holding one section of the file at a time.
pub fn read(input: impl Read) -> Result<(Facts, Container), Error> {
    read_within(Limits::STANDARD, input)
}

pub(super) fn read_within(limits: Limits, input: impl Read) -> Result<(Facts, Container), Error> {
    let mut scanner = Scanner::new(input, limits)?;
    let mut reader = Reader {
        limits,
        spent: Cost::default(),
        spare_spent: 0,
        quoted: BTreeMap::new(),
        decompressor: Decompressor::new().map_err(Error::Io)?,
        expanded: Vec::new(),
        ledger: Ledger::default(),
        facts: Facts::default(),
        container: Container::default(),
    };
    while let Some(found) = scanner.next_section()? {
        let state = reader.take(&found)?;
        let section = Section { offset: found.offset, header: found.header, state };
        reader.ledger.record(&section)?;
        reader.container.sections.push(section);
    }

    let Reader { mut facts, mut container, ledger, .. } = reader;
    // Its room was reserved on the word of a header.
    facts.vendor_binary.shrink_to_fit();
    let length = scanner.length();
    if !ledger.has_intact_section() {
        return Err(scanner.flaws.read_error.map_or(Error::NothingIntact { length }, Error::Io));
    }
    container.losses = ledger.losses(&scanner.flaws, length);
    container.skipped = ledger.skipped();
    Ok((facts, container))
}

struct Reader {
    limits: Limits,
    spent: Cost,
    spare_spent: u64,
    /// The memory so far of each type of section that a report repeats.
    quoted: BTreeMap<SectionType, u64>,
    decompressor: Decompressor<'static>,
    expanded: Vec<u8>,
    ledger: Ledger,
    facts: Facts,
    container: Container,
}

impl Reader {
    fn take(&mut self, &Found { offset, header, ref stored }: &Found) -> Result<SectionState, Error> {
        self.spent.sections += 1;
        check(self.spent.sections, self.limits.total.sections, "sections", offset)?;
        let stored = match *stored {
            Ok(stored) => stored,
            Err(Broken::Cut) => return Ok(SectionState::Cut),
            Err(Broken::Corrupt) => return Ok(SectionState::Corrupt),
        };
        if self.ledger.is_past(&header) {
            return Ok(SectionState::Misplaced);
        }
        let known = sections::known(header.section_type);
        if known.is_none() && header.section_type != CONTENTS {
            self.spend_memory(header.size(), offset)?;
            self.container.unknown.push(UnknownSection { header, stored: stored.to_vec() });
            return Ok(SectionState::Unknown);
        }
        if !self.expand(&header, stored, offset)? {
            return Ok(SectionState::Malformed);
        }

        let memory_left = self.limits.total.memory - self.spent.memory;
        let section_limit = header.size() * MEMORY_EXPANSION;
        let paid_for = (header.size() * SUSTAINED_EXPANSION).max(header.expanded_size.into());
        let meter = Meter::new(memory_left.min(section_limit).min(paid_for + SPARE - self.spare_spent));
        let body = Body {
            bytes: &self.expanded,
            meter: &meter,
            unbroken: self.ledger.is_unbroken_before(&header),
            expected_total: (u64::from(header.expanded_size) * u64::from(header.parts)).min(memory_left)
                as usize,
        };
        let outcome = match known {
            Some(known) => (known.unpack)(&body, &mut self.facts),
            None => match body.records::<Entry>() {
                Ok(entries) => Ok(self.ledger.expect(&entries, offset)?),
                Err(unusable) => Err(unusable),
            },
        };
        check(meter.used(), section_limit, "bytes of memory for a section of its size", offset)?;
        self.spend_memory(meter.used(), offset)?;
        self.spend_spare(meter.used().saturating_sub(paid_for), offset)?;
        if sections::is_quoted(header.section_type) {
            let memory = self.quoted.entry(header.section_type).or_default();
            *memory += meter.used();
            check(*memory, QUOTED_MEMORY, "bytes of memory for sections of this type", offset)?;
        }
        Ok(match outcome {
            Ok(()) => SectionState::Read,
            Err(Unusable::Malformed) => SectionState::Malformed,
            Err(Unusable::Stranded) => SectionState::Stranded,
        })
    }

    /// Whether `stored` expands to just the size that its header gives.
    fn expand(&mut self, header: &SectionHeader, stored: &[u8], offset: u64) -> Result<bool, Error> {
        let size = u64::from(header.expanded_size);
        self.spent.expanded_bytes += size;
        check(size, self.limits.section_bytes, "expanded bytes in a section", offset)?;
        check(size, header.size() * EXPANSION, "expanded bytes for a section of its size", offset)?;
        check(self.spent.expanded_bytes, self.limits.total.expanded_bytes, "expanded bytes", offset)?;
        self.spend_spare(size.saturating_sub(header.size() * SUSTAINED_EXPANSION), offset)?;
        // Expanding in one step into a slice, zstd allocates no window, whatever the frame asks for.
        self.expanded.resize(size as usize, 0);
        let written = self.decompressor.decompress_to_buffer(stored, self.expanded.as_mut_slice());
        Ok(written.is_ok_and(|written| written == self.expanded.len()))
    }

    fn spend_spare(&mut self, bytes: u64, offset: u64) -> Result<(), Error> {
        self.spare_spent += bytes;
        check(self.spare_spent, SPARE, "bytes beyond what a file of its size may expand to", offset)
    }

    fn spend_memory(&mut self, bytes: u64, offset: u64) -> Result<(), Error> {
        self.spent.memory += bytes;
        check(self.spent.memory, self.limits.total.memory, "bytes of memory", offset)
    }
}
