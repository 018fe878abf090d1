//! Says how another run could give the exact line.

use super::library::Library;
use crate::analysis::blame::suspects::Ranking;
use crate::analysis::reconstruct::commands::Commands;
use crate::analysis::reconstruct::objects::is_radv;
use crate::analysis::reconstruct::steps::{Event, Step};
use crate::analysis::symbolize::spirv::Suspicion;
use crate::analysis::verdict::Advice;
use crate::format::model::{Capture, Facts, Stage};
use crate::report::{Confidence, Location, LocationMethod, VerdictKind};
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

/// `first` is the first suspect's best location. `stages` are those of [`stages_to_trace`].
pub fn advise(
    kind: VerdictKind,
    first: Option<&Location>,
    facts: &Facts,
    library: &Library,
    stages: Option<&[&Stage]>,
    suspicion: Option<Suspicion>,
) -> Vec<Advice> {
    let mut advice = Vec::new();
    let method = first.map(|first| first.method);
    if method.is_some_and(|method| method != LocationMethod::Candidate) {
        return advice;
    }
    if method.is_some() && is_radv(facts) && facts.vendor_binary.is_empty() {
        advice.push(Advice::CaptureWaves);
    }
    let suspicions = match kind {
        VerdictKind::Unknown => vec![Suspicion::BadAccess, Suspicion::Hang],
        _ => Vec::from_iter(suspicion),
    };
    if facts.trail.is_some() || suspicions.iter().all(|&suspicion| suspicion == Suspicion::Abort) {
        return advice;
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
                return advice;
            }
            format!("={}", Vec::from_iter(hashes).join(","))
        }
        None => String::new(),
    };
    let program = facts.capture.as_ref().and_then(command_line);
    let program = program.as_deref().unwrap_or("PROGRAM");
    advice.push(Advice::TraceShaders {
        command: format!("vkfault capture --trace-shaders{selection} -- {program}"),
    });
    advice
}

/// `None` if the program is not known, or a word of it cannot be shown as it is.
fn command_line(Capture { command, process, .. }: &Capture) -> Option<String> {
    let is_from_windows = process.executable.as_bytes().get(1..3) == Some(b":\\");
    let for_windows = || {
        // Its two shells agree only on plain words and simple quotes.
        let quoted = command.iter().map(|word| match word {
            _ if word.contains(['"', '%', '$', '`', '!']) || word.ends_with('\\') => None,
            _ if !word.is_empty() && word.chars().all(|c| c.is_alphanumeric() || r"\/:._-".contains(c)) => {
                Some(word.clone())
            }
            _ => Some(format!("\"{word}\"")),
        });
        Some(quoted.collect::<Option<Vec<_>>>()?.join(" "))
    };
    let line = if is_from_windows {
        for_windows()
    } else {
        shlex::try_join(command.iter().map(String::as_str)).ok()
    };
    line.filter(|line| !line.is_empty() && !line.contains(char::is_control))
}
