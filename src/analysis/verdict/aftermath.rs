//! What the rest of a log adds to every verdict: its other faults, how the reset went, and what a player can do.

use super::{Advice, Case, Conclusion};
use crate::analysis::reconstruct::incident::is_import;
use crate::analysis::reconstruct::logged_crashes::{self, Whose};
use crate::analysis::reconstruct::logged_faults::Account;
use crate::analysis::vendor::logs::{Kind, PAGE_FAULT, Source, Step};
use crate::report::units::count;
use crate::report::{FaultSource, VerdictKind};

const MOST_REMARKS: usize = 6;

impl Case<'_, '_> {
    /// Adds the faults that confirm the verdict, and those that it ignores. Its summary has the `quoted` one.
    pub fn add_accounts(&self, verdict: &mut Conclusion, quoted: Option<&Account>) {
        let Conclusion { kind, evidence, .. } = verdict;
        let logged = self.incident.accounts.iter().filter(|account| account.source.is_log());
        let own = logged.clone().filter(|account| account.belongs);
        if let Some(twin) = own.clone().find(|account| account.twin.is_some()) {
            evidence.push(format!("{} has a fault in the same page.", twin.witness()));
        }
        let most = evidence.len() + MOST_REMARKS;
        for remark in own.clone().flat_map(|account| &account.remarks) {
            if evidence.len() < most && !evidence.contains(remark) {
                evidence.push(remark.clone());
            }
        }
        let said = match quoted {
            Some(account) => &account.meaning,
            None if is_import(self.facts) && *kind == VerdictKind::InvalidAccess => PAGE_FAULT,
            None => "",
        };
        let unsaid = own.filter(|account| {
            account.address.is_none() && account.kind != Kind::Loss && !said.contains(&account.meaning)
        });
        if let Some(account) = unsaid.min_by_key(|account| account.kind == Kind::Reset) {
            let also = if *kind == VerdictKind::Unknown && quoted.is_none() { "" } else { "also " };
            evidence.push(format!("{} {also}says: {}.", account.witness(), account.meaning));
        }
        evidence.extend(self.consequences());
        let foreign = logged.filter(|account| account.whose == Whose::Other && !is_import(self.facts));
        if let Some(last) = foreign.clone().max_by_key(|account| account.owner.is_some()) {
            let example = last.owner.as_ref().map(|owner| format!(", such as {owner}")).unwrap_or_default();
            evidence.push(format!(
                "The kernel's log has {} of another process or GPU{example}. The verdict does not rest on that.",
                count(foreign.map(|account| account.count).sum(), "fault"),
            ));
        }
        evidence.extend(self.which_crash());
        evidence.extend(self.reset_outcome().map(String::from));
        self.advise_on_log(verdict);
    }

    fn consequences(&self) -> Option<String> {
        let all = self.incident.accounts.iter().filter(|account| account.is_consequence);
        let told = all.filter(|account| match account.whose {
            Whose::Other => is_import(self.facts),
            _ => account.source == FaultSource::Kernel,
        });
        // A bystander is the likeliest to be taken for the culprit.
        let account =
            told.min_by_key(|account| (account.whose != Whose::Other, account.address.is_none()))?;
        let process = account.owner.as_ref().map(|owner| format!(", in {owner}")).unwrap_or_default();
        Some(format!(
            "The log also has this, which is a consequence and not the cause: {}{process}.",
            account.meaning
        ))
    }

    fn which_crash(&self) -> Option<String> {
        let log = &self.incident.log;
        let imported = log.crashes.iter().filter(|crash| crash.is_imported(&log.events));
        let (total, chosen) = (imported.clone().count(), log.chosen()?);
        let number = imported.take_while(|crash| !std::ptr::eq(*crash, chosen)).count() + 1;
        let time = chosen.time(logged_crashes::lines(self.facts), &log.events);
        let time = time.map(|time| format!(", at {time}")).unwrap_or_default();
        (total > 1).then(|| format!("The log has {total} crashes. Only number {number} counts here{time}."))
    }

    /// The last step of the recovery. `None` if the kernel's log has no crash of this program.
    fn last_step(&self) -> Option<Option<&Step>> {
        let log = &self.incident.log;
        let is_in_play = |account: &Account| {
            account.source == FaultSource::Kernel && (account.belongs || account.is_consequence)
        };
        let crash = log.last_in_play().filter(|_| self.incident.accounts.iter().any(is_in_play))?;
        Some(crash.steps(&log.events).rfind(|step| !matches!(step, Step::Saved(_))))
    }

    fn reset_outcome(&self) -> Option<&'static str> {
        Some(match self.last_step()? {
            Some(Step::Succeeded) => "The reset of the GPU succeeded.",
            Some(Step::Failed) => "The reset of the GPU failed.",
            Some(_) => "A reset of the GPU began, and the log does not say whether it succeeded.",
            None if is_import(self.facts) => "The log does not say whether a reset of the GPU succeeded.",
            None => return None,
        })
    }

    fn advise_on_log(&self, Conclusion { kind, next_steps, .. }: &mut Conclusion) {
        let log = &self.incident.log;
        let is_by_kernel = |&event: &usize| log.events[event].source() == Source::Kernel;
        let has_kernels_word = log.chosen().is_some_and(|crash| crash.events.iter().any(is_by_kernel));
        if self.facts.kernel_log.is_some() {
            next_steps.retain(|step| *step != Advice::ReadKernelLog);
        }
        if is_import(self.facts) && *kind != VerdictKind::DeviceFailure {
            let is_log = self.facts.kernel_log.is_some();
            let has_crash = is_log && log.chosen().is_some();
            let for_players = [
                (is_log && !has_kernels_word, Advice::AnalyzeKernelLog),
                (is_log && !has_kernels_word, Advice::AnalyzePreviousBootsLog),
                (
                    has_crash && matches!(kind, VerdictKind::Hang | VerdictKind::OutOfMemory),
                    Advice::LowerSettings,
                ),
                (has_crash, Advice::UpdateDriver),
                (true, Advice::Capture),
                (has_crash, Advice::ReportToDeveloper),
            ];
            next_steps.splice(..0, for_players.into_iter().filter(|step| step.0).map(|step| step.1));
        }
        // These two cannot wait.
        if self.last_step() == Some(Some(&Step::Failed)) {
            next_steps.insert(0, Advice::Restart);
        }
        let steps = log.last_in_play().into_iter().flat_map(|crash| crash.steps(&log.events));
        let saved =
            steps.filter_map(|step| if let Step::Saved(path) = step { Some(path.as_ref()) } else { None });
        let collected = self.facts.kernel_log.iter().flat_map(|log| &log.core_dumps).map(Some);
        if let Some(path) = collected.chain(saved).min_by_key(Option::is_none) {
            // A dump has better evidence of its own.
            let place = if is_import(self.facts) { 0 } else { next_steps.len() };
            next_steps.insert(place, Advice::save_crash_file(path));
        }
    }
}
