//! Asks the driver what went wrong, through each interface that it has.

pub mod ext;

use super::tracker::Tracker;
use crate::format::model::{Fault, FaultAddress, GpuAddress, VendorFault};
use crate::journal::write::write_new_file;
use crate::vulkan::field_text;
use ash::vk;

/// A log record has a size limit, so a fault with more entries is saved as several.
const ENTRIES_IN_A_RECORD: usize = 128;

fn address(info: &vk::DeviceFaultAddressInfoEXT) -> FaultAddress {
    FaultAddress {
        address_type: info.address_type.as_raw(),
        address: GpuAddress(info.reported_address),
        precision: info.address_precision,
    }
}

fn vendor(info: &vk::DeviceFaultVendorInfoEXT) -> VendorFault {
    VendorFault {
        description: field_text(&info.description),
        code: info.vendor_fault_code,
        data: info.vendor_fault_data,
    }
}

/// Zeroed room for a driver's answer. Drivers leave parts untouched, and some write the whole answer whatever
/// size they are given, so it is all or nothing. It is never empty, so that its pointer is a real one.
fn room<T: Clone + Default>(count: u64) -> Option<Vec<T>> {
    const MOST_BYTES: usize = 2 << 30;
    let count = usize::try_from(count).ok().filter(|&count| count <= MOST_BYTES / size_of::<T>())?.max(1);
    let mut items = Vec::new();
    items.try_reserve_exact(count).ok()?;
    items.resize(count, T::default());
    Some(items)
}

fn save(tracker: &Tracker, fault: &Fault) {
    let (mut addresses, mut vendor) =
        (fault.addresses.chunks(ENTRIES_IN_A_RECORD), fault.vendor.chunks(ENTRIES_IN_A_RECORD));
    let mut facts = tracker.facts();
    for _ in 0..addresses.len().max(vendor.len()).max(1) {
        let part = Fault {
            time: fault.time,
            origin: fault.origin.clone(),
            description: fault.description.clone(),
            addresses: addresses.next().unwrap_or_default().to_vec(),
            vendor: vendor.next().unwrap_or_default().to_vec(),
        };
        let id = facts.next_id();
        facts.log.pin(id, &part);
    }
}

fn save_vendor_binary(tracker: &Tracker, binary: &[u8]) {
    if binary.iter().all(|&byte| byte == 0) {
        return;
    }
    let [on_disk, in_memory] = tracker.session.folder.vendor_binary(tracker.mapping.path());
    if let Err(error) = write_new_file(&on_disk, binary).or_else(|_| write_new_file(&in_memory, binary)) {
        tracker.facts().gap("the vendor binary", &format!("it could not be stored: {error}"));
    }
}
