//! A bad file gets a clear message, and gives all that is intact and nothing else.

use super::*;
use crate::Dump;
use proptest::collection::{btree_set, vec};
use proptest::prelude::*;
use std::cell::RefCell;
use std::collections::HashMap;
use std::io::{self, Read};
use std::ops::Range;

/// A sound file, and what each loss of sections should leave of it.
struct Original {
    file: Vec<u8>,
    sections: Vec<(Range<usize>, Section)>,
    /// By which sections are intact.
    remains: HashMap<Vec<bool>, Facts>,
}

impl Original {
    fn new() -> Self {
        let (file, _) = sample_file();
        let mut end = 16;
        let locate = |section: Section| {
            end += section.length();
            (end - section.length()..end, section)
        };
        let sections = spec::parse(&file).into_iter().map(locate).collect();
        Self { file, sections, remains: HashMap::new() }
    }

    /// The bytes of the first section with `tag`.
    fn place(&self, tag: &str) -> Range<usize> {
        self.sections.iter().find(|(_, section)| section.tag == tag).unwrap().0.clone()
    }

    /// Checks that `damaged` gives just the sections that are `intact`, and names every other type.
    #[track_caller]
    fn check(&mut self, damaged: impl Read, intact: impl Fn(&Range<usize>) -> bool) -> Vec<Gap> {
        let outcome = read(damaged);
        let (kept, lost): (Vec<_>, Vec<_>) = self.sections.iter().partition(|(place, _)| intact(place));
        if kept.is_empty() {
            assert!(matches!(outcome, Err(Error::NothingIntact { .. })), "{outcome:?}");
            return Vec::new();
        }
        let (facts, Container { losses, .. }) = outcome.unwrap();
        let key = self.sections.iter().map(|(place, _)| intact(place)).collect();
        let expected = self.remains.entry(key).or_insert_with(|| {
            facts_of(&spec::content(&Vec::from_iter(kept.iter().map(|(_, section)| section.clone()))))
        });
        assert_eq!(&facts, expected);
        assert!(!losses.is_empty(), "the damage went unnoticed");
        if kept.iter().any(|(_, section)| section.tag == "TOCS") {
            for row in &spec::SCHEMA.rows[1..] {
                let named = losses.iter().any(|loss| loss.why.contains(row.tag));
                assert_eq!(named, lost.iter().any(|(_, it)| it.tag == row.tag), "{}: {losses:#?}", row.tag);
            }
        } else {
            assert_mentions(&losses, "table of contents is lost");
        }
        losses
    }
}

fn message(file: &[u8]) -> String {
    Dump::read(file).unwrap_err().to_string()
}

#[test]
fn a_missing_file_and_a_folder_get_the_systems_reason() {
    let folder = tempfile::tempdir().unwrap();
    let message = |name| Dump::open(folder.path().join(name)).unwrap_err().to_string();
    assert!(message("absent").starts_with("cannot read the file: No such file"));
    assert!(message(".").starts_with("cannot read the file: Is a directory"));
}

#[test]
fn empty_and_foreign_files_are_named() {
    assert_eq!(message(b""), "the file is empty");
    assert_eq!(message(b"\x89PNG\r\n"), "not a vkfault dump");
    assert_eq!(message(b"{\"schema_version\": 1}"), "not a vkfault dump: it looks like JSON");
    assert!(message(b"PK\x03\x04").ends_with("a compressed file; unpack it first"));
    assert!(matches!(read(io::repeat(0)), Err(Error::Foreign { .. })));
}

#[test]
fn a_newer_format_is_refused_with_the_remedy() {
    assert_eq!(
        message(&[&spec::file_header(2), &sample_file().0[16..]].concat()),
        "the dump has format version 2, and this vkfault reads version 1; update vkfault to read it"
    );
}

#[test]
fn a_cut_at_any_byte_keeps_every_whole_section() {
    let mut original = Original::new();
    let file = original.file.clone();
    for length in 1..file.len() {
        let losses = original.check(&file[..length], |place| place.end <= length);
        if !losses.is_empty() {
            assert_mentions(&losses, "the file is cut short");
        }
    }
}

