//! Finds whose code each instruction address lies in.

use crate::analysis::reconstruct::address_space::FaultRange;
use crate::analysis::reconstruct::incident::Incident;
use crate::analysis::vendor::radv::{self, Wave};
use crate::format::model::*;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

const MOST_SITES: usize = 256;

/// The instruction addresses of an incident.
pub struct Pointers<'a> {
    pub reported: Vec<Pointer<'a>>,
    pub waves: Vec<Wave>,
    pub is_cut: bool,
}

pub struct Pointer<'a> {
    pub range: FaultRange,
    pub count: u64,
    pub at_fault: bool,
    /// The pipeline or shader object that held the address, and the range of its that did.
    pub holder: Option<(&'a Object, &'a AddressRange)>,
    pub is_destroyed: bool,
    /// The address is so imprecise that it may be in any of several programs, so it has no holder.
    pub is_ambiguous: bool,
}

impl<'a> Pointers<'a> {
    pub fn new(facts: &'a Facts, incident: &Incident) -> Self {
        let mut counts: BTreeMap<_, (u64, &FaultAddress)> = BTreeMap::new();
        for found in
            incident.faults().flat_map(|fault| &fault.addresses).filter(|found| found.is_instruction())
        {
            let at_fault = found.address_type != FaultAddressType::InstructionPointerUnknown;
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
}
