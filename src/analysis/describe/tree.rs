//! Builds each queue's command trees.

use super::shader_names::ShaderNames;
use crate::analysis::blame::suspects::Ranking;
use crate::analysis::reconstruct::arguments;
use crate::analysis::reconstruct::commands::{self, Commands};
use crate::analysis::reconstruct::enum_names;
use crate::analysis::reconstruct::incident::failure_time;
use crate::analysis::reconstruct::objects::{self, clip};
use crate::analysis::reconstruct::steps::{Event, Run, ScopeKind, Step};
use crate::format::model::*;
use crate::report::{self, Hex, Node, NodeKind, WorkState};
use std::collections::{BTreeMap, HashMap};

/// Past this, actions are counted and not listed. Unfinished ones have first call on the room.
const MOST_NODES: usize = 200_000;
/// The same for their text, which may repeat a few long names. Finished actions get half of it at most.
const MOST_TEXT: usize = 32 << 20;
/// No device has more queues, and a forged one could give each the same long name.
const NAMED_QUEUES: u32 = 256;
/// Each takes a pass over the work. A queue has two.
const MOST_CHECKPOINTS: usize = 128;

#[derive(Clone, Copy, Default)]
struct Tally {
    state: Option<WorkState>,
    actions: u64,
}

impl Tally {
    fn of(step: &Step) -> Self {
        Self { state: step.class().map(|_| step.state), actions: step.actions() }
    }

    fn add(&mut self, other: Self) {
        self.actions += other.actions;
        self.state = match (self.state, other.state) {
            (Some(a), Some(b)) => Some(combine(a, b)),
            (a, b) => a.or(b),
        };
    }
}

pub fn combine(a: WorkState, b: WorkState) -> WorkState {
    match (a, b) {
        _ if a == b => a,
        (WorkState::InFlight, _) | (_, WorkState::InFlight) => WorkState::InFlight,
        (WorkState::Unknown, _) | (_, WorkState::Unknown) => WorkState::Unknown,
        // Part has finished and part has not started.
        _ => WorkState::InFlight,
    }
}

/// The queues, and whether any actions were left out.
pub fn queues<'a>(
    facts: &Facts,
    commands: Commands<'a, '_>,
    names: &ShaderNames<'a>,
    ranking: &Ranking,
) -> (Vec<report::Queue>, bool) {
    let work = commands.work;
    let mut tallies = vec![Tally::default(); work.scopes.len()];
    work.steps.iter().for_each(|step| tallies[step.scope as usize].add(Tally::of(step)));
    for (index, scope) in work.scopes.iter().enumerate().rev() {
        if let Some(parent) = scope.parent {
            let tally = tallies[index];
            tallies[parent as usize].add(tally);
        }
    }
    let reserved = (ranking.total as usize).min(MOST_NODES);
    let mut builder = Builder {
        commands,
        names,
        tallies,
        listed: vec![false; work.scopes.len()],
        suspects: ranking.accused.iter().zip(0..).map(|(accused, place)| (accused.step, place)).collect(),
        room: MOST_NODES,
        reserved,
        text: 0,
        omitted: false,
    };

    let mut queues = BTreeMap::new();
    for submission in &facts.submissions {
        queues.entry(submission.queue).or_insert_with(|| queue(submission.queue, facts, commands));
    }
    for run in &work.runs {
        queues
            .entry(run.submission.queue)
            .and_modify(|queue| queue.submissions.push(builder.submission(run)));
    }
    for point in facts.checkpoints.iter().take(MOST_CHECKPOINTS) {
        let queue = queues.entry(point.queue).or_insert_with(|| queue(point.queue, facts, commands));
        queue.checkpoints.push(checkpoint(point, facts, commands));
    }
    (queues.into_values().collect(), builder.omitted)
}

fn queue(id: u32, facts: &Facts, commands: Commands) -> report::Queue {
    const CAPABILITIES: [(u32, &str); 5] =
        [(1, "graphics"), (2, "compute"), (4, "transfer"), (0x20, "video decode"), (0x40, "video encode")];
    let queue = facts.device.as_ref().and_then(|device| device.queues.get(id as usize));
    let flags = queue.map_or(0, |queue| queue.flags);
    report::Queue {
        id,
        name: commands.queue_name(facts, id).filter(|_| id < NAMED_QUEUES),
        family: queue.map(|queue| queue.family),
        index: queue.map(|queue| queue.index),
        capabilities: CAPABILITIES
            .iter()
            .filter(|(bit, _)| flags & bit != 0)
            .map(|&(_, name)| name.into())
            .collect(),
        submissions: Vec::new(),
        checkpoints: Vec::new(),
    }
}

fn checkpoint(point: &Checkpoint, facts: &Facts, commands: Commands) -> report::Checkpoint {
    let work = commands.work;
    let recording =
        point.marker.and_then(|(id, _)| facts.recordings.iter().find(|recording| recording.id == id));
    let follows = |step: &&Step| {
        let marker = work.scope(step.scope).recording.map(|recording| (recording.id, step.number));
        matches!(step.event, Event::Action { .. }) && marker == point.marker
    };
    report::Checkpoint {
        stage: enum_names::pipeline_stages(point.stage).join("|"),
        command_buffer: recording.map(|recording| commands.command_buffer(recording, failure_time(facts))),
        action: point.marker.map(|(_, number)| number),
        command: work.steps.iter().find(follows).map(|step| commands.in_labels(step)),
        program_value: point.program_value.map(Hex),
    }
}

