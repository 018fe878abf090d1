//! Facts about the Vulkan API and the loader's layer interface, for both layers and for the agent.

#[cfg(not(all(any(target_pointer_width = "64", target_arch = "x86"), target_endian = "little")))]
compile_error!(
    "capture needs a 64-bit little-endian target or 32-bit x86; `default-features = false` gives the analysis alone"
);

#[cfg(feature = "layer")]
pub mod chain;
#[cfg_attr(not(all(feature = "cli", feature = "layer")), allow(dead_code))]
pub mod commands;
#[cfg_attr(not(feature = "layer"), allow(dead_code))]
pub mod generated;
#[cfg(feature = "layer")]
pub mod loader;
#[cfg_attr(not(feature = "layer"), allow(dead_code))]
pub mod newer;
#[cfg(feature = "layer")]
pub mod pipelines;
#[cfg(feature = "layer")]
mod pointers;

#[cfg(feature = "layer")]
pub use pointers::{Pointer, array, string_bytes};

use std::ffi::c_char;

/// Picks an offset or a size that depends on the ABI: for a 64-bit one, for 32-bit x86 on Linux, and for that on
/// Windows. The last two differ in how they align 64-bit members.
pub const fn abi(wide: usize, linux_32: usize, windows_32: usize) -> usize {
    match (size_of::<usize>(), align_of::<u64>()) {
        (8, _) => wide,
        (_, 4) => linux_32,
        _ => windows_32,
    }
}

/// Whether each buffer marker waits for all work before it. In Mesa's drivers for Intel it does, whatever its stage.
pub fn marker_stalls_the_gpu(vendor_id: u32, driver_id: ash::vk::DriverId) -> bool {
    const INTEL: u32 = 0x8086;
    vendor_id == INTEL && driver_id != ash::vk::DriverId::INTEL_PROPRIETARY_WINDOWS
}

/// The text in a fixed-size field, even if the driver did not terminate it.
pub fn field_text(field: &[c_char]) -> String {
    let bytes: Vec<u8> = field.iter().map(|&c| c.to_ne_bytes()[0]).take_while(|&byte| byte != 0).collect();
    String::from_utf8_lossy(&bytes).into_owned()
}
