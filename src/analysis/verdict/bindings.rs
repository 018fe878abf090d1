//! What descriptors and indirect arguments add to a verdict, and the use after free that they show with no address.

use super::{Advice, Case, Conclusion};
use crate::analysis::blame::descriptors::Stale;
use crate::analysis::blame::leads::Lead;
use crate::analysis::reconstruct::bound_sets::{Entry, Reach};
use crate::analysis::reconstruct::commands;
use crate::analysis::reconstruct::incident::{Occasion, work_may_have_killed};
use crate::analysis::reconstruct::objects::title;
use crate::analysis::reconstruct::steps::Standing;
use crate::report::units::{duration, nanoseconds};
use crate::report::{Confidence, Life, VerdictKind};

impl<'a, 'w> Case<'a, 'w> {
    /// The destroyed resource that explains a failure better than `otherwise` does.
    pub fn stale_cause(&self, otherwise: VerdictKind) -> Option<&'w Stale<'a>> {
        use VerdictKind::*;
        let is_open = match otherwise {
            // A traced loop that never ends is the better lead.
            Hang => self.trail.guilty(Hang).is_empty(),
            InvalidAccess | Unknown => self.trail.bad_descriptor().is_none(),
            ProcessCrash => work_may_have_killed(self.facts),
            _ => false,
        };
        let first = self.ranking.accused.first().filter(|first| first.may_run_the_guilty_code())?;
        first
            .stale
            .first()
            .filter(|stale| is_open && self.access.is_none() && stale.entry.reach == Reach::Certain)
    }

    pub fn stale_verdict(&self, stale: &Stale, otherwise: Conclusion) -> Conclusion {
        let (name, entry) = (title(stale.resource), &stale.entry);
        let is_early = stale.since <= self.moment.submitted;
        let mut evidence = vec![
            format!("In the first suspect, {entry} is {name}, and the shader {} it.", verb(entry)),
            "No address was reported, so nothing confirms that this access is what failed.".into(),
        ];
        let mut confidence = Confidence::Medium;
        if entry.is_partially_bound {
            confidence = Confidence::Low;
            evidence.push(
                "However, the binding is partially bound, so the shader may be meant to skip it.".into(),
            );
        }
        if self.first_step().is_some_and(|step| step.standing == Standing::Doubtful) {
            confidence = Confidence::Low;
        }
        evidence.push(otherwise.summary);
        if self.incident.occasion == Occasion::Death {
            evidence.extend(otherwise.evidence);
        }
        let summary = format!(
            "An unfinished command {} {name}, {} and still in a descriptor set.",
            verb(entry),
            self.end_of(stale)
        );
        let advice = match stale.life {
            Life::MemoryFreed => Advice::KeepMemory { name },
            _ if is_early => Advice::UpdateReferences { name },
            _ => Advice::WaitBeforeDestroying { name },
        };
        let next_steps = vec![advice, Advice::ValidateOnGpu];
        Conclusion { kind: VerdictKind::UseAfterFree, confidence, summary, evidence, next_steps }
    }

    /// Such as `destroyed 4 ms before the submission`.
    fn end_of(&self, stale: &Stale) -> String {
        let how = if stale.life == Life::MemoryFreed { "left without its memory" } else { "destroyed" };
        let after = self.moment.until(stale.since);
        format!("{how} {} {} the submission", duration(after), if after <= 0.0 { "before" } else { "after" })
    }

    /// The first suspect's descriptors that the verdict rests on, the likeliest first.
    pub fn guilty_entries(&self, blamed: Option<usize>, stale: Option<&Stale>) -> Vec<Entry> {
        let Some(first) = self.ranking.accused.first() else { return Vec::new() };
        if let Some(traced) = self.trail.guilty_steps.get(&first.step) {
            return vec![traced.clone()];
        }
        if let Some(cause) = stale {
            let same = |other: &&Stale| {
                other.resource.id == cause.resource.id && other.entry.reach == Reach::Certain
            };
            return first.stale.iter().filter(same).map(|stale| stale.entry.clone()).collect();
        }
        let mut leads =
            Vec::from_iter(first.leads.iter().filter(|lead| blamed.is_some() && lead.candidate == blamed));
        leads.retain(|lead| !lead.is_unused());
        leads.sort_by_key(|lead| lead.has_wrong_direction());
        leads.into_iter().filter_map(Lead::bound_entry).cloned().collect()
    }

    /// `guilty` are the descriptors that the verdict rests on.
    pub fn add_bindings(&self, verdict: &mut Conclusion, guilty: &[Entry]) {
        let Some(first) = self.ranking.accused.first() else { return };
        if !guilty.is_empty() && self.ranking.sharing > 1 {
            let sharing = self.ranking.sharing;
            verdict.evidence.push(format!(
                "{sharing} unfinished commands share that link, so it does not single out the first suspect."
            ));
        }
        let is_other = |stale: &&Stale| stale.entry.reach != Reach::Never && !guilty.contains(&stale.entry);
        if let Some(stale) =
            first.stale.iter().find(is_other).filter(|_| verdict.kind != VerdictKind::UseAfterFree)
        {
            let doubt = match stale.entry.reach {
                Reach::Certain => "The shader uses it, which is a bug too",
                _ if stale.entry.in_array => "Nothing shows that the shader read this element",
                _ => "Nothing shows that the shader read it",
            };
            let (entry, name, end) = (&stale.entry, title(stale.resource), self.end_of(stale));
            verdict.evidence.push(format!("In the first suspect, {entry} is {name}, {end}. {doubt}."));
        }
        self.add_indirect(verdict);
    }

    fn add_indirect(&self, verdict: &mut Conclusion) {
        let all = (1..).zip(&self.ranking.accused);
        let mut all = all.filter_map(|(place, one)| Some((place, one, one.indirect.as_ref()?)));
        let Some((place, accused, indirect)) = all.find(|(place, one, indirect)| {
            indirect.is_huge() || (*place == 1 && one.indirect_lateness.is_some())
        }) else {
            return;
        };
        let who = match place {
            1 => "The first suspect".into(),
            _ => format!("Suspect {place}, {},", commands::name(&self.commands.work.steps[accused.step])),
        };
        let (amount, unit) = (indirect.amount, indirect.unit);
        let doubt = accused.indirect_lateness.map(|late| {
            format!(
                "{who} has indirect arguments that are doubtful: they were read {} after the submission was \
                 signalled, and the program may have rewritten them.",
                nanoseconds(late)
            )
        });
        let huge = format!("{who} asks for {amount} {unit} in its indirect arguments.");
        if indirect.is_huge() && place == 1 && doubt.is_none() && verdict.kind == VerdictKind::Hang {
            verdict.summary = format!("{} {huge}", verdict.summary);
            verdict.evidence.push("So much work takes long enough to be reset, with no endless loop.".into());
            verdict.next_steps.insert(0, Advice::CheckIndirectArguments);
        } else if indirect.is_huge() {
            verdict.evidence.push(huge);
        }
        verdict.evidence.extend(doubt);
    }
}

fn verb(entry: &Entry) -> &'static str {
    match (entry.reads, entry.writes) {
        (true, true) => "reads and writes",
        (false, true) => "writes to",
        _ => "reads from",
    }
}
