//! The reader and the writer do as the specification says.

use super::spec::{self, PAGE, SCHEMA, Section};
use super::*;
use crate::format::model::{Command, Recording};
use proptest::prelude::*;
use serde_json::json;
use std::collections::HashSet;

#[test]
fn the_specification_lists_the_sections_in_the_order_of_the_file() {
    let specified = SCHEMA.rows[1..].iter().map(|row| format!("{} version {}", row.tag, row.version));
    assert_eq!(Vec::from_iter(specified), Vec::from_iter(KNOWN.iter().map(|it| it.section_type.to_string())));
    let mut tags = Vec::from_iter(spec::parse(&sample_file().0).into_iter().map(|section| section.tag));
    tags.dedup();
    assert_eq!(tags, Vec::from_iter(SCHEMA.rows.iter().map(|row| row.tag).chain(["TOCS"])));
}

#[test]
fn the_examples_in_the_specification_hold() {
    assert_eq!(spec::crc32(b"123456789"), 0xcbf4_3926);
    let line = PAGE.lines().find(|line| line.starts_with("    fc ")).unwrap();
    let body: Vec<_> = line.split_whitespace().map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect();
    let facts = read_sound(&spec::file(&[Section::new("LOSS", &body)]));
    let loss = json!({"time": 1_000_000, "call": "vkQueueSubmit", "result": -4, "thread": 300, "frame": 7});
    assert_eq!(json!(facts.loss), loss);
}

#[test]
fn a_dump_of_no_facts_is_sound() {
    assert_eq!(
        read_sound(&written(Limits::STANDARD, &Facts::default(), &Container::default())),
        Facts::default()
    );
}

#[test]
fn a_long_recording_is_split_and_joined() {
    let commands = (0..500).map(|number| Command::BeginLabel(number.to_string())).collect();
    let facts = Facts { recordings: vec![Recording { commands, ..Recording::default() }; 2], ..sample() };
    let file = written(SMALL_PARTS, &facts, &Container::default());
    let sections = spec::parse(&file);
    assert!(sections.iter().filter(|section| section.tag == "RECS").count() > 20);
    assert_eq!(spec::content(&sections), content_of(&facts));
    assert_eq!(read_sound(&file), facts);
}

/// It finds a variant that the specification lacks, and a number that it makes too narrow.
#[test]
fn a_value_just_outside_its_type_is_malformed() {
    let (mut tried, mut runner) = (HashSet::new(), TestRunner::new(seeded(1)));
    let contents = spec::any_content(1..2);
    for _ in 0..100 {
        for section in spec::sections(&contents.new_tree(&mut runner).unwrap().current()) {
            let row = SCHEMA.rows.iter().find(|row| row.tag == section.tag).unwrap();
            for body in spec::oversteps(row.record, &section.body(), &mut tried) {
                assert_both_agree(&section, &body);
            }
        }
    }
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn each_implementation_reads_what_the_other_writes(content in spec::any_content(0..6)) {
        let facts = facts_of(&content);
        prop_assert_eq!(&content_of(&facts), &content);
        for limits in [Limits::STANDARD, SMALL_PARTS] {
            let file = written(limits, &facts, &Container::default());
            prop_assert_eq!(&spec::content(&spec::parse(&file)), &content);
            let copy = read_sound(&file);
            prop_assert_eq!(&copy, &facts);
            prop_assert_eq!(written(limits, &copy, &Container::default()), file);
        }
    }
}

proptest! {
    #![proptest_config(seeded(3))]

    #[test]
    fn both_take_and_refuse_the_same_forged_bodies(content in spec::any_content(1..2)) {
        for section in spec::sections(&content) {
            let body = section.body();
            for at in 0..body.len() {
                for byte in [body[at].wrapping_add(1), 252, 253] {
                    assert_both_agree(&section, &[&body[..at], &[byte], &body[at + 1..]].concat());
                }
            }
        }
    }
}

/// Gives `section` another body, with checksums that fit.
fn assert_both_agree(section: &Section, body: &[u8]) {
    let row = SCHEMA.rows.iter().find(|row| row.tag == section.tag).unwrap();
    let forged = [Section { version: row.version, ..Section::new(row.tag, body) }];
    let expected = match spec::decode_all(row.record, body) {
        Some(records) if row.shape != "single" || records.len() == 1 => spec::content(&forged),
        _ => Content::new(),
    };
    let found = match read_sections(&forged) {
        Ok((facts, _)) => content_of(&facts),
        Err(Error::OverLimit { .. }) => Content::new(),
        Err(error) => panic!("{error}"),
    };
    assert_eq!(found, expected, "{} {body:02x?}", row.tag);
}
