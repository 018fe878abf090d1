//! Plays submitted command buffers on the CPU, as a GPU's command processor would.

use super::cue::{Cue, Work};
use super::memory::Object;
use ash::vk;
use std::collections::{BTreeMap, HashMap};

/// Deeper than any program nests its secondaries. It stops an invalid cycle.
const MAX_NESTING: u32 = 16;
/// More than any driver offers.
const MAX_PUSHED_BYTES: usize = 1 << 16;

/// What matters of a recorded command. Vulkan handles are plain numbers here.
#[derive(Clone, Debug)]
pub enum Packet {
    /// With the bind point whose shaders it runs, if that is known.
    Work(Work, Option<vk::PipelineBindPoint>),
    /// Pipelines or shader objects.
    Bind(Vec<(vk::PipelineBindPoint, Object)>),
    /// Descriptor sets, each with its number.
    BindSets(vk::PipelineBindPoint, Vec<(u32, u64)>),
    Barrier,
    Marker(Marker),
    Checkpoint(usize),
    BeginLabel(String),
    EndLabel,
    Push {
        offset: usize,
        bytes: Vec<u8>,
    },
    Execute(Vec<u64>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Marker {
    /// It is written when the processor reaches it. Any other waits for the work before it.
    pub top_of_pipe: bool,
    pub buffer: u64,
    pub offset: u64,
    pub value: u32,
}

#[derive(Default)]
pub struct CommandBuffer {
    pub pool: u64,
    pub packets: Vec<Packet>,
}

/// The labels open on a queue. One command buffer may close what another opened.
#[derive(Default)]
pub struct Labels {
    pub of_queue: Vec<String>,
    pub of_commands: Vec<String>,
}

/// The last checkpoint to pass each end of a queue's pipe.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Checkpoints {
    pub top: Option<usize>,
    pub bottom: Option<usize>,
}

/// One `VkSubmitInfo`.
pub struct Batch {
    pub waits: bool,
    pub command_buffers: Vec<u64>,
}

/// What came of one submission.
#[derive(Default)]
pub struct Outcome {
    /// The markers that were written, in order.
    pub markers: Vec<Marker>,
    /// If a command was guilty, the values in its push constants that could be pointers.
    pub guilty: Option<Vec<u64>>,
    /// That command's pipeline, or the last bound of its shader objects.
    pub program: Option<Object>,
    /// The descriptor sets that it had bound.
    pub sets: Vec<u64>,
}

pub struct Processor<'a> {
    pub command_buffers: &'a HashMap<u64, CommandBuffer>,
    pub labels: &'a mut Labels,
    pub checkpoints: &'a mut Checkpoints,
    pub cue: &'a mut Cue,
    pub due: Option<Work>,
    /// The guilty command finishes all the same.
    pub recovers: bool,
}

/// The processor has met something that waits for the guilty command.
struct Stalled;

impl Processor<'_> {
    pub fn run(mut self, batches: &[Batch]) -> Outcome {
        let handles = || batches.iter().flat_map(|batch| &batch.command_buffers);
        if self.due.is_some() && handles().any(|&handle| self.runs_shaders(handle, 0)) {
            self.due = Some(Work::Shader);
        }
        let mut outcome = Outcome::default();
        let _: Result<(), Stalled> = batches.iter().try_for_each(|batch| {
            if batch.waits && self.is_hung(&outcome) {
                return Err(Stalled);
            }
            batch.command_buffers.iter().try_for_each(|&handle| self.play(handle, 0, &mut outcome))
        });
        outcome
    }

    fn is_hung(&self, outcome: &Outcome) -> bool {
        outcome.guilty.is_some() && !self.recovers
    }

    fn runs_shaders(&self, handle: u64, depth: u32) -> bool {
        packets(self.command_buffers, handle, depth).iter().any(|packet| match packet {
            Packet::Work(work, _) => *work == Work::Shader,
            Packet::Execute(handles) => handles.iter().any(|&handle| self.runs_shaders(handle, depth + 1)),
            _ => false,
        })
    }

    fn play(&mut self, handle: u64, depth: u32, outcome: &mut Outcome) -> Result<(), Stalled> {
        let packets = packets(self.command_buffers, handle, depth);
        for (index, packet) in packets.iter().enumerate() {
            let hung = self.is_hung(outcome);
            match packet {
                Packet::Work(work, point) => {
                    let labels = self.labels.of_queue.iter().chain(&self.labels.of_commands);
                    if self.cue.strikes(*work, self.due, labels) {
                        outcome.guilty = Some(pushed_pointers(&packets[..index]));
                        outcome.program = point.and_then(|point| last_bound(&packets[..index], point));
                        outcome.sets =
                            point.map(|point| bound_sets(&packets[..index], point)).unwrap_or_default();
                    }
                }
                Packet::Barrier if hung => return Err(Stalled),
                Packet::Marker(marker) if marker.top_of_pipe || !hung => outcome.markers.push(*marker),
                Packet::Checkpoint(value) => {
                    self.checkpoints.top = Some(*value);
                    if !hung {
                        self.checkpoints.bottom = Some(*value);
                    }
                }
                Packet::BeginLabel(label) => self.labels.of_commands.push(label.clone()),
                Packet::EndLabel => drop(self.labels.of_commands.pop()),
                Packet::Execute(handles) => {
                    handles.iter().try_for_each(|&handle| self.play(handle, depth + 1, outcome))?;
                }
                Packet::Barrier
                | Packet::Bind(_)
                | Packet::BindSets(..)
                | Packet::Marker(_)
                | Packet::Push { .. } => {}
            }
        }
        Ok(())
    }
}

