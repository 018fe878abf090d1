//! `VK_EXT_device_fault`.

use super::{address, room, save, save_vendor_binary, vendor};
use crate::format::model::{Fault, FaultOrigin, VendorFault, topic};
use crate::layer::state::tracker::Tracker;
use crate::os::clock;
use crate::vulkan::field_text;
use ash::vk;

#[derive(Default)]
pub struct Answer {
    pub has_address: bool,
    pub has_binary: bool,
}

/// Keeps whatever comes back: drivers have returned errors along with good data.
pub fn collect(tracker: &Tracker) -> Option<Answer> {
    let query = tracker.driver.fault_info.filter(|_| tracker.sources.ext_fault)?;
    let device = tracker.driver.device;
    let mut counts = vk::DeviceFaultCountsEXT::default();
    // SAFETY: the device is lost, as the query demands, and the feature is enabled.
    let count_result = tracker
        .risk(topic::EXT_FAULT_ACCOUNT, || unsafe { query(device, &mut counts, std::ptr::null_mut()) });

    let (Some(mut addresses), Some(mut vendors), Some(mut binary)) = (
        room::<vk::DeviceFaultAddressInfoEXT>(counts.address_info_count.into()),
        room::<vk::DeviceFaultVendorInfoEXT>(counts.vendor_info_count.into()),
        room::<u8>(counts.vendor_binary_size),
    ) else {
        tracker.facts().gap(topic::EXT_FAULT_ACCOUNT, "the driver asked for more memory than there is");
        return None;
    };
    let offered = counts;
    let mut info = vk::DeviceFaultInfoEXT {
        p_address_infos: addresses.as_mut_ptr(),
        p_vendor_infos: vendors.as_mut_ptr(),
        p_vendor_binary_data: binary.as_mut_ptr().cast(),
        ..Default::default()
    };
    // SAFETY: as above, and each array is as long as its count.
    let fetch_result =
        tracker.risk(topic::EXT_FAULT_ACCOUNT, || unsafe { query(device, &mut counts, &mut info) });
    addresses.truncate(counts.address_info_count.min(offered.address_info_count) as usize);
    vendors.truncate(counts.vendor_info_count.min(offered.vendor_info_count) as usize);
    binary.truncate(counts.vendor_binary_size.min(offered.vendor_binary_size) as usize);

    // An entry that is still all zero was never written.
    let fault = Fault {
        time: clock::now(),
        origin: FaultOrigin::Ext { count_result: count_result.as_raw(), fetch_result: fetch_result.as_raw() },
        description: field_text(&info.description),
        addresses: addresses.iter().map(address).filter(|entry| *entry != Default::default()).collect(),
        vendor: vendors.iter().map(vendor).filter(|entry| *entry != VendorFault::default()).collect(),
    };
    save(tracker, &fault);
    Some(Answer {
        has_address: !fault.addresses.is_empty(),
        has_binary: save_vendor_binary(tracker, &binary),
    })
}
