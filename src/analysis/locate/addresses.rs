//! Instruction addresses: whose code each lies in, and which line it stands for.

use super::library::Library;
use super::{in_spirv, location};
use crate::analysis::address::FaultRange;
use crate::analysis::incident::{Incident, address_type};
use crate::analysis::objects;
use crate::analysis::objects::{clip, stage_name};
use crate::analysis::symbolize::Place;
use crate::analysis::vendor::radv;
use crate::analysis::vendor::radv::Wave;
use crate::format::model::*;
use crate::report::{AddressType, Hex, InstructionSite, Location, LocationMethod, Missing};
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

const MOST_SITES: usize = 256;
const MOST_LINES: usize = 64;
/// The code and the lines that all imprecise addresses may span together. Each word takes a lookup, and each line
/// a copy of its callers.
const ROOM: Room = Room { bytes: 1 << 20, lines: 1024 };
/// An address that spans no more bytes than this needs no room.
const PRECISE: u64 = 16;
const AT_FAULT: &str = "the driver gives this instruction as the cause";
const WAS_HERE: &str = "a shader was here at the failure";

/// The instruction addresses of an incident.
pub struct Pointers<'a> {
    reported: Vec<Pointer<'a>>,
    waves: Vec<Wave>,
    is_cut: bool,
}

struct Pointer<'a> {
    range: FaultRange,
    count: u64,
    at_fault: bool,
    /// The pipeline or shader object that held the address, and the range of its that did.
    holder: Option<(&'a Object, &'a AddressRange)>,
    is_destroyed: bool,
    /// The address is so imprecise that it may be in any of several programs, so it has no holder.
    is_ambiguous: bool,
}

struct Room {
    bytes: u64,
    lines: usize,
}

pub struct Resolved<'a> {
    pub site: InstructionSite,
    pub program: Option<&'a Object>,
}

impl<'a> Pointers<'a> {
    pub fn new(facts: &'a Facts, incident: &Incident) -> Self {
        let mut counts: BTreeMap<_, (u64, &FaultAddress)> = BTreeMap::new();
        for found in
            incident.faults().flat_map(|fault| &fault.addresses).filter(|found| found.is_instruction())
        {
            let at_fault = address_type(found) != AddressType::InstructionPointerUnknown;
            counts.entry((Reverse(at_fault), found.address, found.precision)).or_insert((0, found)).0 += 1;
        }
        let mut waves = radv::waves(&facts.vendor_binary);
        waves.sort_by_key(|wave| Reverse(wave.count));
        let is_cut = counts.len() > MOST_SITES || waves.len() > MOST_SITES;
        waves.truncate(MOST_SITES);

        let programs: Vec<_> = facts
            .objects
            .iter()
            .filter(|object| matches!(object.detail, ObjectDetail::Program { .. }))
            .collect();
        let pointer = |((Reverse(at_fault), address, _), (count, found)): ((_, GpuAddress, u64), _)| {
            let ranges =
                programs.iter().flat_map(|&program| program.ranges.iter().map(move |range| (program, range)));
            let is_gone = |(program, range): &(&Object, &AddressRange)| {
                [program.destroyed, range.unbound].into_iter().flatten().any(|end| end < incident.time)
            };
            let ranges = ranges.filter(|(_, range)| range.bound <= incident.time);
            let span = FaultRange::new(found);
            let mut spanned = ranges.clone().filter(|held| !is_gone(held) && held.1.overlaps(found));
            let first = spanned.next().filter(|_| span.lower != span.upper);
            let is_ambiguous = first.is_some_and(|(first, _)| spanned.any(|(other, _)| other.id != first.id));
            // Any number of destroyed programs may lie in the span, so one counts only at the address itself.
            let may_hold = |held: &(&Object, &AddressRange)| {
                if is_gone(held) { held.1.contains(address) } else { held.1.overlaps(found) }
            };
            let holders = ranges.filter(|held| may_hold(held) && !is_ambiguous);
            let holder = holders.max_by_key(|held| (!is_gone(held), held.1.contains(address), held.1.bound));
            Pointer {
                range: span,
                is_ambiguous,
                count,
                at_fault,
                holder,
                is_destroyed: holder.as_ref().is_some_and(is_gone),
            }
        };
        Self { reported: counts.into_iter().take(MOST_SITES).map(pointer).collect(), waves, is_cut }
    }

    pub fn has_waves(&self) -> bool {
        !self.waves.is_empty()
    }

    pub fn pipelines(&self) -> BTreeSet<ObjectId> {
        self.reported.iter().filter_map(|pointer| Some(pointer.holder?.0.id)).collect()
    }

    /// The programs whose code the driver blames. In a hang, that is any in which a shader stood.
    pub fn guilty_programs(&self, is_hang: bool) -> BTreeSet<ObjectId> {
        let blamed = self.reported.iter().filter(|pointer| pointer.at_fault || is_hang);
        // An address that maps nowhere may be in any program.
        blamed.map(|pointer| Some(pointer.holder?.0.id)).collect::<Option<_>>().unwrap_or_default()
    }

    pub fn left_out(&self) -> Option<Missing> {
        self.is_cut.then(|| Missing::new("some instruction addresses", "there are too many to look up"))
    }

    /// `suspects` has each suspect's shaders, the most likely suspect first.
    pub fn resolve(&self, library: &Library, suspects: &[Vec<(&'a Object, &'a Stage)>]) -> Vec<Resolved<'a>> {
        let mut room = ROOM;
        let reported = self.reported.iter().map(|pointer| pointer.resolve(library, &mut room));
        let mut sites: Vec<_> =
            reported.chain(self.waves.iter().map(|wave| resolve_wave(wave, library, suspects))).collect();
        sites.sort_by_key(|resolved| Reverse((resolved.site.at_fault, resolved.site.count)));
        sites
    }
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

impl<'a> Pointer<'a> {
    fn resolve(&self, library: &Library, room: &mut Room) -> Resolved<'a> {
        site(
            self.range.address,
            self.count,
            self.at_fault,
            self.holder.map(|holder| holder.0),
            self.locations(library, room),
        )
    }

    fn locations(&self, library: &Library, room: &mut Room) -> Result<Vec<Location>, String> {
        if self.is_ambiguous {
            return Err(
                "the address is so imprecise that it spans several pipelines or shader objects".into()
            );
        }
        let (program, loaded) =
            self.holder.ok_or("the driver reported no pipeline or shader object at this address")?;
        if self.is_destroyed {
            return Err("the code that was here had been destroyed".into());
        }
        let first = loaded.offset_of(GpuAddress(self.range.lower)).unwrap_or(0);
        let last = loaded.offset_of(GpuAddress(self.range.upper)).unwrap_or(loaded.size - 1);
        let (code, span) = (library.code(program.id)?, last.saturating_sub(first));
        if span >= PRECISE && (room.bytes == 0 || room.lines == 0) {
            return Err("there are too many imprecise addresses to look up".into());
        }
        room.bytes = room.bytes.saturating_sub(span);
        let places = code.places(first..=last, loaded.size)?;
        room.lines = room.lines.saturating_sub(places.len().min(MOST_LINES));
        let reason = match (places.len(), self.at_fault) {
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
