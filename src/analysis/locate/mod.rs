//! Finds the shader lines behind a failure: from the trail or instruction addresses where there are any, else as candidates.

mod addresses;
mod advice;
mod library;
mod traced;

pub use addresses::Pointers;

use super::commands::Commands;
use super::incident::{Incident, address_type};
use super::objects::{clip, stage_name};
use super::suspects::Ranking;
use super::symbolize::Place;
use super::symbolize::spirv::Suspicion;
use super::trail::Findings;
use crate::format::model::{Facts, Stage};
use crate::report::*;
use library::Library;
use std::path::PathBuf;
use traced::Traced;

/// Only so many suspects get candidates, since each takes reading its shaders.
const SUSPECTS_WITH_CANDIDATES: usize = 3;
const MOST_CANDIDATES: usize = 12;
const MOST_LOCATIONS: usize = 64;
const MOST_CALLERS: usize = 32;

pub struct Search<'a, 'w> {
    pub facts: &'a Facts,
    pub incident: &'w Incident,
    pub commands: Commands<'a, 'w>,
    pub ranking: &'w Ranking<'a>,
    pub pointers: &'w Pointers<'a>,
    pub trail: &'w Findings,
    pub symbols: &'w [PathBuf],
}

impl Search<'_, '_> {
    /// Fills in `instructions`, `shader_trace` and the suspects' locations.
    pub fn add_to(&self, report: &mut Report, resources_at_spot: impl Fn(usize) -> Vec<Resource>) {
        let steps: Vec<_> =
            self.ranking.accused.iter().map(|accused| &self.commands.work.steps[accused.step]).collect();
        let programs: Vec<_> = steps.iter().map(|step| self.commands.programs_and_libraries(step)).collect();
        let stages: Vec<_> = steps.iter().map(|step| self.commands.stages(step)).collect();
        let suspicion = self.suspicion(report.verdict.kind);

        let searched = if self.pointers.has_waves() { stages.len() } else { SUSPECTS_WITH_CANDIDATES };
        let is_needed =
            suspicion.is_some() || self.pointers.has_waves() || report.verdict.kind == VerdictKind::Unknown;
        let to_trace = advice::stages_to_trace(self.commands, self.ranking);
        let wanted = (stages.iter().take(searched).flatten().map(|(_, stage)| stage))
            .chain(to_trace.iter().flatten())
            .filter(|_| is_needed)
            .filter_map(|stage| stage.shader);
        let traced = Traced::new(self.facts, self.trail, report.verdict.kind);
        let library = Library::open(
            self.facts,
            wanted.chain(traced.shaders()),
            self.pointers.pipelines(),
            self.symbols,
        );
        let trace = traced.describe(&library, resources_at_spot);
        let shaders_of = |suspect: usize| -> Vec<&Stage> {
            stages.get(suspect).into_iter().flatten().map(|(_, stage)| *stage).collect()
        };

        let sites = self.pointers.resolve(&library, &stages);
        for (index, suspect) in report.suspects.iter_mut().enumerate() {
            let is_own = |site: &&addresses::Resolved| {
                site.program.is_some_and(|program| programs[index].iter().any(|own| own.id == program.id))
            };
            suspect.locations = fold(sites.iter().filter(is_own).flat_map(|site| &site.site.locations));
            // Many waves at a load do not explain a bad write.
            suspect.locations.sort_by_key(|location| {
                suspicion.is_some_and(|suspicion| library.is_innocent(location, suspicion))
            });
            suspect.locations.splice(..0, traced.locations(&trace, &shaders_of(index)));
            if let Some(suspicion) =
                suspicion.filter(|_| suspect.locations.is_empty() && index < SUSPECTS_WITH_CANDIDATES)
            {
                suspect.locations = candidates(&library, shaders_of(index).into_iter(), suspicion);
            }
        }
        report.instructions = sites.into_iter().map(|resolved| resolved.site).collect();
        report.missing.extend(self.pointers.left_out());
        report.shader_trace = self.facts.trail.is_some().then_some(trace);
        advice::advise(report, self.facts, &library, to_trace.as_deref(), suspicion);
        report
            .missing
            .extend(library.shortcomings(report.suspects.first().map_or(&[], |first| &first.locations)));
    }

