//! Asks the driver what went wrong, through each interface that it has.

pub mod checkpoints;
pub mod code;
mod ext;
pub mod khr;
pub mod sc;

use super::contained;
use super::host_data;
use super::trace::Occasion;
use super::tracker::Tracker;
use super::work::Suspicion;
use crate::format::model::{Fault, FaultAddress, FaultOrigin, GpuAddress, VendorFault, topic};
use crate::journal::layout::{DeviceState, Field};
use crate::journal::write::write_new_file;
use crate::os::clock;
use crate::vulkan::field_text;
use ash::vk;

/// A log record has a size limit, so a fault with more entries is saved as several.
const ENTRIES_IN_A_RECORD: usize = 128;

/// Of the faults that come without a loss, this many stay for good. Later ones push each other out.
const FIRST_FAULTS: u64 = 64;

/// Asks about a lost device, and tells the agent when all is in. The queries that are likeliest to crash come last.
pub fn collect(tracker: &Tracker) {
    let checkpoints = contained(|| checkpoints::collect(tracker)).unwrap_or_default();
    if tracker.sources.khr_fault {
        contained(|| tracker.risk(topic::KHR_FAULT_ACCOUNT, || khr::drain(tracker)));
    }
    let answer = contained(|| ext::collect(tracker)).flatten().unwrap_or_default();
    if tracker.sources.khr_fault && !answer.has_address {
        contained(|| await_reports(tracker));
    }
    contained(|| khr::collect_debug_info(tracker, tracker.sources.vendor_binary && !answer.has_binary));
    contained(|| code::collect(tracker));
    contained(|| host_data::save(tracker, Suspicion::Lost(&checkpoints)));
    if contained(|| tracker.sc_faults.as_ref().is_some_and(|faults| faults.await_store(tracker)))
        != Some(true)
    {
        tracker.set_state(DeviceState::Lost);
    }
}

/// Takes the Vulkan SC faults that the program has not read, once it has done with the device.
pub fn take_unread(tracker: &Tracker) {
    contained(|| tracker.sc_faults.as_ref().map(|faults| faults.take_unread(tracker)));
}

fn await_reports(tracker: &Tracker) {
    let has_last = tracker.risk(topic::KHR_FAULT_ACCOUNT, || khr::await_last(tracker));
    // RADV flags no report as the loss, but it has answered through the other extension.
    if !has_last && !tracker.sources.ext_fault {
        tracker.facts().gap(topic::KHR_FAULT_ACCOUNT, "the driver's report of the loss did not come in time");
    }
}

fn bare(origin: FaultOrigin) -> Fault {
    Fault {
        time: clock::now(),
        origin,
        description: String::new(),
        addresses: Vec::new(),
        vendor: Vec::new(),
    }
}

/// Saves faults of a device that runs on, and tells the agent if they deserve a dump.
fn save_without_loss(tracker: &Tracker, faults: impl Iterator<Item = Fault>, deserve_dump: bool) {
    let mut faults = faults.peekable();
    if deserve_dump && faults.peek().is_some() {
        tracker.save_trail(Occasion::RecoveredFault);
    }
    let mut facts = tracker.facts();
    let mut count = 0;
    for fault in faults {
        let id = facts.next_id();
        if id <= FIRST_FAULTS {
            facts.log.pin(id, &fault);
        } else {
            facts.log.add(id, &fault);
        }
        count += 1;
    }
    if deserve_dump {
        facts.recovered_faults += count;
        tracker.mapping.set(Field::RecoveredFaults, facts.recovered_faults);
    }
}

fn address(info: &vk::DeviceFaultAddressInfoEXT) -> FaultAddress {
    FaultAddress {
        address_type: info.address_type.as_raw().into(),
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
pub fn room<T: Clone + Default>(count: u64) -> Option<Vec<T>> {
    const MOST_BYTES: usize = 2 << 30;
    let count = usize::try_from(count).ok().filter(|&count| count <= MOST_BYTES / size_of::<T>())?.max(1);
    let mut items = Vec::new();
    items.try_reserve_exact(count).ok()?;
    items.resize(count, T::default());
    Some(items)
}

fn save(tracker: &Tracker, fault: &Fault) {
    code::note(tracker, std::slice::from_ref(fault));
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

/// Says whether there was one.
fn save_vendor_binary(tracker: &Tracker, binary: &[u8]) -> bool {
    if binary.iter().all(|&byte| byte == 0) {
        return false;
    }
    let [on_disk, in_memory] = tracker.session.folder.vendor_binary(tracker.mapping.path());
    if let Err(error) = write_new_file(&on_disk, binary).or_else(|_| write_new_file(&in_memory, binary)) {
        tracker.facts().gap("the vendor binary", &format!("it could not be stored: {error}"));
    }
    true
}
