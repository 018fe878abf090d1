//! What the driver reported, and what lay at the addresses that it named.

use super::{FaultProcess, Hex, ResourceDetails};
use serde::Serialize;

/// The first call that showed the device lost. It is rarely the one that caused the loss.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Loss {
    /// The Vulkan command.
    pub call: String,
    /// The `VkResult` that it returned, by name where the name is known.
    pub result: String,
    /// The calling thread's id.
    pub thread: u32,
    /// The number of presents before it.
    pub frame: u64,
}

/// One answer from a source of fault data. It may be empty.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Fault {
    /// Where it came from.
    pub source: FaultSource,
    /// Another source that reported the same fault. What only that one told is included here.
    pub also_from: Option<FaultSource>,
    /// How many identical reports it stands for.
    pub count: u64,
    /// The verdict may rest on it. Otherwise it is an earlier fault, a foreign one, or a consequence.
    pub relevant: bool,
    /// It is in the kernel's log, and another process or GPU had it.
    pub foreign: bool,
    /// It only follows from an earlier fault in the log, or from the reset after that.
    pub consequence: bool,
    /// The number of the crash that it is part of, if the input is a log.
    pub crash: Option<u32>,
    /// The process that the log names.
    pub process: Option<FaultProcess>,
    /// The device went on working after it.
    pub recovered: bool,
    /// When vkfault last received it, in milliseconds from the failure. Negative is earlier.
    /// It is 0 for a vendor binary's fault, and for one from a log that was imported.
    pub time_ms: f64,
    /// A KHR report's flags: `device_lost`, `memory_address`, `instruction_address`, `vendor`,
    /// `watchdog_timeout`, `overflow`, or a `0x` string for a newer one.
    pub flags: Vec<String>,
    /// A KHR report's `groupId`; that of the first, if it stands for several.
    pub group: Option<Hex>,
    /// A Vulkan SC fault's level: `unassigned`, `critical`, `recoverable`, `warning`, or a newer one's number.
    pub level: Option<String>,
    /// A Vulkan SC fault's type: `invalid`, `unassigned`, `implementation`, `system`, `physical_device`,
    /// `command_buffer_full`, `invalid_api_usage`, or a newer one's number.
    #[serde(rename = "type")]
    pub fault_type: Option<String>,
    /// The driver dropped other faults: KHR's `overflow`, or Vulkan SC's `unrecordedFaults`.
    pub unrecorded: bool,
    /// The distinct messages of shaders that aborted, formatted. Bytes that fit no format are in brackets.
    pub messages: Vec<String>,
    /// The driver's own words.
    pub description: String,
    /// What those words mean, if vkfault knows.
    pub meaning: Option<String>,
    /// The addresses that it names.
    pub addresses: Vec<Address>,
    /// Its vendor-specific records.
    pub vendor: Vec<VendorFault>,
}

/// A source of fault data.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum FaultSource {
    /// `VK_EXT_device_fault`.
    Ext,
    /// `VK_KHR_device_fault`.
    Khr,
    /// Vulkan SC's fault handling.
    Sc,
    /// The driver's own crash dump.
    VendorBinary,
    /// The kernel's log.
    Kernel,
    /// A device core dump, or i915's error state.
    CrashFile,
    /// The output of a program, its driver or its translator.
    ProgramLog,
}

impl FaultSource {
    pub(crate) fn is_log(self) -> bool {
        matches!(self, Self::Kernel | Self::CrashFile | Self::ProgramLog)
    }
}

/// A GPU address in a fault. The true address lies between `lower` and `upper`.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Address {
    /// What the GPU did there.
    #[serde(rename = "type")]
    pub address_type: AddressType,
    /// As the driver reported it, sign extension included.
    pub address: Hex,
    /// The first address of the range.
    pub lower: Hex,
    /// The last address of the range.
    pub upper: Hex,
    /// The resources in or beside the range, most likely first.
    pub resources: Vec<Resource>,
}

/// What the GPU did at an address (`VkDeviceFaultAddressTypeKHR`).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum AddressType {
    /// The record holds no address.
    None,
    /// A read failed.
    ReadInvalid,
    /// A write failed.
    WriteInvalid,
    /// An access failed, and the kernel does not say of which kind.
    AccessInvalid,
    /// The GPU tried to run memory that is not executable.
    ExecuteInvalid,
    /// A shader was here, and may have nothing to do with the fault.
    InstructionPointerUnknown,
    /// The instruction here is invalid.
    InstructionPointerInvalid,
    /// The instruction here caused the fault.
    InstructionPointerFault,
    /// A type from a newer Vulkan.
    Other,
}

/// An object in or beside a faulting range.
///
/// Its life and its times are relative to the first suspect's submission or, with no suspect, to the loss.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Resource {
    /// Its debug name.
    pub name: Option<String>,
    /// Its type in words, such as `buffer`, `image` or `allocation`.
    #[serde(rename = "type")]
    pub resource_type: String,
    /// What it is.
    #[serde(flatten)]
    pub details: ResourceDetails,
    /// Its handle as the program saw it.
    pub handle: Hex,
    /// Where it lies, seen from the faulting range.
    pub relation: Relation,
    /// It or its memory was gone while the GPU could still use it: `life` is not `alive`.
    pub destroyed: bool,
    /// Whether it was still usable, and if not, why.
    pub life: Life,
    /// Its first address.
    pub address: Hex,
    /// Its size in bytes.
    pub size: Hex,
    /// How far the reported address lies after its first byte; null if it lies before.
    pub offset: Option<Hex>,
    /// The number of bytes between it and the faulting range.
    pub distance: Hex,
    /// When it was created, in milliseconds of host time. Negative is earlier.
    pub created_ms: f64,
    /// When it lost its addresses, likewise. One that counts as alive may have lost them later.
    pub destroyed_ms: Option<f64>,
}

/// Where a resource lies, seen from a faulting range.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Relation {
    /// It overlaps the range.
    Contains,
    /// It is below the range.
    Before,
    /// It is above the range.
    After,
}

/// Whether a resource was usable.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Life {
    /// It existed and had its memory.
    Alive,
    /// It was destroyed.
    Destroyed,
    /// It existed, but the memory or the buffer beneath it did not.
    MemoryFreed,
    /// It existed, but these addresses had been unbound from it.
    Unbound,
}

/// A vendor-specific fault record.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct VendorFault {
    /// The vendor's fault code.
    pub code: Hex,
    /// The data that goes with the code.
    pub data: Hex,
    /// What the code and its data mean, if vkfault knows.
    pub meaning: Option<String>,
    /// The driver's own words.
    pub description: String,
}
