//! The vendor binary, which both fault extensions give.

use super::device::Device;
use super::output::fill;
use super::process::{crash, profile};
use crate::simulate::profile::Binary;
use ash::vk;
use std::ffi::c_void;

const HEADER_SIZE: usize = 56;
/// Names a file to take the place of the profile's payload.
const PAYLOAD_VARIABLE: &str = "VKFAULT_SIMULATE_PAYLOAD";
const OPAQUE_SIZE: u32 = 0x4000;

/// A version one header, the names that it points to, and the payload. It is empty before the fault.
pub fn of(device: &Device) -> Vec<u8> {
    let Some(fault) = device.fault.get() else { return Vec::new() };
    let supplied = std::env::var_os(PAYLOAD_VARIABLE).and_then(|path| std::fs::read(path).ok());
    let payload: Vec<u8> = match (&profile().binary, supplied) {
        (Binary::None, _) => return Vec::new(),
        (_, Some(supplied)) => supplied,
        (Binary::HeaderOnly, None) => Vec::new(),
        (Binary::Text, None) => fault.description().into(),
        (Binary::Opaque, None) => {
            let noise = (0..OPAQUE_SIZE).map(|index| (index.wrapping_mul(0x9e37_79b9) >> 24) as u8);
            noise.chain(last_checkpoint(device).to_le_bytes()).collect()
        }
    };
    let (gpu, application) = (&device.properties, &device.instance.application);
    let mut names = Vec::new();
    let mut offset_of = |name: &[u8]| {
        if name.is_empty() || payload.is_empty() {
            return 0;
        }
        let offset = HEADER_SIZE + names.len();
        names.extend(name.iter().chain(&[0]));
        offset as u32
    };
    let (name, engine) = (offset_of(&application.name), offset_of(&application.engine));
    let version = vk::DeviceFaultVendorBinaryHeaderVersionEXT::ONE.as_raw() as u32;
    let words = |words: [u32; 5]| words.map(u32::to_le_bytes).concat();
    [
        words([HEADER_SIZE as u32, version, gpu.vendor_id, gpu.device_id, gpu.driver_version]),
        gpu.pipeline_cache_uuid.into(),
        words([name, application.version, engine, application.engine_version, application.api_version]),
        names,
        payload,
    ]
    .concat()
}

/// Some queue's last finished checkpoint, or 0. An engine looks such values up in its Aftermath dump.
fn last_checkpoint(device: &Device) -> usize {
    device.update(|state| state.checkpoints.values().find_map(|queue| queue.bottom)).flatten().unwrap_or(0)
}

/// Copies the binary as the profile's driver would, and gives the number of bytes written.
///
/// # Safety
/// `target` is null or has `room` bytes. Under a profile that overruns, it has room for the whole binary.
pub unsafe fn copy(target: *mut c_void, room: u64, binary: &[u8]) -> usize {
    let room = match profile().overruns_binary {
        true if target.is_null() && !binary.is_empty() => crash(),
        true => u64::MAX,
        // Half a header is of no use.
        false if room < HEADER_SIZE as u64 => 0,
        false => room,
    };
    // SAFETY: the caller's promise.
    unsafe { fill(target.cast(), room, binary) }
}
