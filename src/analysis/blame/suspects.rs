//! Ranks the unfinished commands.

use super::descriptors::{Linker, Links, Stale};
use super::implicit::{Implicit, opening_before};
use super::leads::{Lead, Strength, Tracker};
use super::trail::Findings;
use crate::analysis::reconstruct::Scene;
use crate::analysis::reconstruct::address_space::{Moment, Site};
use crate::analysis::reconstruct::bound_sets::{Binder, BoundSet, Reach};
use crate::analysis::reconstruct::host_data::{self, Indirect};
use crate::analysis::reconstruct::incident::{Occasion, work_may_have_killed};
use crate::analysis::reconstruct::objects::is_radv;
use crate::analysis::reconstruct::progress::is_work;
use crate::analysis::reconstruct::steps::{Event, Run, Standing, Step, Work};
use crate::format::model::*;
use crate::report::{Confidence, WorkState};
use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::rc::Rc;

const MOST_SUSPECTS: usize = 32;
/// Each submission sees the resources of its own time, which takes a pass over all of them. Submissions
/// after this many borrow the view of the last.
const MOST_SITES: usize = 16;

/// Lower is more suspect.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    /// The driver or the trail placed the failure in code that this command does not run, or in a descriptor that
    /// is sound for it.
    elsewhere: bool,
    lead: Strength,
    doubtful: bool,
    role: Role,
    standing: Standing,
    /// It is not known to ask for a huge amount of work.
    modest: bool,
    /// Its only work is the driver's own, which fails less often than the program's.
    implicit: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Role {
    Work,
    Bookkeeping,
    /// One that never finishes is usually waiting for the guilty command.
    Barrier,
}

pub struct Accused<'a> {
    pub submission: &'a Submission,
    /// An index into [`Work::steps`].
    pub step: usize,
    /// The fault's surroundings at its submission; its leads point into this.
    pub site: Option<Rc<Site<'a>>>,
    pub leads: Vec<Lead<'a>>,
    /// The sets that its shaders can see.
    pub sets: Vec<BoundSet<'a>>,
    /// The descriptors in them whose resources were gone, the most telling first.
    pub stale: Vec<Stale<'a>>,
    pub indirect: Option<Indirect>,
    /// How many nanoseconds after the submission was signalled that was read, if that is many.
    pub indirect_lateness: Option<u64>,
    pub confidence: Confidence,
    /// How many suspects, itself included, the evidence cannot tell from it.
    pub ties: u64,
    rank: Rank,
}

pub struct Ranking<'a> {
    /// Most likely first.
    pub accused: Vec<Accused<'a>>,
    pub total: u64,
    /// How many suspects, the first included, the evidence cannot tell from the first.
    pub ties: u64,
    /// How many suspects that do real work have as strong a lead as the first.
    pub sharing: u64,
    /// If the first suspect has no lead: the step of a finished command that leads to a freed resource,
    /// and that lead in words.
    pub finished_user: Option<(usize, String)>,
    /// The step of a command for which the driver's own work may have failed instead of the first suspect.
    pub implicit_rival: Option<usize>,
}

impl Accused<'_> {
    /// False if the failure is known to lie in other code.
    pub fn may_run_the_guilty_code(&self) -> bool {
        !self.rank.elsewhere
    }
}

