//! Compares the sections that were read with those the file should have, and names the difference.

use super::Error;
use super::header::{SectionHeader, SectionType};
use super::limits::{UNKNOWN_TYPES, check};
use super::reader::{Section, SectionState};
use super::scanner::Flaws;
use super::sections::{self, CONTENTS, Entry, KNOWN};
use crate::format::model::Gap;
use std::collections::BTreeMap;

/// The sections of one type.
#[derive(Default)]
struct Tally {
    expected: u32,
    /// The number after that of the last intact one.
    next_part: u32,
    /// How many were in each state, and the offset of the first.
    states: BTreeMap<SectionState, (u32, u64)>,
}

impl Tally {
    fn count(&self, state: SectionState) -> u32 {
        self.states.get(&state).map_or(0, |&(count, _)| count)
    }

    fn usable(&self) -> u32 {
        self.count(SectionState::Read) + self.count(SectionState::Unknown)
    }
}

#[derive(Default)]
pub struct Ledger {
    tallies: BTreeMap<SectionType, Tally>,
    unknown_types: usize,
    /// The last section seen is the closing table of contents, so the file's end is there.
    closed: bool,
}

impl Ledger {
    pub fn expect(&mut self, contents: &[Entry], offset: u64) -> Result<(), Error> {
        contents.iter().try_for_each(|entry| self.tally(entry.section_type, entry.parts, offset).map(drop))
    }

    pub fn record(&mut self, &Section { offset, header, state }: &Section) -> Result<(), Error> {
        let tally = self.tally(header.section_type, header.parts, offset)?;
        tally.states.entry(state).or_insert((0, offset)).0 += 1;
        if !matches!(state, SectionState::Cut | SectionState::Corrupt | SectionState::Misplaced) {
            tally.next_part = header.part + 1;
        }
        self.closed |= header.section_type == CONTENTS && header.part == 1 && state != SectionState::Cut;
        Ok(())
    }

    /// Whether this section, or a later one of its type, has been taken.
    pub fn is_past(&self, header: &SectionHeader) -> bool {
        self.tallies.get(&header.section_type).is_some_and(|tally| header.part < tally.next_part)
    }

    pub fn is_unbroken_before(&self, header: &SectionHeader) -> bool {
        self.tallies.get(&header.section_type).map_or(0, Tally::usable) == header.part
    }

    pub fn has_intact_section(&self) -> bool {
        self.tallies.values().any(|tally| tally.usable() > 0)
    }

    /// The state of the file as a whole, then each kind of fact that is incomplete, most valuable first.
    pub fn losses(&self, flaws: &Flaws, length: u64) -> Vec<Gap> {
        let mut losses = Vec::new();
        let mut file = |why: String| losses.push(Gap::new("part of the dump file", why));
        if let Some(error) = &flaws.read_error {
            file(format!("reading failed at byte {length}: {error}"));
        } else if !self.closed {
            file(format!("the file is cut short, or its end is damaged; it has {length} bytes"));
        }
        // Without the end, the last stray bytes are the start of what was cut off.
        if let Some(first) = flaws.first_stray
            && (self.closed || first + flaws.stray_bytes < length)
        {
            let count = flaws.stray_bytes;
            file(format!("the file is damaged: {count} bytes, the first at byte {first}, are in no section"));
        }
        match self.tallies.get(&CONTENTS).map_or(0, Tally::usable) {
            0 => file("its table of contents is lost, so more may be missing than is named here".into()),
            1 if self.closed => file("the file is damaged: a copy of its table of contents is lost".into()),
            _ => {}
        }
        let misplaced: u32 = self.tallies.values().map(|tally| tally.count(SectionState::Misplaced)).sum();
        if misplaced > 0 {
            file(format!("the file is damaged: {misplaced} of its sections are repeated or out of order"));
        }

        let mut incomplete: Vec<_> = (self.tallies.iter())
            .filter(|&(&section_type, tally)| section_type != CONTENTS && tally.usable() < tally.expected)
            .collect();
        incomplete.sort_by_key(|&(&section_type, _)| {
            KNOWN.iter().position(|known| known.section_type == section_type).unwrap_or(usize::MAX)
        });
        losses.extend(incomplete.into_iter().map(|(&section_type, tally)| loss(section_type, tally)));
        losses
    }

    pub fn skipped(&self) -> Vec<Gap> {
        let unknown = self.tallies.iter().filter(|(_, tally)| tally.count(SectionState::Unknown) > 0);
        let note = |(&section_type, _): (&SectionType, _)| {
            let why = format!("this vkfault cannot read section {section_type}; update vkfault to see it");
            Gap::new(what(section_type), why)
        };
        unknown.map(note).collect()
    }

    fn tally(&mut self, section_type: SectionType, parts: u32, offset: u64) -> Result<&mut Tally, Error> {
        let is_known = section_type == CONTENTS || sections::known(section_type).is_some();
        if !is_known && !self.tallies.contains_key(&section_type) {
            self.unknown_types += 1;
            check(self.unknown_types as u64, UNKNOWN_TYPES as u64, "unknown types of section", offset)?;
        }
        let tally = self.tallies.entry(section_type).or_default();
        tally.expected = tally.expected.max(parts);
        Ok(tally)
    }
}

fn what(section_type: SectionType) -> &'static str {
    let same_tag = KNOWN.iter().find(|known| known.section_type.tag == section_type.tag);
    same_tag.map_or("facts from a newer vkfault", |known| known.what)
}

fn loss(section_type: SectionType, tally: &Tally) -> Gap {
    let lost = tally.expected - tally.usable();
    let mut causes = Vec::new();
    let mut explained = 0;
    for (state, &(count, offset)) in &tally.states {
        let cause = match state {
            SectionState::Read | SectionState::Unknown | SectionState::Misplaced => continue,
            SectionState::Cut => "cut short",
            SectionState::Corrupt => "damaged",
            SectionState::Malformed => "malformed",
            SectionState::Stranded => "continuing what is lost",
        };
        explained += count;
        causes.push(match (count, tally.expected) {
            (1, 1) => format!("{cause}, at byte {offset}"),
            _ => format!("{count} {cause}, from byte {offset}"),
        });
    }
    match (lost.saturating_sub(explained), tally.expected) {
        (0, _) => {}
        (_, 1) => causes.push("not in the file".into()),
        (absent, _) => causes.push(format!("{absent} not in the file")),
    }
    let (tag, causes) = (section_type.tag.escape_ascii(), causes.join("; "));
    let why = match tally.expected {
        1 => format!("the dump's {tag} section is lost ({causes})"),
        expected => format!("the dump has lost {lost} of its {expected} {tag} sections ({causes})"),
    };
    Gap::new(what(section_type), why)
}
