//! Lists the driver's fault records, with the resources at each address.

use super::address::{AddressSpace, FaultRange, Fit, Moment, Site};
use super::incident::{self, Incident, Record, address_type, is_access};
use super::kernel::accounts::{Account, Whose};
use super::vendor::codes;
use super::vendor::kernel::Owner;
use super::{abort, names};
use crate::format::model::*;
use crate::report::{self, AddressType, FaultSource, Hex, Relation};

/// Each takes a pass over all resources. NVIDIA reports up to 27 addresses.
pub const MOST_LOCATED: usize = 64;
const MOST_OVERLAPPING: usize = 6;
const FARTHEST_NEIGHBOUR: u64 = 1 << 32;

/// The main access, with the candidate that the verdict blames.
pub struct Explained<'a, 's> {
    pub address: &'a FaultAddress,
    pub site: &'s Site<'a>,
    pub blamed: Option<usize>,
}

pub fn describe(
    facts: &Facts,
    incident: &Incident,
    space: &AddressSpace,
    moment: Moment,
    main: Option<Explained>,
) -> Vec<report::Fault> {
    let (mut located, mut repeats) = (0, 0);
    let mut address = |address: &FaultAddress, belongs: bool| {
        let mut resources = match &main {
            // What lay there at the failure says nothing of an earlier fault.
            _ if !belongs => Vec::new(),
            Some(main) if main.address == address => {
                repeats += 1;
                if repeats > MOST_LOCATED { Vec::new() } else { resources(main.site, main.blamed) }
            }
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
        meaning: codes::decode(facts.device.as_ref(), record).map(|code| code.text),
        description: record.description.clone(),
    };
    let describe = |record: &Record| {
        let fault = &record.fault;
        let mut described = report::Fault {
            also_from: record.also_ext.then_some(FaultSource::Ext),
            count: record.count,
            relevant: record.belongs,
            meaning: codes::explain_description(facts.device.as_ref(), &fault.description),
            recovered: record.is_recovered(incident.occasion),
            time_ms: Moment::at(incident.time).until(fault.time),
            flags: names::fault_flags(incident::flags(fault)),
            unrecorded: incident::follows_dropped_faults(fault),
            description: fault.description.clone(),
            addresses: fault.addresses.iter().map(|found| address(found, record.belongs)).collect(),
            vendor: fault.vendor.iter().map(vendor).collect(),
            ..blank(FaultSource::Khr)
        };
        match fault.origin {
            FaultOrigin::Ext { .. } => described.source = FaultSource::Ext,
            FaultOrigin::Khr { group, .. } => described.group = Some(Hex(group)),
            FaultOrigin::Sc { level, fault_type, .. } => {
                described.source = FaultSource::Sc;
                described.level = Some(names::fault_level(level));
                described.fault_type = Some(names::fault_type(fault_type));
            }
            FaultOrigin::ShaderAbort { ref messages } => described.messages = abort::messages(messages).0,
        }
        described
    };
    let mut faults: Vec<_> = incident.records.iter().map(describe).collect();
    for account in &incident.accounts {
        if let Some(twin) = account.twin.map(|twin| &mut faults[twin]) {
            twin.also_from = twin.also_from.or(Some(account.source));
            twin.process = twin.process.take().or(process(account));
            continue;
        }
        faults.push(report::Fault {
            also_from: account.also_kernel.then_some(FaultSource::Kernel),
            count: account.count,
            relevant: account.belongs,
            foreign: account.whose == Whose::Other,
            process: process(account),
            time_ms: account.time.map_or(0.0, |time| Moment::at(incident.time).until(time)),
            description: account.description.clone(),
            meaning: Some(account.meaning.clone()).filter(|meaning| !meaning.is_empty()),
            addresses: account.address.iter().map(|found| address(found, account.belongs)).collect(),
            ..blank(account.source)
        });
    }
    faults
}

fn process(account: &Account) -> Option<report::FaultProcess> {
    account.owner.clone().map(|Owner { name, pid, thread }| report::FaultProcess { name, pid, thread })
}

fn blank(source: FaultSource) -> report::Fault {
    report::Fault {
        source,
        also_from: None,
        count: 1,
        relevant: false,
        foreign: false,
        process: None,
        recovered: false,
        time_ms: 0.0,
        flags: Vec::new(),
        group: None,
        level: None,
        fault_type: None,
        unrecorded: false,
        messages: Vec::new(),
        description: String::new(),
        meaning: None,
        addresses: Vec::new(),
        vendor: Vec::new(),
    }
}

/// The blamed candidate, then those that overlap the range, and the nearest on each side.
pub fn resources(site: &Site, blamed: Option<usize>) -> Vec<report::Resource> {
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
