//! Finds the guilty among the accesses and loops that traced shaders had entered and not left.
//!
//! Most are innocent: when one invocation faults or sticks, its neighbours are in the middle of something too.

use super::elements::{Elements, Held};
use crate::analysis::reconstruct::Scene;
use crate::analysis::reconstruct::address_space::{FaultRange, Level, Moment};
use crate::analysis::reconstruct::bound_sets::Entry;
use crate::analysis::reconstruct::incident::{Incident, Occasion, lies_on_the_host, work_may_have_killed};
use crate::analysis::reconstruct::steps::{Run, Step};
use crate::analysis::symbolize::spirv::Module;
use crate::format::model::*;
use crate::report::{TraceStepKind, VerdictKind, units};
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, HashMap};

/// What speaks for an access. Lower is more suspect.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Alibi {
    /// The driver gave a fault range, and the address is not in it.
    outside_fault: bool,
    /// Or it went through a descriptor with which nothing is known to be wrong.
    in_resource: bool,
    /// It is a read and the driver reported a write, or the reverse.
    other_kind: bool,
    /// Memory was allocated there, with or without a resource.
    pub in_memory: bool,
}

/// One instruction, with all the invocations that were in it.
pub struct Spot {
    /// That of the most suspect invocation.
    pub step: OpenStep,
    pub count: u64,
    /// How many used an address in no live resource, or a bad descriptor.
    pub bad_count: u64,
    /// The invocation that stands for the first spot was in this one too.
    pub with_first: bool,
    /// `None` for a loop.
    pub alibi: Option<Alibi>,
    /// What the descriptor that the most suspect invocation asked for held, if that is known.
    pub held: Option<Held>,
}

#[derive(Default)]
pub struct Findings {
    /// Most suspect first.
    pub spots: Vec<Spot>,
    /// The first spot's access, if that explains the failure and has an address.
    pub access: Option<FaultAddress>,
    /// If a bad descriptor explains the failure: the steps of the commands in which it was bad, each with it.
    pub guilty_steps: BTreeMap<usize, Entry>,
    /// How many spots, from the first, may have made the failed access.
    guilty_accesses: usize,
    /// The first spot is a loop, and the failure looks like a hang.
    loop_leads: bool,
}

impl Findings {
    pub fn new(scene: &Scene) -> Self {
        let Scene { facts, incident, .. } = scene;
        let Some(trail) = &facts.trail else { return Self::default() };
        let mut elements = Elements::new(scene, trail);
        let mut spots = fold(&trail.open, alibis(scene), &mut elements);
        let reported = incident.main_access();
        let faulted = may_have_faulted(facts, incident);
        // Where the driver gave a range, the best fit in it is guilty even if its address looks valid.
        let best = spots.iter().filter_map(|spot| spot.alibi).min();
        let is_guilty = |spot: &Spot| {
            spot.alibi.filter(|_| faulted).is_some_and(|alibi| match reported {
                Some(_) => !alibi.outside_fault && Some(alibi) == best,
                None => !alibi.in_resource,
            })
        };
        let guilty_accesses = spots.iter().filter(|spot| is_guilty(spot)).count();
        let is_hang = guilty_accesses == 0 && looks_like_a_hang(facts, incident);
        spots.sort_by_key(|spot| {
            let OpenStep { shader, stage, offset, kind, rounds, .. } = spot.step;
            let leads = is_guilty(spot) || (is_hang && kind == StepKind::Loop);
            let rank = (!leads, spot.bad_count == 0, spot.alibi, Reverse((rounds, spot.count)));
            (rank, shader, stage, offset, kind)
        });
        let first = spots.first().map(|spot| spot.step);
        let loop_leads = is_hang && first.is_some_and(|first| first.kind == StepKind::Loop);
        if let Some(first) = first {
            let thread = |step: &OpenStep| (step.shader, step.stage, step.invocation);
            let own = trail.open.iter().filter(|step| thread(step) == thread(&first));
            let own: BTreeSet<_> = own.map(instruction).collect();
            spots.iter_mut().for_each(|spot| spot.with_first = own.contains(&instruction(&spot.step)));
        }
        if loop_leads {
            // Loops that one invocation is in at once lie inside each other.
            spots.sort_by_key(|spot| !(spot.with_first && spot.step.kind == StepKind::Loop));
            if let Some(endless) = endless_around_first(facts, &spots) {
                spots[..=endless].rotate_right(1);
            }
        }
        let culprit = first.filter(|_| guilty_accesses > 0);
        let access = culprit.filter(|step| !step.kind.is_through_descriptor()).map(|step| as_fault(&step));
        let guilty_steps = culprit.map(|step| elements.bad_in(&step)).unwrap_or_default();
        Self { spots, access, guilty_steps, guilty_accesses, loop_leads }
    }

