//! Looks up what a step's command was: its name, values, labels, pipeline and shaders.

use super::objects::{self, Objects, clip};
use super::steps::{Event, Program, ScopeKind, Standing, Step, Value, Work};
use crate::format::model::*;
use crate::report::{Hex, Position, WorkState};

const MOST_ARGUMENTS: usize = 32;
const MOST_LABELS: usize = 32;
pub const MOST_SHADERS: usize = 64;

#[derive(Clone, Copy)]
pub struct Commands<'a, 'w> {
    pub work: &'w Work<'a>,
    pub objects: &'w Objects<'a>,
}

pub fn name(step: &Step) -> String {
    match step.event {
        Event::Action { call, .. } => clip(&call.command_type.name),
        Event::InsertLabel(label) => clip(label),
        _ => "(not recorded)".into(),
    }
}

pub fn queue_labels(submission: &Submission) -> Vec<String> {
    submission.queue_labels.iter().take(MOST_LABELS).map(|label| clip(label)).collect()
}

pub fn values<'a>(step: &Step<'a>) -> impl Iterator<Item = Value<'a>> {
    let call = match step.event {
        Event::Action { call, .. } => Some(call),
        _ => None,
    };
    call.into_iter().flat_map(|call| call.values()).take(MOST_ARGUMENTS)
}

impl<'a, 'w> Commands<'a, 'w> {
    /// How finely the markers place the step with this index.
    pub fn position(self, index: usize) -> Position {
        let (before, from_here) = self.work.steps.split_at(index);
        let step = &from_here[0];
        let next = from_here[1..].iter().find(|next| next.marked || next.class().is_some());
        let boundary = |step: &Step| {
            step.class().filter(|c| matches!(c, CommandClass::BeginPass | CommandClass::EndPass))
        };
        let in_pass = || {
            boundary(step).is_some()
                || before.iter().rev().find_map(boundary) == Some(CommandClass::BeginPass)
        };
        let pass_is_marked = |first: &Step| first.marked && boundary(first).is_some();
        match () {
            () if step.state == WorkState::Unknown && step.standing != Standing::Front => Position::Unknown,
            () if step.marked && next.is_none_or(|next| next.marked) => Position::Exact,
            () if in_pass()
                && self.work.steps[..=index].iter().rfind(|s| s.marked).is_some_and(pass_is_marked) =>
            {
                Position::Pass
            }
            () => Position::Stretch,
        }
    }

    /// Such as `vkCmdDraw in Frame / Shadows`.
    pub fn in_labels(self, step: &Step) -> String {
        let labels = self.labels(step).join(" / ");
        if labels.is_empty() { name(step) } else { format!("{} in {labels}", name(step)) }
    }

    pub fn queue_name(self, facts: &Facts, id: u32) -> Option<String> {
        let queue = facts.device.as_ref()?.queues.get(id as usize)?;
        self.objects.at(ObjectType::QUEUE, queue.handle, Time(u64::MAX)).and_then(objects::name)
    }

    pub fn queue_title(self, facts: &Facts, id: u32) -> String {
        self.queue_name(facts, id).map_or_else(|| format!("queue {id}"), |name| format!("queue \"{name}\""))
    }

    pub fn command_buffer(self, recording: &Recording, time: Time) -> String {
        let name = self.objects.name_at(ObjectType::COMMAND_BUFFER, recording.command_buffer, time);
        name.unwrap_or_else(|| Hex(recording.command_buffer.0).to_string())
    }

    /// Shader objects take the place of a pipeline, and so do their names.
    pub fn pipeline_name(self, step: &Step) -> Option<String> {
        let mut names: Vec<String> = self.programs(step).into_iter().filter_map(objects::name).collect();
        names.dedup();
        (!names.is_empty()).then(|| clip(&names.join(" + ")))
    }

    fn pipeline(self, step: &Step) -> Option<&'a Object> {
        self.objects.at(ObjectType::PIPELINE, self.pipeline_handle(step)?, self.work.recorded(step))
    }

    /// The pipeline, shader objects and resources that it names.
    pub fn used(self, step: &Step) -> Vec<&'a Object> {
        let resources = values(step).filter_map(|value| match value.parameter.value_type {
            ValueType::Handle(object_type @ (ObjectType::BUFFER | ObjectType::IMAGE)) => {
                self.objects.at(object_type, Handle(value.value), self.work.recorded(step))
            }
            _ => None,
        });
        self.programs(step).into_iter().chain(resources).collect()
    }

    fn program(self, step: &Step) -> Option<&'w Program> {
        match step.event {
            Event::Action { program, .. } => self.work.programs.get(program? as usize),
            _ => None,
        }
    }

    pub fn pipeline_handle(self, step: &Step) -> Option<Handle> {
        match self.program(step)? {
            Program::Pipeline(handle) => Some(*handle),
            Program::Shaders(_) => None,
        }
    }

    /// Its pipeline or its shader objects.
    pub fn programs(self, step: &Step) -> Vec<&'a Object> {
        let find = |&(_, handle): &(u32, Handle)| {
            self.objects.at(ObjectType::SHADER, handle, self.work.recorded(step))
        };
        match self.program(step) {
            Some(Program::Shaders(shaders)) => shaders.iter().filter_map(find).collect(),
            _ => self.pipeline(step).into_iter().collect(),
        }
    }

    pub fn programs_and_libraries(self, step: &Step) -> Vec<&'a Object> {
        self.programs(step).into_iter().flat_map(|program| self.objects.lineage(program)).collect()
    }

    /// Its shaders, each with the pipeline, library or shader object that it belongs to.
    pub fn stages(self, step: &Step) -> Vec<(&'a Object, &'a Stage)> {
        let with_libraries = self.programs_and_libraries(step).into_iter();
        let stages =
            with_libraries.flat_map(|object| object.stages().iter().map(move |stage| (object, stage)));
        let all: Vec<_> = stages.take(MOST_SHADERS).collect();
        // A pipeline repeats the stages of its libraries.
        let is_first = |&(index, (_, stage)): &(usize, &(&Object, &Stage))| {
            all[..index].iter().all(|earlier| earlier.1 != *stage)
        };
        let mut stages: Vec<_> = all.iter().enumerate().filter(is_first).map(|(_, found)| *found).collect();
        stages.sort_by_key(|(_, stage)| stage.stage);
        stages
    }

    pub fn labels(self, step: &Step) -> Vec<String> {
        let label = |id| match self.work.scope(id).kind {
            ScopeKind::Label(label) => Some(clip(label)),
            _ => None,
        };
        let mut labels: Vec<_> = self.work.enclosing(step.scope).filter_map(label).collect();
        labels.reverse();
        labels
    }
}
