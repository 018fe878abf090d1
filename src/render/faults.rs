//! The driver's fault reports as text.

use super::page::{Page, join};
use crate::report::units::{bytes, duration};
use crate::report::*;

const MOST_RECORDS: usize = 8;

pub fn faults(page: &mut Page, report: &Report) {
    // They keep their order, but a storm must not crowd out the reports that matter.
    let mut shown: Vec<_> = report.faults.iter().enumerate().collect();
    let is_fatal =
        |fault: &Fault| fault.flags.iter().any(|flag| flag == "device_lost") || !fault.messages.is_empty();
    shown.sort_by_key(|(_, fault)| (!fault.relevant, !is_fatal(fault), fault.recovered));
    shown.truncate(MOST_RECORDS);
    shown.sort_by_key(|&(place, _)| place);
    let anchor = if report.suspects.is_empty() { "fault" } else { "submission" };
    shown.into_iter().for_each(|(_, record)| fault(page, record, anchor));
    page.more(report.faults.len(), MOST_RECORDS, "more fault report");
}

fn source(source: FaultSource) -> &'static str {
    match source {
        FaultSource::Ext => "VK_EXT_device_fault",
        FaultSource::Khr => "VK_KHR_device_fault",
        FaultSource::Sc => "Vulkan SC",
        FaultSource::VendorBinary => "vendor binary",
        FaultSource::Kernel => "kernel log",
    }
}

fn fault(page: &mut Page, fault: &Fault, anchor: &str) {
    if !fault.messages.is_empty() {
        return page.list("Shader abort messages", &fault.messages);
    }
    let sources = join(" and ", [source(fault.source), fault.also_from.map(source).unwrap_or_default()]);
    let times = if fault.count > 1 { format!("{} times", fault.count) } else { String::new() };
    let age = if fault.relevant { String::new() } else { format!("{} earlier", duration(fault.time_ms)) };
    let outcome = if fault.recovered { "recovered from" } else { "" };
    page.heading(&join(", ", [&format!("Fault report ({sources})"), &times, &age, outcome]));
    if !fault.description.is_empty() {
        page.line("  ", &format!("\"{}\"", fault.description.trim_end()));
    }
    if let Some(group) = fault.group {
        let flags =
            if fault.flags.is_empty() { "none".into() } else { fault.flags.join(" | ").to_uppercase() };
        page.line("  ", &format!("Group {}, flags {}", group.0, flags.replace("0X", "0x")));
    }
    if let Some((level, fault_type)) = fault.level.as_ref().zip(fault.fault_type.as_ref()) {
        page.line("  ", &format!("Level {}, type {}", level.to_uppercase(), fault_type.to_uppercase()));
    } else if fault.addresses.is_empty() && fault.vendor.is_empty() {
        page.line("  ", "No addresses and no vendor records.");
    }
    if fault.unrecorded {
        page.line("  ", "Other faults went unrecorded.");
    }
    fault.addresses.iter().take(MOST_RECORDS).for_each(|record| address(page, record, anchor));
    page.more(fault.addresses.len(), MOST_RECORDS, "more address record");
    for VendorFault { code, data, meaning, description } in fault.vendor.iter().take(MOST_RECORDS) {
        let meaning = meaning.as_ref().map(|meaning| format!(" ({meaning})")).unwrap_or_default();
        page.line("  ", &join(": ", [&format!("Vendor code {code}, data {data}{meaning}"), description]));
    }
    page.more(fault.vendor.len(), MOST_RECORDS, "more vendor record");
}

fn address(page: &mut Page, address: &Address, anchor: &str) {
    let what = match address.address_type {
        AddressType::None => return,
        AddressType::ReadInvalid => "Invalid read",
        AddressType::WriteInvalid => "Invalid write",
        AddressType::ExecuteInvalid => "Invalid instruction fetch",
        AddressType::InstructionPointerUnknown => "Running instruction",
        AddressType::InstructionPointerInvalid => "Invalid instruction",
        AddressType::InstructionPointerFault => "Faulting instruction",
        AddressType::Other => "Record of an unknown type",
    };
    let Address { address: at, lower, upper, resources, .. } = address;
    let place = match () {
        () if lower == upper => format!("at {at}"),
        () if lower == at => format!("between {lower} and {upper}"),
        () => format!("at {at}, or between {lower} and {upper}"),
    };
    page.line("  ", &format!("{what} {place}"));
    if !resources.is_empty() {
        page.blank();
        let header = ["Resource", "Size", "The address is", &format!("At the {anchor}")];
        page.table(4, header, resources.iter().map(resource));
    }
}

fn resource(resource: &Resource) -> [String; 4] {
    let name =
        resource.name.as_ref().map_or_else(|| resource.handle.to_string(), |name| format!("\"{name}\""));
    let place = match (resource.relation, resource.distance.0) {
        (Relation::Contains, _) => format!("at +{}", resource.offset.unwrap_or(Hex(0))),
        (Relation::Before, 0) => "just past it".into(),
        (Relation::Before, gap) => format!("{} past it", bytes(gap)),
        (Relation::After, 0) => "just before it".into(),
        (Relation::After, gap) => format!("{} before it", bytes(gap)),
    };
    let when = resource.destroyed_ms.filter(|_| resource.destroyed);
    let when = when.map(|ms| format!("{} {}", duration(ms), if ms > 0.0 { "later" } else { "earlier" }));
    let life = match resource.life {
        Life::Alive => "alive",
        Life::Destroyed => "destroyed",
        Life::MemoryFreed => "memory freed",
        Life::Unbound => "unbound",
    };
    let life = join(" ", [life, &when.unwrap_or_default()]);
    [format!("{} {name}", resource.resource_type), bytes(resource.size.0), place, life]
}