#[test]
fn a_flipped_bit_in_any_byte_costs_only_its_section() {
    let mut original = Original::new();
    for at in 0..original.file.len() {
        let mut file = original.file.clone();
        file[at] ^= 1 << (at % 8);
        original.check(file.as_slice(), |place| !place.contains(&at));
    }
}

#[test]
fn many_flipped_bits_cost_only_their_sections() {
    let original = RefCell::new(Original::new());
    let sound = original.borrow().file.clone();
    proptest!(seeded(100), |(bits in btree_set(0..8 * sound.len(), 1..20))| {
        let mut file = sound.clone();
        bits.iter().for_each(|bit| file[bit / 8] ^= 1 << (bit % 8));
        let untouched = |place: &Range<usize>| !bits.iter().any(|bit| place.contains(&(bit / 8)));
        original.borrow_mut().check(file.as_slice(), untouched);
    });
}

#[test]
fn removed_and_inserted_bytes_cost_only_their_sections() {
    let original = RefCell::new(Original::new());
    let sound = original.borrow().file.clone();
    proptest!(seeded(100), |(start in 16..sound.len(), count in 1..400usize, junk in vec(any::<u8>(), 0..90))| {
        let end = sound.len().min(start + count);
        let file = [&sound[..start], &junk, &sound[end..]].concat();
        // By chance the bytes that move in can be the ones that went.
        let survives = |place: &Range<usize>| file.windows(place.len()).any(|it| it == &sound[place.clone()]);
        original.borrow_mut().check(file.as_slice(), survives);
    });
}

#[test]
fn the_loss_names_the_facts_the_cause_and_the_place() {
    let mut original = Original::new();
    let device = original.place("DEVI");
    let mut file = original.file.clone();
    file[device.end - 1] ^= 1;
    let why = format!("the dump's DEVI section is lost (damaged, at byte {})", device.start);
    assert_eq!(
        original.check(file.as_slice(), |place| *place != device),
        [Gap::new("the device and its driver", why)]
    );
}

#[test]
fn a_repeated_section_counts_once() {
    let mut original = Original::new();
    let faults = original.place("FALT");
    let file = [&original.file[..faults.end], &original.file[faults.start..]].concat();
    assert_mentions(&original.check(file.as_slice(), |_| true), "repeated or out of order");
}

#[test]
fn the_sections_of_another_dump_are_not_mixed_in() {
    let mut original = Original::new();
    let cut = original.place("DEVI").start;
    let other = written(SMALL_PARTS, &Facts { loss: None, ..sample() }, &Container::default());
    let file = [&original.file[..cut], &other].concat();
    original.check(file.as_slice(), |place| place.end <= cut);
}

#[test]
fn a_failing_disk_gives_what_came_before() {
    struct Failing;
    impl Read for Failing {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::Error::other("bad sector"))
        }
    }
    let mut original = Original::new();
    let start = original.file[..original.place("SUBM").end].to_vec();
    let losses = original.check(start.as_slice().chain(Failing), |place| place.end <= start.len());
    assert_mentions(&losses, &format!("reading failed at byte {}: bad sector", start.len()));
}

#[test]
fn a_body_of_another_size_than_its_header_gives_is_malformed() {
    for expanded_size in [3, 5] {
        let (facts, container) =
            read_sections(&[Section { expanded_size, ..Section::new("VBIN", b"four") }]).unwrap();
        assert_eq!(facts, Facts::default());
        assert_mentions(&container.losses, "VBIN section is lost (malformed");
    }
}

#[test]
fn a_copy_of_a_cut_dump_is_sound_and_still_says_what_was_lost() {
    let (file, _) = sample_file();
    let cut = Dump::read(&file[..file.len() / 2]).unwrap();
    let mut copy = Vec::new();
    cut.write(&mut copy).unwrap();
    assert_mentions(&cut.damage, "the vendor binary");
    assert_eq!(read_sound(&copy), Facts { gaps: [cut.facts.gaps.clone(), cut.damage].concat(), ..cut.facts });
}
