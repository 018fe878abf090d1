//! Ranks the unfinished commands.

use super::address::{AddressSpace, Moment, Site};
use super::commands::Commands;
use super::death;
use super::incident::{Incident, Occasion};
use super::leads::{Lead, Strength, Tracker};
use super::objects::Objects;
use super::progress::{Caveats, is_work};
use super::walk::{Event, Run, Standing, Step, Work};
use crate::format::model::*;
use crate::report::{Confidence, State};
use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::rc::Rc;

const MOST_SUSPECTS: usize = 32;
/// Each submission sees the resources of its own time, which takes a pass over all of them. Submissions
/// after this many borrow the view of the last.
const MOST_SITES: usize = 16;

/// Lower is more suspect.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    /// The driver or the trail placed the failure in code that this command does not run.
    elsewhere: bool,
    lead: Strength,
    doubtful: bool,
    role: Role,
    standing: Standing,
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
    pub confidence: Confidence,
    rank: Rank,
}

pub struct Ranking<'a> {
    /// Most likely first.
    pub accused: Vec<Accused<'a>>,
    pub total: u64,
    /// How many suspects, the first included, the evidence cannot tell from the first.
    pub ties: u64,
    /// If the first suspect has no lead: the step of a finished command that leads to a freed resource,
    /// and that lead in words.
    pub finished_user: Option<(usize, String)>,
}

/// `guilty` has the programs in whose code the failure is known to lie.
pub fn rank<'a>(
    work: &Work<'a>,
    facts: &Facts,
    incident: &Incident,
    objects: &Objects<'a>,
    guilty: &BTreeSet<ObjectId>,
    fault: Option<(&FaultAddress, &AddressSpace<'a>)>,
    caveats: &Caveats,
) -> Ranking<'a> {
    let mut runs: Vec<&Run> =
        work.runs.iter().filter(|run| work.steps[run.steps.clone()].iter().any(Step::is_suspect)).collect();
    runs.sort_by_key(|run| run.submission.id);
    let mut accused: Vec<Accused> = Vec::new();
    let mut counts: BTreeMap<Rank, u64> = BTreeMap::new();
    let mut site = None;
    let mut finished_user = None;
    for (position, run) in runs.into_iter().enumerate() {
        if position < MOST_SITES {
            site = fault
                .map(|(address, space)| Rc::new(space.locate(address, Moment::of(run.submission, facts))));
        }
        let mut trackers: Vec<Tracker> = Vec::new();
        let mut primaries = HashSet::new();
        let repeats = !run.submission.recordings.iter().all(|id| primaries.insert(id));
        let mut seen = HashSet::new();
        for index in run.steps.clone() {
            let step = &work.steps[index];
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
            let finished = step.state == State::Finished && finished_user.is_none();
            if !step.is_suspect() && !finished {
                continue;
            }
            let leads: Vec<Lead> = match (step.event, trackers.last()) {
                (Event::Action { call, .. }, Some(tracker)) => tracker.leads(call).collect(),
                _ => Vec::new(),
            };
            if finished {
                finished_user = site.as_ref().and_then(|site| {
                    Some((index, leads.iter().find(|lead| lead.is_dangling(site))?.describe(site)))
                });
                continue;
            }
            let lead = site.iter().flat_map(|site| leads.iter().map(|lead| lead.strength(site))).min();
            let elsewhere = !guilty.is_empty()
                && !Commands { work, objects }
                    .programs_and_libraries(step)
                    .iter()
                    .any(|program| guilty.contains(&program.id));
            let rank = Rank::new(step, lead.unwrap_or(Strength::None), elsewhere);
            *counts.entry(rank).or_default() += 1;
            // Steps come in order, so a new one goes after its equals.
            let place = accused.partition_point(|other| other.rank <= rank);
            if place < MOST_SUSPECTS {
                let (submission, site, confidence) = (run.submission, site.clone(), Confidence::Low);
                accused.insert(place, Accused { submission, step: index, site, leads, confidence, rank });
                accused.truncate(MOST_SUSPECTS);
            }
        }
    }

    let ties = counts.values().next().copied().unwrap_or(0);
    let finished_user =
        finished_user.filter(|_| accused.first().is_some_and(|first| first.rank.lead == Strength::None));
    if let Some(first) = accused.first_mut() {
        let (step, rank) = (&work.steps[first.step], first.rank);
        let rivals = counts.iter().filter(|(other, _)| {
            (other.elsewhere, other.lead) == (rank.elsewhere, rank.lead) && other.role == Role::Work
        });
        let alone = rivals.map(|(_, count)| count).sum::<u64>() == 1;
        // Work that hangs is the first not to finish, but any work in flight can make a bad access.
        let no_fault = fault.is_none()
            && incident.abort_messages().is_none()
            && (incident.stall.is_some() || incident.is_answered(facts));
        let stuck = no_fault && !caveats.reached_only && ties == 1 && rank.standing == Standing::Front;
        // Any thread may have crashed a process.
        let explains_a_crash =
            fault.is_none() && incident.occasion == Occasion::Death && death::work_may_have_killed(facts);
        let sure =
            rank.role == Role::Work && !explains_a_crash && caveats.stale_by.is_none() && (alone || stuck);
        // NVIDIA's top checkpoint is often no further than its bottom one, so later work may have run too.
        let sure = sure
            && (facts.checkpoints.is_empty()
                || fault.is_none()
                || rank.lead != Strength::None
                || !guilty.is_empty());
        first.confidence = match (step.state, step.event) {
            _ if finished_user.is_some() || rank.elsewhere || (explains_a_crash && ties > 1) => {
                Confidence::Low
            }
            (_, Event::Action { .. }) if matches!(incident.occasion, Occasion::Fault(_)) => {
                if alone && rank.role == Role::Work { Confidence::Medium } else { Confidence::Low }
            }
            (State::InFlight, Event::Action { .. }) if sure => Confidence::High,
            (State::InFlight, Event::Action { .. }) => Confidence::Medium,
            (_, Event::Action { .. }) if rank.standing == Standing::Front && rank.role == Role::Work => {
                Confidence::Medium
            }
            _ => Confidence::Low,
        };
    }
    Ranking { accused, total: counts.values().sum(), ties, finished_user }
}

impl Rank {
    fn new(step: &Step, lead: Strength, elsewhere: bool) -> Self {
        let role = match step.class() {
            Some(CommandClass::Barrier) => Role::Barrier,
            Some(class) if is_work(class) => Role::Work,
            _ => Role::Bookkeeping,
        };
        Self { elsewhere, lead, doubtful: step.standing == Standing::Doubtful, role, standing: step.standing }
    }
}
