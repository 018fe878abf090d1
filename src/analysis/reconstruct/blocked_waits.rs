//! Finds the waits that pending work cannot get past, by playing every queue forward as far as it can go.

use super::steps::{Event, Run, Standing, Step, Work};
use super::sync::{Key, SyncState};
use crate::format::model::*;
use crate::report::{self, WorkState};
use std::collections::{BTreeMap, HashMap, HashSet};

/// Each round visits every queue, and no device has this many.
const MOST_QUEUES: usize = 256;

/// The wait at which one queue stops.
pub struct Block<'a> {
    pub submission: &'a Submission,
    /// The step that waits, if it is for an event.
    pub step: Option<usize>,
    pub awaited: report::Awaited,
    /// The pending submission that would end the wait, were it not held up itself.
    pub signaller: Option<&'a Submission>,
}

/// What the work ahead of the blocks, and on queues without one, was doing.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Ahead {
    #[default]
    Idle,
    /// No marker shows that it finished.
    Unknown,
    Running,
}

#[derive(Default)]
pub struct Blocks<'a> {
    /// In order of submission.
    pub list: Vec<Block<'a>>,
    pub ahead: Ahead,
}

/// A binary semaphore is played as a timeline whose values are the ids of the submissions that signal it.
#[derive(Clone, Copy)]
struct Operation<'a> {
    submission: &'a Submission,
    step: Option<usize>,
    key: Key,
    value: u64,
    is_wait: bool,
}

impl<'a> Blocks<'a> {
    pub fn find(facts: &'a Facts, work: &Work<'a>, sync: &SyncState, reached_only: bool) -> Self {
        let queues = operations(facts, work, sync);
        let mut values: HashMap<Key, u64> = HashMap::new();
        let mut rests: Vec<&[Operation]> = queues.values().take(MOST_QUEUES).map(Vec::as_slice).collect();
        let mut advanced = true;
        while std::mem::take(&mut advanced) {
            for rest in &mut rests {
                while let Some((next, after)) = rest.split_first() {
                    let value = values.entry(next.key).or_insert_with(|| sync.value(next.key));
                    if next.is_wait && *value < next.value {
                        break;
                    }
                    *value = next.value.max(*value);
                    (*rest, advanced) = (after, true);
                }
            }
        }
        let block = |wait: &Operation<'a>| {
            let ends_it =
                |other: &&Operation| !other.is_wait && other.key == wait.key && other.value >= wait.value;
            let is_binary = wait.step.is_none() && wait.submission.waits.contains(&binary(wait.key.1));
            Block {
                submission: wait.submission,
                step: wait.step,
                awaited: sync.describe(wait.key, if is_binary { 0 } else { wait.value }),
                signaller: rests
                    .iter()
                    .copied()
                    .flatten()
                    .filter(ends_it)
                    .map(|o| o.submission)
                    .min_by_key(|s| s.id),
            }
        };
        let mut this = Self {
            list: rests.iter().filter_map(|rest| rest.first()).map(block).collect(),
            ..Self::default()
        };
        this.list.sort_by_key(|block| block.submission.id);
        let unfinished = work.runs.iter().filter(|run| !sync.is_complete(run.submission));
        this.ahead =
            unfinished.map(|run| this.ahead_in(run, &work.steps, reached_only)).max().unwrap_or_default();
        this
    }

    /// The first step of `run` that lies at or behind a block.
    fn first_blocked(&self, run: &Run) -> usize {
        let Run { submission, steps } = run;
        match self.list.iter().find(|block| block.submission.queue == submission.queue) {
            Some(block) if block.submission.id == submission.id => {
                block.step.filter(|step| steps.contains(step)).unwrap_or(steps.start)
            }
            Some(block) if block.submission.id < submission.id => steps.start,
            _ => steps.end,
        }
    }

    fn ahead_in(&self, run: &Run, steps: &[Step], reached_only: bool) -> Ahead {
        let blocked = self.first_blocked(run);
        // Commands that share their marker with the wait are in flight for as long as it is.
        let shared = match blocked {
            _ if blocked == run.steps.end => blocked,
            _ => (run.steps.start..=blocked).rfind(|&index| steps[index].marked).unwrap_or(run.steps.start),
        };
        let ahead = |index: usize| match &steps[index] {
            step if !step.is_suspect() => Ahead::Idle,
            Step { state: WorkState::InFlight, standing, .. }
                if reached_only && *standing != Standing::Front =>
            {
                Ahead::Idle
            }
            Step { state: WorkState::InFlight, .. } if index < shared => Ahead::Running,
            _ => Ahead::Unknown,
        };
        (run.steps.start..blocked).map(ahead).max().unwrap_or_default()
    }

    /// Whether the waits, and not work that runs, explain why nothing advances.
    pub fn is_deadlock(&self) -> bool {
        !self.list.is_empty() && self.ahead != Ahead::Running
    }

    /// Takes what lies behind a block off the suspects and, in a deadlock, all else but the waits.
    pub fn acquit(&self, work: &mut Work) {
        let waits: HashSet<usize> = self.list.iter().filter_map(|block| block.step).collect();
        for run in &work.runs {
            let blocked = self.first_blocked(run);
            for index in run.steps.clone().filter(|index| !waits.contains(index)) {
                let step = &mut work.steps[index];
                if index >= blocked && step.state == WorkState::Unknown {
                    step.state = WorkState::NotStarted;
                }
                if index >= blocked || self.is_deadlock() {
                    step.standing = Standing::Cleared;
                }
            }
        }
    }

    pub fn describe(&self) -> Vec<report::QueueWait> {
        let describe = |block: &Block| report::QueueWait {
            queue: block.submission.queue,
            submission: block.submission.id.0,
            object: block.awaited.clone(),
            signaller: block.signaller.map(|signaller| signaller.id.0),
        };
        self.list.iter().map(describe).collect()
    }
}

