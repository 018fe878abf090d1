//! The writer and the reader together.

mod damage;

use super::layout::{Layout, SMALLEST};
use super::read;
use super::stream::{Summary, Tag};
use super::write::{Journal, Stream};
use crate::format::model::*;
use crate::vulkan::generated::commands::COMMANDS;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

struct Fixture {
    journal: Journal,
    _folder: tempfile::TempDir,
}

impl Fixture {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut journal = Journal::create(&folder.path().join("journal"), SMALLEST).unwrap();
        journal.facts.pin(0, &Device::default());
        Self { journal, _folder: folder }
    }

    fn bytes(&self) -> Vec<u8> {
        std::fs::read(self.journal.mapping.path()).unwrap()
    }

    fn facts(&self) -> Facts {
        read::facts(&self.bytes()[..]).unwrap().0
    }

    /// Records and submits `count` dispatches, each with its index as its group count.
    fn submit(&mut self, id: u32, count: u32) -> Vec<u32> {
        let dispatch = COMMANDS.iter().position(|info| info.name == c"vkCmdDispatch").unwrap() as u16;
        let mut stream = self.stream();
        stream.bytes(Tag::BeginLabel, [], b"Frame");
        for index in 0..count {
            stream.words(Tag::MarkedCall, dispatch, &[index, 1, 1]);
        }
        let submission = Submission {
            id: SubmissionId(id.into()),
            recordings: vec![RecordingId(id)],
            ..Default::default()
        };
        self.journal.work.pin(id.into(), &submission);
        let words = stream.finish(Summary { action_count: count, ..Summary::default() });
        self.journal.recordings.begin_call();
        self.journal.recordings.hold(RecordingId(id), &words);
        words
    }

    fn stream(&self) -> Stream {
        Stream::new(Vec::new(), self.journal.recordings.longest())
    }

    /// Submits a recording, and lets it finish.
    fn run(&mut self, id: u32, count: u32) -> Vec<u32> {
        let words = self.submit(id, count);
        self.journal.recordings.release(RecordingId(id), words.len());
        words
    }
}

fn object(id: u64, name: &str) -> Object {
    Object { id: ObjectId(id), name: name.into(), ..Object::default() }
}

fn group_counts(recording: &Recording) -> Vec<u64> {
    let count = |command: &Command| match command {
        Command::Call { arguments, .. } => Some(arguments[0]),
        _ => None,
    };
    recording.commands.iter().filter_map(count).collect()
}

#[test]
fn a_live_object_outlasts_any_churn_and_the_wrap_is_reported() {
    let mut fixture = Fixture::new();
    fixture.journal.objects.pin(1, &object(1, "first name"));
    fixture.journal.objects.pin(1, &object(1, "Keeper"));
    assert_eq!(fixture.facts().gaps, []);
    for id in 2..60_000 {
        fixture.journal.objects.pin(id, &object(id, "short-lived"));
        fixture.journal.objects.add(id, &Object { destroyed: Some(Time(id)), ..object(id, "short-lived") });
    }
    let facts = fixture.facts();
    assert_eq!(facts.objects[0], object(1, "Keeper"));
    assert!(facts.objects[1].id > ObjectId(1000));
    assert!(facts.objects[1..].iter().all(|object| object.destroyed.is_some()));
    assert_eq!(facts.objects.last().unwrap().id, ObjectId(59_999));
    assert_eq!(facts.gaps[0].what, "objects destroyed earlier in the run");
    assert!(!fixture.journal.objects.overflowed);
}

#[test]
fn more_live_objects_than_fit_keep_the_first_and_the_latest() {
    let mut fixture = Fixture::new();
    for id in 1..=50_000 {
        fixture.journal.objects.pin(id, &object(id, "live"));
    }
    let ids: Vec<u64> = fixture.facts().objects.iter().map(|object| object.id.0).collect();
    assert!(fixture.journal.objects.overflowed);
    assert_eq!((ids[0], ids[ids.len() - 1]), (1, 50_000));
}

#[test]
fn a_recording_spans_pieces_and_outlasts_later_ones() {
    let mut fixture = Fixture::new();
    fixture.submit(1, 1000);
    for id in 2..200 {
        fixture.run(id, 1000);
    }
    let facts = fixture.facts();
    assert_eq!(facts.recordings[0].commands[0], Command::BeginLabel("Frame".into()));
    assert_eq!(group_counts(&facts.recordings[0]), (0..1000).collect::<Vec<_>>());
}

#[test]
fn a_recording_that_is_submitted_again_comes_back_however_long_ago_it_finished() {
    for later in [0, 10, 200] {
        let mut fixture = Fixture::new();
        let words = fixture.run(1, 3000);
        (2..2 + later).for_each(|id| drop(fixture.run(id, 1000)));
        fixture.journal.recordings.hold(RecordingId(1), &words);
        (300..400).for_each(|id| drop(fixture.run(id, 1000)));
        assert_eq!(group_counts(&fixture.facts().recordings[0]), (0..3000).collect::<Vec<_>>());
    }
}

#[test]
fn a_long_submission_comes_back_whole_and_a_lost_part_shows_as_not_recorded() {
    let recordings: Vec<_> = (1..=2000).map(RecordingId).collect();
    let reading = |&recording| MarkerReading { recording, top: 1, ..Default::default() };
    let markers = recordings.iter().map(reading).collect();
    let whole = Submission { id: SubmissionId(1), recordings, markers, ..Default::default() };
    let read_with = |written: &[std::ops::Range<usize>]| {
        let mut fixture = Fixture::new();
        for entries in written {
            fixture.journal.work.pin_submission(&mut whole.clone(), entries.clone());
        }
        fixture.facts().submissions.remove(0)
    };
    assert_eq!(read_with(&[0..1000, 1000..2000]), whole);
    let unrecorded = [RecordingId(0)];
    assert_eq!(read_with(&[0..0, 0..0]).recordings, unrecorded);
    let ids = &whole.recordings;
    assert_eq!(
        read_with(&[0..512, 1024..2000]).recordings,
        [&ids[..512], &unrecorded, &ids[1024..]].concat()
    );
    assert_eq!(read_with(&[0..512, 512..1024]).recordings, [&ids[..1024], &unrecorded].concat());
}

#[test]
fn a_recording_that_does_not_fit_keeps_its_start_and_says_so() {
    let mut fixture = Fixture::new();
    fixture.submit(1, 100_000);
    let facts = fixture.facts();
    let counts = group_counts(&facts.recordings[0]);
    assert!(counts.len() > 10_000 && counts.len() < 100_000);
    assert!(counts.iter().copied().eq(0..counts.len() as u64));
    assert_eq!(facts.recordings[0].action_count, 100_000);
    assert_eq!(facts.gaps[0].what, "commands of 1 unfinished command buffer(s)");
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_scribbled_journal_never_yields_an_invented_object(
        scribbles in prop::collection::vec((0..5usize, 0..3000usize, any::<[u8; 8]>()), 1..20)
    ) {
        let mut fixture = Fixture::new();
        fixture.submit(1, 300);
        (1..100).for_each(|id| fixture.journal.objects.pin(id, &object(id, "real")));
        let layout = Layout::of(SMALLEST).unwrap();
        let mut bytes = fixture.bytes();
        for (region, offset, garbage) in scribbles {
            let start = [0, layout.facts.start, layout.work.start, layout.objects.start, layout.recordings.start][region];
            bytes[start + offset..][..8].copy_from_slice(&garbage);
        }
        for found in read::facts(&bytes[..]).unwrap().0.objects {
            prop_assert_eq!(&found, &object(found.id.0, "real"));
        }
    }
}
