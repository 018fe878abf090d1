//! Lists the driver's fault records, with the resources at each address.

use super::address::{AddressSpace, FaultRange, Fit, Moment, Site};
use crate::format::model::*;
use crate::report::{self, AddressType, FaultSource, Hex, Relation};

/// Each takes a pass over all resources. NVIDIA reports up to 27 addresses.
pub const MOST_LOCATED: usize = 64;
const MOST_OVERLAPPING: usize = 6;
const FARTHEST_NEIGHBOUR: u64 = 1 << 32;

pub fn address_type(address: &FaultAddress) -> AddressType {
    match address.address_type {
        0 => AddressType::None,
        1 => AddressType::ReadInvalid,
        2 => AddressType::WriteInvalid,
        3 => AddressType::ExecuteInvalid,
        4 => AddressType::InstructionPointerUnknown,
        5 => AddressType::InstructionPointerInvalid,
        6 => AddressType::InstructionPointerFault,
        _ => AddressType::Other,
    }
}

fn is_access(address: &FaultAddress) -> bool {
    matches!(
        address_type(address),
        AddressType::ReadInvalid | AddressType::WriteInvalid | AddressType::ExecuteInvalid
    )
}

/// The failed access that the verdict is about: the first one of the report that lost the device, or else
/// of the latest report. Earlier ones may have been recovered from.
pub fn main_access(facts: &Facts) -> Option<&FaultAddress> {
    let fatal = |fault: &Fault| match fault.origin {
        FaultOrigin::Khr { flags, .. } => flags & khr_flag::DEVICE_LOST != 0,
        _ => true,
    };
    let accesses =
        facts.faults.iter().filter_map(|f| Some((fatal(f), f.addresses.iter().find(|a| is_access(a))?)));
    accesses.max_by_key(|&(fatal, _)| fatal).map(|(_, address)| address)
}

/// The main access, with the candidate that the verdict blames.
pub struct Explained<'a, 's> {
    pub address: &'a FaultAddress,
    pub site: &'s Site<'a>,
    pub blamed: Option<usize>,
}

pub fn describe(
    facts: &Facts,
    space: &AddressSpace,
    moment: Moment,
    main: Option<Explained>,
) -> Vec<report::Fault> {
    let mut located = 0;
    let mut address = |address: &FaultAddress| {
        let mut resources = match &main {
            Some(main) if main.address == address => resources(main.site, main.blamed),
            _ if located < MOST_LOCATED && address_type(address) != AddressType::None => {
                located += 1;
                resources(&space.locate(address, moment), None)
            }
            _ => Vec::new(),
        };
        // What lies beside a shader's code says nothing.
        resources.retain(|resource| is_access(address) || resource.relation == Relation::Contains);
        let range = FaultRange::new(address);
        report::Address {
            address_type: address_type(address),
            address: Hex(range.address),
            lower: Hex(range.lower),
            upper: Hex(range.upper),
            resources,
        }
    };
    let vendor = |record: &VendorFault| report::VendorFault {
        code: Hex(record.code),
        data: Hex(record.data),
        description: record.description.clone(),
    };
    let fault = |fault: &Fault| report::Fault {
        source: match fault.origin {
            FaultOrigin::Ext { .. } => FaultSource::Ext,
            FaultOrigin::Khr { .. } | FaultOrigin::ShaderAbort { .. } => FaultSource::Khr,
            FaultOrigin::Sc { .. } => FaultSource::Sc,
        },
        description: fault.description.clone(),
        addresses: fault.addresses.iter().map(&mut address).collect(),
        vendor: fault.vendor.iter().map(vendor).collect(),
    };
    facts.faults.iter().map(fault).collect()
}

/// The blamed candidate, then those that overlap the range, and the nearest on each side.
fn resources(site: &Site, blamed: Option<usize>) -> Vec<report::Resource> {
    let indices = || 0..site.candidates.len();
    let of = |relation| indices().filter(move |&index| site.candidates[index].relation == relation);
    let nearest = |relation| of(relation).min_by_key(|&index| site.candidates[index].distance);
    let mut listed: Vec<usize> = of(Relation::Contains).take(MOST_OVERLAPPING).chain(blamed).collect();
    // Beside an address that a resource explains, only close neighbours are of interest.
    let neighbours = [nearest(Relation::Before), nearest(Relation::After)].into_iter().flatten();
    listed.extend(neighbours.filter(|&index| match (blamed, &site.candidates[index]) {
        (Some(_), neighbour) => neighbour.fit <= Fit::Past,
        (None, neighbour) => neighbour.distance <= FARTHEST_NEIGHBOUR,
    }));
    listed.sort_by_key(|&index| (Some(index) != blamed, index));
    listed.dedup();
    listed.into_iter().map(|index| site.candidates[index].describe(site)).collect()
}