fn binary(semaphore: Handle) -> SemaphoreValue {
    SemaphoreValue { semaphore, value: 0 }
}

/// Each queue's pending waits and signals, in order.
fn operations<'a>(facts: &'a Facts, work: &Work<'a>, sync: &SyncState) -> BTreeMap<u32, Vec<Operation<'a>>> {
    let runs: HashMap<SubmissionId, &Run> = work.runs.iter().map(|run| (run.submission.id, run)).collect();
    let is_pending = |s: &&Submission| {
        s.kind != SubmissionKind::Present && s.result.is_none_or(|result| result >= 0) && !sync.is_complete(s)
    };
    let mut queues: BTreeMap<u32, Vec<Operation>> = BTreeMap::new();
    let mut binary_signals = HashMap::new();
    let mut seen = HashSet::new();
    for submission in facts.submissions.iter().filter(is_pending).filter(|s| seen.insert(s.id)) {
        let queue = queues.entry(submission.queue).or_default();
        let steps = runs.get(&submission.id).map_or(0..0, |run| run.steps.clone());
        let on_semaphore = |semaphore, value, is_wait| Operation {
            submission,
            step: None,
            key: (ObjectType::SEMAPHORE, semaphore),
            value,
            is_wait,
        };
        // Work that has started is past its waits, whatever an older probe says.
        let started = submission.markers.iter().any(|reading| reading.top > 0 && !reading.shared);
        for &SemaphoreValue { semaphore, value } in submission.waits.iter().filter(|_| !started) {
            // A binary semaphore with no pending signal was signalled already, or is a swapchain's.
            let value = if value > 0 { Some(value) } else { binary_signals.remove(&semaphore) };
            queue.extend(value.map(|value| on_semaphore(semaphore, value, true)));
        }
        queue.extend(steps.flat_map(|index| on_events(submission, index, &work.steps[index], sync)));
        for &SemaphoreValue { semaphore, value } in &submission.signals {
            if value == 0 {
                binary_signals.insert(semaphore, submission.id.0);
            }
            queue.push(on_semaphore(semaphore, if value > 0 { value } else { submission.id.0 }, false));
        }
    }
    queues
}

/// Resets are left out, so that a doubt about their order can only hide a deadlock and never invent one.
fn on_events<'a>(
    submission: &'a Submission,
    index: usize,
    step: &Step,
    sync: &SyncState,
) -> Vec<Operation<'a>> {
    let Event::Action { call, .. } = step.event else { return Vec::new() };
    let is_wait = call.command_type.name.starts_with("vkCmdWaitEvents");
    if !is_wait && !call.command_type.name.starts_with("vkCmdSetEvent") {
        return Vec::new();
    }
    // An event that was not probed may have been set by work that the dump no longer holds, so only the
    // markers can show that a wait for it is stuck.
    let counts = |key: &Key| match (sync.is_probed(*key), is_wait) {
        (true, _) => step.state != WorkState::Finished,
        (false, true) => step.state == WorkState::InFlight && step.standing == Standing::Front,
        (false, false) => true,
    };
    let events =
        call.values().filter(|value| value.parameter.value_type == ValueType::Handle(ObjectType::EVENT));
    let keys = events.map(|event| (ObjectType::EVENT, Handle(event.value))).filter(counts);
    keys.map(|key| Operation { submission, step: Some(index), key, value: 1, is_wait }).collect()
}
