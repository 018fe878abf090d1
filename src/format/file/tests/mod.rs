//! Checks the reader and the writer against formats/vkfault.md.
//!
//! `spec` is a second implementation, which takes its types from that page and uses nothing else in this
//! crate. The two meet as JSON, so a mistake in a layout cannot cancel out.

mod capped;
mod conformance;
mod damage;
mod frozen;
mod limits;
#[cfg(feature = "cli")]
mod secrets;
mod spec;
mod unknown;

use super::limits::Limits;
use super::sections::KNOWN;
use super::{Container, Error, read, writer};
use crate::format::model::{Facts, Gap};
use proptest::strategy::{Strategy, ValueTree};
use proptest::test_runner::{Config, RngSeed, TestRunner};
use spec::{Content, Section};

/// Splits even small facts into many sections.
const SMALL_PARTS: Limits = Limits { split_at: 160, ..Limits::STANDARD };

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

fn content_of(facts: &Facts) -> Content {
    let all = KNOWN.iter().map(|known| (known.section_type.tag, (known.to_json)(facts)));
    all.filter(|(_, value)| !value.is_null() && value.as_array().is_none_or(|list| !list.is_empty()))
        .map(|(tag, value)| (String::from_utf8(tag.into()).unwrap(), value))
        .collect()
}

#[track_caller]
fn read_sound(file: &[u8]) -> Facts {
    let (facts, container) = read(file).unwrap();
    assert_eq!(container.losses, []);
    facts
}

fn facts_of(content: &Content) -> Facts {
    read_sound(&spec::file(&spec::sections(content)))
}

/// Facts of every type, the same on each call.
fn sample() -> Facts {
    let mut content = spec::any_content(3..4).new_tree(&mut TestRunner::new(seeded(1))).unwrap().current();
    content.insert("VBIN".into(), (0..=255).cycle().take(400).collect());
    // Otherwise a sound file of these facts would count as damaged.
    content.get_mut("RDCT").unwrap()["was_incomplete"] = false.into();
    facts_of(&content)
}

fn written(limits: Limits, facts: &Facts, source: &Container) -> Vec<u8> {
    let mut file = Vec::new();
    writer::write_within(limits, facts, source, &mut file).unwrap();
    file
}

/// The file, and what it holds.
fn sample_file() -> (Vec<u8>, Facts) {
    let facts = sample();
    (written(SMALL_PARTS, &facts, &Container::default()), facts)
}

fn read_sections(sections: &[Section]) -> Result<(Facts, Container), Error> {
    read(spec::file(sections).as_slice())
}

#[track_caller]
fn assert_mentions(gaps: &[Gap], text: &str) {
    assert!(gaps.iter().any(|gap| format!("{}: {}", gap.what, gap.why).contains(text)), "{text}: {gaps:#?}");
}
