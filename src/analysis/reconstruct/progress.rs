//! Decides from the markers how far each step came.
//!
//! A queue reaches its markers in order, so one marker speaks for every step before it, in whichever
//! command buffer. That is what places secondaries, suspended passes and stretches without markers.

use super::incident::{Incident, Occasion};
use super::objects::{ERROR_DEVICE_LOST, ERROR_UNKNOWN};
use super::steps::{Event, Run, Scope, Standing, Step, Work};
use crate::format::model::*;
use crate::report::WorkState;
use std::collections::{HashMap, HashSet};
use std::ops::Range;

const DEVICE_TYPE_CPU: i32 = 4;
/// Markers read this many nanoseconds before the failure no longer show where it happened.
const STALE_AFTER: u64 = 10_000_000;

/// What limits the trust in the states.
#[derive(Default)]
pub struct Caveats {
    /// How many nanoseconds before the failure the markers were read, if that is too many.
    pub stale_by: Option<u64>,
    /// The markers show only what was reached.
    pub reached_only: bool,
    /// Several runs of a command buffer wrote to the same markers.
    pub shared: bool,
    /// Nothing looked started, but the markers were in memory that the GPU caches.
    pub unflushed: bool,
}

/// What is known about the marker before a step.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Mark {
    /// There is none, or its reading cannot be tied to this run.
    Silent,
    NotReached,
    /// It has no top half, and the work before it had not finished. It may have been reached.
    NotPassed,
    Reached,
    /// All work before it had finished.
    Passed,
}

pub fn judge(work: &mut Work, facts: &Facts, incident: &Incident) -> Caveats {
    let Work { runs, steps, scopes, .. } = work;
    let method = method(facts);
    let on_cpu = is_cpu(facts);
    let mut marks = vec![Mark::Silent; steps.len()];
    let reached_only = facts.device.is_some() && method == MarkerMethod::Transfer;
    let mut caveats = Caveats { reached_only, ..Caveats::default() };
    let mut checkpoints: HashMap<u32, Vec<&Checkpoint>> = HashMap::new();
    facts.checkpoints.iter().for_each(|point| checkpoints.entry(point.queue).or_default().push(point));

    for queue in runs.chunk_by(|a, b| a.submission.queue == b.submission.queue) {
        let all = queue[0].steps.start..queue[queue.len() - 1].steps.end;
        let points = checkpoints.get(&queue[0].submission.queue).map_or(&[][..], Vec::as_slice);
        if method == MarkerMethod::Checkpoint {
            caveats.shared |= place_checkpoints(points, &steps[all.clone()], scopes, &mut marks[all.clone()]);
            settle(&mut steps[all.clone()], &marks[all.clone()]);
            suspect_next_work(&mut steps[all.clone()], &marks[all]);
        } else {
            let readings: Vec<_> = queue.iter().map(|run| readings(run, steps, scopes)).collect();
            for (run, readings) in queue.iter().zip(&readings) {
                for index in run.steps.clone() {
                    marks[index] = mark(&steps[index], reading(readings, &steps[index], scopes));
                }
            }
            if method == MarkerMethod::Transfer {
                settle_reached(queue, all.clone(), steps, &marks, on_cpu);
            } else {
                // One by one: after a reset, later submissions may run although this one did not finish.
                queue.iter().for_each(|run| settle(&mut steps[run.steps.clone()], &marks[run.steps.clone()]));
            }
            for (run, readings) in queue.iter().zip(&readings) {
                let blurred = blur_shared(&mut steps[run.steps.clone()], readings, scopes, method);
                caveats.shared |= blurred && !failed(run.submission);
            }
            narrow_by_own_checkpoints(points, &mut steps[all]);
        }
    }
    settle_failures(runs, steps, &marks);

    if let Occasion::Fault(_) = incident.occasion {
        forget_progress(runs, steps);
        return Caveats::default();
    }
    if matches!(method, MarkerMethod::BufferMarker | MarkerMethod::Transfer) {
        // Work that stands still has not gone further.
        caveats.stale_by = staleness(facts).filter(|&age| incident.stall.is_none_or(|stall| age > stall));
        let cached = !on_cpu && facts.device.as_ref().is_some_and(|device| !device.sources.coherent_markers);
        let idle = cached && incident.occasion == Occasion::Loss && !steps.iter().any(Step::is_suspect);
        if caveats.stale_by.is_some() || idle {
            let accepted = runs.iter().filter(|run| !failed(run.submission));
            for index in accepted.flat_map(|run| run.steps.clone()) {
                if steps[index].state == WorkState::NotStarted {
                    (steps[index].state, steps[index].standing) = (WorkState::Unknown, Standing::Doubtful);
                    caveats.unflushed = idle;
                }
            }
        }
    }
    caveats
}

