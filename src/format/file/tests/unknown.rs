//! What a later vkfault adds is skipped, mentioned and preserved.

use super::*;
use crate::Dump;

fn from_the_future() -> Vec<Section> {
    vec![
        Section { version: 2, ..Section::new("DEVI", b"a new layout") },
        Section { parts: 2, ..Section::new("NEWS", b"first") },
        // Nothing says that a later section will be expanded as today's are.
        Section { part: 1, parts: 2, stored: b"not zstd".into(), ..Section::new("NEWS", b"") },
    ]
}

fn newer_dump(facts: &Facts) -> Vec<u8> {
    let mut sections = spec::sections(&content_of(facts));
    sections.splice(1..1, from_the_future());
    spec::file(&sections)
}

#[test]
fn unknown_tags_and_versions_are_skipped_and_mentioned() {
    let facts = Facts { device: None, ..sample() };
    let file = newer_dump(&facts);
    assert_eq!(read_sound(&file), facts);
    let damage = Dump::read(file.as_slice()).unwrap().damage;
    assert_eq!(damage.len(), 2);
    assert_mentions(&damage, "the device and its driver: this vkfault cannot read section DEVI version 2");
    assert_mentions(&damage, "section NEWS version 1; update vkfault");
}

#[test]
fn a_copy_keeps_them_byte_for_byte() {
    let mut copy = Vec::new();
    Dump::read(newer_dump(&sample()).as_slice()).unwrap().write(&mut copy).unwrap();
    let mut sections = spec::parse(&copy);
    assert_eq!(spec::content(&sections), content_of(&sample()));
    sections.retain(|section| section.tag == "NEWS" || (section.tag == "DEVI" && section.version == 2));
    assert_eq!(sections, from_the_future());
}

#[test]
fn a_lost_part_of_one_is_reported() {
    let (_, container) = read_sections(&from_the_future()[..2]).unwrap();
    assert_mentions(&container.losses, "lost 1 of its 2 NEWS sections");
}

#[test]
fn a_hostile_tag_is_escaped() {
    let (_, container) = read_sections(&[Section::new("\x1b[2J", b"")]).unwrap();
    assert_mentions(&container.skipped, r"section \x1b[2J version 1");
}
