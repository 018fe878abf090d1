//! Lays the unfinished submissions out as one sequence of steps, in the order that each queue runs them,
//! with secondary command buffers in place and each step's labels and pipeline.

use crate::format::model::*;
use crate::report::WorkState;
use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

const DEEPEST_SECONDARY: usize = 8;
const DEEPEST_LABEL: usize = 32;
/// How much may be walked beyond twice the dump's own commands. A small dump can describe endless work.
const SPARE_BUDGET: usize = 1_000_000;
const COMPUTE_STAGE: u32 = 0x20;
const MOST_SHADER_OBJECTS: usize = 8;

#[derive(Default)]
pub struct Work<'a> {
    /// Grouped by queue, and in order within each.
    pub runs: Vec<Run<'a>>,
    pub steps: Vec<Step<'a>>,
    /// A scope comes after its parent.
    pub scopes: Vec<Scope<'a>>,
    pub programs: Vec<Program>,
    /// Some commands were too many or too deeply nested to walk.
    pub cut_short: bool,
}

pub struct Run<'a> {
    pub submission: &'a Submission,
    pub steps: Range<usize>,
}

pub struct Step<'a> {
    pub event: Event<'a>,
    pub scope: u32,
    /// The number of the action, or of the one that would come next.
    pub number: u32,
    /// The marker of that number sits just before this step.
    pub marked: bool,
    /// That marker is written only at the bottom of the pipe.
    pub lacks_top: bool,
    pub state: WorkState,
    pub standing: Standing,
}

#[derive(Clone, Copy)]
pub enum Event<'a> {
    Enter,
    Leave,
    Action {
        call: Call<'a>,
        program: Option<u32>,
    },
    /// This many actions, at least, that the dump lacks or the walk left out.
    Unrecorded(u32),
    /// The marker before a `vkCmdExecuteCommands`.
    Execute,
    Binding(Call<'a>),
    BindSet(&'a SetBinding),
    Push {
        offset: u32,
        data: &'a [u8],
    },
    InsertLabel(&'a str),
}

/// How directly the markers point at an unfinished step, most directly first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Standing {
    /// It is in the stretch where progress stopped.
    Front,
    Pending,
    /// It probably finished or never started, but that is not proven.
    Doubtful,
    /// It is no suspect, whatever its state: the run of its recording that stopped had finished it, or the
    /// failure lies elsewhere.
    Cleared,
}

#[derive(Clone, Copy)]
pub struct Call<'a> {
    pub command_type: &'a CommandType,
    command: &'a Command,
}

pub struct Value<'a> {
    pub parameter: &'a Parameter,
    pub value: u64,
    pub indirect: bool,
}

impl<'a> Call<'a> {
    /// Its own arguments, then those behind its pointers.
    pub fn values(self) -> impl Iterator<Item = Value<'a>> {
        let (arguments, details) = match self.command {
            Command::Call { arguments, details, .. } => (&arguments[..], &details[..]),
            _ => Default::default(),
        };
        let parameters = &self.command_type.parameters;
        let own = parameters.iter().zip(arguments);
        own.map(|(parameter, &value)| Value { parameter, value, indirect: false }).chain(
            details.iter().filter_map(|&(index, value)| {
                Some(Value { parameter: parameters.get(usize::from(index))?, value, indirect: true })
            }),
        )
    }
}

impl Step<'_> {
    /// `None` if it is not an action.
    pub fn class(&self) -> Option<CommandClass> {
        match self.event {
            Event::Action { call, .. } => Some(call.command_type.class),
            Event::Unrecorded(_) => Some(CommandClass::Other),
            _ => None,
        }
    }

    pub fn actions(&self) -> u64 {
        match self.event {
            Event::Action { .. } => 1,
            Event::Unrecorded(count) => count.into(),
            _ => 0,
        }
    }

    pub fn is_suspect(&self) -> bool {
        self.class().is_some()
            && matches!(self.state, WorkState::InFlight | WorkState::Unknown)
            && self.standing != Standing::Cleared
    }
}

pub struct Scope<'a> {
    pub parent: Option<u32>,
    pub kind: ScopeKind<'a>,
    /// The innermost recording around it; `None` if the dump lacks that.
    pub recording: Option<&'a Recording>,
}

#[derive(Clone, Copy)]
pub enum ScopeKind<'a> {
    CommandBuffer,
    Label(&'a str),
    Execute,
}

pub enum Program {
    Pipeline(Handle),
    /// Each with its `VkShaderStageFlagBits`.
    Shaders(Vec<(u32, Handle)>),
}

