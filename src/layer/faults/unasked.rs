//! Keeps the vendor binary from a program that did not enable it. Such a program makes no room for one, and some
//! drivers write theirs whatever size and pointer they are given.

use super::room;
use crate::layer::device::Device;
use crate::vulkan::newer::{DeviceFaultDebugInfo, GetDeviceFaultDebugInfo};
use ash::vk;
use std::ptr::null_mut;

/// Which extension's vendor binary feature is on only because of the layer.
#[derive(Clone, Copy, Default)]
pub struct UnaskedBinary {
    pub ext: bool,
    pub khr: bool,
}

fn unasked(device: &Device) -> UnaskedBinary {
    device.tracker.as_ref().map(|tracker| tracker.unasked_binary).unwrap_or_default()
}

pub unsafe extern "system" fn get_info<const SLOT: usize>(
    owner: vk::Device,
    counts: *mut vk::DeviceFaultCountsEXT,
    info: *mut vk::DeviceFaultInfoEXT,
) -> vk::Result {
    // SAFETY: valid use, and the scratch buffer is as long as the size given with it.
    unsafe {
        let device = Device::of(owner);
        let next = device.next::<vk::PFN_vkGetDeviceFaultInfoEXT>(SLOT);
        if !unasked(device).ext {
            return next(owner, counts, info);
        }
        let result = if info.is_null() {
            next(owner, counts, info)
        } else {
            let mut all = vk::DeviceFaultCountsEXT::default();
            // The counts are good even when the result is not.
            let _ = next(owner, &mut all, null_mut());
            let Some(mut scratch) = room::<u8>(all.vendor_binary_size) else {
                return vk::Result::ERROR_OUT_OF_HOST_MEMORY;
            };
            (*counts).vendor_binary_size = all.vendor_binary_size;
            let own = std::mem::replace(&mut (*info).p_vendor_binary_data, scratch.as_mut_ptr().cast());
            let result = next(owner, counts, info);
            (*info).p_vendor_binary_data = own;
            result
        };
        (*counts).vendor_binary_size = 0;
        result
    }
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
