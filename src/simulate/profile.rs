//! The drivers that the simulator can stand in for. docs/drivers.md says where each quirk was seen.

// Only the layer reads most of the columns.
#![cfg_attr(not(feature = "layer"), allow(dead_code))]

use std::time::Duration;

/// What one driver offers, and how it departs from the specification.
#[derive(Debug, PartialEq, Eq)]
pub struct Profile {
    pub name: &'static str,
    /// It replaces the real one, since a vendor's codes mean something only with its id.
    pub vendor_id: Option<u32>,
    /// `VK_EXT_device_fault`.
    pub ext: Option<Counting>,
    /// `VK_KHR_device_fault`.
    pub khr: Option<Reports>,
    /// How long after a loss its KHR reports come.
    pub report_delay: Duration,
    /// Vulkan SC's fault handling, with its `maxQueryFaultCount`.
    pub sc: Option<u32>,
    /// The callback does not hear of the Vulkan SC faults that found no room either.
    pub sc_drops_faults: bool,
    /// Critical Vulkan SC faults go only to the callback, and the others only to `vkGetFaultData`.
    pub sc_splits_faults: bool,
    pub markers: Markers,
    pub binding_report: bool,
    /// `vkCreateDevice` fails if it is asked for any of the above.
    pub refuses_extensions: bool,
    pub loss: Loss,
    pub wording: Wording,
    pub precision: Precision,
    /// Bit 47 of a fault address is copied into the bits above it.
    pub sign_extends: bool,
    pub instruction: Instruction,
    /// The `INSTRUCTION_POINTER_UNKNOWN` records of a hang.
    pub stuck_shaders: u64,
    /// The vendor record that ends every loss.
    pub loss_code: Option<VendorCode>,
    /// The one that replaces it when memory has run out.
    pub out_of_memory_code: Option<VendorCode>,
    pub binary: Binary,
    /// It copies the whole vendor binary, whatever size and pointer it was given.
    pub overruns_binary: bool,
}

/// What the counting call of `vkGetDeviceFaultInfoEXT` does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Counting {
    Succeeds,
    /// It gives the counts, and returns `VK_INCOMPLETE`.
    Incomplete,
    /// It gives the counts, and returns `VK_ERROR_DEVICE_LOST`.
    DeviceLost,
    Crashes,
}

/// How `vkGetDeviceFaultReportsKHR` behaves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reports {
    /// As specified, with masked faults and `VK_KHR_shader_abort`. Fields without their flag hold rubbish.
    ByTheBook,
    /// Each record is a report of its own in group 0, and only the last is flagged `DEVICE_LOST`.
    Piecemeal,
    /// A page fault's report comes back on every call, never flagged `DEVICE_LOST`. Waiting spins.
    Repeating,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Markers {
    None,
    /// `VK_AMD_buffer_marker`.
    Buffer,
    /// `VK_NV_device_diagnostic_checkpoints`.
    Checkpoints,
    /// The same, but the top of the pipe is never ahead of the bottom.
    EqualCheckpoints,
    /// Buffer markers and checkpoints.
    Both,
}

impl Markers {
    pub fn has_checkpoints(self) -> bool {
        matches!(self, Self::Checkpoints | Self::EqualCheckpoints | Self::Both)
    }
}

/// How the program learns of the loss.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Loss {
    AtOnce,
    /// Waits succeed until a later submission has failed.
    AtNextSubmission,
    /// Waits succeed until one more submission has been accepted, which never runs.
    AfterNextSubmission,
    /// Submissions and waits succeed until an attempt to map memory has failed.
    AtMapping,
    /// At once, as `VK_ERROR_UNKNOWN`. Only after that does `vkGetFenceStatus` say `VK_ERROR_DEVICE_LOST`.
    AsUnknown,
}

/// What a fault's description holds besides the simulator's signature.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wording {
    Plain,
    /// Nothing, and no signature either.
    Empty,
    /// Without a page fault, the field is not written at all.
    UntouchedWithoutAddress,
    /// Without a page fault, "No fault detected".
    NoFaultDetected,
    /// A page fault's exception type, level, address, access type, source and group.
    Structured,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Precision {
    /// A page, or one byte where the page would take in a neighbour.
    Fitting,
    /// Always a page.
    Page,
    /// The address is exact, and this is given as its precision.
    Claimed(u64),
}

/// Where a page fault's instruction pointer stands, seen from its data address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Instruction {
    Absent,
    Before,
    After,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct VendorCode {
    pub code: u64,
    pub data: u64,
    pub description: &'static str,
}

