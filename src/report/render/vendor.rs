//! The driver's own crash dump in the text report.

use super::page::{Page, join};
use super::text::application;
use crate::report::units::{bytes, count, nanoseconds};
use crate::report::*;

const MOST_ROWS: usize = 8;

pub fn vendor_binary(page: &mut Page, binary: &VendorBinary) {
    page.heading("Vendor binary");
    page.field("Size", &bytes(binary.size.0));
    if let Some(header) = &binary.header {
        let VendorHeader { vendor, vendor_id, device_id, driver_version, .. } = header;
        page.field(
            "Header",
            &format!("version {}, {}", header.header_version, bytes(header.header_size.into())),
        );
        page.field("Device", &format!("{vendor} {vendor_id:04x}:{device_id:04x}, driver {driver_version}"));
        page.field("Cache", &header.pipeline_cache_uuid);
        page.field("App", &application(&header.application));
    }
    binary.warnings.iter().for_each(|warning| page.field("Warning", warning));
    let size = bytes(binary.size.0.saturating_sub(binary.payload_offset.0));
    let payload = |what: &str| format!("{what}, {size} from offset {}", binary.payload_offset.0);
    match &binary.payload {
        VendorPayload::Empty => page.field("Payload", "none; the driver gave the header alone"),
        VendorPayload::Radv(report) => {
            page.field("Payload", &payload("RADV's hang report"));
            radv(page, report);
        }
        VendorPayload::NvidiaAftermath { advice } => {
            page.field("Payload", &payload("an Nsight Aftermath dump"));
            page.field("", advice);
        }
        VendorPayload::Unknown { preview } => {
            page.field("Payload", &payload("an unknown format"));
            preview.lines().take(MOST_ROWS).for_each(|line| page.field("", line));
        }
    }
}

fn radv(page: &mut Page, report: &RadvReport) {
    let names: Vec<_> = report.sections.iter().map(|section| &*section.name).collect();
    page.field("Sections", &names.join(", "));
    for RadvSection { name, preview, .. } in &report.sections {
        if let Some(first) = preview.as_ref().and_then(|preview| preview.lines().next()) {
            page.field("Unknown", &format!("{name}: {first}"));
        }
    }
    if let Some(fault) = &report.page_fault {
        page_fault(page, fault);
    }
    if let Some(RadvTracePoint { id, next_packet }) = &report.last_trace_point {
        let next = next_packet.as_ref().map(|packet| format!("{packet} follows it")).unwrap_or_default();
        page.field("Trace", &join("; ", [&format!("point {id} was the last reached"), &next]));
    }
    match report.wave_count {
        0 => page.field("Waves", "none listed; RADV needs the umr tool to find them"),
        waves => {
            page.field("Waves", &waves.to_string());
            let rows = report.waves.iter().take(MOST_ROWS).map(|waves| {
                let instruction = waves.instruction.clone().unwrap_or_default();
                [format!("{:#x}", waves.address.0), waves.count.to_string(), instruction]
            });
            page.table(4, ["Address", "Waves", "Instruction"], rows);
            page.more(report.waves.len(), MOST_ROWS, "more row");
        }
    }
    history(page, report);
}

fn page_fault(page: &mut Page, fault: &RadvPageFault) {
    let client = fault.client.as_deref().unwrap_or_default();
    page.field("Fault", &join(", from ", [&format!("page {:#x}", fault.page.0), client]));
    if let (Some(register), Some(status)) = (&fault.register, fault.status) {
        page.field("Status", &format!("{register} {status:#010x}"));
    }
    for RegisterField { name, value, meaning } in &fault.fields {
        if let Some(meaning) = meaning {
            page.field("", &format!("{name} {value}: {meaning}"));
        }
    }
}

fn history(page: &mut Page, report: &RadvReport) {
    let events = &report.allocations_at_fault;
    let total = count(report.allocation_count, "memory event");
    let Some(last) = events.last() else {
        let none = if report.page_fault.is_some() { "none at the faulting page" } else { "" };
        if report.allocation_count > 0 {
            page.field("History", &join(", ", [&total, none]));
        }
        return;
    };
    page.field("History", &format!("{total}; the latest at the faulting page:"));
    let rows = events[events.len().saturating_sub(MOST_ROWS)..].iter().map(|event| {
        let what = match (&event.object_type, event.released) {
            (None, false) => "allocated".into(),
            (None, true) => "freed".into(),
            (Some(object), released) => {
                let object = object.trim_start_matches("VK_OBJECT_TYPE_").replace('_', " ").to_lowercase();
                format!("{object} {}", if released { "unbound" } else { "bound" })
            }
        };
        let before = Some(last.time.0.saturating_sub(event.time.0)).filter(|&before| before > 0);
        let size = bytes(event.end.0.saturating_sub(event.start.0));
        [what, format!("{:#x}", event.start.0), size, before.map(nanoseconds).unwrap_or_default()]
    });
    page.table(4, ["Event", "Address", "Size", "Before the last"], rows);
}

#[cfg(test)]
mod tests {
    use super::*;

    fn text(vendor_id: u32, payload: &[u8]) -> String {
        let mut binary = [56, 1, vendor_id, 0x73bf].map(u32::to_le_bytes).concat();
        binary.resize(56, 0);
        binary.extend(payload);
        let mut page = Page::new(false);
        vendor_binary(&mut page, &crate::analysis::vendor::header::decode(&binary, None));
        page.finish()
    }

    #[test]
    fn each_kind_of_payload_is_named() {
        assert!(text(0x1002, b"").contains("the header alone"));
        assert!(text(0x10de, &[1; 9]).contains("an Nsight Aftermath dump, 9 "));
        assert!(text(0x5143, &[1, 0xfe]).ends_with(" 01 fe\n"));
        assert!(text(0x1002, b"========== trace ==========\n").contains("RADV needs the umr tool"));
    }
}
