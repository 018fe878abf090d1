//! The agent's side of a journal. It reads the file and never maps it, so nothing that the program
//! does to it can fault the agent.

mod descriptors;
#[cfg(feature = "cli")]
mod file;
mod log;
mod programs;
mod recordings;
mod stacks;
mod submissions;

pub use programs::shaders_in_use;

use super::layout::{BLOCK_WORDS, DeviceState, FIELD_COUNT, Field, Layout, MAGIC};
use super::log::Risk;
use super::session::Greeting;
use super::stream::{BOTTOM_WORD, TOP_WORD, buffer_markers};
use crate::format::model::*;
use crate::os::clock;
use descriptors::Descriptors;
use log::Records;
use recordings::{Blocks, Recordings};
use std::collections::HashSet;
use std::io;
use std::ops::Range;

/// How many of the latest submissions and host calls a dump keeps, besides the unfinished ones.
const HISTORY: usize = 256;

/// Where a journal's bytes come from.
pub trait Source {
    fn size(&self) -> io::Result<u64>;
    fn read_at(&self, offset: usize, bytes: &mut [u8]) -> io::Result<()>;
}

impl Source for [u8] {
    fn size(&self) -> io::Result<u64> {
        Ok(self.len() as u64)
    }

    fn read_at(&self, offset: usize, bytes: &mut [u8]) -> io::Result<()> {
        bytes.copy_from_slice(self.get(offset..offset + bytes.len()).ok_or(io::ErrorKind::UnexpectedEof)?);
        Ok(())
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Header([u64; FIELD_COUNT]);

impl Header {
    pub fn read(source: &(impl Source + ?Sized)) -> io::Result<Self> {
        let mut bytes = [0; FIELD_COUNT * 8];
        source.read_at(0, &mut bytes)?;
        Ok(Self(std::array::from_fn(|index| u64::from_le_bytes(bytes.as_chunks().0[index]))))
    }

    pub fn get(&self, field: Field) -> u64 {
        self.0[field as usize]
    }

    /// `None` if something has overwritten the header.
    pub fn state(&self) -> Option<DeviceState> {
        match self.get(Field::Magic) {
            0 if self.0 == [0; FIELD_COUNT] => Some(DeviceState::Starting),
            MAGIC => DeviceState::from_field(self.get(Field::State)),
            _ => None,
        }
    }
}

/// All that a journal holds of its device. `capture` is left for the caller, who gets its `progress`.
pub fn facts(source: &(impl Source + ?Sized)) -> io::Result<(Facts, Progress)> {
    let size = source.size()?;
    let layout = Layout::of(size)
        .ok_or_else(|| io::Error::new(io::ErrorKind::InvalidData, format!("no journal has {size} bytes")))?;
    let header = Header::read(source)?;
    // Work first: whatever it names was logged before it, and so is there to be read after it.
    let work = Records::read(source, layout.work.clone())?;
    let pieces = Records::read(source, layout.recordings.clone())?;
    let objects = Records::read(source, layout.objects.clone())?;
    let about = Records::salvage(source, layout.facts.clone())?;
    let mut facts = Facts {
        host_calls: recent(work.all(), |call: &HostCall| call.ended.is_none()),
        probes: work.all(),
        objects: objects.all(),
        ..Facts::default()
    };
    facts.device = about.all().pop();
    facts.loss = about.all().pop();
    facts.faults = about.all();
    facts.checkpoints = about.all();
    let mut recordings = Recordings::new(pieces, Descriptors::new(&facts.objects, &objects));
    let mut submissions = submissions::read(&work);
    submissions::reopen(&mut submissions, &facts.checkpoints, &mut recordings);
    facts.submissions = recent(submissions, is_unfinished);
    let blocks = recordings.add_to(&mut facts, &objects);
    facts.gaps.extend(about.all::<Gap>());
    facts.gaps.extend(about.all::<Risk>().into_iter().filter_map(|risk| risk.0));

    programs::drop_unused(&mut facts);
    stacks::add_to(&mut facts, &objects);

    let mut progress = Progress::default();
    if header.state().is_some() {
        progress.markers_read = Time(header.get(Field::MarkersRead));
        progress.stalled_for = header.get(Field::StalledFor);
        if header.get(Field::MarkersImported) != 0
            && facts.loss.is_none()
            && read_markers(source, layout.markers, &blocks, &mut facts)?
        {
            progress.markers_read = clock::now();
        }
    }
    note_losses(&header, &about, &work, &objects, &mut facts);
    Ok((facts, progress))
}

/// The process that made the journal.
pub fn greeting(source: &(impl Source + ?Sized)) -> Option<Greeting> {
    about(source)?.all().pop()
}

/// Far cheaper than [`facts`].
pub fn has_loss(source: &(impl Source + ?Sized)) -> bool {
    about(source).is_some_and(|about| !about.all::<Loss>().is_empty())
}

fn about(source: &(impl Source + ?Sized)) -> Option<Records> {
    Records::salvage(source, Layout::of(source.size().ok()?)?.facts).ok()
}

fn is_unfinished(submission: &Submission) -> bool {
    submission.finished.is_none() && submission.kind != SubmissionKind::Present
}

fn recent<T>(all: Vec<T>, open: impl Fn(&T) -> bool) -> Vec<T> {
    let first_recent = all.len().saturating_sub(HISTORY);
    all.into_iter()
        .enumerate()
        .filter(|(index, item)| *index >= first_recent || open(item))
        .map(|pair| pair.1)
        .collect()
}

/// Brings the readings up to date from the markers that the GPU wrote into the journal itself. Says whether
/// all of them are there: the layer adds memory of another kind when the journal's runs out.
fn read_markers(
    source: &(impl Source + ?Sized),
    region: Range<usize>,
    blocks: &Blocks,
    facts: &mut Facts,
) -> io::Result<bool> {
    let mut bytes = vec![0; region.len()];
    source.read_at(region.start, &mut bytes)?;
    let words: Vec<u32> = bytes.as_chunks().0.iter().map(|&word| u32::from_le_bytes(word)).collect();
    let block = |index: &u32| words.as_chunks::<BLOCK_WORDS>().0.get(*index as usize);
    let method = facts.device.as_ref().map(|device| device.marker_method);

    // A recording's markers belong to its latest submission; earlier ones had theirs saved.
    let (mut seen, mut has_all) = (HashSet::new(), true);
    for submission in facts.submissions.iter_mut().rev() {
        for reading in &mut submission.markers {
            let latest = seen.insert(reading.recording);
            let Some(blocks) = blocks.get(&reading.recording).filter(|_| latest || reading.shared) else {
                continue;
            };
            has_all &= blocks.iter().all(|index| block(index).is_some());
            if method == Some(MarkerMethod::Transfer) {
                let reached = blocks.iter().filter_map(block).flatten().copied().max();
                reading.top = reading.top.max(reached.unwrap_or(0));
            } else if let Some(block) = blocks.first().and_then(block).filter(|block| block[TOP_WORD] != 0) {
                (reading.top, reading.bottom) =
                    buffer_markers(block[TOP_WORD], block[BOTTOM_WORD], reading.shared);
            }
        }
        seen.extend(&submission.recordings);
    }
    Ok(has_all)
}

fn note_losses(header: &Header, about: &Records, work: &Records, objects: &Records, facts: &mut Facts) {
    let wrapped = "the journal wrapped; capture with a larger --journal-size to keep more";
    if header.state().is_none() || facts.device.is_none() {
        facts.gaps.push(Gap::new(topic::PART_OF_JOURNAL, "something in the program overwrote it"));
    }
    if objects.wrapped {
        facts.gaps.push(Gap::new(topic::DESTROYED_OBJECTS, wrapped));
    }
    if work.wrapped {
        facts.gaps.push(Gap::new("submissions that finished earlier in the run", wrapped));
    }
    if about.wrapped {
        facts
            .gaps
            .push(Gap::new("some fault reports", "there were too many; the first and the latest are kept"));
    }
}
