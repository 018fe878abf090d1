//! Gathers and decodes the recordings that a dump's submissions name.

use super::{Source, is_unfinished};
use crate::format::model::*;
use crate::journal::layout::CHUNK;
use crate::journal::stream::{CHUNK_HEADER_WORDS, CHUNK_WORDS, Head, Summary, Tag, join};
use crate::vulkan::commands::command_type;
use crate::vulkan::generated::commands::COMMANDS;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::io;
use std::ops::Range;

/// Finished work is context, so a dump takes only the latest commands of it.
const FINISHED_COMMANDS: usize = 50_000;

/// Fills in the recordings and their command types, and returns each recording's marker blocks.
pub fn read(
    source: &(impl Source + ?Sized),
    region: Range<usize>,
    facts: &mut Facts,
) -> io::Result<HashMap<RecordingId, Vec<u32>>> {
    let mut reader =
        Reader { source, places: HashMap::new(), recordings: BTreeMap::new(), blocks: HashMap::new() };
    let mut piece = vec![0; 64 * CHUNK];
    for start in region.clone().step_by(piece.len()) {
        let length = piece.len().min(region.end - start);
        source.read_at(start, &mut piece[..length])?;
        for (index, chunk) in piece[..length].chunks_exact(CHUNK).enumerate() {
            let word = |at: usize| u32::from_le_bytes(chunk.as_chunks().0[at]);
            if word(0) != 0 {
                reader.places.insert((RecordingId(word(0)), word(1)), start + index * CHUNK);
            }
        }
    }

    let (unfinished, finished): (Vec<_>, Vec<_>) =
        facts.submissions.iter().partition(|work| is_unfinished(work));
    let mut incomplete = 0;
    for &id in unfinished.iter().flat_map(|submission| &submission.recordings) {
        incomplete += reader.gather(id)?.incomplete;
    }
    let mut commands = 0;
    for &id in finished.iter().rev().flat_map(|submission| &submission.recordings) {
        if commands < FINISHED_COMMANDS {
            commands += reader.gather(id)?.commands;
        }
    }
    if incomplete > 0 {
        facts.gaps.push(Gap::new(
            format!("commands of {incomplete} unfinished command buffer(s)"),
            "the journal had no room for them, or was overwritten; capture with a larger --journal-size",
        ));
    }

    facts.recordings = reader.recordings.into_values().collect();
    let commands = facts.recordings.iter().flat_map(|recording| &recording.commands);
    let used: BTreeSet<u16> = commands
        .filter_map(|command| match command {
            Command::Call { command_type, .. } => Some(*command_type),
            _ => None,
        })
        .collect();
    facts.command_types = used.into_iter().filter_map(command_type).collect();
    Ok(reader.blocks)
}

struct Reader<'a, S: ?Sized> {
    source: &'a S,
    /// The file offset of each chunk that has not been decoded, by its recording and index.
    places: HashMap<(RecordingId, u32), usize>,
    recordings: BTreeMap<RecordingId, Recording>,
    blocks: HashMap<RecordingId, Vec<u32>>,
}

#[derive(Default)]
struct Gathered {
    commands: usize,
    incomplete: usize,
}