struct Builder<'a, 'w> {
    commands: Commands<'a, 'w>,
    names: &'w ShaderNames<'a>,
    /// By scope.
    tallies: Vec<Tally>,
    /// By scope. One gets its node along with the first listed step inside it.
    listed: Vec<bool>,
    /// By step.
    suspects: HashMap<usize, u32>,
    room: usize,
    /// The part of `room` that is kept for suspects yet to come.
    reserved: usize,
    /// The [`text_size`] of the nodes so far.
    text: usize,
    omitted: bool,
}

impl Builder<'_, '_> {
    fn submission(&mut self, run: &Run) -> report::Submission {
        let Run { submission, .. } = *run;
        let steps = &self.commands.work.steps;
        let mut nodes = Vec::new();
        let mut tally = Tally::default();
        for index in run.steps.clone() {
            let step = &steps[index];
            tally.add(Tally::of(step));
            if step.class().is_none() && !matches!(step.event, Event::InsertLabel(_)) {
                continue;
            }
            let suspect = self.suspects.get(&index).copied();
            let before = nodes.len();
            self.reserved = self.reserved.saturating_sub(step.is_suspect().into());
            let (keep_free, most_text) =
                if step.is_suspect() { (0, MOST_TEXT) } else { (self.reserved, MOST_TEXT / 2) };
            if suspect.is_some() || (self.room > keep_free && self.text < most_text) {
                self.list(step, suspect, submission, &mut nodes);
                self.text += nodes[before..].iter().map(text_size).sum::<usize>();
            } else {
                self.omit(step, &mut nodes);
            }
            self.room = self.room.saturating_sub(nodes.len() - before);
        }
        // A submission with no actions still has the state of its end.
        let end = steps[run.steps.clone()].last().map_or(WorkState::Unknown, |step| step.state);
        let state = tally.state.unwrap_or(if end == WorkState::InFlight { WorkState::Finished } else { end });
        report::Submission {
            id: submission.id.0,
            frame: submission.frame,
            state,
            result: submission.result.map(objects::result_name),
            signalled: submission.signalled.is_some(),
            labels: commands::queue_labels(submission),
            nodes,
        }
    }

    fn list(&mut self, step: &Step, suspect: Option<u32>, submission: &Submission, nodes: &mut Vec<Node>) {
        let work = self.commands.work;
        let depth = work.enclosing(step.scope).count() as u32;
        let unlisted: Vec<u32> =
            work.enclosing(step.scope).take_while(|&id| !self.listed[id as usize]).collect();
        for (above, &id) in unlisted.iter().enumerate().rev() {
            self.listed[id as usize] = true;
            let scope = work.scope(id);
            let (kind, name) = match (scope.kind, scope.recording) {
                (ScopeKind::Label(label), _) => (NodeKind::Label, clip(label)),
                (ScopeKind::Execute, _) => (NodeKind::Command, "vkCmdExecuteCommands".into()),
                (ScopeKind::CommandBuffer, Some(recording)) => {
                    (NodeKind::CommandBuffer, self.commands.command_buffer(recording, submission.time))
                }
                (ScopeKind::CommandBuffer, None) => (NodeKind::CommandBuffer, commands::name(step)),
            };
            let Tally { state, actions } = self.tallies[id as usize];
            nodes.push(node(depth - 1 - above as u32, kind, name, state.unwrap_or(step.state), actions));
        }
        let kind = if step.class().is_some() { NodeKind::Command } else { NodeKind::InsertedLabel };
        let pipeline = self.commands.pipeline_name(step);
        nodes.push(Node {
            arguments: matches!(step.event, Event::Action { .. })
                .then(|| arguments::summary(self.commands, step)),
            pipeline_description: pipeline
                .is_none()
                .then(|| self.names.of_program(self.commands, step))
                .flatten(),
            pipeline,
            suspect,
            ..node(depth, kind, commands::name(step), step.state, step.actions())
        });
    }

    fn omit(&mut self, step: &Step, nodes: &mut Vec<Node>) {
        if step.class().is_none() {
            return;
        }
        self.omitted = true;
        let depth =
            self.commands.work.enclosing(step.scope).filter(|&id| self.listed[id as usize]).count() as u32;
        match nodes.last_mut() {
            Some(last) if last.kind == NodeKind::Omitted && last.depth == depth => {
                last.state = combine(last.state, step.state);
                last.actions += step.actions();
            }
            _ => nodes.push(node(depth, NodeKind::Omitted, String::new(), step.state, step.actions())),
        }
    }
}

/// About how many bytes its text takes once escaped. All that a renderer may escape counts as `\u0000`.
fn text_size(node: &Node) -> usize {
    let size = |byte: u8| if byte == b'<' || !(b' '..=b'~').contains(&byte) { 6 } else { 1 };
    [&node.name]
        .into_iter()
        .chain(&node.arguments)
        .chain(&node.pipeline)
        .chain(&node.pipeline_description)
        .flat_map(|text| text.bytes())
        .map(size)
        .sum()
}

fn node(depth: u32, kind: NodeKind, name: String, state: WorkState, actions: u64) -> Node {
    Node {
        depth,
        kind,
        name,
        state,
        actions,
        arguments: None,
        pipeline: None,
        pipeline_description: None,
        suspect: None,
    }
}