/// What the vendor binary holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Binary {
    /// The feature is not offered.
    None,
    HeaderOnly,
    Text,
    Opaque,
}

pub const DEFAULT: Profile = Profile {
    name: "ext",
    vendor_id: None,
    ext: Some(Counting::Succeeds),
    khr: None,
    report_delay: Duration::ZERO,
    sc: None,
    sc_drops_faults: false,
    sc_splits_faults: false,
    markers: Markers::Buffer,
    binding_report: true,
    refuses_extensions: false,
    loss: Loss::AtOnce,
    wording: Wording::Plain,
    precision: Precision::Fitting,
    sign_extends: false,
    instruction: Instruction::Absent,
    stuck_shaders: 0,
    loss_code: None,
    out_of_memory_code: None,
    binary: Binary::Text,
    overruns_binary: false,
};

const KHR: Profile = Profile {
    name: "khr",
    ext: None,
    khr: Some(Reports::ByTheBook),
    instruction: Instruction::After,
    ..DEFAULT
};

const SC: Profile = Profile {
    name: "sc",
    ext: None,
    sc: Some(32),
    markers: Markers::None,
    binding_report: false,
    binary: Binary::None,
    ..DEFAULT
};

/// A scenario that is given no profile gets the first that can report it.
pub static PROFILES: &[Profile] = &[
    DEFAULT,
    Profile {
        name: "checkpoints",
        markers: Markers::Checkpoints,
        instruction: Instruction::After,
        ..DEFAULT
    },
    KHR,
    SC,
    Profile { name: "sc-small", sc: Some(8), ..SC },
    Profile { name: "sc-lossy", sc: Some(8), sc_drops_faults: true, ..SC },
    Profile { name: "sc-split", sc_splits_faults: true, ..SC },
    Profile {
        name: "radv",
        vendor_id: Some(0x1002),
        khr: Some(Reports::Repeating),
        loss: Loss::AtNextSubmission,
        wording: Wording::UntouchedWithoutAddress,
        precision: Precision::Page,
        sign_extends: true,
        overruns_binary: true,
        ..DEFAULT
    },
    Profile {
        name: "amd-windows",
        vendor_id: Some(0x1002),
        ext: Some(Counting::Incomplete),
        loss: Loss::AsUnknown,
        wording: Wording::NoFaultDetected,
        binary: Binary::HeaderOnly,
        ..DEFAULT
    },
    Profile {
        name: "nvidia",
        vendor_id: Some(0x10de),
        markers: Markers::EqualCheckpoints,
        wording: Wording::Empty,
        precision: Precision::Page,
        instruction: Instruction::Before,
        stuck_shaders: 27,
        binary: Binary::Opaque,
        ..DEFAULT
    },
    Profile {
        name: "mali",
        vendor_id: Some(0x13b5),
        markers: Markers::None,
        wording: Wording::Structured,
        precision: Precision::Claimed(0x1000),
        out_of_memory_code: Some(VendorCode { code: 0x1_0003, data: 0, description: "Out of memory" }),
        binary: Binary::None,
        ..DEFAULT
    },
    Profile {
        name: "anv",
        vendor_id: Some(0x8086),
        ext: None,
        khr: Some(Reports::Piecemeal),
        sign_extends: true,
        // The data names the first queue of family 0, whichever queue was guilty.
        loss_code: Some(VendorCode { code: 0x8086_0000_0000_0005, data: 0, description: "Queue banned" }),
        out_of_memory_code: Some(VendorCode {
            code: 0x8086_0000_0000_0001,
            data: -12_i64 as u64,
            description: "An ioctl failed with ENOMEM",
        }),
        binary: Binary::None,
        ..DEFAULT
    },
    Profile { name: "late-loss", markers: Markers::Checkpoints, loss: Loss::AfterNextSubmission, ..DEFAULT },
    Profile { name: "late-report", report_delay: Duration::from_millis(100), ..KHR },
    Profile { name: "overdue-report", report_delay: Duration::from_secs(3600), ..KHR },
    Profile { name: "mapping-loss", loss: Loss::AtMapping, ..DEFAULT },
    Profile { name: "both-markers", markers: Markers::Both, binary: Binary::Opaque, ..DEFAULT },
    Profile { name: "zero-precision", precision: Precision::Claimed(0), ..DEFAULT },
    Profile { name: "odd-precision", precision: Precision::Claimed(24), ..DEFAULT },
    Profile { name: "failing-query", ext: Some(Counting::DeviceLost), ..DEFAULT },
    Profile { name: "crashing-query", ext: Some(Counting::Crashes), ..DEFAULT },
    Profile { name: "refusing", refuses_extensions: true, ..DEFAULT },
];