fn packets(command_buffers: &HashMap<u64, CommandBuffer>, handle: u64, depth: u32) -> &[Packet] {
    command_buffers.get(&handle).filter(|_| depth < MAX_NESTING).map_or(&[], |found| &found.packets)
}

fn last_bound(packets: &[Packet], point: vk::PipelineBindPoint) -> Option<Object> {
    packets.iter().rev().find_map(|packet| match packet {
        Packet::Bind(bound) => bound.iter().rfind(|(at, _)| *at == point).map(|(_, program)| *program),
        _ => None,
    })
}

fn bound_sets(packets: &[Packet], point: vk::PipelineBindPoint) -> Vec<u64> {
    let bound = packets.iter().flat_map(|packet| match packet {
        Packet::BindSets(at, sets) if *at == point => &sets[..],
        _ => &[],
    });
    let mut by_number = BTreeMap::new();
    by_number.extend(bound.copied());
    by_number.into_values().collect()
}

/// The 64-bit values in the push constants after these packets.
fn pushed_pointers(packets: &[Packet]) -> Vec<u64> {
    let mut constants = vec![0; MAX_PUSHED_BYTES];
    for packet in packets {
        if let Packet::Push { offset, bytes } = packet
            && let Some(target) = constants.get_mut(*offset..offset + bytes.len())
        {
            target.copy_from_slice(bytes);
        }
    }
    // A pointer that is pushed as a uvec2 needs only the alignment of its halves.
    let words = constants.windows(8).step_by(4).filter_map(|word| word.try_into().ok());
    words.map(u64::from_ne_bytes).filter(|&word| word != 0).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const DRAW: Packet = Packet::Work(Work::Shader, None);
    const COPY: Packet = Packet::Work(Work::Fixed, None);

    /// A command buffer with a pair of markers before each packet, numbered from `first`.
    fn marked(first: u32, packets: &[Packet]) -> CommandBuffer {
        let marker = |top_of_pipe, value| Packet::Marker(Marker { top_of_pipe, buffer: 1, offset: 0, value });
        let with_markers =
            |(packet, value): (&Packet, u32)| [marker(true, value), marker(false, value), packet.clone()];
        CommandBuffer { pool: 0, packets: packets.iter().zip(first..).flat_map(with_markers).collect() }
    }

    /// Submits the first `primaries` command buffers. Gives the last top and bottom marker.
    fn run(label: Option<&str>, primaries: u64, buffers: Vec<CommandBuffer>) -> (u32, u32) {
        let processor = Processor {
            command_buffers: &(0..).zip(buffers).collect(),
            labels: &mut Labels::default(),
            cue: &mut Cue::new(label.map(String::from)),
            due: Some(Work::Fixed),
            checkpoints: &mut Checkpoints::default(),
            recovers: false,
        };
        let outcome = processor.run(&[Batch { waits: false, command_buffers: (0..primaries).collect() }]);
        let last = |top| outcome.markers.iter().rfind(|marker| marker.top_of_pipe == top).unwrap().value;
        (last(true), last(false))
    }

    #[test]
    fn the_bottom_stops_at_the_draw_and_the_top_at_the_next_barrier() {
        let packets = [COPY, Packet::Barrier, DRAW, DRAW, Packet::Barrier, DRAW];
        assert_eq!(run(None, 1, vec![marked(1, &packets)]), (5, 3));
    }

    #[test]
    fn a_label_reaches_into_the_secondary_of_a_later_command_buffer() {
        let label = || Packet::BeginLabel("Sky".into());
        let buffers = vec![
            marked(10, &[label(), Packet::EndLabel, DRAW, label()]),
            marked(20, &[Packet::Barrier, Packet::Execute(vec![2]), Packet::Barrier, DRAW]),
            marked(30, &[COPY, DRAW]),
        ];
        assert_eq!(run(Some("Sky"), 2, buffers), (22, 30));
    }

    #[test]
    fn a_later_push_replaces_an_earlier_one() {
        let push = |value: u64| Packet::Push { offset: 4, bytes: value.to_ne_bytes().into() };
        let pointers = pushed_pointers(&[push(0x1_0000_1000), push(0x2_0000_2000)]);
        assert!(pointers.contains(&0x2_0000_2000) && !pointers.contains(&0x1_0000_1000));
    }
}
