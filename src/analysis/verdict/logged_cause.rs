//! What a log's faults mean for the verdict, beyond their addresses.

use super::{Advice, Case, Conclusion, verdict};
use crate::analysis::reconstruct::incident::{Occasion, is_import};
use crate::analysis::reconstruct::logged_crashes::Whose;
use crate::analysis::reconstruct::logged_faults::{Account, page};
use crate::analysis::reconstruct::objects::clip;
use crate::analysis::reconstruct::redacted::vendor_binary_kind;
use crate::analysis::vendor::logs::Kind;
use crate::format::model::{FaultAddress, RemovedBinary};
use crate::report::{Confidence, FaultSource, VerdictKind};

const WRITERS: &str = "vkfault reads the kernel's lines from amdgpu, radeon, NVIDIA's own driver, nouveau, i915, xe, v3d, \
                       asahi and the drivers for Mali and Adreno, and a program's from RADV, DXVK and vkd3d-proton.";

impl Case<'_, '_> {
    /// The verdict from a log that has no address to go by, and the fault that it quotes.
    pub fn logged_cause(&self) -> Option<(Conclusion, &Account)> {
        use {Confidence::*, VerdictKind::*};
        let account = self.incident.logged_cause()?;
        let (kind, confidence, next) = match account.kind {
            Kind::BadInstruction => (InvalidInstruction, High, Advice::ValidateShaders),
            Kind::BadAccess | Kind::DoubtfulAccess => (InvalidAccess, Medium, Advice::Validate),
            Kind::FreedAccess => (UseAfterFree, Medium, Advice::Validate),
            Kind::OutOfMemory => (OutOfMemory, Medium, Advice::UseLessMemory),
            // The markers tell a deadlock from a hang, and the kernel does not.
            _ if matches!(self.incident.occasion, Occasion::Snapshot | Occasion::Death) => return None,
            Kind::Timeout if account.source == FaultSource::Kernel => (Hang, High, self.hang_advice()),
            // A page fault ends in a timeout too, and only the kernel's log is sure to show it.
            Kind::Timeout => (Hang, Medium, self.hang_advice()),
            _ => (Unknown, Low, Advice::Validate),
        };
        let mut verdict = quoting(account, kind, confidence, &[next]);
        self.weigh_account(&mut verdict, account);
        Some((verdict, account))
    }

    pub fn device_failure(&self) -> Option<(Conclusion, &Account)> {
        let account = self.incident.device_failure()?;
        let is_hardware = account.kind == Kind::HardwareFailure;
        let steps = match is_hardware {
            true => [
                Advice::UndoTuning,
                Advice::CheckPowerAndHeat,
                Advice::UpdateFirmware,
                Advice::TryAnotherMachine,
            ],
            false => [
                Advice::UpdateFirmware,
                Advice::UndoTuning,
                Advice::CheckPowerAndHeat,
                Advice::ReportToDriver,
            ],
        };
        let mut verdict = quoting(account, VerdictKind::DeviceFailure, Confidence::High, &steps);
        let mut doubt = |reason: &str| {
            verdict.confidence = Confidence::Medium;
            verdict.evidence.push(format!("However, {reason}."));
        };
        let mut earlier = self.incident.accounts.iter().take_while(|other| !std::ptr::eq(*other, account));
        if !is_hardware {
            doubt("work that hangs the GPU can take its firmware with it");
        } else if earlier.any(|other| other.is_consequence && other.kind == Kind::Timeout) {
            doubt(
                "work timed out first. That is how a driver notices such a failure, but it may have been a hang",
            );
        }
        if !is_import(self.facts) && account.time.is_none() {
            doubt("nothing but your adding it ties that part of the log to this dump");
        }
        verdict.summary += if is_hardware {
            " That is a failure of the machine, and not of a program."
        } else {
            " That points to the firmware or the driver, and not to a program."
        };
        Some((verdict, account))
    }

    /// The account that knows the memory at this address to have been freed.
    pub fn logged_free(&self, address: &FaultAddress) -> Option<&Account> {
        let accounts = self
            .incident
            .accounts
            .iter()
            .filter(|account| account.belongs && account.kind == Kind::FreedAccess);
        accounts.into_iter().find(|account| account.address.map(page) == Some(page(*address)))
    }

    /// Says whose fault the verdict rests on, and how far it can be trusted.
    pub fn weigh_account(&self, verdict: &mut Conclusion, account: &Account) {
        let log = &self.incident.log;
        let mut limit = Confidence::High;
        if let Some(owner) = &account.owner {
            let who = if account.source == FaultSource::ProgramLog { "log" } else { "kernel" };
            verdict.evidence.push(format!("The {who} names the process: {owner}."));
        } else if account.whose == Whose::Unnamed {
            limit = Confidence::Medium;
            let later = log
                .chosen()
                .and_then(|crash| log.events[crash.named_in?].finding.owner.as_ref())
                .filter(|_| is_import(self.facts));
            let later =
                later.map(|owner| format!(" It names {owner} only in what followed.")).unwrap_or_default();
            verdict.evidence.push(format!("However, the kernel does not say whose fault that was.{later}"));
        }
        if account.kind == Kind::DoubtfulAccess {
            limit = Confidence::Low;
        } else if account.source == FaultSource::CrashFile {
            limit = Confidence::Medium;
        }
        verdict.confidence = verdict.confidence.min(limit);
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
            Conclusion { evidence: vec![WRITERS.into()], ..unknown("The log holds no GPU fault.") }
        } else if self.incident.accounts().any(|account| account.kind == Kind::Loss) {
            unknown("The cause is unknown, because the log shows only that the device was lost.")
        } else {
            unknown("The cause is unknown, because the kernel's log tells only of a reset.")
        }
    }
}

fn quoting(account: &Account, kind: VerdictKind, confidence: Confidence, next: &[Advice]) -> Conclusion {
    let line = match &*account.description {
        "" => "Its line was removed when the dump was redacted.".into(),
        line => format!("Its line is \"{}\".", clip(line)),
    };
    let summary = format!("{} says: {}.", account.witness(), account.meaning);
    Conclusion { evidence: vec![line], ..verdict(kind, confidence, summary, next) }
}
