//! `VK_EXT_device_fault`.

use super::account::{Account, text};
use super::device::{Device, call};
use super::output::{completeness, fill};
use super::process::{crash, profile};
use super::vendor_binary;
use crate::simulate::profile::{Counting, Instruction};
use ash::vk;

pub unsafe extern "system" fn info(
    handle: vk::Device,
    counts: *mut vk::DeviceFaultCountsEXT,
    info: *mut vk::DeviceFaultInfoEXT,
) -> vk::Result {
    let answer = |device: &Device| {
        let counted = match profile().ext? {
            Counting::Succeeds => vk::Result::SUCCESS,
            Counting::Incomplete => vk::Result::INCOMPLETE,
            Counting::DeviceLost => vk::Result::ERROR_DEVICE_LOST,
            Counting::Crashes => crash(),
        };
        // After a real loss there is no simulated fault, and the answer is empty.
        let empty = Account { description: Some(text("")), ..Default::default() };
        let account = device.fault.get().map_or(empty, |fault| Account::new(fault, profile()));
        let mut addresses = Vec::from_iter(account.data.into_iter().chain(account.instructions));
        if profile().instruction == Instruction::Before {
            addresses.reverse();
        }
        let vendor = account.vendor.as_slice();
        let binary = if device.enabled.ext_binary { vendor_binary::of(device) } else { Vec::new() };

        // SAFETY: valid usage, by which each is null or writable.
        let (counts, info) = unsafe { (counts.as_mut()?, info.as_mut()) };
        let available = (addresses.len(), vendor.len(), binary.len());
        let (mut given, mut result) = (available, counted);
        if let Some(info) = info {
            if let Some(description) = account.description {
                info.description = description;
            }
            // SAFETY: the counts give the sizes of the arrays.
            given = unsafe {
                (
                    fill(info.p_address_infos, counts.address_info_count.into(), &addresses),
                    fill(info.p_vendor_infos, counts.vendor_info_count.into(), vendor),
                    vendor_binary::copy(info.p_vendor_binary_data, counts.vendor_binary_size, &binary),
                )
            };
            result = completeness(given == available);
        }
        counts.address_info_count = given.0 as u32;
        counts.vendor_info_count = given.1 as u32;
        counts.vendor_binary_size = given.2 as u64;
        Some(result)
    };
    // SAFETY: valid usage, by which the device is live.
    unsafe { call(handle, answer) }
}