/// `guilty` has the programs in whose code the failure is known to lie.
pub fn rank<'a>(
    scene: &Scene<'a>,
    guilty: &BTreeSet<ObjectId>,
    trail: &Findings,
    fault: Option<&FaultAddress>,
) -> Ranking<'a> {
    let Scene { facts, incident, objects, space, work, caveats, .. } = scene;
    let mut runs: Vec<&Run> =
        work.runs.iter().filter(|run| work.steps[run.steps.clone()].iter().any(Step::is_suspect)).collect();
    runs.sort_by_key(|run| run.submission.id);
    let mut accused: Vec<Accused> = Vec::new();
    let mut counts: BTreeMap<Rank, u64> = BTreeMap::new();
    // The earliest step of each rank that has implicit work.
    let mut implicit: BTreeMap<Rank, usize> = BTreeMap::new();
    let locate = |run: &&Run| Some(Rc::new(space.locate(fault?, Moment::of(run.submission, facts))));
    let sites = Vec::from_iter(runs.iter().take(MOST_SITES).filter_map(locate));
    let mut linker = Linker::new(scene, fault, &sites);
    let lacks_cause = fault.is_none() && incident.abort_messages().is_none();
    let mut finished_user = None;
    for (position, run) in runs.into_iter().enumerate() {
        let site = sites.get(position).or(sites.last()).cloned();
        let mut binder = Binder::new(scene, run.submission.id);
        linker.begin(run.submission, site.clone());
        let mut trackers: Vec<Tracker> = Vec::new();
        let mut primaries = HashSet::new();
        let repeats = !run.submission.recordings.iter().all(|id| primaries.insert(id));
        let mut seen = HashSet::new();
        for index in run.steps.clone() {
            let step = &work.steps[index];
            binder.apply(step.event);
            match (step.event, &site, trackers.last_mut()) {
                (Event::Enter, Some(site), _) => {
                    trackers.push(Tracker::new(site, objects, work.recorded(step)))
                }
                (Event::Leave, ..) => drop(trackers.pop()),
                (event, _, Some(tracker)) => tracker.apply(event),
                _ => {}
            }
            // A command that a batch runs twice is one suspect. A secondary's has other labels each time.
            let primary =
                work.scope(step.scope).recording.filter(|recording| repeats && !recording.secondary);
            if step.is_suspect() && primary.is_some_and(|primary| !seen.insert((primary.id, step.number))) {
                continue;
            }
            let finished = step.state == WorkState::Finished && finished_user.is_none() && site.is_some();
            if !step.is_suspect() && !finished {
                continue;
            }
            // All before it had finished, so it does not just wait for the guilty command.
            let stopped_here = step.standing == Standing::Front && !caveats.reached_only;
            let mut leads: Vec<Lead> = match (step.event, trackers.last()) {
                (Event::Action { call, .. }, Some(tracker)) => tracker.leads(call, stopped_here).collect(),
                _ => Vec::new(),
            };
            let sets =
                if matches!(step.event, Event::Action { .. }) { binder.sets(step) } else { Vec::new() };
            let Links { leads: bound, stale } = linker.links(step, &sets);
            leads.extend(bound);
            if finished {
                finished_user = site.as_ref().and_then(|site| {
                    Some((index, leads.iter().find(|lead| lead.is_dangling(site))?.describe(site)))
                });
                continue;
            }
            let lead = site.iter().flat_map(|site| leads.iter().map(|lead| lead.strength(site))).min();
            // With no address to go by, a destroyed resource that the shader uses is the lead.
            let uses_destroyed =
                lacks_cause && stale.first().is_some_and(|stale| stale.entry.reach == Reach::Certain);
            let lead = if uses_destroyed { Some(Strength::Direct) } else { lead };
            let indirect = host_data::indirect(scene, run.submission, step);
            let modest = !indirect.as_ref().is_some_and(Indirect::is_huge);
            let elsewhere = !guilty.is_empty()
                && !scene
                    .commands()
                    .programs_and_libraries(step)
                    .iter()
                    .any(|program| guilty.contains(&program.id));
            let elsewhere =
                elsewhere || !(trail.guilty_steps.is_empty() || trail.guilty_steps.contains_key(&index));
            let rank = Rank::new(step, lead.unwrap_or(Strength::None), elsewhere, stopped_here, modest);
            *counts.entry(rank).or_default() += 1;
            if rank.implicit {
                implicit.entry(rank).or_insert(index);
            }
            // Steps come in order, so a new one goes after its equals.
            let place = accused.partition_point(|other| other.rank <= rank);
            if place < MOST_SUSPECTS {
                let (submission, site, confidence) = (run.submission, site.clone(), Confidence::Low);
                accused.insert(
                    place,
                    Accused {
                        submission,
                        step: index,
                        site,
                        leads,
                        sets,
                        stale,
                        indirect,
                        indirect_lateness: None,
                        confidence,
                        ties: 0,
                        rank,
                    },
                );
                accused.truncate(MOST_SUSPECTS);
            }
        }
    }

    for one in &mut accused {
        one.ties = counts[&one.rank];
        let lateness = |indirect: &Indirect| {
            host_data::lateness(scene, Moment::of(one.submission, facts), indirect.read)
        };
        one.indirect_lateness = one.indirect.as_ref().and_then(lateness);
    }
    let ties = accused.first().map_or(0, |first| first.ties);
    let implicit_rival = accused.first().and_then(|first| {
        unfinished_implicit(first, &implicit)
            .or_else(|| deferred_opening(first, work, facts).filter(|_| guilty.is_empty()))
    });
    let finished_user =
        finished_user.filter(|_| accused.first().is_some_and(|first| first.rank.lead >= Strength::Unused));
    let mut sharing = 0;
    if let Some(first) = accused.first_mut() {
        let (step, rank) = (&work.steps[first.step], first.rank);
        let rivals = counts.iter().filter(|(other, _)| {
            (other.elsewhere, other.lead) == (rank.elsewhere, rank.lead) && other.role == Role::Work
        });
        // A command that the dump lacks may run the guilty code, or use the resource, as well.
        let is_lacking = |step: &Step| step.is_suspect() && matches!(step.event, Event::Unrecorded(_));
        sharing = rivals.map(|(_, count)| count).sum();
        let alone = sharing == 1 && !work.steps.iter().any(is_lacking);
        // Work that hangs is the first not to finish, but any work in flight can make a bad access.
        let no_fault = fault.is_none()
            && incident.abort_messages().is_none()
            && (incident.stall.is_some() || incident.is_answered(facts));
        let stuck = no_fault
            && !caveats.reached_only
            && ties == 1
            && rank.standing == Standing::Front
            && !has_unseen_work_beside(work, first.submission.queue);
        // Any thread may have crashed a process.
        let explains_a_crash =
            fault.is_none() && incident.occasion == Occasion::Death && work_may_have_killed(facts);
        let sure =
            rank.role == Role::Work && !explains_a_crash && caveats.stale_by.is_none() && (alone || stuck);
        // A driver may write a marker late, so one that stops at its own work does not clear the next command.
        let sure = sure && !rank.implicit && implicit_rival.is_none();
        // Nothing confirms a lead with no address, or one that the shader does not follow.
        let sure = sure
            && match rank.lead {
                Strength::Unused => false,
                Strength::Direct if lacks_cause => alone && stuck,
                _ => true,
            };
        // A copy states its range, so an overrun near its live buffer may well come from the work before it.
        let is_dangling = |site: &Rc<Site>| first.leads.iter().any(|lead| lead.is_dangling(site));
        let is_later_copy = step.class() == Some(CommandClass::Transfer) && rank.standing != Standing::Front;
        let sure = sure && (!is_later_copy || first.site.as_ref().is_none_or(is_dangling));
        // NVIDIA's top checkpoint is often no further than its bottom one, so later work may have run too.
        let sure = sure
            && (facts.checkpoints.is_empty()
                || fault.is_none()
                || rank.lead != Strength::None
                || !guilty.is_empty());
        sharing = if rank.lead == Strength::None { 0 } else { sharing };
        first.confidence = match (step.state, step.event) {
            _ if finished_user.is_some() || rank.elsewhere || ties > 1 => Confidence::Low,
            (_, Event::Action { .. }) if matches!(incident.occasion, Occasion::Fault(_)) => {
                if alone && rank.role == Role::Work { Confidence::Medium } else { Confidence::Low }
            }
            (WorkState::InFlight, Event::Action { .. }) if sure => Confidence::High,
            (WorkState::InFlight, Event::Action { .. }) => Confidence::Medium,
            (_, Event::Action { .. }) if rank.standing == Standing::Front && rank.role == Role::Work => {
                Confidence::Medium
            }
            // The failure lies in code that no other suspect runs.
            (_, Event::Action { .. }) if alone && !guilty.is_empty() => Confidence::Medium,
            _ => Confidence::Low,
        };
    }
    Ranking { accused, total: counts.values().sum(), ties, sharing, finished_user, implicit_rival }
}

