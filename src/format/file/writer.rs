//! Facts to a file.

use super::header::{self, SectionHeader, SectionType};
use super::limits::{Cost, Limits, QUOTED_MEMORY, SPARE};
use super::packer::{Packer, Part};
use super::reader::{Container, UnknownSection};
use super::sections::{CONTENTS, Entry, GAPS, KNOWN, is_quoted};
use crate::format::model::{Facts, Gap};
use std::collections::BTreeMap;
use std::io::{self, Write};
use zstd::bulk::Compressor;

const COMPRESSION_LEVEL: i32 = 3;
/// Begins a zstd frame that decoders skip.
const PADDING_MAGIC: u32 = 0x184d_2a50;

/// Writes a dump. The same facts give the same bytes. Facts past a limit are left out, and noted as a gap.
///
/// `source` is the file that the facts were read from, if any. Its unknown sections are copied, and what it
/// had lost becomes gaps, so that a sound copy does not pass for a complete one.
pub fn write(facts: &Facts, source: &Container, output: impl Write) -> io::Result<()> {
    write_within(Limits::STANDARD, facts, source, output)
}

pub(super) fn write_within(
    limits: Limits,
    facts: &Facts,
    source: &Container,
    output: impl Write,
) -> io::Result<()> {
    let plan = Plan::new(limits, facts, source);
    let mut file = SectionWriter {
        output,
        compressor: Compressor::new(COMPRESSION_LEVEL)?,
        dump_id: plan.dump_id(),
        spare: SPARE / 4 * 3,
    };
    let contents = plan.contents();

    file.output.write_all(&header::file_header())?;
    file.compress(CONTENTS, 0, 2, &contents)?;
    for (section_type, parts) in &plan.known {
        for (index, part) in parts.iter().enumerate() {
            file.compress(*section_type, index, parts.len(), part)?;
        }
    }
    for section in &plan.unknown {
        file.put(SectionHeader { dump_id: file.dump_id, ..section.header }, &section.stored)?;
    }
    file.compress(CONTENTS, 1, 2, &contents)?;
    file.output.flush()
}

/// Every section of the file. The table of contents and the gaps come early, and depend on all the rest.
struct Plan<'a> {
    known: Vec<(SectionType, Vec<Part<'a>>)>,
    unknown: Vec<&'a UnknownSection>,
}

impl<'a> Plan<'a> {
    fn new(limits: Limits, facts: &'a Facts, source: &'a Container) -> Self {
        let mut plan = Self { known: Vec::new(), unknown: Vec::new() };
        let mut gaps = source.losses.clone();
        let mut left_out = |what: &str, amount: &str| {
            gaps.push(Gap::new(
                what,
                format!("{amount} were left out to keep the dump within its size limits"),
            ));
        };

        // The last quarter is for the contents and the notes below, and a margin for other readers.
        let mut allowance = limits.total.quarters(3);
        for known in KNOWN {
            let most = if is_quoted(known.section_type) { QUOTED_MEMORY / 4 * 3 } else { u64::MAX };
            let withheld = allowance.memory.saturating_sub(most);
            let mut packer = Packer::new(limits, Cost { memory: allowance.memory - withheld, ..allowance });
            (known.pack)(facts, &mut packer);
            if let Some(amount) = &packer.left_out {
                left_out(known.what, amount);
            }
            allowance = Cost { memory: packer.allowance.memory + withheld, ..packer.allowance };
            plan.known.push((known.section_type, packer.parts));
        }
        for section in &source.unknown {
            let size = section.header.size();
            let cost = Cost { file_bytes: size, expanded_bytes: 0, memory: size, sections: 1 };
            plan.unknown.extend(allowance.spend(cost).map(|()| section));
        }
        if plan.unknown.len() < source.unknown.len() {
            let amount =
                format!("{} of {} sections", source.unknown.len() - plan.unknown.len(), source.unknown.len());
            left_out("facts from a newer vkfault", &amount);
        }

        // Half of that quarter stays for the two tables of contents.
        let Cost { file_bytes, expanded_bytes, memory, sections } = limits.total.quarters(1);
        let half = Cost {
            file_bytes: file_bytes / 2,
            expanded_bytes: expanded_bytes / 2,
            memory: (memory / 2).min(QUOTED_MEMORY / 4),
            sections: sections / 2,
        };
        let mut notes = Packer::new(limits, half);
        notes.list(&gaps);
        if let Some((_, parts)) = plan.known.iter_mut().find(|(section_type, _)| *section_type == GAPS) {
            parts.append(&mut notes.parts);
        }
        plan.known.retain(|(_, parts)| !parts.is_empty());
        plan
    }

    fn contents(&self) -> Part<'static> {
        let known = self.known.iter().map(|(section_type, parts)| (*section_type, parts.len() as u32));
        let unknown: BTreeMap<_, _> =
            self.unknown.iter().map(|section| (section.header.section_type, section.header.parts)).collect();
        let mut bytes = Vec::new();
        let mut memory = 0;
        for (section_type, parts) in known.chain(unknown) {
            crate::format::codec::encode(&Entry { section_type, parts }, &mut bytes);
            memory += size_of::<Entry>() as u64;
        }
        Part { bytes: bytes.into(), memory }
    }

    fn dump_id(&self) -> u32 {
        let mut hasher = crc32fast::Hasher::new();
        self.known.iter().flat_map(|(_, parts)| parts).for_each(|part| hasher.update(&part.bytes));
        hasher.finalize()
    }
}

struct SectionWriter<W> {
    output: W,
    compressor: Compressor<'static>,
    dump_id: u32,
    /// What is left of the room for sections that compress better than a whole file may.
    spare: u64,
}

impl<W: Write> SectionWriter<W> {
    fn compress(
        &mut self,
        section_type: SectionType,
        index: usize,
        count: usize,
        part: &Part,
    ) -> io::Result<()> {
        let mut stored = self.compressor.compress(&part.bytes)?;
        // Real facts can compress as well as a bomb does. Padding tells them apart.
        if let Some(shortfall @ 1..) = part.least_stored_size(self.spare).checked_sub(stored.len()) {
            stored.extend(PADDING_MAGIC.to_le_bytes());
            stored.extend((shortfall as u32).to_le_bytes());
            stored.resize(stored.len() + shortfall, 0);
        }
        // The limits keep all of these far below 2^32.
        let header = SectionHeader {
            section_type,
            dump_id: self.dump_id,
            part: index as u32,
            parts: count as u32,
            stored_size: stored.len() as u32,
            expanded_size: part.bytes.len() as u32,
            checksum: crc32fast::hash(&stored),
        };
        self.spare -= part.excess(header.size());
        self.put(header, &stored)
    }

    fn put(&mut self, header: SectionHeader, stored: &[u8]) -> io::Result<()> {
        self.output.write_all(&header.to_bytes())?;
        self.output.write_all(stored)
    }
}
