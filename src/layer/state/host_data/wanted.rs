//! Finds the host-visible data that the commands around a failure point to.

use super::mappings::Source;
use crate::format::model::{Command, CommandClass, DescriptorType, Handle, LayoutId, ObjectType, ValueType};
use crate::journal::descriptors::{Contents, Entry};
use crate::journal::stream::{self, SUMMARY_WORDS, SetRecord, Tag};
use crate::layer::state::record::MOST_BOTTOM_MARKERS;
use crate::layer::state::work::Stopped;
use crate::vulkan::generated::commands::COMMANDS;
use std::collections::{HashMap, HashSet};

/// The arguments of one dispatch, or of the first dozen draws.
const INDIRECT_BYTES: usize = 256;
const UNIFORM_BYTES: u64 = 4096;
/// The GPU may be ahead of its markers by this many.
const MARKERS_AHEAD: u32 = 16 + MOST_BOTTOM_MARKERS;
const MOST_RANGES: usize = 1024;
const MOST_BUFFER_SETS: usize = 1024;

/// In the order of the commands, each once.
#[derive(Default)]
pub struct Wanted {
    pub ranges: Vec<(Source, usize)>,
    /// The address and the layout of sets in descriptor buffers.
    pub buffer_sets: Vec<(u64, LayoutId)>,
    seen: HashSet<Source>,
}

/// What is bound as one set, and has not been looked at since.
#[derive(Default)]
struct Bound {
    entries: Vec<Entry>,
    dynamic_offsets: Vec<u32>,
    in_buffer: Option<(u64, LayoutId)>,
}

impl Wanted {
    #[inline(never)]
    pub fn add_recording(&mut self, recording: &Stopped) {
        let mut bound: HashMap<(i32, u32), Bound> = HashMap::new();
        let (mut given, mut entries) = (HashMap::new(), Vec::new());
        let (mut number, mut ahead) = (0, 0);
        for (head, body) in stream::records(recording.words.get(SUMMARY_WORDS..).unwrap_or_default()) {
            match head.tag {
                Tag::Descriptors => entries.extend(stream::entries(body).map(|(_, entry)| entry)),
                Tag::BindSet => {
                    let Some((set, offsets)) = SetRecord::decode(body) else { return };
                    let mut new = Bound {
                        entries: std::mem::take(&mut entries),
                        dynamic_offsets: offsets.to_vec(),
                        in_buffer: None,
                    };
                    let place = bound.entry((set.bind_point, set.number)).or_default();
                    match Contents::decode(head.value) {
                        Some(Contents::Given) => drop(given.insert(set.key, new.entries.clone())),
                        Some(Contents::AsBefore) => {
                            new.entries = given.get(&set.key).cloned().unwrap_or_default()
                        }
                        // Earlier pushes may still hold.
                        Some(Contents::Pushed) => new.entries.extend(place.entries.iter().take(64)),
                        Some(Contents::Table) => new.entries = recording.first_entries(set.key),
                        Some(Contents::Buffer) => new.in_buffer = Some((set.key, set.set_layout)),
                        Some(Contents::Unknown) | None => {}
                    }
                    *place = new;
                }
                tag if tag.is_call()
                    && COMMANDS
                        .get(usize::from(head.value))
                        .is_some_and(|info| info.class != CommandClass::Binding) =>
                {
                    number += 1;
                    ahead += u32::from(number > recording.top && tag != Tag::Call);
                    if ahead > MARKERS_AHEAD {
                        return;
                    }
                    if number >= recording.bottom {
                        stream::call(head, body).inspect(|call| self.add_indirect(call));
                        bound.drain().for_each(|(_, set)| self.add_set(set));
                    }
                }
                _ => {}
            }
        }
    }

    fn add(&mut self, source: Source, length: usize) {
        if self.ranges.len() < MOST_RANGES && self.seen.insert(source) {
            self.ranges.push((source, length));
        }
    }

    fn add_set(&mut self, set: Bound) {
        let mut offsets = set.dynamic_offsets.into_iter();
        for entry in &set.entries {
            let is_dynamic = entry.descriptor_type().is_some_and(DescriptorType::is_dynamic);
            self.add_uniform(entry, if is_dynamic { offsets.next().unwrap_or(0) } else { 0 });
        }
        if let Some(set) = set.in_buffer
            && self.buffer_sets.len() < MOST_BUFFER_SETS
            && !self.buffer_sets.contains(&set)
        {
            self.buffer_sets.push(set);
        }
    }

    pub fn add_uniform(&mut self, entry: &Entry, dynamic_offset: u32) {
        if matches!(
            entry.descriptor_type(),
            Some(DescriptorType::UNIFORM_BUFFER | DescriptorType::UNIFORM_BUFFER_DYNAMIC)
        ) {
            let source = match entry.offset {
                Entry::BY_ADDRESS => Source::Address(entry.target),
                offset => Source::Buffer(Handle(entry.target), offset.wrapping_add(dynamic_offset.into())),
            };
            self.add(source, entry.range.min(UNIFORM_BYTES) as usize);
        }
    }

    /// An indirect command names its arguments by a buffer and then an offset, or by an address.
    #[inline(never)]
    fn add_indirect(&mut self, call: &Command) {
        let Command::Call { command_type, arguments, details, .. } = call else { return };
        let info = &COMMANDS[usize::from(*command_type)];
        if !info.name.to_string_lossy().contains("Indirect") {
            return;
        }
        let all = (0..).zip(arguments.iter().copied()).chain(details.iter().copied());
        let mut values = all.map(|(parameter, value)| (info.parameters[usize::from(parameter)].1, value));
        while let Some((value_type, value)) = values.next() {
            match value_type {
                ValueType::Address => self.add(Source::Address(value), INDIRECT_BYTES),
                ValueType::Handle(ObjectType::BUFFER) => {
                    self.add(
                        Source::Buffer(Handle(value), values.next().map_or(0, |offset| offset.1)),
                        INDIRECT_BYTES,
                    );
                }
                _ => {}
            }
        }
    }
}
