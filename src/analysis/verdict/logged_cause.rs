//! What the kernel's faults mean for the verdict, beyond their addresses.

use super::{Advice, Case, Conclusion, verdict};
use crate::analysis::reconstruct::incident::{Occasion, is_import};
use crate::analysis::reconstruct::logged_faults::{Account, Whose};
use crate::analysis::reconstruct::objects::clip;
use crate::analysis::reconstruct::redacted::vendor_binary_kind;
use crate::analysis::vendor::kernel::{Kind, PAGE_FAULT};
use crate::format::model::RemovedBinary;
use crate::report::units::count;
use crate::report::{Confidence, FaultSource, VerdictKind};

const DRIVERS: &str = "vkfault reads the lines of amdgpu, NVIDIA's own driver, i915, xe, and the drivers for Mali and \
                       Adreno. It does not read those of others, such as nouveau and radeon.";
/// The causes first, then what may only follow from them.
const TELLING: [Kind; 5] =
    [Kind::BadInstruction, Kind::BadAccess, Kind::OutOfMemory, Kind::Timeout, Kind::Other];

impl Case<'_, '_> {
    pub fn telling_account(&self) -> Option<&Account> {
        TELLING
            .iter()
            .find_map(|&kind| self.incident.accounts().filter(|a| a.kind == kind).min_by_key(|a| a.whose))
    }

    /// The verdict from a log that has no address to go by, and the fault that it quotes.
    pub fn logged_cause(&self) -> Option<(Conclusion, &Account)> {
        use {Confidence::*, VerdictKind::*};
        let account = self.telling_account()?;
        let summary = format!("The kernel's log says: {}.", account.meaning);
        let (kind, confidence, next) = match account.kind {
            Kind::BadInstruction => (InvalidInstruction, High, Advice::ValidateShaders),
            Kind::BadAccess => (InvalidAccess, Medium, Advice::Validate),
            Kind::OutOfMemory => (OutOfMemory, Medium, Advice::UseLessMemory),
            // The markers tell a deadlock from a hang, and the kernel does not.
            _ if matches!(self.incident.occasion, Occasion::Snapshot | Occasion::Death) => return None,
            Kind::Timeout => (Hang, High, self.hang_advice()),
            Kind::Other | Kind::Reset => (Unknown, Low, Advice::Validate),
        };
        let mut verdict = verdict(kind, confidence, summary, &[next]);
        verdict.evidence.push(match &*account.description {
            "" => "Its line was removed when the dump was redacted.".into(),
            line => format!("Its line is \"{}\".", clip(line)),
        });
        self.weigh_account(&mut verdict, account);
        Some((verdict, account))
    }

    /// Says whose fault the verdict rests on.
    pub fn weigh_account(&self, verdict: &mut Conclusion, account: &Account) {
        if let Some(owner) = &account.owner {
            verdict.evidence.push(format!("The kernel names the process: {owner}."));
        } else if account.whose == Whose::Unnamed {
            verdict.confidence = verdict.confidence.min(Confidence::Medium);
            verdict.evidence.push("However, the kernel does not say whose fault that was.".into());
        }
    }

    /// For another tool's output that names no cause.
    pub fn unexplained_import(&self) -> Conclusion {
        let unknown = |summary: &str| verdict(VerdictKind::Unknown, Confidence::Low, summary, &[]);
        let binary = vendor_binary_kind(self.facts);
        if binary == RemovedBinary::RadvReport {
            let summary = "RADV reported that the GPU hung, and names no bad memory access.";
            verdict(VerdictKind::Hang, Confidence::Medium, summary, &[])
        } else if binary == RemovedBinary::Other {
            unknown("The cause is unknown, because vkfault can read none in this vendor binary.")
        } else if self.incident.accounts.is_empty() {
            Conclusion { evidence: vec![DRIVERS.into()], ..unknown("The kernel's log holds no GPU fault.") }
        } else {
            unknown("The cause is unknown, because the kernel's log tells only of a reset.")
        }
    }

    /// Adds the faults that confirm the verdict, and those that it ignores. Its summary has the `quoted` one.
    pub fn add_accounts(&self, verdict: &mut Conclusion, quoted: Option<&Account>) {
        let Conclusion { kind, evidence, next_steps, .. } = verdict;
        let logged = self.incident.accounts.iter().filter(|account| account.source == FaultSource::Kernel);
        let own = logged.clone().filter(|account| account.belongs);
        if own.clone().any(|account| account.twin.is_some()) {
            evidence.push("The kernel's log has a fault in the same page.".into());
        }
        let said = match quoted {
            Some(account) => &account.meaning,
            None if is_import(self.facts) && *kind == VerdictKind::InvalidAccess => PAGE_FAULT,
            None => "",
        };
        let unsaid = own.filter(|account| account.address.is_none() && !said.contains(&account.meaning));
        if let Some(account) = unsaid.min_by_key(|account| account.kind == Kind::Reset) {
            let also = if *kind == VerdictKind::Unknown { "" } else { "also " };
            evidence.push(format!("The kernel's log {also}says: {}.", account.meaning));
        }
        let foreign = logged.filter(|account| account.whose == Whose::Other);
        if let Some(last) = foreign.clone().max_by_key(|account| account.owner.is_some()) {
            let example = last.owner.as_ref().map(|owner| format!(", such as {owner}")).unwrap_or_default();
            evidence.push(format!(
                "The kernel's log has {} of another process or GPU{example}. The verdict does not rest on that.",
                count(foreign.map(|account| account.count).sum(), "fault"),
            ));
        }
        if is_import(self.facts) {
            next_steps.insert(0, Advice::Capture);
        }
        if self.facts.kernel_log.is_some() {
            next_steps.retain(|step| *step != Advice::ReadKernelLog);
        }
    }
}