impl<'a> Work<'a> {
    pub fn new(facts: &'a Facts, submissions: &[&'a Submission]) -> Self {
        let size: usize = facts.recordings.iter().flat_map(|recording| &recording.commands).map(cost).sum();
        let mut walker = Walker {
            work: Work::default(),
            types: facts.command_types.iter().map(|command_type| (command_type.id, command_type)).collect(),
            recordings: facts.recordings.iter().map(|recording| (recording.id, recording)).collect(),
            every_action_marked: facts.device.as_ref().is_some_and(|d| d.marker_mode == MarkerMode::Commands),
            budget: 2 * size + SPARE_BUDGET,
            open: Vec::new(),
            labels: Vec::new(),
            labels_too_deep: 0,
        };
        let mut queues: BTreeMap<u32, Vec<&Submission>> = BTreeMap::new();
        submissions
            .iter()
            .for_each(|submission| queues.entry(submission.queue).or_default().push(submission));
        queues.into_values().flatten().for_each(|submission| walker.submission(submission));
        walker.work
    }

    /// For a failure in which the work has no part.
    pub fn acquit(&mut self) {
        self.steps.iter_mut().for_each(|step| step.standing = Standing::Cleared);
    }

    pub fn scope(&self, id: u32) -> &Scope<'a> {
        &self.scopes[id as usize]
    }

    /// `id` and the scopes around it, innermost first.
    pub fn enclosing(&self, id: u32) -> impl Iterator<Item = u32> {
        std::iter::successors(Some(id), |&id| self.scope(id).parent)
    }

    /// A time at which the handles in `step` named the objects that it uses.
    pub fn recorded(&self, step: &Step) -> Time {
        self.scope(step.scope).recording.map_or(Time(0), |recording| recording.ended.max(recording.began))
    }
}

fn cost(command: &Command) -> usize {
    1 + match command {
        Command::Call { arguments, details, .. } => (arguments.len() + details.len()) / 8,
        Command::PushConstants { data, .. } => data.len() / 32,
        _ => 0,
    }
}

/// Indices into [`Work::programs`]. A command buffer inherits none.
#[derive(Default)]
struct Bound {
    graphics: Option<u32>,
    compute: Option<u32>,
    ray_tracing: Option<u32>,
    latest: Option<u32>,
}

struct Walker<'a> {
    work: Work<'a>,
    types: HashMap<u16, &'a CommandType>,
    recordings: HashMap<RecordingId, &'a Recording>,
    every_action_marked: bool,
    budget: usize,
    /// The recordings being walked, outermost first.
    open: Vec<RecordingId>,
    labels: Vec<&'a str>,
    labels_too_deep: usize,
}

impl<'a> Walker<'a> {
    fn submission(&mut self, submission: &'a Submission) {
        self.labels = submission.open_labels.iter().take(DEEPEST_LABEL).map(String::as_str).collect();
        self.labels_too_deep = submission.open_labels.len() - self.labels.len();
        let start = self.work.steps.len();
        self.recordings(&submission.recordings, None);
        self.work.runs.push(Run { submission, steps: start..self.work.steps.len() });
    }

    fn recordings(&mut self, ids: &[RecordingId], parent: Option<u32>) {
        for &id in ids {
            let exhausted = !self.spend(4 + self.labels.len());
            let too_deep = self.open.len() > DEEPEST_SECONDARY || self.open.contains(&id);
            self.work.cut_short |= too_deep;
            let recording = self.recordings.get(&id).copied().filter(|_| !exhausted && !too_deep);
            let scope = self.open_scope(parent, ScopeKind::CommandBuffer, recording);
            match recording {
                Some(recording) => self.recording(recording, scope),
                None => self.step(Event::Unrecorded(1), scope, 1, false),
            }
            if exhausted {
                return;
            }
        }
    }

