//! Finds the shader lines behind a failure: from the trail or instruction addresses where there are any, else as candidates.

mod addresses;
mod advice;
pub mod calls;
mod deeds;
mod library;
mod traced;

use super::blame::Blame;
use super::blame::trail::as_fault;
use super::reconstruct::Scene;
use super::reconstruct::bound_sets::Entry;
use super::reconstruct::objects::{clip, stage_name};
use super::reconstruct::resources::at_site;
use super::symbolize::Place;
use super::symbolize::spirv::Suspicion;
use super::verdict::{Advice, Judgement};
use crate::format::model::{FaultAddressType, Stage};
use crate::report::*;
use library::Library;
use std::path::PathBuf;
use traced::Traced;

/// Only so many suspects get candidates, since each takes reading its shaders.
const SUSPECTS_WITH_CANDIDATES: usize = 3;
const MOST_CANDIDATES: usize = 12;
const MOST_LOCATIONS: usize = 64;
const MOST_CALLERS: usize = 32;

pub struct Lines {
    /// For each suspect, in the order of the ranking.
    pub of_suspects: Vec<Vec<Location>>,
    pub instructions: Vec<InstructionSite>,
    pub shader_trace: Option<ShaderTrace>,
    /// What keeps the lines from being found or shown.
    pub missing: Vec<Missing>,
    /// How another run could give the exact line.
    pub advice: Vec<Advice>,
}

pub fn lines<'a>(scene: &Scene<'a>, blame: &Blame<'a>, judgement: &Judgement, symbols: &[PathBuf]) -> Lines {
    let (facts, commands, kind) = (scene.facts, scene.commands(), judgement.conclusion.kind);
    let Blame { ranking, trail, pointers, access, moment } = blame;
    let steps: Vec<_> = ranking.accused.iter().map(|accused| &scene.work.steps[accused.step]).collect();
    let stages: Vec<_> = steps.iter().map(|step| commands.stages(step)).collect();
    let suspicion = suspicion(kind, access.as_ref().map(|access| access.address.address_type));

    let searched = if pointers.has_waves() { stages.len() } else { SUSPECTS_WITH_CANDIDATES };
    let is_needed = suspicion.is_some() || pointers.has_waves() || kind == VerdictKind::Unknown;
    let to_trace = advice::stages_to_trace(commands, ranking);
    let wanted = (stages.iter().take(searched).flatten().map(|(_, stage)| stage))
        .chain(to_trace.iter().flatten())
        .filter(|_| is_needed)
        .filter_map(|stage| stage.shader);
    let traced = Traced::new(facts, trail, kind);
    let library = Library::open(facts, wanted.chain(traced.shaders()), pointers.pipelines(), symbols);
    let trace = traced.describe(scene, &library, |index| match access {
        Some(access) if index == 0 && trail.access.is_some() => {
            at_site(scene, &access.site, judgement.blamed)
        }
        _ => at_site(scene, &scene.space.locate(&as_fault(&trail.spots[index].step), *moment), None),
    });

    let sites = addresses::resolve(pointers, &library, &stages);
    let of_suspect = |index: usize| {
        let programs = commands.programs_and_libraries(steps[index]);
        let shaders: Vec<_> = stages[index].iter().map(|(_, stage)| *stage).collect();
        let is_own = |site: &&addresses::Resolved| {
            site.program.is_some_and(|program| programs.iter().any(|own| own.id == program.id))
        };
        let mut locations = fold(sites.iter().filter(is_own).flat_map(|site| &site.site.locations));
        // Many waves at a load do not explain a bad write.
        locations.sort_by_key(|location| {
            suspicion.is_some_and(|suspicion| library.is_innocent(location, suspicion))
        });
        locations.splice(..0, traced.locations(&trace, &shaders));
        match suspicion {
            Some(suspicion) if locations.is_empty() && index < SUSPECTS_WITH_CANDIDATES => {
                let places =
                    Vec::from_iter(judgement.entries.iter().filter(|_| index == 0).map(Entry::place));
                // A binding that is not used in the way that failed still picks the lines.
                let ways =
                    if suspicion == Suspicion::Hang { &[][..] } else { &[suspicion, Suspicion::BadAccess] };
                let through = |&way| candidates(&library, &shaders, way, Some(&places));
                let picked =
                    ways.iter().filter(|_| !places.is_empty()).map(through).find(|found| !found.is_empty());
                picked.unwrap_or_else(|| candidates(&library, &shaders, suspicion, None))
            }
            _ => locations,
        }
    };
    let mut of_suspects: Vec<_> = (0..steps.len()).map(of_suspect).collect();
    for (locations, stages) in of_suspects.iter_mut().zip(&stages).take(SUSPECTS_WITH_CANDIDATES) {
        stages.iter().for_each(|(_, stage)| deeds::describe(&library, stage, locations));
    }
    let first = of_suspects.first().map_or(&[][..], Vec::as_slice);
    let left_out =
        pointers.is_cut.then(|| Missing::new("some instruction addresses", "there are too many to look up"));
    Lines {
        advice: advice::advise(kind, first.first(), facts, &library, to_trace.as_deref(), suspicion),
        missing: left_out.into_iter().chain(library.shortcomings(first)).collect(),
        of_suspects,
        instructions: sites.into_iter().map(|resolved| resolved.site).collect(),
        shader_trace: facts.trail.is_some().then_some(trace),
    }
}

/// What a shader would have done to earn this verdict.
fn suspicion(verdict: VerdictKind, access: Option<FaultAddressType>) -> Option<Suspicion> {
    use VerdictKind::*;
    match (verdict, access) {
        (Hang, _) => Some(Suspicion::Hang),
        (ShaderAbort, _) => Some(Suspicion::Abort),
        (_, Some(FaultAddressType::WriteInvalid)) => Some(Suspicion::BadWrite),
        (_, Some(FaultAddressType::ReadInvalid)) => Some(Suspicion::BadRead),
        (_, Some(FaultAddressType::ExecuteInvalid)) => None,
        (UseAfterFree | OutOfBounds | NullPointer | WildPointer | InvalidAccess | ProcessCrash, _) => {
            Some(Suspicion::BadAccess)
        }
        _ => None,
    }
}

/// With `places`, only the lines that touch one of those descriptors.
fn candidates(
    library: &Library,
    stages: &[&Stage],
    suspicion: Suspicion,
    places: Option<&[[u32; 3]]>,
) -> Vec<Location> {
    let mut ranked = Vec::new();
    for stage in stages {
        let Some(module) = library.module(stage) else { continue };
        let found = match places {
            Some(places) => module.candidates_through(&stage.entry_point, stage.stage, suspicion, places),
            None => module.candidates(&stage.entry_point, stage.stage, suspicion),
        };
        for (rank, (offset, reason)) in found.into_iter().take(MOST_CANDIDATES).enumerate() {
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
        description: None,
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
