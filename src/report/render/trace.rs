//! The shader trail in the text report.

use super::page::{Page, join};
use super::{faults, source};
use crate::report::units::{count, invocation};
use crate::report::{LocationMethod, Report, TraceStep, TraceStepKind};

/// Guilty steps are all shown.
const MOST_STEPS: usize = 8;

fn steps(report: &Report) -> &[TraceStep] {
    report.shader_trace.as_ref().map_or(&[], |trace| &trace.steps)
}

/// Such as `compute invocation (3, 0, 0); 8 were there, 1 with a bad address`.
pub fn invocations(step: &TraceStep) -> String {
    let one = step.location.invocation.map(invocation).unwrap_or_default();
    let one = join(" ", [step.location.stage.as_deref().unwrap_or_default(), &one]);
    match (step.count, step.bad_count) {
        (1, _) => one,
        (all, 0) => format!("{one}; {all} were there"),
        (all, bad) if step.address.is_none() => {
            format!("{one}; {all} were there, {bad} with a bad descriptor")
        }
        (all, bad) => format!("{one}; {all} were there, {bad} with a bad address"),
    }
}

pub fn resource(step: &TraceStep) -> String {
    let Some([name, size, place, life]) = step.resources.first().map(faults::resource) else {
        return String::new();
    };
    format!("{name}, {size}, {life}; the address is {place}")
}

/// The fields that follow the first suspect's.
pub fn culprit(page: &mut Page, report: &Report) {
    let Some(step) = steps(report).first().filter(|step| step.guilty) else { return };
    let shown = report.suspects.first().and_then(|first| first.locations.first());
    if shown.is_none_or(|shown| shown.method != LocationMethod::ShaderTrace) {
        let aside = if report.suspects.is_empty() { "" } else { "not found in the first suspect's shaders" };
        page.blank();
        page.field("Source", &join(", ", [&source::place(&step.location), aside]));
        source::details(page, source::VALUE, &step.location);
    }
    page.field(if step.kind == TraceStepKind::Loop { "Loop" } else { "Access" }, &step.location.reason);
    page.field("Thread", &invocations(step));
    page.field("Resource", &resource(step));
}

pub fn open_steps(page: &mut Page, report: &Report) {
    let steps = steps(report);
    // The first screen has said all about a lone culprit.
    if matches!(steps, [] | [TraceStep { guilty: true, unmapped: None, .. }]) {
        return;
    }
    page.heading("In progress in traced shaders");
    let shown = steps.iter().filter(|step| step.guilty).count().max(MOST_STEPS);
    for step in steps.iter().take(shown) {
        page.line("  - ", &join(", ", [&source::place(&step.location), &step.location.reason]));
        source::details(page, source::DETAIL, &step.location);
        let unmapped = step.unmapped.as_ref().map(|why| format!("unmapped: {why}")).unwrap_or_default();
        for line in [unmapped, invocations(step), resource(step)].iter().filter(|line| !line.is_empty()) {
            page.line(source::DETAIL, line);
        }
    }
    let unlisted = report.shader_trace.as_ref().map_or(0, |trace| trace.more_steps);
    let hidden = steps.len().saturating_sub(shown) as u64 + unlisted;
    if hidden > 0 {
        page.line("  ", &format!("and {}", count(hidden, "more place")));
    }
}
