//! What the trail adds to a verdict.

use super::{Case, Conclusion};
use crate::analysis::blame::trail::Spot;
use crate::analysis::reconstruct::enum_names;
use crate::analysis::reconstruct::incident::{self, Occasion};
use crate::format::model::StepKind;
use crate::report::units::{count, invocation};
use crate::report::{Confidence, VerdictKind, WorkState};

/// A loop that never ends passes this many rounds in no time.
const FEW_ROUNDS: u32 = 1 << 10;
/// Healthy shaders seldom loop this often.
const MANY_ROUNDS: u32 = 1 << 16;

impl Spot {
    /// Such as `invocation (1, 0, 0) in a write to 0x1000`.
    fn describe(&self) -> String {
        let what = match self.step.kind {
            StepKind::Loop => format!("a loop after at least {}", count(self.step.rounds.into(), "round")),
            _ => self.access(),
        };
        format!("{} in {what}", invocation(self.step.invocation))
    }
}

impl Case<'_, '_> {
    /// Adds what the trail shows, and sets the confidence by it.
    pub fn add_trail(&self, verdict: &mut Conclusion) {
        let spots = &self.trail.spots;
        let guilty = self.trail.guilty(verdict.kind);
        // Invocations that a recovery killed never leave their steps.
        let may_be_stale = self.incident.records.iter().any(|record| !record.belongs);
        match guilty.first() {
            Some(first) if first.step.kind == StepKind::Loop => self.blame_loop(verdict, first, may_be_stale),
            Some(first) => self.blame_access(verdict, first, guilty.len() as u64),
            None => {}
        }
        if may_be_stale && !guilty.is_empty() && self.incident.main_access().is_none() {
            if guilty[0].step.kind != StepKind::Loop {
                verdict.confidence = Confidence::Low;
            }
            verdict.evidence.push("However, an earlier fault may have left that in the trail.".into());
        }
        let mut bad = spots[guilty.len()..].iter().filter(|spot| spot.bad_count > 0);
        if let Some(first) = bad.next() {
            let others = match bad.count() as u64 {
                0 => String::new(),
                more => format!(", and the like at {}", count(more, "more place")),
            };
            verdict.evidence.push(format!(
                "The shader trail has {}, where no live resource is known{others}. Nothing shows that this \
                 caused a failure.",
                first.describe()
            ));
        } else if guilty.is_empty() && !spots.is_empty() {
            verdict.evidence.push(format!(
                "The shader trail shows what was in progress at {}, and no bad address.",
                count(spots.len() as u64, "place")
            ));
        }
    }

    fn blame_access(&self, verdict: &mut Conclusion, first: &Spot, places: u64) {
        let is_confirmed = self.incident.main_access().is_some();
        let has_address = self.trail.access.is_some();
        let range = if is_confirmed && has_address { ", which is in that range" } else { "" };
        let mut found = vec![format!("The shader trail has {}{range}. It never finished.", first.describe())];
        if let Some(signal) =
            incident::signal(self.facts).filter(|_| self.incident.occasion == Occasion::Death)
        {
            found.push(format!(
                "The process was killed by {}, as a bad address in a shader does on a CPU device.",
                enum_names::signal(signal)
            ));
        }
        let place = usize::from(is_confirmed).min(verdict.evidence.len());
        verdict.evidence.splice(place..place, found);
        if places > 1 {
            verdict.confidence =
                if verdict.confidence == Confidence::High { Confidence::Medium } else { Confidence::Low };
            verdict.evidence.push(format!(
                "However, bad accesses were in progress at {places} places, and any of them may have failed first."
            ));
        }
        if !is_confirmed && first.alibi.is_some_and(|alibi| alibi.in_memory) {
            verdict.confidence = Confidence::Low;
            verdict.evidence.push("However, memory was allocated there, so that should not fault.".into());
        }
        if has_address
            && !is_confirmed
            && !self.history_is_complete
            && verdict.kind != VerdictKind::NullPointer
        {
            verdict.confidence = verdict.confidence.min(Confidence::Medium);
            verdict
                .evidence
                .push("However, the dump lacks some objects, and one may have been there.".into());
        }
    }

    fn blame_loop(&self, verdict: &mut Conclusion, stuck: &Spot, may_be_stale: bool) {
        let rounds = stuck.step.rounds;
        let loops = self.trail.spots.iter().filter(|spot| spot.step.kind == StepKind::Loop);
        let standing = match loops.map(|spot| spot.step.rounds).max() > Some(rounds) {
            true => "The loop in it that had gone more has a constant bound.",
            false => "No open loop had gone more.",
        };
        let doubt =
            if rounds < FEW_ROUNDS { " That is few, so the time may have gone elsewhere." } else { "" };
        verdict.evidence.insert(0, format!("The shader trail has {}. {standing}{doubt}", stuck.describe()));
        if rounds < FEW_ROUNDS || may_be_stale {
            return;
        }
        // The markers and the trail are independent witnesses.
        let markers_agree = self.ranking.accused.first().is_some_and(|first| first.may_run_the_guilty_code())
            && self.first_step().is_some_and(|step| step.state == WorkState::InFlight)
            && self.caveats.stale_by.is_none();
        let earned =
            if markers_agree && rounds >= MANY_ROUNDS { Confidence::High } else { Confidence::Medium };
        verdict.confidence = verdict.confidence.max(earned);
    }
}
