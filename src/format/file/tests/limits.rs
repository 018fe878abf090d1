//! A hostile file is refused before it costs much, and no file of the writer's is.

use super::super::limits::{
    Cost, EXPANSION, MEMORY_EXPANSION, QUOTED_MEMORY, SPARE, SUSTAINED_EXPANSION, UNKNOWN_TYPES,
};
use super::super::reader::read_within;
use super::*;
use crate::format::model::{Command, Recording};
use proptest::prelude::*;
use serde_json::json;
use std::io::{self, Read};

#[track_caller]
pub fn assert_refused(outcome: Result<(Facts, Container), Error>, limit: &str) {
    let message = outcome.map(drop).unwrap_err().to_string();
    assert!(message.starts_with("the dump is refused at byte ") && message.ends_with(limit), "{message}");
}

fn with_total(total: Cost) -> Limits {
    Limits { total, ..SMALL_PARTS }
}

/// The body of a recording that claims `claimed` commands, and has `count` of the densest kind.
pub fn end_labels(claimed: u64, count: usize) -> Vec<u8> {
    [vec![0; 9], spec::encode("u64", &json!(claimed)), vec![3; count]].concat()
}

#[test]
fn the_specification_states_the_limits_in_force() {
    let Limits { total, section_bytes, split_at } = Limits::STANDARD;
    let page = spec::PAGE.replace(',', "");
    for statement in [
        format!("| The file | {} GiB |", total.file_bytes >> 30),
        format!("| All expanded bodies | {} GiB |", total.expanded_bytes >> 30),
        format!("unknown sections | {} GiB |", total.memory >> 30),
        format!("| Sections | {} |", total.sections),
        format!("| Unknown section types | {UNKNOWN_TYPES} |"),
        format!("stored or expanded | {} MiB |", section_bytes >> 20),
        format!("| One expanded body | {EXPANSION} times"),
        format!("decoded records | {MEMORY_EXPANSION} times"),
        format!("| The excess of all sections | {} MiB |", SPARE >> 20),
        format!("passes {SUSTAINED_EXPANSION}\ntimes its length"),
        format!("and `KLOG` | {} MiB |", QUOTED_MEMORY >> 20),
        format!("a new part at {} KiB", split_at >> 10),
    ] {
        assert!(page.contains(&statement), "{statement}");
    }
}

#[test]
fn a_compression_bomb_is_refused_at_just_the_stated_ratio() {
    let zeros = |count| [Section::new("VBIN", &vec![0; count]).padded_to(1000)];
    assert_eq!(read_sections(&zeros(256_000)).unwrap().0.vendor_binary.len(), 256_000);
    assert_refused(read_sections(&zeros(256_001)), "256000 expanded bytes for a section of its size");
}

#[test]
fn forged_sizes_are_refused_from_the_header_alone() {
    let section = Section::new("VBIN", b"");
    let endless = [spec::file_header(1), section.header(0, u32::MAX)].concat();
    assert_refused(read(endless.as_slice().chain(io::repeat(0))), "stored bytes in a section");
    let huge = Section { expanded_size: u32::MAX, ..section };
    assert_refused(read_sections(&[huge]), "expanded bytes in a section");
}

#[test]
fn a_forged_count_is_refused_before_it_is_allocated() {
    for claimed in [1 << 24, 1 << 40, u64::MAX] {
        let section = Section::new("RECS", &end_labels(claimed, 1));
        assert_refused(read_sections(&[section]), "bytes of memory for a section of its size");
    }
}

#[test]
fn a_forged_string_length_is_malformed() {
    let (_, container) =
        read_sections(&[Section::new("GAPS", &spec::encode("u64", &json!(1u64 << 62)))]).unwrap();
    assert_mentions(&container.losses, "GAPS section is lost (malformed");
}

#[test]
fn the_densest_records_pass_at_16_fold_and_not_at_256_fold() {
    let section = |length| [Section::new("RECS", &end_labels(63_000, 63_000)).padded_to(length)];
    assert_eq!(read_sections(&section(64_000 / 16)).unwrap().0.recordings[0].commands.len(), 63_000);
    assert_refused(read_sections(&section(64_000 / 256)), "bytes of memory for a section of its size");
}

#[test]
fn each_total_is_enforced() {
    let (file, _) = sample_file();
    let standard = Limits::STANDARD.total;
    for (total, limit) in [
        (Cost { file_bytes: 1000, ..standard }, "1000 bytes in a file"),
        (Cost { expanded_bytes: 1000, ..standard }, "1000 expanded bytes"),
        (Cost { memory: 1000, ..standard }, "1000 bytes of memory"),
        (Cost { sections: 5, ..standard }, "5 sections"),
    ] {
        assert_refused(read_within(with_total(total), file.as_slice()), limit);
    }
}

