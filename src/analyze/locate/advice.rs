//! Says how another run could give the exact line.

use super::library::Library;
use crate::format::model::{Facts, Stage};
use crate::report::{LocationMethod, Report, TRACE_ADVICE, VerdictKind};
use crate::symbolize::spirv::Suspicion;
use std::collections::BTreeSet;

/// `VK_DRIVER_ID_MESA_RADV`.
const RADV: i32 = 3;

/// `stages` are the first suspect's.
pub fn advise(
    report: &mut Report,
    facts: &Facts,
    library: &Library,
    stages: &[&Stage],
    suspicion: Option<Suspicion>,
) {
    let method = report.suspects.first().and_then(|first| first.locations.first()).map(|first| first.method);
    if method.is_some_and(|method| method != LocationMethod::Candidate) {
        return;
    }
    let is_radv = facts.device.as_ref().is_some_and(|device| device.driver_id == RADV);
    if method.is_some() && is_radv && facts.vendor_binary.is_empty() {
        let step = "Capture again with --driver-diagnostics, so that RADV tells where its waves stood.";
        report.verdict.next_steps.push(step.into());
    }
    let suspicions = match report.verdict.kind {
        VerdictKind::Unknown => vec![Suspicion::BadAccess, Suspicion::Hang],
        _ => Vec::from_iter(suspicion),
    };
    let is_worth_it = |stage: &&&Stage| {
        library.module(stage).is_some_and(|module| {
            suspicions
                .iter()
                .any(|&suspicion| module.is_traceable(&stage.entry_point, stage.stage, suspicion))
        })
    };
    let hashes = stages.iter().filter(is_worth_it).filter_map(|stage| stage.shader);
    let hashes: BTreeSet<_> = hashes.map(|hash| format!("{:.16}", hash.to_string())).collect();
    if facts.trail.is_none() && !hashes.is_empty() {
        let program = facts.capture.as_ref().and_then(|capture| command_line(&capture.command));
        report.verdict.next_steps.push(format!(
            "{TRACE_ADVICE}vkfault capture --trace-shaders={} -- {}",
            Vec::from_iter(hashes).join(","),
            program.as_deref().unwrap_or("PROGRAM")
        ));
    }
}

/// `None` if the program is not known, or a word of it cannot be shown as it is.
fn command_line(words: &[String]) -> Option<String> {
    shlex::try_join(words.iter().map(String::as_str))
        .ok()
        .filter(|line| !line.is_empty() && !line.contains(char::is_control))
}