    /// The first spot, if it explains the failure by a bad descriptor.
    pub fn bad_descriptor(&self) -> Option<(&Spot, Held)> {
        let first = self.spots.first().filter(|_| self.guilty_accesses > 0)?;
        Some((first, first.held?))
    }

    /// The spots that a verdict blames. They are the first ones.
    pub fn guilty(&self, verdict: VerdictKind) -> &[Spot] {
        let stuck = self.loop_leads && verdict == VerdictKind::Hang;
        &self.spots[..if stuck { 1 } else { self.guilty_accesses }]
    }

    /// The pipelines and shader objects that have the guilty shader.
    pub fn guilty_programs(&self, facts: &Facts) -> BTreeSet<ObjectId> {
        let first = self.spots.first().filter(|_| self.guilty_accesses > 0 || self.loop_leads);
        let has_it = |program: &&Object| {
            first.is_some_and(|first| program.stages().iter().any(|stage| first.is_in(stage)))
        };
        facts.objects.iter().filter(has_it).map(|program| program.id).collect()
    }
}

impl Spot {
    pub fn is_in(&self, stage: &Stage) -> bool {
        stage.stage == self.step.stage && stage.shader.is_some_and(|hash| hash.prefix() == self.step.shader)
    }

    pub fn kind(&self) -> TraceStepKind {
        match self.step.kind {
            StepKind::Read | StepKind::DescriptorRead(_) => TraceStepKind::Read,
            StepKind::Write | StepKind::DescriptorWrite(_) => TraceStepKind::Write,
            StepKind::Atomic | StepKind::DescriptorAtomic(_) => TraceStepKind::Atomic,
            StepKind::Loop => TraceStepKind::Loop,
        }
    }

    /// Such as `a write to 0x1000` or `a read from set 0, binding 2, element 7`.
    pub fn access(&self) -> String {
        let target = match self.step.kind.element() {
            Some(Element { set, binding, index }) => units::binding(None, set, binding, Some(index)),
            None if self.step.kind.is_through_descriptor() => "a descriptor's resource".into(),
            None => format!("{:#x}", self.step.address.0),
        };
        format!("{} {target}", self.kind().phrase())
    }
}

pub fn as_fault(step: &OpenStep) -> FaultAddress {
    let address_type = if step.kind.plain() == StepKind::Read {
        FaultAddressType::ReadInvalid
    } else {
        FaultAddressType::WriteInvalid
    };
    FaultAddress { address_type, address: step.address, precision: 1 }
}

/// Whether a shader's access can be what the dump is about.
pub fn may_have_faulted(facts: &Facts, incident: &Incident) -> bool {
    let is_fetch = |fault: &FaultAddress| fault.address_type == FaultAddressType::ExecuteInvalid;
    let has_other_cause = incident.abort_messages().is_some()
        || incident.main_access().is_some_and(is_fetch)
        || lies_on_the_host(incident);
    !has_other_cause
        && match incident.occasion {
            Occasion::Loss | Occasion::Fault(_) => true,
            Occasion::Death => work_may_have_killed(facts),
            Occasion::Snapshot => false,
        }
}

/// A counted loop ends, so if it keeps running, one around it starts it again and again. Gives that one's index.
fn endless_around_first(facts: &Facts, spots: &[Spot]) -> Option<usize> {
    let first = spots.first()?.step;
    let mut nested = spots.iter().take_while(|spot| spot.with_first && spot.step.kind == StepKind::Loop);
    nested.clone().nth(1)?;
    let shader = facts.shaders.iter().find(|shader| shader.hash.prefix() == first.shader)?;
    let around = Module::parse(&shader.code).ok()?.long_loops_around_short(first.offset);
    nested.position(|spot| spot.step.rounds > 1 && around.contains(&spot.step.offset))
}

