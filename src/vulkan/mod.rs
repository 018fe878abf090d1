//! Facts about the Vulkan API and the loader's layer interface, for both layers and for the agent.

#[cfg(not(all(target_pointer_width = "64", target_endian = "little")))]
compile_error!(
    "capture needs a 64-bit little-endian target; `default-features = false` gives the analysis alone"
);

pub mod chain;
pub mod commands;
pub mod generated;
pub mod loader;
pub mod newer;
pub mod pipelines;

use std::ffi::{CStr, c_char, c_void};

/// Whether each buffer marker waits for all work before it. In Mesa's drivers for Intel it does, whatever its stage.
pub fn marker_stalls_the_gpu(vendor_id: u32, driver_id: ash::vk::DriverId) -> bool {
    const INTEL: u32 = 0x8086;
    vendor_id == INTEL && driver_id != ash::vk::DriverId::INTEL_PROPRIETARY_WINDOWS
}

/// Any pointer parameter of a generated hook. Hooks pass it on, so its type does not matter.
pub type Pointer = *const c_void;

/// A Vulkan array, which may be null if it is optional, and anything if it is empty.
///
/// # Safety
/// `count` is 0, or `first` is null or points to `count` values that outlive the slice.
pub unsafe fn array<'a, T>(first: *const T, count: u32) -> &'a [T] {
    if first.is_null() || count == 0 {
        return &[];
    }
    // SAFETY: the caller's promise.
    unsafe { std::slice::from_raw_parts(first, count as usize) }
}

/// The bytes of an optional string.
///
/// # Safety
/// `text` is null or points to a terminated string that outlives the slice.
pub unsafe fn string_bytes<'a>(text: *const c_char) -> &'a [u8] {
    if text.is_null() {
        return &[];
    }
    // SAFETY: the caller's promise.
    unsafe { CStr::from_ptr(text) }.to_bytes()
}

/// The text in a fixed-size field, even if the driver did not terminate it.
pub fn field_text(field: &[c_char]) -> String {
    let bytes: Vec<u8> = field.iter().map(|&c| c.to_ne_bytes()[0]).take_while(|&byte| byte != 0).collect();
    String::from_utf8_lossy(&bytes).into_owned()
}
