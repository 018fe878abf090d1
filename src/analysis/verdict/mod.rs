//! Decides the kind of failure, how sure that is, the evidence for it, and what to try next.
//!
//! [`Case::choose`] picks the one file that draws the conclusion. `trail`, `bindings`, `markers`, `aftermath` and
//! `restart` then add what bears on every kind.

mod access;
mod advice;
mod aftermath;
mod bindings;
mod death;
mod driver_cause;
mod element;
mod logged_cause;
mod markers;
mod restart;
mod signature;
mod stall;
mod trail;

pub use advice::Advice;

use super::blame::suspects::Ranking;
use super::blame::trail::Findings;
use super::blame::{Blame, FailedAccess};
use super::reconstruct::Scene;
use super::reconstruct::address_space::Moment;
use super::reconstruct::blocked_waits::Blocks;
use super::reconstruct::bound_sets::Entry;
use super::reconstruct::commands::Commands;
use super::reconstruct::incident::{Incident, Occasion, is_import};
use super::reconstruct::logged_faults::Account;
use super::reconstruct::progress::Caveats;
use super::reconstruct::steps::Step;
use crate::format::model::{Facts, Gap, topic};
use crate::report::{Confidence, HostWait, VerdictKind};

/// What this stage returns. No later one changes it.
pub struct Judgement {
    pub conclusion: Conclusion,
    /// How to get more from the kernel. It is listed last, after the advice on finding the line.
    pub log_advice: Vec<Advice>,
    /// The candidate at the failed access that is to blame.
    pub blamed: Option<usize>,
    /// The first suspect's descriptors that the verdict rests on, the likeliest first.
    pub entries: Vec<Entry>,
    pub signature: String,
}

/// A verdict whose advice is not worded yet.
pub struct Conclusion {
    pub kind: VerdictKind,
    pub confidence: Confidence,
    pub summary: String,
    pub evidence: Vec<String>,
    pub next_steps: Vec<Advice>,
}

/// What a conclusion's summary names.
#[derive(Clone, Copy)]
enum Subject<'w> {
    /// An index into the candidates at the failed access.
    Resource(usize),
    Logged(&'w Account),
}

/// All that a verdict rests on.
struct Case<'a, 'w> {
    facts: &'a Facts,
    incident: &'w Incident,
    blocks: &'w Blocks<'a>,
    host_waits: &'w [HostWait],
    commands: Commands<'a, 'w>,
    ranking: &'w Ranking<'a>,
    caveats: &'w Caveats,
    trail: &'w Findings,
    access: Option<&'w FailedAccess<'a>>,
    moment: Moment,
    /// Every address range that the failed access could rightly have used is in the dump.
    history_is_complete: bool,
}

pub fn judge<'a>(scene: &Scene<'a>, blame: &Blame<'a>) -> Judgement {
    let case = Case {
        facts: scene.facts,
        incident: &scene.incident,
        blocks: &scene.blocks,
        host_waits: &scene.host_waits,
        commands: scene.commands(),
        ranking: &blame.ranking,
        caveats: &scene.caveats,
        trail: &blame.trail,
        access: blame.access.as_ref(),
        moment: blame.moment,
        history_is_complete: history_is_complete(scene, blame.trail.access.is_some()),
    };
    let (mut conclusion, subject) = case.choose();
    let (blamed, quoted) = match subject {
        Some(Subject::Resource(index)) => (Some(index), None),
        Some(Subject::Logged(account)) => (None, Some(account)),
        None => (None, None),
    };
    let stale = case.stale_cause(conclusion.kind);
    if let Some(stale) = stale {
        conclusion = case.stale_verdict(stale, conclusion);
    }
    let destroyed =
        stale.map(|stale| stale.resource).or(case.traced_resource().filter(|_| case.access.is_none()));
    let entries = case.guilty_entries(blamed, stale);
    case.add_trail(&mut conclusion);
    case.add_bindings(&mut conclusion, &entries);
    case.add_progress(&mut conclusion);
    case.add_faults(&mut conclusion);
    case.add_accounts(&mut conclusion, quoted);
    if !scene.damage.is_empty() {
        conclusion.confidence = conclusion.confidence.min(Confidence::Medium);
        let doubt = "Part of the dump file could not be read, and may hold facts that disagree.";
        conclusion.evidence.insert(0, doubt.into());
    }
    case.add_provisional(&mut conclusion);
    Judgement {
        log_advice: case.log_advice(conclusion.kind),
        signature: signature::signature(&case, conclusion.kind, blamed, destroyed),
        entries,
        conclusion,
        blamed,
    }
}

/// Whether the dump holds every address range that the device ever had. A traced access needs only those
/// that the program asked for, as no other buffer address is valid.
fn history_is_complete(scene: &Scene, is_traced: bool) -> bool {
    let has_driver_ranges = scene.facts.device.as_ref().is_some_and(|device| device.sources.binding_report)
        && !scene.gaps().any(|gap| gap.what == topic::DRIVER_RANGES);
    (is_traced || has_driver_ranges) && !scene.gaps().any(Gap::loses_objects)
}

fn verdict(
    kind: VerdictKind,
    confidence: Confidence,
    summary: impl Into<String>,
    next: &[Advice],
) -> Conclusion {
    Conclusion { kind, confidence, summary: summary.into(), evidence: Vec::new(), next_steps: next.into() }
}

impl Case<'_, '_> {
    /// Unless the GPU itself failed, the most direct evidence decides: a failed access, the driver's word, the kernel's, and then the markers.
    fn choose(&self) -> (Conclusion, Option<Subject<'_>>) {
        if let Some((conclusion, account)) = self.device_failure() {
            return (conclusion, Some(Subject::Logged(account)));
        }
        if let Some(conclusion) = self.bad_element() {
            return (conclusion, None);
        }
        if let Some(FailedAccess { address, site }) = self.access {
            let (conclusion, blamed) = access::judge(self, address, site);
            return (conclusion, blamed.map(Subject::Resource));
        }
        if let Some(conclusion) = self.reported_cause() {
            return (conclusion, None);
        }
        if let Some((conclusion, account)) = self.logged_cause() {
            return (conclusion, Some(Subject::Logged(account)));
        }
        let conclusion = match self.incident.occasion {
            _ if is_import(self.facts) => self.unexplained_import(),
            Occasion::Loss | Occasion::Fault(_) => self.unexplained(),
            Occasion::Snapshot => self.snapshot(),
            Occasion::Death => self.death(),
        };
        (conclusion, None)
    }

    fn first_step(&self) -> Option<&Step<'_>> {
        self.ranking.accused.first().map(|first| &self.commands.work.steps[first.step])
    }
}
