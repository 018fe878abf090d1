//! The verdict from what the driver reported, when that is no failed memory access.

use super::incident::{Incident, Occasion, SC_CRITICAL, address_type};
use super::objects::clip;
use super::vendor::codes;
use super::vendor::codes::Meaning;
use super::verdict::{Case, verdict};
use super::walk::Standing;
use super::{abort, names};
use crate::format::model::*;
use crate::report::{AddressType, Confidence, State, Verdict, VerdictKind};

pub const VALIDATE: &str = "Run with the Khronos validation layer, synchronization validation included.";
pub const KERNEL_LOG: &str = "Read the kernel's log (journalctl -k) for the GPU driver's own account.";
const SC_COMMAND_BUFFER_FULL: i32 = 5;
const SC_INVALID_API_USAGE: i32 = 6;

/// The level and type of the Vulkan SC fault that says most: a critical one, and of a type that names a cause.
fn sc_fault(incident: &Incident) -> Option<(i32, i32)> {
    let faults = incident.faults().filter_map(|fault| match fault.origin {
        FaultOrigin::Sc { level, fault_type, .. } => Some((level, fault_type)),
        _ => None,
    });
    faults.min_by_key(|&(level, fault_type)| (level != SC_CRITICAL, !is_hosts_doing(fault_type)))
}

fn is_hosts_doing(fault_type: i32) -> bool {
    matches!(fault_type, SC_COMMAND_BUFFER_FULL | SC_INVALID_API_USAGE)
}

/// Whether the fault lay in a call of the program's, so that pending work has no part in it.
pub fn lies_on_the_host(incident: &Incident) -> bool {
    incident.occasion != Occasion::Loss && sc_fault(incident).is_some_and(|(_, kind)| is_hosts_doing(kind))
}

impl Case<'_, '_> {
    pub fn reported_cause(&self) -> Option<Verdict> {
        use {Confidence::*, VerdictKind::*};
        let faults = self.incident.faults();
        let has_address =
            |wanted| faults.clone().flat_map(|f| &f.addresses).any(|a| address_type(a) == wanted);
        Some(if let Some(data) = self.incident.abort_messages() {
            let summary = match abort::messages(data).0.first() {
                Some(message) => format!("A shader aborted: \"{}\"", clip(message)),
                None => "A shader aborted, and left no message.".into(),
            };
            let next = "Find the condition under which the first suspect's shaders abort.";
            let evidence = vec!["The driver returned the data of an OpAbortKHR instruction.".into()];
            Verdict { evidence, ..verdict(ShaderAbort, High, summary, &[next]) }
        } else if self.vendor_records().any(|(_, meaning)| meaning == Some(Meaning::OutOfMemory)) {
            let next = "Use less memory. On a tiling GPU, split the render pass that has the most geometry.";
            let evidence = vec!["Its fault report has the vendor's code for that.".into()];
            Verdict {
                evidence,
                ..verdict(
                    OutOfMemory,
                    High,
                    "The driver reported that the device ran out of memory.",
                    &[next],
                )
            }
        } else if has_address(AddressType::InstructionPointerInvalid) {
            let next = "Check the first suspect's shaders with spirv-val. If they pass, suspect the driver.";
            verdict(InvalidInstruction, High, "The driver reported an invalid shader instruction.", &[next])
        } else if has_address(AddressType::InstructionPointerFault) {
            let summary = "A shader instruction faulted, and the driver does not say at which data address.";
            verdict(InvalidAccess, Low, summary, &[VALIDATE, KERNEL_LOG])
        } else if self.incident.has_flag(khr_flag::WATCHDOG_TIMEOUT) {
            let evidence = vec!["Its fault report has the flag WATCHDOG_TIMEOUT.".into()];
            let summary = "The driver reported that work timed out.";
            Verdict { evidence, ..verdict(Hang, High, summary, &[self.hang_advice()]) }
        } else {
            let (level, fault_type) = sc_fault(self.incident)?;
            self.sc(level, fault_type)
        })
    }

    fn sc(&self, level: i32, fault_type: i32) -> Verdict {
        use VerdictKind::*;
        let ask = "Ask the driver's vendor: Vulkan SC gives no more than a fault's level and type.";
        let (kind, what, next) = match fault_type {
            SC_INVALID_API_USAGE => {
                (ApiMisuse, "invalid use of the API", "Run with the Vulkan SC validation layer.")
            }
            SC_COMMAND_BUFFER_FULL => (
                OutOfMemory,
                "that a command buffer ran out of its reserved memory",
                "Raise commandPoolReservedSize. vkGetCommandPoolMemoryConsumption tells how much is used.",
            ),
            2 => (Unknown, "a fault in itself", ask),
            3 => (Unknown, "a fault in another part of the system", ask),
            4 => (Unknown, "a fault in the physical device", ask),
            _ => (Unknown, "a fault, and not of what kind", ask),
        };
        let critical = if level == SC_CRITICAL { " The fault is critical." } else { "" };
        let (level_name, type_name) = (names::fault_level(level), names::fault_type(fault_type));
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
        Verdict {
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
    pub fn unexplained(&self) -> Verdict {
        let (facts, incident) = (self.facts, self.incident);
        let answered = incident.is_answered(facts);
        let has_source = |Sources { ext_fault, khr_fault, sc_fault, .. }| ext_fault || khr_fault || sc_fault;
        let unreadable =
            incident.faults().flat_map(|f| &f.addresses).any(|a| address_type(a) == AddressType::Other);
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
        verdict(VerdictKind::Unknown, Confidence::Low, summary, &[KERNEL_LOG, VALIDATE])
    }

    fn hang(&self) -> Verdict {
        let (confidence, summary) = match self.first_step().map(|step| (step.state, step.standing)) {
            Some((State::InFlight, _)) if self.caveats.stale_by.is_none() => {
                (Confidence::Medium, "The GPU started work that it never finished")
            }
            Some((State::Unknown, Standing::Front)) => {
                (Confidence::Medium, "The GPU stopped partway through its work")
            }
            _ => (Confidence::Low, "The device was lost with work pending"),
        };
        let summary = format!("{summary}, and the driver reported no bad memory access.");
        let mut hang = verdict(VerdictKind::Hang, confidence, summary, &[self.hang_advice(), KERNEL_LOG]);
        hang.evidence.push(
            "The driver answered the fault query with no faulting address, as after a timeout. A fault that it \
             failed to notice would look the same."
                .into(),
        );
        hang
    }
}