    fn recording(&mut self, recording: &'a Recording, root: u32) {
        let primary = self.open.is_empty();
        self.open.push(recording.id);
        self.step(Event::Enter, root, 1, false);
        let mut scope = root;
        if primary {
            for index in 0..self.labels.len() {
                scope = self.open_scope(Some(scope), ScopeKind::Label(self.labels[index]), Some(recording));
            }
        }
        let inherited = (self.labels.len(), self.labels_too_deep);
        let mut bound = Bound::default();
        let (mut number, mut with_top) = (1u32, 0);
        for (index, command) in recording.commands.iter().enumerate() {
            if !self.spend(cost(command)) {
                break;
            }
            match command {
                Command::Call { command_type, marked, .. } => {
                    let executes = matches!(recording.commands.get(index + 1), Some(Command::Execute(_)));
                    let event = self.call(*command_type, command, executes, &bound);
                    let is_action = !matches!(event, Event::Binding(_));
                    self.step(
                        event,
                        scope,
                        number,
                        is_action && (*marked || number == recording.last_marker),
                    );
                    if let Some(step) = self.work.steps.last_mut() {
                        step.lacks_top = number < with_top;
                    }
                    number = number.saturating_add(is_action.into());
                }
                Command::BottomMarkers(count) => with_top = number.saturating_add(*count),
                Command::Execute(secondaries) => {
                    let execute = self.open_scope(Some(scope), ScopeKind::Execute, Some(recording));
                    self.recordings(secondaries, Some(execute));
                }
                Command::BeginLabel(_) if self.labels.len() == DEEPEST_LABEL => self.labels_too_deep += 1,
                Command::BeginLabel(label) => {
                    self.labels.push(label);
                    scope = self.open_scope(Some(scope), ScopeKind::Label(label), Some(recording));
                }
                Command::EndLabel if self.labels_too_deep > 0 => self.labels_too_deep -= 1,
                Command::EndLabel if scope == root => {}
                Command::EndLabel => {
                    self.labels.pop();
                    scope = self.work.scope(scope).parent.unwrap_or(root);
                }
                Command::InsertLabel(label) => self.step(Event::InsertLabel(label), scope, number, false),
                Command::BindPipeline { bind_point, pipeline } => {
                    self.bind_pipeline(&mut bound, *bind_point, *pipeline)
                }
                Command::BindShader { stage, shader } => self.bind_shader(&mut bound, *stage, *shader),
                Command::BindSet(set) => self.step(Event::BindSet(set), scope, number, false),
                Command::PushConstants { offset, data } => {
                    self.step(Event::Push { offset: *offset, data }, scope, number, false);
                }
            }
        }
        if number <= recording.action_count {
            let last_class = self
                .work
                .steps
                .iter()
                .rev()
                .take_while(|step| !matches!(step.event, Event::Enter))
                .find_map(Step::class);
            // Which labels were open there is as unknown as the commands.
            let count = recording.action_count - (number - 1);
            let marked = self.every_action_marked && number <= recording.last_marker;
            self.step(Event::Unrecorded(count), root, number, marked);
            // If the last action that is known may be inside a run, so may this one.
            let may_lack_top = matches!(last_class, Some(CommandClass::Draw | CommandClass::Dispatch));
            self.work.steps.last_mut().into_iter().for_each(|step| step.lacks_top = may_lack_top);
        }
        self.step(Event::Leave, root, recording.last_marker, recording.last_marker > recording.action_count);
        if !primary {
            self.labels.truncate(inherited.0);
            self.labels_too_deep = inherited.1;
        }
        self.open.pop();
    }

    fn call(&self, id: u16, command: &'a Command, executes: bool, bound: &Bound) -> Event<'a> {
        let Some(&command_type) = self.types.get(&id) else { return Event::Unrecorded(1) };
        let call = Call { command_type, command };
        let program = match command_type.class {
            CommandClass::Binding => return Event::Binding(call),
            CommandClass::Execute if executes => return Event::Execute,
            CommandClass::Draw => bound.graphics,
            CommandClass::Dispatch => bound.compute,
            CommandClass::TraceRays => bound.ray_tracing,
            CommandClass::Generated => bound.latest,
            _ => None,
        };
        Event::Action { call, program }
    }

    fn bind_pipeline(&mut self, bound: &mut Bound, bind_point: i32, pipeline: Handle) {
        let slot = match bind_point {
            0 => &mut bound.graphics,
            1 => &mut bound.compute,
            1_000_165_000 => &mut bound.ray_tracing,
            _ => return,
        };
        *slot = self.add_program(Program::Pipeline(pipeline));
        bound.latest = *slot;
    }

    fn bind_shader(&mut self, bound: &mut Bound, stage: u32, shader: Handle) {
        let slot = if stage == COMPUTE_STAGE { &mut bound.compute } else { &mut bound.graphics };
        let mut shaders = match slot.map(|index| &self.work.programs[index as usize]) {
            Some(Program::Shaders(shaders)) => shaders.clone(),
            _ => Vec::new(),
        };
        shaders.retain(|&(other, _)| other != stage);
        if shader != Handle(0) && shaders.len() < MOST_SHADER_OBJECTS {
            shaders.push((stage, shader));
            shaders.sort_unstable();
        }
        *slot = self.add_program(Program::Shaders(shaders));
        bound.latest = *slot;
    }

    fn add_program(&mut self, program: Program) -> Option<u32> {
        self.work.programs.push(program);
        u32::try_from(self.work.programs.len() - 1).ok()
    }

    fn open_scope(
        &mut self,
        parent: Option<u32>,
        kind: ScopeKind<'a>,
        recording: Option<&'a Recording>,
    ) -> u32 {
        self.work.scopes.push(Scope { parent, kind, recording });
        (self.work.scopes.len() - 1) as u32
    }

    fn step(&mut self, event: Event<'a>, scope: u32, number: u32, marked: bool) {
        let (state, standing) = (WorkState::Unknown, Standing::Pending);
        self.work.steps.push(Step { event, scope, number, marked, lacks_top: false, state, standing });
    }

    fn spend(&mut self, amount: usize) -> bool {
        let enough = self.budget >= amount;
        self.budget = self.budget.saturating_sub(amount);
        self.work.cut_short |= !enough;
        enough
    }
}
