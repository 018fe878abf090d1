//! Lists a dump's sections, and its facts as they are stored.

use super::raw_json;
use crate::Dump;
use crate::format::model::{Facts, Gap};
use crate::format::{Section, SectionState};
use crate::report::render::escape;
use serde::Serialize;
use std::io::{self, Write};

/// Its keys are promised: see docs/sharing-dumps.md.
#[derive(Serialize)]
struct Inspection<'a> {
    sections: Vec<Row>,
    damage: &'a [Gap],
    facts: &'a Facts,
}

#[derive(Serialize)]
struct Row {
    offset: u32,
    tag: String,
    version: u32,
    part: u32,
    parts: u32,
    stored_size: u32,
    expanded_size: u32,
    checksum: u32,
    state: &'static str,
}

fn row(&Section { offset, header, state }: &Section) -> Row {
    Row {
        offset: offset.try_into().expect("the reader refuses a file of more than 1 GiB"),
        tag: header.section_type.tag.escape_ascii().to_string(),
        version: header.section_type.version,
        part: header.part,
        parts: header.parts,
        stored_size: header.stored_size,
        expanded_size: header.expanded_size,
        checksum: header.checksum,
        state: match state {
            SectionState::Read => "ok",
            SectionState::Unknown => "unknown",
            SectionState::Cut => "cut",
            SectionState::Corrupt => "corrupt",
            SectionState::Malformed => "malformed",
            SectionState::Stranded => "stranded",
            SectionState::Misplaced => "misplaced",
        },
    }
}

pub fn json(Dump { facts, container, .. }: &Dump, output: impl Write) -> io::Result<()> {
    let sections = container.sections.iter().map(row).collect();
    raw_json::write(&Inspection { sections, damage: &container.losses, facts }, output)
}

pub fn text(Dump { facts, container, .. }: &Dump, mut output: impl Write) -> io::Result<()> {
    if container.sections.is_empty() {
        writeln!(output, "This is another tool's output, which has no sections. --json shows what it gave.")?;
        return output.flush();
    }
    writeln!(output, "    Offset  Tag   Version     Part     Stored   Expanded  CRC-32    State")?;
    for section in &container.sections {
        let Row { offset, tag, version, part, parts, stored_size, expanded_size, checksum, state } =
            row(section);
        let part = format!("{}/{parts}", part + 1);
        writeln!(
            output,
            "{offset:>10}  {tag}  {version:>7}  {part:>7} {stored_size:>10} {expanded_size:>10}  {checksum:08x}  {state}"
        )?;
    }
    writeln!(output)?;
    for (heading, gaps) in [("Not read", &container.skipped), ("Lost", &container.losses)] {
        for Gap { what, why } in gaps {
            writeln!(output, "{heading}: {}: {}.", escape(what), escape(why))?;
        }
    }
    if container.losses.is_empty() {
        let copy = if facts.redaction.is_some() { " It is a redacted copy." } else { "" };
        writeln!(output, "The file is sound.{copy}")?;
    }
    output.flush()
}
