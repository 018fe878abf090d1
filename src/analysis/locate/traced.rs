//! The trail's steps: which module each lies in, and which line it stands for.

use super::library::Library;
use super::location;
use crate::analysis::blame::trail::{Findings, Spot};
use crate::analysis::reconstruct::objects::{clip, stage_name};
use crate::analysis::reconstruct::{Scene, resources};
use crate::analysis::symbolize::Place;
use crate::format::model::{Element, Facts, ShaderHash, Stage, StepKind};
use crate::report::units::count;
use crate::report::*;
use std::collections::BTreeSet;

/// Each takes a pass over all resources.
const MOST_STEPS: usize = 64;

/// The spots that the report lists.
pub struct Traced<'w> {
    spots: Vec<(&'w Spot, Result<ShaderHash, String>)>,
    guilty: usize,
    unlisted: usize,
}

impl<'w> Traced<'w> {
    pub fn new(facts: &Facts, trail: &'w Findings, verdict: VerdictKind) -> Self {
        let spots: Vec<_> =
            trail.spots.iter().take(MOST_STEPS).map(|spot| (spot, module(facts, spot))).collect();
        Self { guilty: trail.guilty(verdict).len(), unlisted: trail.spots.len() - spots.len(), spots }
    }

    pub fn shaders(&self) -> impl Iterator<Item = ShaderHash> {
        self.spots.iter().filter_map(|(_, hash)| hash.as_ref().ok().copied())
    }

    /// `resources` tells what lies at the address of the spot with that index.
    pub fn describe(
        &self,
        scene: &Scene,
        library: &Library,
        resources: impl Fn(usize) -> Vec<Resource>,
    ) -> ShaderTrace {
        let step = |(index, (spot, hash)): (usize, &(&Spot, Result<ShaderHash, String>))| {
            let is_loop = spot.step.kind == StepKind::Loop;
            let found = hash.clone().and_then(|hash| place(library, hash, spot));
            let unknown = Place::default();
            let place = found.as_ref().unwrap_or(&unknown);
            let address =
                (!is_loop && !spot.step.kind.is_through_descriptor()).then_some(Hex(spot.step.address.0));
            let location = Location {
                stage: Some(stage_name(spot.step.stage)),
                shader: hash.as_ref().ok().map(ShaderHash::to_string),
                spirv_offset: Some(spot.step.offset),
                spirv_instruction: place.instruction.as_deref().map(clip),
                count: spot.count,
                address,
                invocation: Some(spot.step.invocation),
                rounds: is_loop.then_some(spot.step.rounds),
                ..location(place, LocationMethod::ShaderTrace, &self.reason(index))
            };
            TraceStep {
                kind: spot.kind(),
                guilty: index < self.guilty,
                count: spot.count,
                bad_count: spot.bad_count,
                address,
                descriptor: descriptor(scene, spot),
                resources: if address.is_some() { resources(index) } else { Vec::new() },
                location,
                unmapped: found.err(),
            }
        };
        ShaderTrace {
            steps: self.spots.iter().enumerate().map(step).collect(),
            more_steps: self.unlisted as u64,
        }
    }

    /// The locations in `trace` that a suspect with these shaders answers for.
    pub fn locations(&self, trace: &ShaderTrace, stages: &[&Stage]) -> Vec<Location> {
        let is_own = |&(index, _): &(usize, &TraceStep)| {
            (index < self.guilty || self.nests_with_stuck_loop(index))
                && stages.iter().any(|stage| self.spots[index].0.is_in(stage))
        };
        trace.steps.iter().enumerate().filter(is_own).map(|(_, step)| step.location.clone()).collect()
    }

    fn nests_with_stuck_loop(&self, index: usize) -> bool {
        let is_loop = |index: usize| self.spots[index].0.step.kind == StepKind::Loop;
        self.guilty > 0 && index > 0 && is_loop(0) && is_loop(index) && self.spots[index].0.with_first
    }

    fn reason(&self, index: usize) -> String {
        let spot = self.spots[index].0;
        let rounds = format!("at least {}", count(spot.step.rounds.into(), "round"));
        let access = spot.access();
        match (spot.step.kind, index < self.guilty) {
            (StepKind::Loop, true) => format!("a loop that had not ended after {rounds}"),
            (StepKind::Loop, _) if self.nests_with_stuck_loop(index) => {
                format!("a loop around or inside that one, after {rounds}")
            }
            (StepKind::Loop, _) => format!("a loop that was in progress, after {rounds}"),
            (_, true) => format!("{access} that never finished"),
            (_, false) => format!("{access} that was in progress"),
        }
    }
}

fn descriptor(scene: &Scene, spot: &Spot) -> Option<TracedDescriptor> {
    let Element { set, binding, index } = spot.step.kind.element()?;
    let resource = spot
        .held
        .and_then(|held| Some(resources::bound(scene, scene.objects.get(held.resource?)?, held.moment)));
    Some(TracedDescriptor { set, binding, element: index, resource })
}

fn module(facts: &Facts, spot: &Spot) -> Result<ShaderHash, String> {
    let stages = facts.objects.iter().flat_map(|object| object.stages());
    let hashes: BTreeSet<_> =
        stages.filter(|stage| spot.is_in(stage)).filter_map(|stage| stage.shader).collect();
    let (stage, prefix) = (stage_name(spot.step.stage), u32::from_be_bytes(spot.step.shader));
    match Vec::from_iter(hashes)[..] {
        [hash] => Ok(hash),
        [] => Err(format!("no {stage} shader in the dump has a hash that starts with {prefix:08x}")),
        _ => Err(format!("several {stage} shaders have a hash that starts with {prefix:08x}")),
    }
}

fn place(library: &Library, hash: ShaderHash, spot: &Spot) -> Result<Place, String> {
    let module = library.by_hash(hash).ok_or("the dump lacks the shader's code")?;
    let offset = spot.step.offset;
    let place =
        if spot.step.kind == StepKind::Loop { module.loop_place(offset) } else { module.place(offset) };
    place.ok_or_else(|| "the shader has no instruction at that offset".into())
}
