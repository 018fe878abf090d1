//! The hooks for the program's own questions about faults.

use super::name_of;
use crate::layer::state::contained;
use crate::layer::state::description::UnaskedBinary;
use crate::layer::state::device::Device;
use crate::layer::state::faults::{khr, room};
use crate::vulkan::newer::{
    DeviceFaultDebugInfo, DeviceFaultInfo, FaultData, GetDeviceFaultDebugInfo, GetDeviceFaultReports,
    GetFaultData,
};
use ash::vk;
use std::ptr::null_mut;
use std::time::Duration;

/// The vendor binary is kept from a program that did not enable it. Such a program makes no room for one, and some
/// drivers write theirs whatever size and pointer they are given.
fn unasked(device: &Device) -> UnaskedBinary {
    device.tracker.as_ref().map(|tracker| tracker.unasked_binary).unwrap_or_default()
}

pub unsafe extern "system" fn get_info<const SLOT: usize>(
    owner: vk::Device,
    counts: *mut vk::DeviceFaultCountsEXT,
    info: *mut vk::DeviceFaultInfoEXT,
) -> vk::Result {
    // SAFETY: valid use.
    let device = unsafe { Device::of(owner) };
    // SAFETY: the pointers are the program's or our own, and each buffer is as long as the size given with it.
    let next =
        |counts, info| unsafe { device.next::<vk::PFN_vkGetDeviceFaultInfoEXT>(SLOT)(owner, counts, info) };
    if !unasked(device).ext {
        return next(counts, info);
    }
    let result = if info.is_null() {
        next(counts, info)
    } else {
        let mut all = vk::DeviceFaultCountsEXT::default();
        // The counts are good even when the result is not.
        let _ = next(&raw mut all, null_mut());
        let Some(mut scratch) = room::<u8>(all.vendor_binary_size) else {
            return vk::Result::ERROR_OUT_OF_HOST_MEMORY;
        };
        // SAFETY: valid use, and the program has its own pointer back before the scratch buffer goes.
        unsafe {
            (*counts).vendor_binary_size = all.vendor_binary_size;
            let own = std::mem::replace(&mut (*info).p_vendor_binary_data, scratch.as_mut_ptr().cast());
            let result = next(counts, info);
            (*info).p_vendor_binary_data = own;
            result
        }
    };
    // SAFETY: valid use.
    unsafe { (*counts).vendor_binary_size = 0 };
    result
}

pub unsafe extern "system" fn get_debug_info<const SLOT: usize>(
    owner: vk::Device,
    info: *mut DeviceFaultDebugInfo,
) -> vk::Result {
    // SAFETY: valid use. With a null pointer, this query only gives the binary's size.
    unsafe {
        let device = Device::of(owner);
        let next = device.next::<GetDeviceFaultDebugInfo>(SLOT);
        if !unasked(device).khr {
            return next(owner, info);
        }
        let result = next(
            owner,
            &mut DeviceFaultDebugInfo { vendor_binary_size: 0, p_vendor_binary_data: null_mut(), ..*info },
        );
        (*info).vendor_binary_size = 0;
        result
    }
}

pub unsafe extern "system" fn get_reports<const SLOT: usize>(
    owner: vk::Device,
    timeout: u64,
    count: *mut u32,
    infos: *mut DeviceFaultInfo,
) -> vk::Result {
    // SAFETY: valid use.
    unsafe {
        let device = Device::of(owner);
        let tracker = device.own_tracker().filter(|tracker| tracker.program_reads_reports);
        let answer =
            |tracker| contained(|| khr::answer(tracker, Duration::from_nanos(timeout), &mut *count, infos));
        let next = || device.next::<GetDeviceFaultReports>(SLOT)(owner, timeout, count, infos);
        tracker.and_then(answer).unwrap_or_else(|| device.noticed(name_of(SLOT), next()))
    }
}

pub unsafe extern "system" fn get_fault_data<const SLOT: usize>(
    owner: vk::Device,
    behaviour: i32,
    unrecorded: *mut vk::Bool32,
    count: *mut u32,
    data: *mut FaultData,
) -> vk::Result {
    // SAFETY: valid use.
    unsafe {
        let device = Device::of(owner);
        let next = || device.next::<GetFaultData>(SLOT)(owner, behaviour, unrecorded, count, data);
        let Some(tracker) = device.own_tracker() else { return next() };
        let Some(faults) = &tracker.sc_faults else { return next() };
        device.noticed(name_of(SLOT), faults.answer(tracker, unrecorded, count, data, next))
    }
}
