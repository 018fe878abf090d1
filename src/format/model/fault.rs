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

/// How the simulated driver starts a fault's description. It marks a simulation in a dump that has lost its other
/// mark, so it never changes.
pub const SIMULATED_MARK: &str = "Simulated by vkfault";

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

/// `VkDeviceFaultAddressTypeKHR`. It is stored as its number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(from = "i32", into = "i32")]
pub enum FaultAddressType {
    #[default]
    None,
    ReadInvalid,
    WriteInvalid,
    ExecuteInvalid,
    InstructionPointerUnknown,
    InstructionPointerInvalid,
    InstructionPointerFault,
    /// From a log that does not say whether the address was read or written. Vulkan has no such type.
    AccessInvalid,
    /// From a newer Vulkan.
    Other(i32),
}

impl From<i32> for FaultAddressType {
    fn from(number: i32) -> Self {
        match number {
            0 => Self::None,
            1 => Self::ReadInvalid,
            2 => Self::WriteInvalid,
            3 => Self::ExecuteInvalid,
            4 => Self::InstructionPointerUnknown,
            5 => Self::InstructionPointerInvalid,
            6 => Self::InstructionPointerFault,
            i32::MIN => Self::AccessInvalid,
            _ => Self::Other(number),
        }
    }
}

impl From<FaultAddressType> for i32 {
    fn from(address_type: FaultAddressType) -> Self {
        use FaultAddressType::*;
        match address_type {
            None => 0,
            ReadInvalid => 1,
            WriteInvalid => 2,
            ExecuteInvalid => 3,
            InstructionPointerUnknown => 4,
            InstructionPointerInvalid => 5,
            InstructionPointerFault => 6,
            AccessInvalid => i32::MIN,
            Other(number) => number,
        }
    }
}

/// `VkDeviceFaultAddressInfoKHR`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct FaultAddress {
    pub address_type: FaultAddressType,
    pub address: GpuAddress,
    /// A size. It should be a power of two, but is stored as given.
    pub precision: u64,
}

impl FaultAddress {
    /// It is one of the three `INSTRUCTION_POINTER` types.
    pub fn is_instruction(&self) -> bool {
        use FaultAddressType::*;
        matches!(
            self.address_type,
            InstructionPointerUnknown | InstructionPointerInvalid | InstructionPointerFault
        )
    }

    /// It is where a read, a write or an instruction fetch failed.
    pub fn is_access(&self) -> bool {
        use FaultAddressType::*;
        matches!(self.address_type, ReadInvalid | WriteInvalid | ExecuteInvalid | AccessInvalid)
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

#[cfg(test)]
mod tests {
    use super::FaultAddressType;
    use crate::format::codec::{decode, encode};

    #[test]
    fn an_address_type_is_stored_as_its_number_even_if_unknown() {
        for number in (-1..9).chain([i32::MIN, i32::MAX]) {
            let (mut stored, mut again) = (Vec::new(), Vec::new());
            encode(&number, &mut stored);
            let (read, _) = decode::<FaultAddressType>(&stored).unwrap();
            assert_eq!(read, number.into());
            encode(&read, &mut again);
            assert_eq!(again, stored);
        }
    }
}
