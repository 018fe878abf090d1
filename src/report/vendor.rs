//! The driver's own crash dump.

use super::Hex;
use schemars::JsonSchema;
use serde::Serialize;

/// The driver's own crash dump.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct VendorBinary {
    /// Its size in bytes, header included.
    pub size: Hex,
    /// Its header, if that could be read.
    pub header: Option<VendorHeader>,
    /// What is wrong with the header, or disagrees with the device.
    pub warnings: Vec<String>,
}

/// `VkDeviceFaultVendorBinaryHeaderVersionOneKHR`.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct VendorHeader {
    /// Where the vendor's payload starts.
    pub header_size: u32,
    /// The version of the header's layout.
    pub header_version: u32,
    /// The vendor's name.
    pub vendor: String,
    /// Its PCI or Khronos id.
    pub vendor_id: u32,
    /// The vendor's id for the device.
    pub device_id: u32,
    /// The driver's version, as its vendor writes it.
    pub driver_version: String,
    /// The pipeline cache UUID, in hexadecimal.
    pub pipeline_cache_uuid: String,
    /// The program, as the header names it.
    pub application: super::Application,
}
