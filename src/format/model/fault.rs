//! What the driver said.

use super::{GpuAddress, Time};
use serde::{Deserialize, Serialize};

/// The first call that showed the device lost.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Loss {
    pub time: Time,
    pub call: String,
    /// The `VkResult` it returned, which is 0 for a query that gave a report flagged as a loss.
    pub result: i32,
    pub thread: u32,
    /// The number of presents before it.
    pub frame: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fault {
    /// When the layer received it, which may be well after it happened.
    pub time: Time,
    pub origin: FaultOrigin,
    pub description: String,
    pub addresses: Vec<FaultAddress>,
    pub vendor: Vec<VendorFault>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum FaultOrigin {
    /// `vkGetDeviceFaultInfoEXT`, with the `VkResult` of its counting and its fetching call. An answer
    /// with no records is kept too.
    Ext { count_result: i32, fetch_result: i32 },
    /// One report of `vkGetDeviceFaultReportsKHR`, with its `VkDeviceFaultFlagsKHR`. Only the fields
    /// whose flag is set are kept.
    Khr { flags: u32, group: u64 },
    /// One `VkFaultData` of Vulkan SC. `unrecorded` says that the driver had dropped other faults.
    Sc { level: i32, fault_type: i32, unrecorded: bool },
    /// `VK_KHR_shader_abort`'s message data: pairs of a 64-bit size and a payload, aligned to 8 bytes.
    ShaderAbort {
        #[serde(serialize_with = "super::bytes::plain")]
        messages: Vec<u8>,
    },
}

/// `VkDeviceFaultFlagBitsKHR`.
pub mod khr_flag {
    pub const DEVICE_LOST: u32 = 1;
    pub const MEMORY_ADDRESS: u32 = 1 << 1;
    pub const INSTRUCTION_ADDRESS: u32 = 1 << 2;
    pub const VENDOR: u32 = 1 << 3;
    pub const WATCHDOG_TIMEOUT: u32 = 1 << 4;
    pub const OVERFLOW: u32 = 1 << 5;
}

/// `VkDeviceFaultAddressInfoKHR`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct FaultAddress {
    /// `VkDeviceFaultAddressTypeKHR`.
    pub address_type: i32,
    pub address: GpuAddress,
    /// A size. It should be a power of two, but is stored as given.
    pub precision: u64,
}

impl FaultAddress {
    /// It is one of the three `INSTRUCTION_POINTER` types.
    pub fn is_instruction(&self) -> bool {
        (4..=6).contains(&self.address_type)
    }

    /// The lowest and the highest address that it may stand for.
    pub(crate) fn bounds(&self) -> (u64, u64) {
        // Rounding a bad precision up can only widen the range.
        let mask = self.precision.checked_next_power_of_two().map_or(u64::MAX, |size| size - 1);
        (self.address.0 & !mask, self.address.0 | mask)
    }
}

/// `VkDeviceFaultVendorInfoKHR`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct VendorFault {
    pub description: String,
    pub code: u64,
    pub data: u64,
}