fn looks_like_a_hang(facts: &Facts, incident: &Incident) -> bool {
    let stalled = incident.stall.is_some() && !work_may_have_killed(facts);
    let silent_loss = incident.occasion == Occasion::Loss && incident.is_answered(facts);
    (stalled || silent_loss || incident.has_flag(khr_flag::WATCHDOG_TIMEOUT))
        && incident.main_access().is_none()
        && incident.abort_messages().is_none()
}

/// Judges each step in logarithmic time, as there may be half a million.
fn alibis(scene: &Scene) -> impl Fn(&OpenStep, Option<Held>) -> Option<Alibi> {
    let Scene { facts, incident, objects, space, work, .. } = scene;
    // The trail does not tell the submission. By the oldest, the most resources count as alive.
    let is_pending = |run: &&Run| work.steps[run.steps.clone()].iter().any(Step::is_suspect);
    let oldest = work.runs.iter().filter(is_pending).min_by_key(|run| run.submission.id);
    let moment = oldest.map_or(Moment::at(incident.time), |run| Moment::of(run.submission, facts));
    let [resources, memory] =
        [Level::Resource, Level::Memory].map(|level| space.coverage(level, moment, incident.time));
    let reported = incident.main_access().map(|fault| (FaultRange::new(fault).masked(), fault.address_type));
    move |step, held| {
        let other_kind = matches!(
            (step.kind.plain(), reported),
            (StepKind::Read, Some((_, FaultAddressType::WriteInvalid)))
                | (StepKind::Write, Some((_, FaultAddressType::ReadInvalid)))
        );
        if step.kind.is_through_descriptor() {
            // The trail has no offset, so an access through a sound descriptor is never the one in the range.
            let is_bad = held.is_some_and(Held::is_bad);
            let resource = held.and_then(|held| objects.get(held.resource?));
            let may_reach = |fault: &FaultAddress| match resource {
                Some(resource) => resource.ranges.iter().any(|range| range.overlaps(fault)),
                None => !resources.contains(fault.address),
            };
            let outside_fault =
                incident.main_access().is_some_and(|fault| !is_bad || other_kind || !may_reach(fault));
            return Some(Alibi { outside_fault, in_resource: !is_bad, other_kind, in_memory: !is_bad });
        }
        let address = step.address.0 & ADDRESS_MASK;
        (step.kind != StepKind::Loop).then(|| Alibi {
            outside_fault: reported.is_some_and(|(range, _)| !(range.lower..=range.upper).contains(&address)),
            in_resource: resources.contains(step.address),
            other_kind,
            in_memory: memory.contains(step.address),
        })
    }
}

fn instruction(step: &OpenStep) -> ([u8; 4], u32, u32, StepKind) {
    (step.shader, step.stage, step.offset, step.kind.plain())
}

fn fold(
    open: &[OpenStep],
    alibi: impl Fn(&OpenStep, Option<Held>) -> Option<Alibi>,
    elements: &mut Elements,
) -> Vec<Spot> {
    // Of an overrun's addresses, the lowest is the nearest to its buffer.
    let rank =
        |step: &OpenStep, alibi| (alibi, Reverse(step.rounds), step.address, step.kind, step.invocation);
    let mut spots = HashMap::new();
    for &step in open {
        let held = elements.held(&step);
        let alibi = alibi(&step, held);
        let new = Spot { step, count: 0, bad_count: 0, with_first: false, alibi, held };
        let spot = spots.entry(instruction(&step)).or_insert(new);
        spot.count += 1;
        spot.bad_count += u64::from(alibi.is_some_and(|alibi| !alibi.in_resource));
        if rank(&step, alibi) < rank(&spot.step, spot.alibi) {
            (spot.step, spot.alibi, spot.held) = (step, alibi, held);
        }
    }
    spots.into_values().collect()
}
