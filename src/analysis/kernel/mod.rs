//! Faults told of outside Vulkan: in the kernel's log, and in the vendor binary.
//!
//! `accounts` lists them and decides which are this failure's. `verdict` draws on them.

pub mod accounts;
pub mod redacted;
mod restart;
mod verdict;

use super::causes::KERNEL_LOG;
use super::vendor::kernel;
use crate::format::model::Facts;
use crate::report::{KernelLog, Report};

/// Whether the facts are another tool's output, which tells nothing of commands or resources.
pub fn is_import(facts: &Facts) -> bool {
    let Facts { capture, device, loss, faults, submissions, objects, .. } = facts;
    (capture.is_none() && device.is_none() && loss.is_none())
        && (faults.is_empty() && submissions.is_empty() && objects.is_empty())
        && (facts.kernel_log.is_some() || !facts.vendor_binary.is_empty() || facts.redaction.is_some())
}

/// Puts the log itself into the report.
pub fn add(report: &mut Report, facts: &Facts) {
    restart::advise(report, facts);
    let Some(log) = &facts.kernel_log else { return };
    let steps = &mut report.verdict.next_steps;
    steps.retain(|step| step != KERNEL_LOG);
    steps.extend(log.core_dumps.first().map(|path| {
        format!("As root, copy the kernel's own dump from {path}. It is deleted within minutes of the fault.")
    }));
    report.kernel_log = Some(KernelLog {
        source: log.source.clone(),
        faults: kernel::events(accounts::newest(log)).len() as u64,
        lines: accounts::newest(log).iter().map(|line| line.text.clone()).collect(),
        core_dumps: log.core_dumps.clone(),
    });
}
