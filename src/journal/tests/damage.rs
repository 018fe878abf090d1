//! A journal gives back what was written, and after damage all that is intact and nothing else.

use super::*;
use crate::journal::log::{RECORD_HEADER, SEGMENT_HEADER};
use crate::{Dump, Options, analyze};
use std::ops::Range;

/// A small journal, what it holds, and where.
struct Original {
    bytes: Vec<u8>,
    facts: Facts,
    layout: Layout,
}

impl Original {
    fn new() -> Self {
        let mut fixture = Fixture::new();
        fixture.submit(1, 5);
        (1..=5).for_each(|id| fixture.journal.objects.pin(id, &object(id, "real")));
        Self { bytes: fixture.bytes(), facts: fixture.facts(), layout: Layout::of(SMALLEST).unwrap() }
    }

    /// From the first byte of `region` that is not zero to the last.
    fn used(&self, region: &Range<usize>) -> Range<usize> {
        let is_set = |&at: &usize| self.bytes[at] != 0;
        region.clone().find(is_set).unwrap()..region.clone().rfind(is_set).unwrap() + 1
    }

    /// The written bytes of the header, of each log and of the recording.
    fn regions(&self) -> [Range<usize>; 5] {
        let Layout { markers, facts, work, objects, recordings } = &self.layout;
        [&(0..markers.start), facts, work, objects, recordings].map(|region| self.used(region))
    }

    /// How many objects lie wholly before the byte at `at`.
    fn objects_before(&self, at: usize) -> usize {
        let mut end = self.layout.objects.start + SEGMENT_HEADER;
        let is_before = |_: &&Object| {
            end += RECORD_HEADER + usize::from(self.bytes[end]);
            end <= at
        };
        self.facts.objects.iter().take_while(is_before).count()
    }

    /// Reads `damaged`, in which the byte at `first` is the first of its region to differ.
    #[track_caller]
    fn check(&self, damaged: &[u8], first: usize) -> Facts {
        let (facts, original) = (read::facts(damaged).unwrap().0, &self.facts);
        let intact = if self.layout.objects.contains(&first) { self.objects_before(first) } else { 5 };
        assert!(facts.objects.len() >= intact && original.objects.starts_with(&facts.objects), "{first}");
        assert!(
            facts.device == original.device || (facts.device.is_none() && self.layout.facts.contains(&first))
        );
        if self.layout.work.contains(&first) {
            assert!(original.submissions.starts_with(&facts.submissions), "{first}");
        } else {
            assert_eq!(facts.submissions, original.submissions);
            let is_lost = facts.recordings.is_empty() && self.layout.recordings.contains(&first);
            assert!(facts.recordings == original.recordings || is_lost, "{first}");
        }
        facts
    }
}

/// The layer may be killed after any byte, and what it has not written is zero.
#[test]
fn a_cut_at_any_byte_of_a_region_keeps_what_came_before() {
    let original = Original::new();
    for region in original.regions() {
        let mut bytes = original.bytes.clone();
        for at in region.rev() {
            bytes[at] = 0;
            original.check(&bytes, at);
        }
    }
}

#[test]
fn a_file_that_is_cut_short_is_refused_with_its_size() {
    let original = Original::new();
    for length in (0..200).chain((0..original.bytes.len()).step_by(2047)) {
        let error = read::facts(&original.bytes[..length]).unwrap_err();
        assert_eq!(error.to_string(), format!("no journal has {length} bytes"));
    }
}

#[test]
fn a_flipped_bit_in_any_byte_stays_within_its_region() {
    let original = Original::new();
    let mut bytes = original.bytes.clone();
    for at in original.regions().into_iter().flatten() {
        bytes[at] ^= 1 << (at % 8);
        let facts = original.check(&bytes, at);
        bytes[at] = original.bytes[at];
        analyze(&Dump::from_facts(facts), &Options::default());
    }
}

fn any_label_or_push() -> impl Strategy<Value = Command> {
    prop_oneof![
        ".{0,40}".prop_map(Command::BeginLabel),
        ".{0,40}".prop_map(Command::InsertLabel),
        Just(Command::EndLabel),
        (any::<u32>(), prop::collection::vec(any::<u8>(), 0..256))
            .prop_map(|(offset, data)| Command::PushConstants { offset, data: data.into_iter().collect() }),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn what_is_written_is_read_back(
        names in prop::collection::vec((1..30u64, ".{0,200}"), 0..100),
        commands in prop::collection::vec(any_label_or_push(), 0..100),
    ) {
        let mut fixture = Fixture::new();
        names.iter().for_each(|(id, name)| fixture.journal.objects.pin(*id, &object(*id, name)));
        let mut stream = fixture.stream();
        for command in &commands {
            match command {
                Command::BeginLabel(text) => stream.bytes(Tag::BeginLabel, [], text.as_bytes()),
                Command::InsertLabel(text) => stream.bytes(Tag::InsertLabel, [], text.as_bytes()),
                Command::PushConstants { offset, data } => stream.bytes(Tag::PushConstants, [*offset], data),
                _ => stream.words(Tag::EndLabel, 0, &[]),
            }
        }
        fixture.journal.recordings.hold(RecordingId(1), &stream.finish(Summary::default()));
        let submission = Submission { recordings: vec![RecordingId(1)], ..Submission::default() };
        fixture.journal.work.pin(1, &submission);

        let facts = fixture.facts();
        let latest: std::collections::BTreeMap<_, _> = names.iter().map(|(id, name)| (id, object(*id, name))).collect();
        prop_assert_eq!(facts.objects, Vec::from_iter(latest.into_values()));
        prop_assert_eq!(facts.submissions, [submission]);
        prop_assert_eq!(&facts.recordings[0].commands, &commands);
    }
}
