//! The driver's fault reports as text.

use super::page::{Page, join};
use crate::report::units::{bytes, duration};
use crate::report::*;

const MOST_RECORDS: usize = 8;
/// They take a line each.
const MOST_SC_FAULTS: usize = 32;

pub fn faults(page: &mut Page, report: &Report) {
    let chosen = report.crashes.iter().find(|crash| crash.chosen).map(|crash| crash.number);
    let of_this_crash = report.faults.iter().filter(|fault| fault.crash.is_none() || fault.crash == chosen);
    let (sc, others): (Vec<_>, Vec<_>) = of_this_crash.partition(|fault| fault.source == FaultSource::Sc);
    let anchor = anchor(report);
    let runs: Vec<_> = others.chunk_by(|a, b| is_alike(a, b)).collect();
    let mut hidden = others.len();
    for run in foremost(&runs, MOST_RECORDS, |run| run[0]) {
        fault(page, run[0], anchor);
        if run.len() > 1 {
            let more: u64 = run[1..].iter().map(|fault| fault.count).sum();
            page.line("  ", &format!("and {more} more like it at other addresses; --json lists all"));
        }
        hidden -= run.len();
    }
    page.more(hidden, 0, "more fault report");
    let lines: Vec<_> = foremost(&sc, MOST_SC_FAULTS, |fault| fault).into_iter().map(sc_fault).collect();
    page.list("Fault reports (Vulkan SC)", &lines);
    page.more(sc.len(), MOST_SC_FAULTS, "more fault report");
}

/// What the lives of resources are relative to.
pub fn anchor(report: &Report) -> &'static str {
    if report.suspects.is_empty() { "fault" } else { "submission" }
}

/// Up to `limit` items in their order, chosen so that a storm cannot crowd out the reports that matter.
fn foremost<'a, T: Copy>(items: &[T], limit: usize, fault: impl Fn(T) -> &'a Fault) -> Vec<T> {
    let mut places: Vec<usize> = (0..items.len()).collect();
    places.sort_by_key(|&place| {
        let fault = fault(items[place]);
        let is_fatal = fault.flags.iter().any(|flag| flag == "device_lost")
            || fault.level.as_deref() == Some("critical")
            || !fault.messages.is_empty();
        (!fault.relevant, !is_fatal)
    });
    places.truncate(limit);
    places.sort_unstable();
    places.into_iter().map(|place| items[place]).collect()
}

/// Whether two reports differ only in the data address, as those of one loop gone astray do.
fn is_alike(a: &Fault, b: &Fault) -> bool {
    let same = |(a, b): (&Address, &Address)| {
        let is_data = matches!(a.address_type, AddressType::ReadInvalid | AddressType::WriteInvalid);
        a.address_type == b.address_type && (is_data || a.address == b.address)
    };
    (a.source, a.relevant, &a.flags, &a.description, &a.vendor, a.addresses.len())
        == (b.source, b.relevant, &b.flags, &b.description, &b.vendor, b.addresses.len())
        && a.process == b.process
        && !a.addresses.is_empty()
        && a.addresses.iter().zip(&b.addresses).all(same)
}

/// `title`, with how often and when the fault came.
fn with_history(title: &str, fault: &Fault) -> String {
    let times = if fault.count > 1 { format!("{} times", fault.count) } else { String::new() };
    let age = match fault {
        Fault { relevant: true, .. } => String::new(),
        Fault { consequence: true, .. } => "a consequence".into(),
        Fault { foreign: true, .. } => "of another process or GPU".into(),
        Fault { source, time_ms: 0.0, .. } if source.is_log() => "at an unknown time".into(),
        _ => format!("{} earlier", duration(fault.time_ms)),
    };
    join(", ", [title, &times, &age, if fault.recovered { "recovered from" } else { "" }])
}

fn sc_fault(fault: &Fault) -> String {
    let [level, fault_type] =
        [&fault.level, &fault.fault_type].map(|name| name.as_deref().unwrap_or_default().to_uppercase());
    let unrecorded = if fault.unrecorded { "other faults went unrecorded" } else { "" };
    join("; ", [&with_history(&format!("Level {level}, type {fault_type}"), fault), unrecorded])
}

fn source(source: FaultSource) -> &'static str {
    match source {
        FaultSource::Ext => "VK_EXT_device_fault",
        FaultSource::Khr => "VK_KHR_device_fault",
        FaultSource::Sc => "Vulkan SC",
        FaultSource::VendorBinary => "vendor binary",
        FaultSource::Kernel => "kernel log",
        FaultSource::CrashFile => "crash file",
        FaultSource::ProgramLog => "program's log",
    }
}