impl<S: Source + ?Sized> Reader<'_, S> {
    /// Decodes a recording and the secondaries that it runs.
    fn gather(&mut self, primary: RecordingId) -> io::Result<Gathered> {
        let mut gathered = Gathered::default();
        let mut wanted = vec![primary];
        while let Some(id) = wanted.pop() {
            if self.recordings.contains_key(&id) {
                continue;
            }
            let Some(recording) = self.recording(id)? else {
                gathered.incomplete += 1;
                continue;
            };
            let mut actions = 0;
            for command in &recording.commands {
                match command {
                    Command::Execute(secondaries) => wanted.extend(secondaries),
                    Command::Call { command_type, .. } => {
                        actions +=
                            u32::from(COMMANDS[usize::from(*command_type)].class != CommandClass::Binding);
                    }
                    _ => {}
                }
            }
            gathered.incomplete += usize::from(actions < recording.action_count);
            gathered.commands += recording.commands.len();
            self.recordings.insert(id, recording);
        }
        Ok(gathered)
    }

    fn recording(&mut self, id: RecordingId) -> io::Result<Option<Recording>> {
        let Some(first) = self.chunk(id, 0)? else { return Ok(None) };
        let Some((summary, records)) = first[CHUNK_HEADER_WORDS..].split_first_chunk() else {
            return Ok(None);
        };
        let summary = Summary::decode(summary);
        if summary.chunk_count == 0 {
            return Ok(None);
        }
        let (mut commands, mut blocks) = (Vec::new(), Vec::new());
        let mut whole = decode(records, &mut commands, &mut blocks).is_some();
        for index in 1..summary.chunk_count {
            let Some(chunk) = self.chunk(id, index)?.filter(|_| whole) else { break };
            whole = decode(&chunk[CHUNK_HEADER_WORDS..], &mut commands, &mut blocks).is_some();
        }
        self.blocks.insert(id, blocks);
        Ok(Some(Recording {
            id,
            command_buffer: Handle(summary.command_buffer),
            secondary: summary.secondary,
            usage: summary.usage,
            began: Time(summary.began),
            ended: Time(summary.ended),
            action_count: summary.action_count,
            last_marker: summary.last_marker,
            commands,
        }))
    }

    fn chunk(&mut self, id: RecordingId, index: u32) -> io::Result<Option<[u32; CHUNK_WORDS]>> {
        let Some(offset) = self.places.remove(&(id, index)) else { return Ok(None) };
        let mut bytes = [0; CHUNK];
        self.source.read_at(offset, &mut bytes)?;
        // A running program may have reused it meanwhile. It changes the id first, so look at that last.
        let mut owner = [0; 4];
        self.source.read_at(offset, &mut owner)?;
        let words = std::array::from_fn(|at| u32::from_le_bytes(bytes.as_chunks().0[at]));
        Ok((u32::from_le_bytes(owner) == id.0).then_some(words))
    }
}

/// `None` if a record makes no sense.
fn decode(mut words: &[u32], commands: &mut Vec<Command>, blocks: &mut Vec<u32>) -> Option<()> {
    while *words.first()? != 0 {
        let head = Head::decode(words[0])?;
        let (body, rest) = words[1..].split_at_checked(head.length)?;
        words = rest;
        let bytes = |words: &[u32]| -> Vec<u8> {
            words.iter().flat_map(|word| word.to_le_bytes()).take(head.value.into()).collect()
        };
        let text = || String::from_utf8_lossy(&bytes(body)).into_owned();
        let command = match (head.tag, body) {
            (Tag::Call | Tag::MarkedCall, _) => call(head, body)?,
            (Tag::Execute, _) => {
                let ids = body.iter().copied().map(RecordingId);
                // A long list takes several records.
                if let Some(Command::Execute(earlier)) = commands.last_mut() {
                    earlier.extend(ids);
                    continue;
                }
                Command::Execute(ids.collect())
            }
            (Tag::BeginLabel, _) => Command::BeginLabel(text()),
            (Tag::EndLabel, _) => Command::EndLabel,
            (Tag::InsertLabel, _) => Command::InsertLabel(text()),
            (Tag::BindPipeline, &[point, low, high]) => {
                Command::BindPipeline { bind_point: point as i32, pipeline: Handle(join(low, high)) }
            }
            (Tag::BindShader, &[stage, low, high]) => {
                Command::BindShader { stage, shader: Handle(join(low, high)) }
            }
            (Tag::PushConstants, [offset, data @ ..]) => {
                Command::PushConstants { offset: *offset, data: bytes(data).into() }
            }
            (Tag::MarkerBlock, &[block]) => {
                blocks.push(block);
                continue;
            }
            _ => return None,
        };
        commands.push(command);
    }
    Some(())
}

fn call(head: Head, body: &[u32]) -> Option<Command> {
    let info = COMMANDS.get(usize::from(head.value))?;
    let mut words = body.iter();
    let mut argument = |&wide: &bool| Some(join(*words.next()?, if wide { *words.next()? } else { 0 }));
    let arguments = info.wide_arguments.iter().map(&mut argument).collect::<Option<_>>()?;
    let detail = |&[parameter, low, high]: &[u32; 3]| {
        ((parameter as usize) < info.parameters.len()).then_some((parameter as u16, join(low, high)))
    };
    let details = words.as_slice().as_chunks().0.iter().map(detail).collect::<Option<_>>()?;
    Some(Command::Call { command_type: head.value, marked: head.tag == Tag::MarkedCall, arguments, details })
}
