//! Finds the line that each instruction address stands for.

use super::library::Library;
use super::{in_spirv, location};
use crate::analysis::blame::instructions::{Pointer, Pointers};
use crate::analysis::reconstruct::objects::{self, clip, stage_name};
use crate::analysis::symbolize::Place;
use crate::analysis::vendor::radv::Wave;
use crate::format::model::*;
use crate::report::{Hex, InstructionSite, Location, LocationMethod};
use std::cmp::Reverse;

const MOST_LINES: usize = 64;
/// The code and the lines that all imprecise addresses may span together. Each word takes a lookup, and each line
/// a copy of its callers.
const ROOM: Room = Room { bytes: 1 << 20, lines: 1024 };
/// An address that spans no more bytes than this needs no room.
const PRECISE: u64 = 16;
const AT_FAULT: &str = "the driver gives this instruction as the cause";
const WAS_HERE: &str = "a shader was here at the failure";

struct Room {
    bytes: u64,
    lines: usize,
}

pub struct Resolved<'a> {
    pub site: InstructionSite,
    pub program: Option<&'a Object>,
}

/// `suspects` has each suspect's shaders, the most likely suspect first.
pub fn resolve<'a>(
    pointers: &Pointers<'a>,
    library: &Library,
    suspects: &[Vec<(&'a Object, &'a Stage)>],
) -> Vec<Resolved<'a>> {
    let mut room = ROOM;
    let reported = pointers.reported.iter().map(|pointer| {
        let found = locations(pointer, library, &mut room);
        site(
            pointer.range.address,
            pointer.count,
            pointer.at_fault,
            pointer.holder.map(|holder| holder.0),
            found,
        )
    });
    let mut sites: Vec<_> =
        reported.chain(pointers.waves.iter().map(|wave| resolve_wave(wave, library, suspects))).collect();
    sites.sort_by_key(|resolved| Reverse((resolved.site.at_fault, resolved.site.count)));
    sites
}

fn site<'a>(
    address: u64,
    count: u64,
    at_fault: bool,
    program: Option<&'a Object>,
    found: Result<Vec<Location>, String>,
) -> Resolved<'a> {
    let site = InstructionSite {
        address: Hex(address),
        count,
        at_fault,
        pipeline: program.and_then(objects::name),
        pipeline_handle: program.map(|program| Hex(program.handle.0)),
        unmapped: found.as_ref().err().map(|why| clip(why)),
        locations: found
            .unwrap_or_default()
            .into_iter()
            .map(|location| Location { count, ..location })
            .collect(),
    };
    Resolved { site, program }
}

fn locations(pointer: &Pointer, library: &Library, room: &mut Room) -> Result<Vec<Location>, String> {
    if pointer.is_ambiguous {
        return Err("the address is so imprecise that it spans several pipelines or shader objects".into());
    }
    let (program, loaded) =
        pointer.holder.ok_or("the driver reported no pipeline or shader object at this address")?;
    if pointer.is_destroyed {
        return Err("the code that was here had been destroyed".into());
    }
    let first = loaded.offset_of(GpuAddress(pointer.range.lower)).unwrap_or(0);
    let last = loaded.offset_of(GpuAddress(pointer.range.upper)).unwrap_or(loaded.size - 1);
    let (code, span) = (library.code(program.id)?, last.saturating_sub(first));
    if span >= PRECISE && (room.bytes == 0 || room.lines == 0) {
        return Err("there are too many imprecise addresses to look up".into());
    }
    room.bytes = room.bytes.saturating_sub(span);
    let places = code.places(first..=last, loaded.size)?;
    room.lines = room.lines.saturating_sub(places.len().min(MOST_LINES));
    let reason = match (places.len(), pointer.at_fault) {
        (1, true) => AT_FAULT.into(),
        (1, false) => WAS_HERE.into(),
        (count, _) => format!("one of {count} places that the driver's imprecise address spans"),
    };
    let only_stage =
        program.stages().first().filter(|_| program.stages().len() == 1 && program.parents.is_empty());
    let describe = |place: &Place| Location {
        stage: only_stage.map(|stage| stage_name(stage.stage)),
        machine_instruction: place.instruction.as_deref().map(clip),
        ..location(place, LocationMethod::InstructionAddress, &reason)
    };
    Ok(places.iter().take(MOST_LINES).map(describe).collect())
}

fn resolve_wave<'a>(
    wave: &Wave,
    library: &Library,
    suspects: &[Vec<(&'a Object, &'a Stage)>],
) -> Resolved<'a> {
    // The report does not name the module, so one is taken only if it has an instruction at the offset, on the
    // line that the listing itself gives.
    let in_module = |&(owner, stage): &(&'a Object, &'a Stage)| {
        let offset = wave.spirv_offset.filter(|_| wave.stage.is_none_or(|listed| listed == stage.stage))?;
        let place = library.module(stage)?.place(offset)?;
        let listed = wave.frame.as_ref().and_then(|frame| frame.line);
        let agrees = listed.is_none() || listed == place.frames.first().and_then(|frame| frame.line);
        agrees.then(|| (owner, in_spirv(place, stage, offset, LocationMethod::InstructionAddress, WAS_HERE)))
    };
    let as_listed = || {
        let place = Place { frames: vec![wave.frame.clone()?], ..Place::default() };
        Some(Location {
            stage: wave.stage.map(stage_name),
            spirv_offset: wave.spirv_offset,
            ..location(&place, LocationMethod::InstructionAddress, WAS_HERE)
        })
    };
    let fits: Vec<_> = suspects.iter().flatten().filter_map(in_module).collect();
    // Variants of one shader have instructions at the same offsets, and pipelines can share a shader.
    let is_ambiguous = fits.iter().any(|(_, found)| found.shader != fits[0].1.shader);
    let has_one_owner = fits.iter().all(|(owner, _)| owner.id == fits[0].0.id);
    let (program, found) = fits.into_iter().next().filter(|_| !is_ambiguous).unzip();
    let program = program.filter(|_| has_one_owner);
    let found = found
        .or_else(as_listed)
        .map(|found| vec![Location { machine_instruction: wave.instruction.as_deref().map(clip), ..found }]);
    let why = || match is_ambiguous {
        true => "it fits the shaders of several suspects; capture with --markers commands".into(),
        false => wave.unmapped.clone().unwrap_or("no shader in the dump has this instruction".into()),
    };
    site(wave.address, wave.count, false, program, found.ok_or_else(why))
}
