//! The verdict from what the driver reported, when that is no failed memory access, and what its other reports add.

use super::{Advice, Case, Conclusion, verdict};
use crate::analysis::reconstruct::incident::{
    self, Incident, Occasion, SC_COMMAND_BUFFER_FULL, SC_CRITICAL, SC_INVALID_API_USAGE, sc_fault,
};
use crate::analysis::reconstruct::objects::clip;
use crate::analysis::reconstruct::steps::{Run, Standing};
use crate::analysis::reconstruct::{abort_messages, enum_names};
use crate::analysis::vendor::codes::{self, Meaning};
use crate::format::model::*;
use crate::report::units::{count, nanoseconds};
use crate::report::{Confidence, VerdictKind, WorkState};

impl Case<'_, '_> {
    pub fn reported_cause(&self) -> Option<Conclusion> {
        use {Confidence::*, VerdictKind::*};
        let faults = self.incident.faults();
        let has_address =
            |wanted| faults.clone().flat_map(|f| &f.addresses).any(|a| a.address_type == wanted);
        Some(if let Some(data) = self.incident.abort_messages() {
            let summary = match abort_messages::messages(data).0.first() {
                Some(message) => format!("A shader aborted: \"{}\"", clip(message)),
                None => "A shader aborted, and left no message.".into(),
            };
            let next = Advice::FindAbortCondition;
            let evidence = vec!["The driver returned the data of an OpAbortKHR instruction.".into()];
            Conclusion { evidence, ..verdict(ShaderAbort, High, summary, &[next]) }
        } else if self.vendor_records().any(|(_, meaning)| meaning == Some(Meaning::OutOfMemory)) {
            let next = Advice::SplitRenderPass;
            let evidence = vec!["Its fault report has the vendor's code for that.".into()];
            Conclusion {
                evidence,
                ..verdict(
                    OutOfMemory,
                    High,
                    "The driver reported that the device ran out of memory.",
                    &[next],
                )
            }
        } else if has_address(FaultAddressType::InstructionPointerInvalid) {
            let next = Advice::ValidateSuspectsShaders;
            verdict(InvalidInstruction, High, "The driver reported an invalid shader instruction.", &[next])
        } else if has_address(FaultAddressType::InstructionPointerFault) {
            let summary = "A shader instruction faulted, and the driver does not say at which data address.";
            verdict(InvalidAccess, Low, summary, &[Advice::Validate, Advice::ReadKernelLog])
        } else if self.incident.has_flag(khr_flag::WATCHDOG_TIMEOUT) {
            let evidence = vec!["Its fault report has the flag WATCHDOG_TIMEOUT.".into()];
            let summary = "The driver reported that work timed out.";
            Conclusion { evidence, ..verdict(Hang, High, summary, &[self.hang_advice()]) }
        } else {
            let (level, fault_type) = sc_fault(self.incident)?;
            self.sc(level, fault_type)
        })
    }

    fn sc(&self, level: i32, fault_type: i32) -> Conclusion {
        use VerdictKind::*;
        let ask = Advice::AskScVendor;
        let (kind, what, next) = match fault_type {
            SC_INVALID_API_USAGE => (ApiMisuse, "invalid use of the API", Advice::ValidateSc),
            SC_COMMAND_BUFFER_FULL => (
                OutOfMemory,
                "that a command buffer ran out of its reserved memory",
                Advice::ReserveCommandMemory,
            ),
            2 => (Unknown, "a fault in itself", ask),
            3 => (Unknown, "a fault in another part of the system", ask),
            4 => (Unknown, "a fault in the physical device", ask),
            _ => (Unknown, "a fault, and not of what kind", ask),
        };
        let critical = if level == SC_CRITICAL { " The fault is critical." } else { "" };
        let (level_name, type_name) = (enum_names::fault_level(level), enum_names::fault_type(fault_type));
        let mut evidence = vec![format!(
            "The Vulkan SC fault has level {} and type {}.",
            level_name.to_uppercase(),
            type_name.to_uppercase()
        )];
        let may_be_bystander = level != SC_CRITICAL && self.incident.occasion == Occasion::Loss;
        if may_be_bystander {
            evidence.push("However, it is not critical, so the loss may have another cause.".into());
        }
        let confidence = if kind == Unknown || may_be_bystander { Confidence::Low } else { Confidence::High };
        Conclusion {
            evidence,
            ..verdict(kind, confidence, format!("The driver reported {what}.{critical}"), &[next])
        }
    }

