//! The log, and the list of its crashes.

use super::system;
use crate::analysis::reconstruct::Scene;
use crate::analysis::reconstruct::incident::is_import;
use crate::analysis::reconstruct::logged_crashes::lines;
use crate::analysis::vendor::logs::{Crash, Source};
use crate::report::{self, NamedProcess, VerdictKind};

pub fn log(scene: &Scene) -> Option<report::KernelLog> {
    let (stored, lines, log) = (scene.facts.kernel_log.as_ref()?, lines(scene.facts), &scene.incident.log);
    let own = log.chosen().map(|crash| crash.lines(lines, &log.events)).unwrap_or_default();
    let (has_earlier, has_later) =
        log.chosen.map_or((false, false), |chosen| (chosen > 0, chosen + 1 < log.crashes.len()));
    let start = own.first().filter(|_| has_earlier).map_or(0, |&first| first);
    let end = own.last().filter(|_| has_later).map_or(lines.len(), |last| last + 1);
    Some(report::KernelLog {
        source: stored.source.clone(),
        faults: log.crashes.iter().map(|crash| crash.faults(&log.events).count() as u64).sum(),
        lines: lines.iter().map(|line| line.text.clone()).collect(),
        core_dumps: stored.core_dumps.clone(),
        around_crash: start..end,
        is_kernels: !lines.is_empty() && log.events.iter().all(|event| event.source() == Source::Kernel)
            || !is_import(scene.facts),
    })
}

/// `kinds` has the verdict on each crash of a log that is analysed by itself, and `kind` that on the chosen one.
pub fn list(scene: &Scene, kind: VerdictKind, kinds: &[VerdictKind]) -> Vec<report::Crash> {
    let (facts, log) = (scene.facts, &scene.incident.log);
    if !is_import(facts) || facts.kernel_log.is_none() {
        let time = facts.capture.as_ref().map(|capture| system::capture(capture, facts).time);
        return vec![report::Crash { number: 1, time, kind, process: process(scene), chosen: true }];
    }
    let crashes = log.crashes.iter().zip(kinds).zip(1..).map(|((crash, &its_kind), number)| {
        let chosen = log.chosen == Some(number as usize - 1);
        let (time, process) = (crash.time(lines(facts), &log.events), owner(scene, crash));
        report::Crash { number, time, kind: if chosen { kind } else { its_kind }, process, chosen }
    });
    crashes.collect()
}

/// The one that the verdict is about.
pub fn process(scene: &Scene) -> Option<NamedProcess> {
    match scene.facts.capture.as_ref().map(|capture| &capture.process) {
        Some(process) => Some(NamedProcess { name: Some(process.name.clone()), pid: Some(process.pid) }),
        None => owner(scene, scene.incident.log.chosen().filter(|_| is_import(scene.facts))?),
    }
}

fn owner(scene: &Scene, crash: &Crash) -> Option<NamedProcess> {
    crash
        .owner(&scene.incident.log.events)
        .map(|owner| NamedProcess { name: owner.name.clone(), pid: owner.pid })
}
