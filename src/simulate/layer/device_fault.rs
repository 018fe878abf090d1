//! `VK_EXT_device_fault`.

use super::device::{Device, call};
use crate::simulate::gpu::fault::Fault;
use ash::vk;
use std::ffi::CString;

const HEADER_SIZE: usize = 56;

/// A version one header, the names that it points to, and the description in place of a vendor's data.
fn vendor_binary(device: &Device, fault: &Fault) -> Vec<u8> {
    let (gpu, application) = (&device.properties, &device.instance.application);
    let mut body = Vec::new();
    let mut offset_of = |name: &[u8]| {
        if name.is_empty() {
            return 0;
        }
        let offset = HEADER_SIZE + body.len();
        body.extend(name.iter().chain(&[0]));
        offset as u32
    };
    let (name, engine) = (offset_of(&application.name), offset_of(&application.engine));
    let version = vk::DeviceFaultVendorBinaryHeaderVersionEXT::ONE.as_raw() as u32;
    let words = |words: [u32; 5]| words.map(u32::to_le_bytes).concat();
    [
        words([HEADER_SIZE as u32, version, gpu.vendor_id, gpu.device_id, gpu.driver_version]),
        gpu.pipeline_cache_uuid.into(),
        words([name, application.version, engine, application.engine_version, application.api_version]),
        body,
        fault.description().into(),
    ]
    .concat()
}

/// Copies as much as fits, and gives the number copied.
///
/// # Safety
/// `target` is null or has room for `room` values.
unsafe fn fill<T>(target: *mut T, room: u64, values: &[T]) -> usize {
    if target.is_null() {
        return 0;
    }
    let count = values.len().min(usize::try_from(room).unwrap_or(usize::MAX));
    // SAFETY: the caller's promise.
    unsafe { std::ptr::copy_nonoverlapping(values.as_ptr(), target, count) };
    count
}

pub unsafe extern "system" fn info(
    handle: vk::Device,
    counts: *mut vk::DeviceFaultCountsEXT,
    info: *mut vk::DeviceFaultInfoEXT,
) -> vk::Result {
    // SAFETY: valid usage, by which the counts give the sizes of the arrays.
    unsafe {
        call(handle, |device| {
            // After a real loss there is no simulated fault, and the answer is empty.
            let fault = device.fault.get();
            let addresses = Vec::from_iter(fault.and_then(|fault| fault.access).map(|access| {
                vk::DeviceFaultAddressInfoEXT::default()
                    .address_type(vk::DeviceFaultAddressTypeEXT::WRITE_INVALID)
                    .reported_address(access.address)
                    .address_precision(access.precision)
            }));
            let binary =
                fault.filter(|_| device.enabled.vendor_binary).map(|fault| vendor_binary(device, fault));
            let binary = binary.unwrap_or_default();

            let counts = counts.as_mut()?;
            let available = (addresses.len(), binary.len());
            let mut given = available;
            if let Some(info) = info.as_mut() {
                let description = CString::new(fault.map(Fault::description).unwrap_or_default()).ok()?;
                *info = info.description(&description).ok()?;
                // Half a header is of no use.
                let room = Some(counts.vendor_binary_size).filter(|&room| room >= HEADER_SIZE as u64);
                given = (
                    fill(info.p_address_infos, counts.address_info_count.into(), &addresses),
                    fill(info.p_vendor_binary_data.cast(), room.unwrap_or(0), &binary),
                );
            }
            counts.address_info_count = given.0 as u32;
            counts.vendor_info_count = 0;
            counts.vendor_binary_size = given.1 as u64;
            Some(if given == available { vk::Result::SUCCESS } else { vk::Result::INCOMPLETE })
        })
    }
}