    fn vendor_records(&self) -> impl Iterator<Item = (&VendorFault, Option<Meaning>)> {
        let records = self.incident.faults().flat_map(|fault| &fault.vendor);
        records.map(|record| {
            (record, codes::decode(self.facts.device.as_ref(), record).map(|code| code.meaning))
        })
    }

    /// For a loss or a fault of which the driver named no cause.
    pub fn unexplained(&self) -> Conclusion {
        let (facts, incident) = (self.facts, self.incident);
        let answered = incident.is_answered(facts);
        let has_source = |Sources { ext_fault, khr_fault, sc_fault, .. }| ext_fault || khr_fault || sc_fault;
        let unreadable = incident
            .faults()
            .flat_map(|f| &f.addresses)
            .any(|a| matches!(a.address_type, FaultAddressType::Other(_)));
        let because = if let Some((record, _)) = self.vendor_records().find(|(_, meaning)| meaning.is_none())
        {
            format!(
                "the driver gave only a code of its own: {:#x} \"{}\"",
                record.code,
                clip(&record.description)
            )
        } else if unreadable {
            "the driver reported a kind of address that this vkfault does not know".into()
        } else if incident.occasion != Occasion::Loss {
            "the driver's report of the fault names none".into()
        } else if answered && incident.has_flag(khr_flag::OVERFLOW) {
            "the driver dropped earlier fault reports, and those that it kept name none".into()
        } else if answered && !self.ranking.accused.is_empty() {
            return self.hang();
        } else if answered {
            "the driver reported no fault, and no recorded command was running".into()
        } else if incident.faults().next().is_some() {
            "the driver did not describe the fault when asked".into()
        } else if facts.device.as_ref().is_some_and(|device| !has_source(device.sources)) {
            "the driver has no way to report faults. A hang and a bad memory access look alike without one"
                .into()
        } else {
            "the dump holds no answer from the driver".into()
        };
        let summary = format!("The cause is unknown, because {because}.");
        verdict(VerdictKind::Unknown, Confidence::Low, summary, &[Advice::ReadKernelLog, Advice::Validate])
    }

    fn hang(&self) -> Conclusion {
        let (confidence, summary) = match self.first_step().map(|step| (step.state, step.standing)) {
            Some((WorkState::InFlight, _)) if self.caveats.stale_by.is_none() => {
                (Confidence::Medium, "The GPU started work that it never finished")
            }
            Some((WorkState::Unknown, Standing::Front)) => {
                (Confidence::Medium, "The GPU stopped partway through its work")
            }
            _ => (Confidence::Low, "The device was lost with work pending"),
        };
        let summary = format!("{summary}, and the driver reported no bad memory access.");
        let mut hang =
            verdict(VerdictKind::Hang, confidence, summary, &[self.hang_advice(), Advice::ReadKernelLog]);
        hang.evidence.push(
            "The driver answered the fault query with no faulting address, as after a timeout. A fault that it \
             failed to notice would look the same."
                .into(),
        );
        hang
    }

    /// Adds what else the driver reported.
    pub fn add_faults(&self, verdict: &mut Conclusion) {
        let Incident { occasion, records, time, .. } = self.incident;
        let recovered = records.iter().filter(|record| record.is_recovered(*occasion));
        if self.incident.faults().next().is_some()
            && recovered.clone().filter(|r| r.belongs).count() == self.incident.faults().count()
        {
            verdict.summary += " The driver recovered from the fault.";
            let is_open = |run: &Run| run.submission.finished.or(run.submission.signalled).is_none();
            if self.commands.work.runs.iter().any(is_open) {
                verdict.evidence.push(
                    "However, the work had not been seen to finish, and a driver can take seconds to give up on it.".into(),
                );
            }
        }
        let repeats: u64 =
            records.iter().filter(|record| record.belongs).map(|record| record.count).max().unwrap_or(0);
        if repeats > 1 {
            verdict.evidence.push(format!("The driver gave the same report {repeats} times."));
        }
        let earlier = records.iter().filter(|record| !record.belongs);
        if let Some(last) = earlier.clone().map(|record| record.fault.time).max() {
            let all_recovered = earlier.clone().all(|record| record.is_recovered(*occasion));
            verdict.evidence.push(format!(
                "The driver had {} {} before, most recently {} earlier. The verdict does not rest on that.",
                if all_recovered { "recovered from" } else { "reported" },
                count(earlier.map(|record| record.count).sum(), "fault"),
                nanoseconds(incident::age(last, *time)),
            ));
        }
        if records.iter().any(|record| incident::follows_dropped_faults(&record.fault)) {
            verdict.evidence.push("Earlier faults were lost: the driver had no room to keep them.".into());
        }
    }
}