#[test]
fn an_endless_stream_is_refused() {
    let limits = with_total(Cost { file_bytes: 1 << 20, ..Limits::STANDARD.total });
    let stream = io::Cursor::new(sample_file().0).chain(io::repeat(0x89));
    assert_refused(read_within(limits, stream), "bytes in a file");
}

#[test]
fn unknown_sections_are_bounded_in_number_and_in_memory() {
    let types: Vec<_> = (0..257).map(|version| Section { version, ..Section::new("NEWS", b"") }).collect();
    assert_eq!(read_sections(&types[..256]).unwrap().1.skipped.len(), 256);
    assert_refused(read_sections(&types), "256 unknown types of section");
    let large = spec::file(&[Section::new("NEWS", b"").padded_to(2000)]);
    let limits = with_total(Cost { memory: 1000, ..Limits::STANDARD.total });
    assert_refused(read_within(limits, large.as_slice()), "1000 bytes of memory");
}

/// Each header claims the rest of the file, so following them all would take quadratic time.
#[test]
fn headers_nested_in_broken_bodies_are_not_all_followed() {
    let section = Section::new("VBIN", b"");
    let headers = (0..5000).rev().flat_map(|after| section.header(77, 40 * after));
    let file: Vec<_> = spec::file(&[]).into_iter().chain(headers).collect();
    assert!(read(file.as_slice()).unwrap().1.sections.len() < 10);
}

#[test]
fn facts_that_compress_like_a_bomb_are_still_readable() {
    let recording = Recording { commands: vec![Command::EndLabel; 100_000], ..Recording::default() };
    let facts = Facts { recordings: vec![recording], vendor_binary: vec![0; 4 << 20], ..Facts::default() };
    let file = written(Limits::STANDARD, &facts, &Container::default());
    assert!(read_sound(&file) == facts);
    assert!(file.len() < 64 << 10);
}

#[test]
fn the_writer_pads_what_would_use_up_the_spare_bytes() {
    let facts = Facts { vendor_binary: vec![0; 72 << 20], ..Facts::default() };
    let file = written(Limits::STANDARD, &facts, &Container::default());
    assert!(read_sound(&file) == facts);
    assert!((1 << 20..9 << 17).contains(&file.len()), "{}", file.len());
}

#[test]
fn what_a_report_repeats_is_limited_for_the_reader_and_the_writer() {
    let gaps = vec![Gap::new("x".repeat(1 << 20), ""); 9];
    let body = gaps.iter().flat_map(|gap| spec::encode("Gap", &json!(gap))).collect::<Vec<_>>();
    let section = Section::new("GAPS", &body).padded_to(1 << 18);
    assert_refused(read_sections(&[section]), "8388608 bytes of memory for sections of this type");
    let kept =
        read_sound(&written(Limits::STANDARD, &Facts { gaps, ..Facts::default() }, &Container::default()));
    assert_mentions(&kept.gaps[5..], "4 of 9 records were left out");
}

#[test]
fn the_writer_leaves_out_the_least_valuable_facts_and_says_so() {
    let limits = with_total(Cost { expanded_bytes: 20_000, ..Limits::STANDARD.total });
    let facts = Facts { vendor_binary: vec![7; 50_000], ..sample() };
    let (kept, _) = read_within(limits, written(limits, &facts, &Container::default()).as_slice()).unwrap();
    assert_mentions(
        &kept.gaps,
        &format!("{} of 50000 bytes were left out", 50_000 - kept.vendor_binary.len()),
    );
    assert!(!kept.vendor_binary.is_empty());
    assert_eq!(Facts { vendor_binary: facts.vendor_binary.clone(), gaps: facts.gaps.clone(), ..kept }, facts);
}

proptest! {
    #![proptest_config(seeded(32))]

    #[test]
    fn what_is_written_within_limits_is_read_within_them(
        content in spec::any_content(0..30),
        (file_bytes, expanded_bytes, memory) in (20_000..60_000u64, 8_000..20_000u64, 12_000..60_000u64),
        sections in 60..200u64,
    ) {
        let limits = with_total(Cost { file_bytes, expanded_bytes, memory, sections });
        let facts = facts_of(&content);
        let (kept, container) = read_within(limits, written(limits, &facts, &Container::default()).as_slice())?;
        prop_assert_eq!(container.losses, []);
        prop_assert!(kept == facts || kept.gaps.iter().any(|gap| gap.why.contains("were left out")));
    }
}
