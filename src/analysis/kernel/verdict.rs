//! What the kernel's faults mean for the verdict, beyond their addresses.

use super::accounts::{Account, Whose};
use super::is_import;
use super::redacted::vendor_binary_kind;
use crate::analysis::causes::VALIDATE;
use crate::analysis::incident::Occasion;
use crate::analysis::objects::clip;
use crate::analysis::vendor::kernel::Kind;
use crate::analysis::verdict::{Case, verdict};
use crate::format::model::RemovedBinary;
use crate::report::units::count;
use crate::report::{Confidence, FaultSource, Verdict, VerdictKind};

const CAPTURE: &str = "Run the program under `vkfault capture` to learn the command and the resource.";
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

    /// The verdict from a log that has no address to go by.
    pub fn logged_cause(&self) -> Option<Verdict> {
        use {Confidence::*, VerdictKind::*};
        let account = self.telling_account()?;
        let summary = format!("The kernel's log says: {}.", account.meaning);
        let (kind, confidence, next) = match account.kind {
            Kind::BadInstruction => (
                InvalidInstruction,
                High,
                "Check the shaders with spirv-val. If they pass, suspect the driver.",
            ),
            Kind::BadAccess => (InvalidAccess, Medium, VALIDATE),
            Kind::OutOfMemory => (OutOfMemory, Medium, "Use less memory."),
            // The markers tell a deadlock from a hang, and the kernel does not.
            _ if matches!(self.incident.occasion, Occasion::Snapshot | Occasion::Death) => return None,
            Kind::Timeout => (Hang, High, self.hang_advice()),
            Kind::Other | Kind::Reset => (Unknown, Low, VALIDATE),
        };
        let mut verdict = verdict(kind, confidence, summary, &[next]);
        verdict.evidence.push(match &*account.description {
            "" => "Its line was removed when the dump was redacted.".into(),
            line => format!("Its line is \"{}\".", clip(line)),
        });
        self.weigh_account(&mut verdict, account);
        Some(verdict)
    }

    /// Says whose fault the verdict rests on.
    pub fn weigh_account(&self, verdict: &mut Verdict, account: &Account) {
        if let Some(owner) = &account.owner {
            verdict.evidence.push(format!("The kernel names the process: {owner}."));
        } else if account.whose == Whose::Unnamed {
            verdict.confidence = verdict.confidence.min(Confidence::Medium);
            verdict.evidence.push("However, the kernel does not say whose fault that was.".into());
        }
    }

    /// For another tool's output that names no cause.
    pub fn unexplained_import(&self) -> Verdict {
        let unknown = |summary: &str| verdict(VerdictKind::Unknown, Confidence::Low, summary, &[]);
        let binary = vendor_binary_kind(self.facts);
        if binary == RemovedBinary::RadvReport {
            let summary = "RADV reported that the GPU hung, and names no bad memory access.";
            verdict(VerdictKind::Hang, Confidence::Medium, summary, &[])
        } else if binary == RemovedBinary::Other {
            unknown("The cause is unknown, because vkfault can read none in this vendor binary.")
        } else if self.incident.accounts.is_empty() {
            Verdict { evidence: vec![DRIVERS.into()], ..unknown("The kernel's log holds no GPU fault.") }
        } else {
            unknown("The cause is unknown, because the kernel's log tells only of a reset.")
        }
    }

    /// Adds the faults that confirm the verdict, and those that it ignores.
    pub fn add_accounts(&self, verdict: &mut Verdict) {
        let Verdict { kind, evidence, next_steps, .. } = verdict;
        let logged = self.incident.accounts.iter().filter(|account| account.source == FaultSource::Kernel);
        let own = logged.clone().filter(|account| account.belongs);
        if own.clone().any(|account| account.twin.is_some()) {
            evidence.push("The kernel's log has a fault in the same page.".into());
        }
        let unsaid =
            own.filter(|account| account.address.is_none() && !verdict.summary.contains(&account.meaning));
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
            next_steps.insert(0, CAPTURE.into());
        }
    }
}