pub fn is_cpu(facts: &Facts) -> bool {
    facts.device.as_ref().is_some_and(|device| device.device_type == DEVICE_TYPE_CPU)
}

/// Work goes on after a fault without a loss, so the markers clear only what they had still not reached.
fn forget_progress(runs: &[Run], steps: &mut [Step]) {
    for run in runs {
        for step in &mut steps[run.steps.clone()] {
            if step.state != WorkState::NotStarted || run.submission.finished.is_some() {
                (step.state, step.standing) = (WorkState::Unknown, Standing::Pending);
            }
        }
    }
}

/// A dump that lost its device section still shows which kind of marker it has.
fn method(facts: &Facts) -> MarkerMethod {
    match &facts.device {
        Some(device) => device.marker_method,
        None if facts.checkpoints.iter().any(|point| point.marker.is_some()) => MarkerMethod::Checkpoint,
        None if facts.submissions.iter().flat_map(|s| &s.markers).any(|m| m.bottom > 0) => {
            MarkerMethod::BufferMarker
        }
        None => MarkerMethod::Transfer,
    }
}

fn staleness(facts: &Facts) -> Option<u64> {
    let capture = facts.capture.as_ref()?;
    let read = capture.progress.markers_read;
    let failure = facts.loss.as_ref().map_or(capture.time, |loss| loss.time);
    failure.0.checked_sub(read.0).filter(|&age| read != Time(0) && age > STALE_AFTER)
}

fn failed(submission: &Submission) -> bool {
    submission.result.is_some_and(|result| result < 0)
}

type Readings = HashMap<RecordingId, MarkerReading>;

/// A recording that runs twice in one submission has one reading for both runs.
fn readings(run: &Run, steps: &[Step], scopes: &[Scope]) -> Readings {
    let mut readings: Readings = run.submission.markers.iter().map(|read| (read.recording, *read)).collect();
    let mut seen = HashSet::new();
    let entered = steps[run.steps.clone()].iter().filter(|step| matches!(step.event, Event::Enter));
    for recording in entered.filter_map(|step| scopes[step.scope as usize].recording) {
        if !seen.insert(recording.id) {
            readings.entry(recording.id).and_modify(|reading| reading.shared = true);
        }
    }
    readings
}

fn reading<'a>(readings: &'a Readings, step: &Step, scopes: &[Scope]) -> Option<&'a MarkerReading> {
    readings.get(&scopes[step.scope as usize].recording?.id)
}

fn mark(step: &Step, reading: Option<&MarkerReading>) -> Mark {
    match reading {
        Some(reading) if step.marked => match reading {
            // No run of it has started, so this one has not.
            MarkerReading { top: 0, bottom: 0, .. } => Mark::NotReached,
            MarkerReading { shared: true, .. } => Mark::Silent,
            _ if reading.bottom >= step.number => Mark::Passed,
            _ if reading.top >= step.number => Mark::Reached,
            _ if step.lacks_top => Mark::NotPassed,
            _ => Mark::NotReached,
        },
        _ => Mark::Silent,
    }
}

/// A checkpoint names a marker but not a run, so it goes to the earliest run that fits. Returns whether
/// another run would fit too.
fn place_checkpoints(points: &[&Checkpoint], steps: &[Step], scopes: &[Scope], marks: &mut [Mark]) -> bool {
    let marker =
        |step: &Step| Some((scopes[step.scope as usize].recording?.id, step.number)).filter(|_| step.marked);
    let find = |bottom: bool, from: usize| {
        let of_stage = points.iter().filter(|point| point.is_at_bottom() == bottom);
        let mut wanted: HashSet<_> = of_stage.filter_map(|point| point.marker).collect();
        (from..steps.len()).filter(|&index| marker(&steps[index]).is_some_and(|m| wanted.remove(&m))).max()
    };
    let passed = find(true, 0);
    let (passed, reached) = match find(false, passed.unwrap_or(0)).map(|top| (passed, top)) {
        Some(both) => both,
        // The top is never behind the bottom, so a bottom beyond it is left from a run that finished.
        None => match (find(false, 0), passed) {
            (Some(top), _) => (None, top),
            (None, Some(bottom)) => (passed, bottom),
            (None, None) => return false,
        },
    };
    for (index, mark) in marks.iter_mut().enumerate().filter(|&(index, _)| steps[index].marked) {
        *mark = match index {
            _ if Some(index) <= passed => Mark::Passed,
            _ if index <= reached => Mark::Reached,
            _ => Mark::NotReached,
        };
    }
    steps[reached + 1..].iter().any(|step| marker(step) == marker(&steps[reached]))
}

