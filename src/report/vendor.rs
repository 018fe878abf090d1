//! The driver's own crash dump.

use super::Hex;
use serde::Serialize;

/// The driver's own crash dump.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct VendorBinary {
    /// Its size in bytes, header included.
    pub size: Hex,
    /// Its header, if that could be read.
    pub header: Option<VendorHeader>,
    /// Where the payload starts. It runs to the end.
    pub payload_offset: Hex,
    /// What the vendor put after the header.
    pub payload: VendorPayload,
    /// What is wrong with the header, or disagrees with the device.
    pub warnings: Vec<String>,
}

/// `VkDeviceFaultVendorBinaryHeaderVersionOneKHR`.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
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

/// What follows a vendor binary's header. The dump keeps all of it.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(tag = "kind", rename_all = "snake_case")]
#[non_exhaustive]
pub enum VendorPayload {
    /// The driver gave the header alone.
    Empty,
    /// RADV's hang report.
    Radv(Box<RadvReport>),
    /// An Nsight Aftermath dump, whose format is closed.
    #[non_exhaustive]
    NvidiaAftermath {
        /// How to open it.
        advice: String,
    },
    /// A format that vkfault does not know.
    #[non_exhaustive]
    Unknown {
        /// Its start, as text or as hexadecimal bytes.
        preview: String,
    },
}

/// RADV's hang report.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct RadvReport {
    /// The page fault, if the kernel reported one.
    pub page_fault: Option<RadvPageFault>,
    /// How far the command processor came.
    pub last_trace_point: Option<RadvTracePoint>,
    /// How many waves RADV halted. It finds none without the `umr` tool.
    pub wave_count: u64,
    /// The 64 addresses with the most waves.
    pub waves: Vec<RadvWaves>,
    /// How many allocations and releases of GPU memory RADV logged.
    pub allocation_count: u64,
    /// The last 32 of them, oldest first.
    pub recent_allocations: Vec<RadvAllocation>,
    /// The last 32 of them and the last 32 bindings that touch the faulting page, oldest first.
    pub allocations_at_fault: Vec<RadvAllocation>,
    /// The report's sections, in order.
    pub sections: Vec<RadvSection>,
}

/// A page fault as the amdgpu kernel driver told it to RADV.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct RadvPageFault {
    /// The address of the 4 KiB page.
    pub page: Hex,
    /// The name of the status register.
    pub register: Option<String>,
    /// Its value.
    pub status: Option<u32>,
    /// Its fields. Empty if their layout is not known.
    pub fields: Vec<RegisterField>,
    /// The part of the GPU that made the access.
    pub client: Option<String>,
}

/// A field of a hardware register.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct RegisterField {
    /// The vendor's name for it.
    pub name: String,
    /// Its value.
    pub value: u32,
    /// The value in plain words, where it says something.
    pub meaning: Option<String>,
}

/// The last of RADV's own markers that the command processor reached.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct RadvTracePoint {
    /// Its number in the `trace` section.
    pub id: u32,
    /// The first draw or dispatch packet between it and the next one.
    pub next_packet: Option<String>,
}

/// The waves at one address.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct RadvWaves {
    /// Their program counter.
    pub address: Hex,
    /// How many there were.
    pub count: u64,
    /// The machine instruction there.
    pub instruction: Option<String>,
}

/// An allocation of GPU addresses, the binding of an object to some, or the end of either.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct RadvAllocation {
    /// The monotonic clock, in nanoseconds.
    pub time: Hex,
    /// The first address.
    pub start: Hex,
    /// The address after the last.
    pub end: Hex,
    /// The range was freed or unbound.
    pub released: bool,
    /// The `VkObjectType` of a binding.
    pub object_type: Option<String>,
    /// The driver's handle for the object of a binding.
    pub handle: Option<Hex>,
}

/// A section of RADV's hang report.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct RadvSection {
    /// Its name.
    pub name: String,
    /// Its size in bytes.
    pub size: Hex,
    /// Its start, if vkfault does not know the section.
    pub preview: Option<String>,
}
