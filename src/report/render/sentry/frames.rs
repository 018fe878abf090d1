//! The stack trace: the first suspect, then the shader's callers, then the line itself.

use super::name;
use crate::report::*;
use serde::Serialize;
use std::cmp::Ordering::{Equal, Greater, Less};

#[derive(Default, Serialize)]
pub struct Frame {
    function: Option<String>,
    /// The pipeline.
    package: Option<String>,
    filename: Option<String>,
    lineno: Option<u32>,
    colno: Option<u32>,
    pre_context: Vec<String>,
    context_line: Option<String>,
    post_context: Vec<String>,
    in_app: bool,
    vars: Option<Finding>,
}

/// How the innermost frame is known.
#[derive(Serialize)]
struct Finding {
    method: LocationMethod,
    reason: String,
}

/// Outermost first, as Sentry wants them.
pub fn frames(report: &Report) -> Vec<Frame> {
    let suspect = report.suspects.first();
    let package = suspect.and_then(|suspect| suspect.pipeline.as_deref()).map(name);
    let command = suspect.map(|suspect| Frame { function: Some(name(&suspect.command)), ..Frame::default() });
    let shader = known_location(report).into_iter().flat_map(|location| {
        let callers = location.inlined_at.iter().rev();
        callers
            .map(|call| place(&call.function, &call.file, call.line, call.column))
            .chain([innermost(location)])
    });
    command.into_iter().chain(shader).map(|frame| Frame { package: package.clone(), ..frame }).collect()
}

fn known_location(report: &Report) -> Option<&Location> {
    let is_known = |location: &&Location| location.method != LocationMethod::Candidate;
    match report.suspects.first() {
        Some(suspect) => suspect.locations.iter().find(is_known),
        None => {
            let steps = report.shader_trace.iter().flat_map(|trace| &trace.steps);
            let traced = steps.filter(|step| step.guilty).map(|step| &step.location);
            let at_fault = report.instructions.iter().filter(|site| site.at_fault);
            traced.chain(at_fault.flat_map(|site| &site.locations)).next()
        }
    }
}

/// The first suspect's inferred lines, likeliest first.
pub fn candidates(report: &Report) -> impl Iterator<Item = String> {
    let locations = report.suspects.iter().take(1).flat_map(|suspect| &suspect.locations);
    locations.filter(|location| location.method == LocationMethod::Candidate).filter_map(|location| {
        Some(name(&format!("{}:{}: {}", location.file.as_ref()?, location.line?, location.reason)))
    })
}

fn place(function: &Option<String>, file: &Option<String>, line: Option<u32>, column: Option<u32>) -> Frame {
    Frame {
        function: function.as_deref().map(name),
        filename: file.as_deref().map(name),
        lineno: line,
        colno: column,
        in_app: true,
        ..Frame::default()
    }
}

fn innermost(location: &Location) -> Frame {
    let lines = |side| {
        let on_side =
            location.excerpt.iter().filter(move |source| Some(source.line).cmp(&location.line) == side);
        on_side.map(|source| name(&source.text.replace('\t', "    ")))
    };
    Frame {
        pre_context: lines(Less).collect(),
        context_line: lines(Equal).next(),
        post_context: lines(Greater).collect(),
        vars: Some(Finding { method: location.method, reason: name(&location.reason) }),
        ..place(&location.function, &location.file, location.line, location.column)
    }
}