/// Where the markers leave a stretch open, puts first the work that follows the program's own last finished
/// checkpoint. A program may reuse its values, so this changes the ranking and no state.
fn narrow_by_own_checkpoints(points: &[&Checkpoint], steps: &mut [Step]) {
    let bottom = points.iter().find(|point| point.is_at_bottom());
    let Some(passed) = bottom.and_then(|point| point.program_value) else { return };
    let value = |step: &Step| match step.event {
        Event::Action { call, .. } if call.command_type.name == "vkCmdSetCheckpointNV" => {
            call.values().next().map(|argument| argument.value)
        }
        _ => None,
    };
    let is_open = |step: &Step| step.is_suspect() && step.standing == Standing::Front;
    let first = steps.iter().position(|step| value(step) == Some(passed));
    let Some(at) = first.filter(|&at| is_open(&steps[at])) else { return };
    let next = (at + 1..steps.len()).find(|&index| value(&steps[index]).is_some());
    // A frame's last value may be left from the frame before, unless this one has set another since.
    if next.is_none() && !steps[..at].iter().any(|step| value(step).is_some() && !is_open(step)) {
        return;
    }
    for (index, step) in steps.iter_mut().enumerate().filter(|(_, step)| is_open(step)) {
        if index < at || next.is_some_and(|next| index > next) {
            step.standing = Standing::Pending;
        }
    }
}

/// Equal top and bottom checkpoints do not mean idle: the next real work is suspect, even if it lies
/// beyond a marker that looks unreached.
fn suspect_next_work(steps: &mut [Step], marks: &[Mark]) {
    let Some(passed) = marks.iter().rposition(|&mark| mark == Mark::Passed) else { return };
    if marks.contains(&Mark::Reached) {
        return;
    }
    let Some(work) = (passed..steps.len()).find(|&index| steps[index].class().is_some_and(is_work)) else {
        return;
    };
    for step in &mut steps[passed..next_marker(marks, work)] {
        if step.state == WorkState::NotStarted {
            (step.state, step.standing) = (WorkState::Unknown, Standing::Front);
        }
    }
}

/// Whether a command of this class does work of its own, and does not just order or measure other work.
pub fn is_work(class: CommandClass) -> bool {
    use CommandClass::*;
    matches!(class, Draw | Dispatch | TraceRays | Generated | Transfer | Other)
}

fn next_marker(marks: &[Mark], after: usize) -> usize {
    (after + 1..marks.len()).find(|&index| marks[index] != Mark::Silent).unwrap_or(marks.len())
}

/// Sets the states from markers that show both what was reached and what had finished.
fn settle(steps: &mut [Step], marks: &[Mark]) {
    let passed = marks.iter().rposition(|&mark| mark == Mark::Passed);
    let reached = marks.iter().rposition(|&mark| mark >= Mark::Reached);
    let unreached = (reached.unwrap_or(0)..marks.len()).find(|&index| marks[index] == Mark::NotReached);
    let unsure = (reached.unwrap_or(0)..marks.len()).find(|&index| marks[index] == Mark::NotPassed);
    let front = passed.map_or(0..0, |passed| passed..next_marker(marks, passed));
    for (index, step) in steps.iter_mut().enumerate() {
        step.state = match index {
            _ if index < front.start => WorkState::Finished,
            _ if unreached.is_some_and(|unreached| index >= unreached) => WorkState::NotStarted,
            _ if reached.is_some() && unsure.is_none_or(|unsure| index < unsure) => WorkState::InFlight,
            _ => WorkState::Unknown,
        };
        if front.contains(&index) {
            step.standing = Standing::Front;
        }
    }
}