fn fault(page: &mut Page, fault: &Fault, anchor: &str) {
    if !fault.messages.is_empty() {
        return page.list("Shader abort messages", &fault.messages);
    }
    let sources = join(" and ", [source(fault.source), fault.also_from.map(source).unwrap_or_default()]);
    page.heading(&with_history(&format!("Fault report ({sources})"), fault));
    if !fault.description.is_empty() {
        page.line("  ", &format!("\"{}\"", fault.description.trim_end()));
    }
    page.field("Meaning", fault.meaning.as_deref().unwrap_or_default());
    if let Some(FaultProcess { name, pid, thread }) = &fault.process {
        let pid = pid.map(|pid| format!("pid {pid}")).unwrap_or_default();
        let thread = thread.as_ref().map(|name| format!("thread {name}")).unwrap_or_default();
        page.field("Process", &join(", ", [name.as_deref().unwrap_or_default(), &pid, &thread]));
    }
    if let Some(group) = fault.group {
        let flags =
            if fault.flags.is_empty() { "none".into() } else { fault.flags.join(" | ").to_uppercase() };
        page.line("  ", &format!("Group {}, flags {}", group.0, flags.replace("0X", "0x")));
    }
    if fault.addresses.is_empty() && fault.vendor.is_empty() && !fault.source.is_log() {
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

/// Such as `Invalid write at 0x40`.
pub fn access(address: &Address) -> Option<String> {
    let what = match address.address_type {
        AddressType::None => return None,
        AddressType::ReadInvalid => "Invalid read",
        AddressType::WriteInvalid => "Invalid write",
        AddressType::AccessInvalid => "Invalid access",
        AddressType::ExecuteInvalid => "Invalid instruction fetch",
        AddressType::InstructionPointerUnknown => "Running instruction",
        AddressType::InstructionPointerInvalid => "Invalid instruction",
        AddressType::InstructionPointerFault => "Faulting instruction",
        AddressType::Other => "Record of an unknown type",
    };
    let Address { address: at, lower, upper, .. } = address;
    let place = match () {
        () if lower == upper => format!("at {at}"),
        () if lower == at => format!("between {lower} and {upper}"),
        () => format!("at {at}, or between {lower} and {upper}"),
    };
    Some(format!("{what} {place}"))
}

fn address(page: &mut Page, address: &Address, anchor: &str) {
    let Some(access) = access(address) else { return };
    page.line("  ", &access);
    let resources = &address.resources;
    if !resources.is_empty() {
        page.blank();
        let header = ["Resource", "Size", "The address is", &format!("At the {anchor}")];
        page.table(4, header, resources.iter().map(resource));
    }
}

pub fn resource(resource: &Resource) -> [String; 4] {
    let name = match &resource.name {
        Some(name) => format!("{} \"{name}\"", resource.resource_type),
        None => format!("{} {}", resource.details.description, resource.handle),
    };
    let place = match (resource.relation, resource.distance.0) {
        (Relation::Contains, _) => format!("at +{}", resource.offset.unwrap_or(Hex(0))),
        (Relation::Before, 0) => "just past it".into(),
        (Relation::Before, gap) => format!("{} past it", bytes(gap)),
        (Relation::After, 0) => "just before it".into(),
        (Relation::After, gap) => format!("{} before it", bytes(gap)),
    };
    [name, bytes(resource.size.0), place, life(resource.life, resource.destroyed_ms)]
}

/// Such as `destroyed 4 ms earlier`.
pub fn life(life: Life, destroyed_ms: Option<f64>) -> String {
    let how = match life {
        Life::Alive => return "alive".into(),
        Life::Destroyed => "destroyed",
        Life::MemoryFreed => "memory freed",
        Life::Unbound => "unbound",
    };
    let when =
        destroyed_ms.map(|ms| format!("{} {}", duration(ms), if ms > 0.0 { "later" } else { "earlier" }));
    join(" ", [how, &when.unwrap_or_default()])
}

/// Such as `"Albedo", 1920x1080 R8G8B8A8_UNORM color image`, with its fate if it is gone.
pub fn bound_resource(resource: &BoundResource) -> String {
    let name = resource.name.as_ref().map(|name| format!("\"{name}\"")).unwrap_or_default();
    let fate = if resource.destroyed { life(resource.life, resource.destroyed_ms) } else { String::new() };
    join(", ", [&name, &resource.details.description, &fate])
}
