//! Shader lines in the text report.

use super::page::{Page, join};
use crate::report::units::count;
use crate::report::{CallSite, InstructionSite, Location, LocationMethod, Report, Suspect};

const MOST_CANDIDATES: usize = 5;
const MOST_SITES: usize = 8;
const MOST_LINES: usize = 8;
const MOST_CALLERS: usize = 4;
/// Lines up with the values of fields.
pub const VALUE: &str = "            ";
pub const DETAIL: &str = "      ";

fn spot(file: &Option<String>, line: Option<u32>, function: &Option<String>) -> String {
    let line = line.map(|line| line.to_string()).unwrap_or_default();
    join(
        " in ",
        [&join(":", [file.as_deref().unwrap_or_default(), &line]), function.as_deref().unwrap_or_default()],
    )
}

/// Such as `emit.comp:41 in spawn`, or without a line `spawn in the compute shader`.
pub fn place(location: &Location) -> String {
    if location.line.is_none() && location.spirv_offset.is_some() {
        // `%4` is the id of a function that has no name.
        let function = location.function.as_deref().filter(|name| *name != "main" && !name.starts_with('%'));
        let shader = join(" ", ["the", location.stage.as_deref().unwrap_or_default(), "shader"]);
        return join(" in ", [function.unwrap_or_default(), &shader]);
    }
    let named = spot(&location.file, location.line, &location.function);
    if named.is_empty() { "an unnamed place".into() } else { named }
}

/// A candidate's place and what it does there.
fn candidate(location: &Location) -> String {
    match (location.line, &location.description) {
        (Some(_), _) => join(", ", [&place(location), &location.reason]),
        (None, Some(deed)) => format!("{} {deed}", place(location)),
        (None, None) => format!("{}, in {}", location.reason, place(location)),
    }
}

/// The source line, or else what it does; the machine instruction; and the callers. Below the first screen, a place
/// without a line also shows its SPIR-V.
pub fn details(page: &mut Page, indent: &str, location: &Location) {
    let is_said = location.method == LocationMethod::Candidate && location.line.is_none();
    match location.excerpt.iter().find(|source| Some(source.line) == location.line) {
        Some(source) => {
            page.line(&format!("{indent}{} | ", source.line), source.text.replace('\t', "    ").trim_end())
        }
        None => location.description.iter().filter(|_| !is_said).for_each(|deed| page.line(indent, deed)),
    }
    if let Some(offset) = location.spirv_offset.filter(|_| location.line.is_none() && indent != VALUE) {
        // Candidates may begin on the first screen.
        let instruction = location.spirv_instruction.as_deref().filter(|_| !is_said).unwrap_or_default();
        page.line(indent, &join(": ", [&format!("at SPIR-V offset {offset:#x}"), instruction]));
    }
    location.machine_instruction.iter().for_each(|instruction| page.line(indent, instruction));
    for caller in location.inlined_at.iter().take(MOST_CALLERS) {
        page.line(indent, &inlined_at(caller));
    }
}

pub fn inlined_at(caller: &CallSite) -> String {
    format!("inlined at {}", spot(&caller.file, caller.line, &caller.function))
}

pub fn first_location(page: &mut Page, suspect: &Suspect) {
    let Some(first) = suspect.locations.first() else { return };
    let others = suspect.locations.len() as u64 - 1;
    // The loops around a stuck one are no alternatives to it.
    let is_alone = others == 0 || first.rounds.is_some();
    let others = if is_alone { String::new() } else { format!("or {} below", count(others, "other place")) };
    if first.method == LocationMethod::Candidate {
        page.field("Candidate", &join(", ", [&candidate(first), &others]));
    } else {
        page.field("Source", &join(", ", [&place(first), &others]));
    }
    details(page, VALUE, first);
}

pub fn candidates(page: &mut Page, report: &Report) {
    let locations = report.suspects.first().map_or(&[][..], |first| &first.locations);
    let others: Vec<_> =
        locations.iter().skip(1).filter(|location| location.method == LocationMethod::Candidate).collect();
    if !others.is_empty() {
        page.heading("Other lines that can cause this");
    }
    for location in others.iter().take(MOST_CANDIDATES) {
        page.line("  - ", &candidate(location));
        details(page, DETAIL, location);
    }
    page.more(others.len(), MOST_CANDIDATES, "more line");
}

pub fn instructions(page: &mut Page, sites: &[InstructionSite]) {
    if !sites.is_empty() {
        page.heading("Instruction addresses");
    }
    for site in sites.iter().take(MOST_SITES) {
        let times = if site.count == 1 { String::new() } else { format!("{} times", site.count) };
        let pipeline = site.pipeline.clone().or(site.pipeline_handle.map(|handle| handle.to_string()));
        let pipeline = pipeline.map(|name| format!("in pipeline {name}")).unwrap_or_default();
        let unmapped = site.unmapped.as_ref().map(|why| format!("unmapped: {why}")).unwrap_or_default();
        let spread = if site.locations.len() > 1 { "imprecise, and on one of these lines" } else { "" };
        let blame = if site.at_fault { "at fault" } else { "" };
        page.line(
            "  ",
            &join(", ", [&site.address.to_string(), &times, blame, &pipeline, spread, &unmapped]),
        );
        for location in site.locations.iter().take(MOST_LINES) {
            page.line("    ", &place(location));
            details(page, DETAIL, location);
        }
        page.more(site.locations.len(), MOST_LINES, "more line");
    }
    page.more(sites.len(), MOST_SITES, "more site");
}
