//! Says how another run could give the exact line.

use super::library::Library;
use crate::analysis::commands::Commands;
use crate::analysis::objects::is_radv;
use crate::analysis::suspects::Ranking;
use crate::analysis::symbolize::spirv::Suspicion;
use crate::analysis::walk::{Event, Step};
use crate::format::model::{Facts, Stage};
use crate::report::{Confidence, LocationMethod, Report, TRACE_ADVICE, VerdictKind};
use std::collections::{BTreeSet, HashSet};

/// With more shaders than this under suspicion, the advice is to trace all.
const MOST_SHADERS: usize = 16;

/// The shaders that may be guilty. `None` if they are too many, or not all known.
pub fn stages_to_trace<'a>(commands: Commands<'a, '_>, ranking: &Ranking) -> Option<Vec<&'a Stage>> {
    let steps = &commands.work.steps;
    let sure = ranking.accused.first().filter(|first| first.confidence == Confidence::High);
    let is_suspect = |&(index, step): &(usize, &Step)| match sure {
        Some(first) => index == first.step,
        None => step.is_suspect() || ranking.finished_user.as_ref().is_some_and(|user| user.0 == index),
    };
    let (mut stages, mut seen) = (Vec::new(), HashSet::new());
    for (_, step) in steps.iter().enumerate().filter(is_suspect) {
        if matches!(step.event, Event::Unrecorded(_)) {
            return None;
        }
        if !seen.insert(Vec::from_iter(commands.programs(step).iter().map(|program| program.id))) {
            continue;
        }
        for (_, stage) in commands.stages(step) {
            if !stages.contains(&stage) {
                stages.push(stage);
            }
        }
        if stages.len() > MOST_SHADERS {
            return None;
        }
    }
    Some(stages)
}

/// `stages` are those of [`stages_to_trace`].
pub fn advise(
    report: &mut Report,
    facts: &Facts,
    library: &Library,
    stages: Option<&[&Stage]>,
    suspicion: Option<Suspicion>,
) {
    let method = report.suspects.first().and_then(|first| first.locations.first()).map(|first| first.method);
    if method.is_some_and(|method| method != LocationMethod::Candidate) {
        return;
    }
    if method.is_some() && is_radv(facts) && facts.vendor_binary.is_empty() {
        let step = "Capture again with --driver-diagnostics, so that RADV tells where its waves stood. \
                    RADV needs AMD's umr tool for that, installed and allowed to read the GPU.";
        report.verdict.next_steps.push(step.into());
    }
    let suspicions = match report.verdict.kind {
        VerdictKind::Unknown => vec![Suspicion::BadAccess, Suspicion::Hang],
        _ => Vec::from_iter(suspicion),
    };
    if facts.trail.is_some() || suspicions.iter().all(|&suspicion| suspicion == Suspicion::Abort) {
        return;
    }
    // A shader that the dump lacks may have anything in it.
    let is_worth_it = |stage: &&&Stage| {
        library.module(stage).is_none_or(|module| {
            suspicions
                .iter()
                .any(|&suspicion| module.is_traceable(&stage.entry_point, stage.stage, suspicion))
        })
    };
    let selection = match stages {
        Some(stages) => {
            let hashes = stages.iter().filter(is_worth_it).filter_map(|stage| stage.shader);
            let hashes: BTreeSet<_> = hashes.map(|hash| format!("{:.16}", hash.to_string())).collect();
            if hashes.is_empty() {
                return;
            }
            format!("={}", Vec::from_iter(hashes).join(","))
        }
        None => String::new(),
    };
    let program = facts.capture.as_ref().and_then(|capture| command_line(&capture.command));
    report.verdict.next_steps.push(format!(
        "{TRACE_ADVICE}vkfault capture --trace-shaders{selection} -- {}",
        program.as_deref().unwrap_or("PROGRAM")
    ));
}

/// `None` if the program is not known, or a word of it cannot be shown as it is.
fn command_line(words: &[String]) -> Option<String> {
    shlex::try_join(words.iter().map(String::as_str))
        .ok()
        .filter(|line| !line.is_empty() && !line.contains(char::is_control))
}