/// Sets a queue's states from markers that show only what was reached.
fn settle_reached(queue: &[Run], all: Range<usize>, steps: &mut [Step], marks: &[Mark], on_cpu: bool) {
    settle(&mut steps[all.clone()], &marks[all.clone()]);
    let Some(reached) = all.clone().rfind(|&index| marks[index] >= Mark::Reached) else { return };
    let front_end = next_marker(&marks[..all.end], reached);
    steps[reached..front_end].iter_mut().for_each(|step| step.standing = Standing::Front);

    let barrier = (all.start..reached).rfind(|&index| steps[index].class() == Some(CommandClass::Barrier));
    let mut drained = barrier.map_or(all.start, |barrier| barrier + 1);
    if on_cpu && let Some(run) = queue.iter().find(|run| run.steps.contains(&reached)) {
        drained = drained.max(run.steps.start);
    }
    for (index, step) in (all.start..).zip(&mut steps[all.start..reached]) {
        // A CPU device runs each command to its end, except that it rasterises draws later.
        if on_cpu && (index < drained || step.class() != Some(CommandClass::Draw)) {
            step.state = WorkState::Finished;
        } else if index < drained {
            // A GPU's barrier need not hold back the transfer that writes the marker.
            (step.state, step.standing) = (WorkState::Unknown, Standing::Doubtful);
        }
    }
}

/// A shared reading cannot say which run stopped, but it still says at which command.
fn blur_shared(steps: &mut [Step], readings: &Readings, scopes: &[Scope], method: MarkerMethod) -> bool {
    if !readings.values().any(|reading| reading.shared) {
        return false;
    }
    let mut any = false;
    let mut stretch_starts = HashMap::new();
    let barriers = steps.iter().filter(|step| step.class() == Some(CommandClass::Barrier));
    let ordered: HashSet<_> =
        barriers.filter_map(|step| Some(scopes[step.scope as usize].recording?.id)).collect();
    for step in steps.iter_mut() {
        let Some(reading) = reading(readings, step, scopes).filter(|reading| reading.shared) else {
            continue;
        };
        if step.marked || matches!(step.event, Event::Enter) {
            stretch_starts.insert(reading.recording, step.number);
        }
        if step.is_suspect() {
            let MarkerReading { recording, top, bottom, .. } = *reading;
            let stopped_at = if method == MarkerMethod::Transfer { top } else { bottom };
            let start = stretch_starts.get(&recording).copied().unwrap_or(0);
            let actions = scopes[step.scope as usize].recording.map_or(0, |recording| recording.action_count);
            // A later run cannot overtake through a barrier, so both markers are of the run that stopped.
            let one_run = bottom <= top && bottom <= actions && ordered.contains(&recording);
            step.state = WorkState::Unknown;
            step.standing = match start {
                _ if start == stopped_at => Standing::Front,
                _ if start < bottom && one_run => Standing::Cleared,
                _ if start <= top && (start > stopped_at || top < bottom) => Standing::Pending,
                _ => Standing::Doubtful,
            };
            any = true;
        }
    }
    any
}

/// A submission whose call failed never ran, unless the driver checks its own work. Then markers show it
/// or, where there are none, nothing else is left to blame.
fn settle_failures(runs: &[Run], steps: &mut [Step], marks: &[Mark]) {
    let unseen = |run: &&Run| {
        failed(run.submission) && marks[run.steps.clone()].iter().all(|&mark| mark < Mark::Reached)
    };
    let set = |steps: &mut [Step], state| {
        steps.iter_mut().for_each(|step| (step.state, step.standing) = (state, Standing::Doubtful));
    };
    runs.iter().filter(unseen).for_each(|run| set(&mut steps[run.steps.clone()], WorkState::NotStarted));
    let lost = |run: &&Run| matches!(run.submission.result, Some(ERROR_DEVICE_LOST | ERROR_UNKNOWN));
    if let Some(first) = runs.iter().filter(lost).min_by_key(|run| run.submission.id)
        && unseen(&first)
        && !marks[first.steps.clone()].contains(&Mark::NotReached)
        && !steps.iter().any(Step::is_suspect)
    {
        // Every batch of that call shares its fate.
        for run in
            runs.iter().filter(lost).filter(|run| run.submission.time == first.submission.time).filter(unseen)
        {
            set(&mut steps[run.steps.clone()], WorkState::Unknown);
        }
    }
}
