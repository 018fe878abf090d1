//! Under a cap on memory, a file past a limit gets a message and not an abort, and a real game's file opens.

use super::limits::{assert_refused, end_labels};
use super::*;
use crate::capped::within;
use crate::format::model::{Command, Object, ObjectId, Recording, RecordingId};
use serde_json::json;

const PAST_THE_SPARE: &str = "33554432 bytes beyond what a file of its size may expand to";

/// As many parts like `section` as make a file of 1 MiB.
fn mebibyte_of(section: &Section) -> Vec<Section> {
    let parts = (1 << 20) / section.length() as u32;
    (0..parts).map(|part| Section { part, parts, ..section.clone() }).collect()
}

#[test]
fn a_mebibyte_of_padded_bombs_is_refused() {
    within(256, || {
        let zeros = Section::new("VBIN", &[0; 256 << 10]).padded_to(1 << 10);
        assert_refused(read_sections(&mebibyte_of(&zeros)), PAST_THE_SPARE);
        let commands = Section::new("RECS", &end_labels(63_000, 63_000)).padded_to(4 << 10);
        assert_refused(read_sections(&mebibyte_of(&commands)), PAST_THE_SPARE);
    });
}

#[test]
fn one_large_section_is_refused_before_it_is_decoded() {
    within(256, || {
        let commands = Section::new("RECS", &end_labels(15_000_000, 15_000_000)).padded_to(1 << 20);
        assert_refused(read_sections(&[commands]), PAST_THE_SPARE);
        let forged = Section { expanded_size: 64 << 20, ..Section::new("VBIN", b"").padded_to(256 << 10) };
        assert_refused(read_sections(&[forged]), PAST_THE_SPARE);
        let count = Section::new("RECS", &end_labels(u64::MAX, 1));
        assert_refused(read_sections(&[count]), "bytes of memory for a section of its size");
    });
}

#[test]
fn a_flood_of_gaps_or_of_sections_is_refused() {
    within(256, || {
        let gap = spec::encode("Gap", &json!({"what": "", "why": ""}));
        let gaps = Section::new("GAPS", &gap.repeat(1000)).padded_to(1 << 10);
        assert_refused(read_sections(&mebibyte_of(&gaps)), "bytes of memory for sections of this type");
        let file = [spec::file_header(1), Section::new("OBJS", b"").bytes().repeat(70_000)].concat();
        assert_refused(read(file.as_slice()), "65536 sections");
    });
}

#[test]
fn a_forged_number_of_parts_keeps_no_memory() {
    let section = Section { parts: 1000, ..Section::new("VBIN", &[0; 1 << 16]).padded_to(1 << 10) };
    assert_eq!(read_sections(&[section]).unwrap().0.vendor_binary.capacity(), 1 << 16);
}

#[test]
fn a_million_commands_a_hundred_thousand_resources_and_a_large_vendor_binary_open() {
    within(768, || {
        let recording = |id| Recording {
            id: RecordingId(id),
            commands: vec![Command::EndLabel; 10_000],
            ..Recording::default()
        };
        let facts = Facts {
            recordings: (0..100).map(recording).collect(),
            objects: (0..100_000).map(|id| Object { id: ObjectId(id), ..Object::default() }).collect(),
            vendor_binary: vec![0; 256 << 20],
            ..Facts::default()
        };
        let file = written(Limits::STANDARD, &facts, &Container::default());
        drop(facts);
        let Facts { recordings, objects, vendor_binary, gaps, .. } = read_sound(&file);
        let commands: usize = recordings.iter().map(|recording| recording.commands.len()).sum();
        assert_eq!(
            (commands, objects.len(), vendor_binary.len(), gaps),
            (1_000_000, 100_000, 256 << 20, vec![])
        );
    });
}