    /// What a shader would have done to earn this verdict.
    fn suspicion(&self, verdict: VerdictKind) -> Option<Suspicion> {
        use VerdictKind::*;
        match (verdict, self.trail.access.as_ref().or(self.incident.main_access()).map(address_type)) {
            (Hang, _) => Some(Suspicion::Hang),
            (ShaderAbort, _) => Some(Suspicion::Abort),
            (_, Some(AddressType::WriteInvalid)) => Some(Suspicion::BadWrite),
            (_, Some(AddressType::ReadInvalid)) => Some(Suspicion::BadRead),
            (_, Some(AddressType::ExecuteInvalid)) => None,
            (UseAfterFree | OutOfBounds | NullPointer | WildPointer | InvalidAccess | ProcessCrash, _) => {
                Some(Suspicion::BadAccess)
            }
            _ => None,
        }
    }
}

fn candidates<'a>(
    library: &Library,
    stages: impl Iterator<Item = &'a Stage>,
    suspicion: Suspicion,
) -> Vec<Location> {
    let mut ranked = Vec::new();
    for stage in stages {
        let Some(module) = library.module(stage) else { continue };
        let found =
            module.candidates(&stage.entry_point, stage.stage, suspicion).into_iter().take(MOST_CANDIDATES);
        for (rank, (offset, reason)) in found.enumerate() {
            let located = |place| in_spirv(place, stage, offset, LocationMethod::Candidate, reason);
            ranked.extend(module.place(offset).map(|place| (rank, located(place))));
        }
    }
    ranked.sort_by_key(|(rank, _)| *rank);
    ranked.into_iter().take(MOST_CANDIDATES).map(|(_, location)| location).collect()
}

/// One entry for each line, in the order of their first appearance.
fn fold<'a>(locations: impl Iterator<Item = &'a Location>) -> Vec<Location> {
    let mut folded: Vec<Location> = Vec::new();
    for location in locations {
        let key = |one: &Location| {
            (one.file.clone(), one.line, one.function.clone(), one.inlined_at.clone(), one.reason.clone())
        };
        match folded.iter().position(|known| {
            location.line.is_some() && known.line == location.line && key(known) == key(location)
        }) {
            Some(index) => folded[index].count = folded[index].count.saturating_add(location.count),
            None if folded.len() < MOST_LOCATIONS => folded.push(location.clone()),
            None => {}
        }
    }
    folded
}

/// A place, without its instruction.
fn location(place: &Place, method: LocationMethod, reason: &str) -> Location {
    let text = |text: &Option<String>| text.as_deref().map(clip);
    let mut frames = place.frames.iter().map(|frame| CallSite {
        file: text(&frame.file),
        line: frame.line,
        column: frame.column,
        function: text(&frame.function),
    });
    let CallSite { file, line, column, function } =
        frames.next().unwrap_or(CallSite { file: None, line: None, column: None, function: None });
    Location {
        file,
        line,
        column,
        function,
        method,
        reason: reason.into(),
        stage: None,
        shader: None,
        inlined_at: frames.take(MOST_CALLERS).collect(),
        excerpt: place
            .excerpt
            .iter()
            .map(|(line, text)| SourceLine { line: *line, text: clip(text) })
            .collect(),
        spirv_offset: None,
        spirv_instruction: None,
        machine_instruction: None,
        disassembly: (place.listing.iter())
            .map(|listed| DisassemblyLine {
                offset: Hex(listed.offset),
                text: clip(&listed.text),
                marked: listed.is_place,
            })
            .collect(),
        count: 0,
        address: None,
        invocation: None,
        rounds: None,
    }
}

fn in_spirv(place: Place, stage: &Stage, offset: u32, method: LocationMethod, reason: &str) -> Location {
    Location {
        stage: Some(stage_name(stage.stage)),
        shader: stage.shader.map(|hash| hash.to_string()),
        spirv_offset: Some(offset),
        spirv_instruction: place.instruction.as_deref().map(clip),
        ..location(&place, method, reason)
    }
}
