//! The driver's own crash dump in the text report.

use super::page::Page;
use super::text::application;
use crate::report::units::bytes;
use crate::report::*;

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
}