/// Implicit work that fits the evidence as well as `first`. That which comes after it waits for it, unless
/// no marker lies between them.
fn unfinished_implicit(first: &Accused, implicit: &BTreeMap<Rank, usize>) -> Option<usize> {
    let rank = first.rank;
    let fits = |&(other, &step): &(&Rank, &usize)| {
        (other.elsewhere, other.lead, other.doubtful) == (rank.elsewhere, rank.lead, rank.doubtful)
            && (step < first.step || other.standing <= rank.standing)
    };
    implicit.iter().filter(fits).map(|(_, &step)| step).min().filter(|_| !rank.implicit)
}

/// A driver may put off a pass's clears and loads until its first draw, and so past a marker. Only RADV is
/// known not to.
fn deferred_opening(first: &Accused, work: &Work, facts: &Facts) -> Option<usize> {
    let has_own_lead = first.rank.lead != Strength::None && !first.leads.iter().any(Lead::is_attachment);
    if is_radv(facts) || first.rank.implicit || has_own_lead {
        return None;
    }
    opening_before(&work.steps[..=first.step])
}

/// Whether another queue has work that no marker places. That may have hung, and a reset stops every queue.
fn has_unseen_work_beside(work: &Work, queue: u32) -> bool {
    let others = work.runs.iter().filter(|run| run.submission.queue != queue);
    others.flat_map(|run| &work.steps[run.steps.clone()]).any(|step| {
        (step.state, step.standing) == (WorkState::Unknown, Standing::Pending)
            && step.class().is_some_and(is_work)
    })
}

impl Rank {
    fn new(step: &Step, lead: Strength, elsewhere: bool, stopped_here: bool, modest: bool) -> Self {
        let implicit = Implicit::of(step).is_some();
        let role = match step.class() {
            _ if implicit && stopped_here => Role::Work,
            Some(CommandClass::Barrier) => Role::Barrier,
            Some(class) if is_work(class) => Role::Work,
            _ => Role::Bookkeeping,
        };
        let standing = step.standing;
        Self { elsewhere, lead, doubtful: standing == Standing::Doubtful, role, standing, modest, implicit }
    }
}
