//! Lists the driver's fault records, with the resources at each address.

use crate::analysis::blame::Blame;
use crate::analysis::reconstruct::address_space::{FaultRange, Moment};
use crate::analysis::reconstruct::incident::{self, Record};
use crate::analysis::reconstruct::logged_crashes::Whose;
use crate::analysis::reconstruct::logged_faults::Account;
use crate::analysis::reconstruct::resources::at_site;
use crate::analysis::reconstruct::{Scene, abort_messages, enum_names};
use crate::analysis::vendor::codes;
use crate::analysis::vendor::logs::Owner;
use crate::format::model::*;
use crate::report::{self, FaultSource, Hex, Relation};

/// Each takes a pass over all resources. NVIDIA reports up to 27 addresses.
pub const MOST_LOCATED: usize = 64;

/// `blamed` is the candidate at the failed access that the verdict blames.
pub fn describe(scene: &Scene, blame: &Blame, blamed: Option<usize>) -> Vec<report::Fault> {
    let Scene { facts, incident, space, .. } = scene;
    let (mut located, mut repeats) = (0, 0);
    let mut address = |address: &FaultAddress, belongs: bool| {
        let mut resources = match &blame.access {
            // What lay there at the failure says nothing of an earlier fault.
            _ if !belongs => Vec::new(),
            Some(main) if main.address == *address => {
                repeats += 1;
                if repeats > MOST_LOCATED { Vec::new() } else { at_site(scene, &main.site, blamed) }
            }
            _ if located < MOST_LOCATED && address.address_type != FaultAddressType::None => {
                located += 1;
                at_site(scene, &space.locate(address, blame.moment), None)
            }
            _ => Vec::new(),
        };
        // What lies beside a shader's code says nothing.
        resources.retain(|resource| address.is_access() || resource.relation == Relation::Contains);
        let range = FaultRange::new(address);
        report::Address {
            address_type: enum_names::address_type(address.address_type),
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
            flags: enum_names::fault_flags(incident::flags(fault)),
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
                described.level = Some(enum_names::fault_level(level));
                described.fault_type = Some(enum_names::fault_type(fault_type));
            }
            FaultOrigin::ShaderAbort { ref messages } => {
                described.messages = abort_messages::messages(messages).0
            }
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
            consequence: account.is_consequence,
            crash: account.crash.map(|index| index as u32 + 1),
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
        consequence: false,
        crash: None,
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
