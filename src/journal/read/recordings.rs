//! Gathers and decodes the recordings that a dump's submissions name.

use super::descriptors::{Descriptors, Slots};
use super::is_unfinished;
use super::log::Records;
use crate::format::model::*;
use crate::journal::descriptors::Contents;
use crate::journal::stream::{self, SetRecord, Summary, Tag, call, join, piece_key};
use crate::vulkan::commands::command_type;
use crate::vulkan::generated::commands::COMMANDS;
use std::collections::{BTreeMap, BTreeSet, HashMap};

/// Finished work is context, so a dump takes only the latest commands of it.
const FINISHED_COMMANDS: usize = 50_000;

/// The marker blocks that each recording writes to.
pub type Blocks = HashMap<RecordingId, Vec<u32>>;

/// Decodes each recording when it is first wanted.
pub struct Recordings {
    pieces: Records,
    descriptors: Descriptors,
    decoded: HashMap<RecordingId, Recording>,
    blocks: Blocks,
    stacks: Vec<ActionStack>,
    gathered: BTreeMap<RecordingId, Recording>,
}

#[derive(Default)]
struct Gathered {
    commands: usize,
    incomplete: usize,
}

impl Recordings {
    pub fn new(pieces: Records, descriptors: Descriptors) -> Self {
        Self {
            pieces,
            descriptors,
            decoded: HashMap::new(),
            blocks: Blocks::new(),
            stacks: Vec::new(),
            gathered: BTreeMap::new(),
        }
    }

    /// Fills in the recordings that the submissions name, their command types and their descriptors.
    pub fn add_to(mut self, facts: &mut Facts, objects: &Records) -> Blocks {
        let (unfinished, finished): (Vec<_>, Vec<_>) =
            facts.submissions.iter().partition(|work| is_unfinished(work));
        let pending = unfinished.iter().flat_map(|submission| &submission.recordings);
        let incomplete: usize = pending.map(|&id| self.gather(id).incomplete).sum();
        let mut commands = 0;
        for &id in finished.iter().rev().flat_map(|submission| &submission.recordings) {
            if commands < FINISHED_COMMANDS {
                commands += self.gather(id).commands;
            }
        }
        if incomplete > 0 {
            facts.gaps.push(Gap::new(
                format!("commands of {incomplete} unfinished command buffer(s)"),
                "the journal had no room for them, or was overwritten; capture with a larger --journal-size",
            ));
        }

        self.stacks.retain(|action| self.gathered.contains_key(&action.recording));
        facts.action_stacks = self.stacks;
        facts.recordings = self.gathered.into_values().collect();
        let commands = facts.recordings.iter().flat_map(|recording| &recording.commands);
        let used: BTreeSet<u16> = commands
            .filter_map(|command| match command {
                Command::Call { command_type, .. } => Some(*command_type),
                _ => None,
            })
            .collect();
        facts.command_types = used.into_iter().filter_map(command_type).collect();
        self.descriptors.add_to(facts, &self.pieces, objects);
        self.blocks
    }

    /// Chooses a recording and the secondaries that it runs for the dump.
    fn gather(&mut self, primary: RecordingId) -> Gathered {
        let mut gathered = Gathered::default();
        let mut wanted = vec![primary];
        while let Some(id) = wanted.pop() {
            if self.gathered.contains_key(&id) {
                continue;
            }
            let Some(recording) = self.decoded.remove(&id).or_else(|| self.decode(id)) else {
                gathered.incomplete += 1;
                continue;
            };
            wanted.extend(recording.secondaries());
            let is_action = |command: &&Command| {
                matches!(command, Command::Call { command_type, .. }
                    if COMMANDS[usize::from(*command_type)].class != CommandClass::Binding)
            };
            let actions = recording.commands.iter().filter(is_action).count();
            gathered.incomplete += usize::from(actions < recording.action_count as usize);
            gathered.commands += recording.commands.len();
            self.gathered.insert(id, recording);
        }
        gathered
    }

    pub fn get(&mut self, id: RecordingId) -> Option<&Recording> {
        if let Some(recording) = self.decode(id) {
            self.decoded.insert(id, recording);
        }
        self.decoded.get(&id)
    }

    /// Uses up a recording's pieces, as far as they follow each other.
    fn decode(&mut self, id: RecordingId) -> Option<Recording> {
        let mut words = Vec::new();
        for piece in (0..).map_while(|index| self.pieces.take(piece_key(id, index))) {
            words.extend(piece.as_chunks().0.iter().map(|&word| u32::from_le_bytes(word)));
        }
        let (summary, records) = words.split_first_chunk()?;
        let summary = Summary::decode(summary);
        let mut commands = Vec::new();
        let note_stack =
            |first_action, stack| self.stacks.push(ActionStack { recording: id, first_action, stack });
        decode(records, &mut commands, self.blocks.entry(id).or_default(), &mut self.descriptors, note_stack);
        Some(Recording {
            id,
            command_buffer: Handle(summary.command_buffer),
            secondary: summary.secondary,
            usage: summary.usage,
            began: Time(summary.began),
            ended: Time(summary.ended),
            action_count: summary.action_count,
            last_marker: summary.last_marker,
            commands,
        })
    }
}

/// Stops with `None` at a record that is cut short or makes no sense.
fn decode(
    words: &[u32],
    commands: &mut Vec<Command>,
    blocks: &mut Vec<u32>,
    descriptors: &mut Descriptors,
    mut note_stack: impl FnMut(u32, StackId),
) -> Option<()> {
    let mut slots = Slots::new();
    // The index of the `BottomMarkers` that counts the last action.
    let mut bottom_markers: Option<usize> = None;
    descriptors.begin_recording();
    for (head, body) in stream::records(words) {
        let bytes = |words: &[u32]| -> Vec<u8> {
            words.iter().flat_map(|word| word.to_le_bytes()).take(head.value.into()).collect()
        };
        let text = || String::from_utf8_lossy(&bytes(body)).into_owned();
        let command = match (head.tag, body) {
            (Tag::BottomMarkedCall, _) => {
                match bottom_markers.and_then(|index| commands.get_mut(index)) {
                    Some(Command::BottomMarkers(count)) => *count += 1,
                    _ => {
                        bottom_markers = Some(commands.len());
                        commands.push(Command::BottomMarkers(1));
                    }
                }
                call(head, body)?
            }
            (Tag::Call | Tag::MarkedCall, _) => {
                let is_binding = COMMANDS.get(usize::from(head.value))?.class == CommandClass::Binding;
                bottom_markers = bottom_markers.filter(|_| is_binding);
                call(head, body)?
            }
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
            (Tag::Descriptors, _) => {
                slots.extend(stream::entries(body));
                continue;
            }
            (Tag::BindSet, _) => {
                let (contents, (set, offsets)) = (Contents::decode(head.value)?, SetRecord::decode(body)?);
                Command::BindSet(
                    descriptors.binding(contents, set, offsets, std::mem::take(&mut slots)).into(),
                )
            }
            (Tag::Stack, &[action, low, high]) => {
                note_stack(action, StackId(join(low, high)));
                continue;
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
