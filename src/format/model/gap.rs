//! What a dump says that it lacks.

use serde::{Deserialize, Serialize};

/// The values of [`Gap::what`] that code acts on. Released dumps hold this text, so it never changes. Any other
/// topic is only shown.
pub mod topic {
    pub const OBJECTS_SECTION: &str = "objects, with their names and addresses";
    pub const DESCRIPTORS_SECTION: &str = "descriptors";
    pub const LIVE_OBJECTS: &str = "objects that are still alive";
    pub const DESTROYED_OBJECTS: &str = "objects destroyed earlier in the run";
    pub const PART_OF_JOURNAL: &str = "objects and work in part of the journal";
    pub const END_OF_RUN: &str = "objects and work from the end of the run";
    pub const DRIVER_RANGES: &str = "objects' address ranges from the driver";
    pub const FAULT_ACCOUNT: &str = "the driver's account of the fault";
    pub const EXT_FAULT_ACCOUNT: &str = "the driver's account of the fault (vkGetDeviceFaultInfoEXT)";
    pub const KHR_FAULT_ACCOUNT: &str = "the driver's account of the fault (vkGetDeviceFaultReportsKHR)";
    pub const KERNEL_LOG: &str = "the kernel's log";
    pub const REDACTED: &str = "what `vkfault redact` removed";
}

/// Something that could not be collected.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Gap {
    pub what: String,
    /// The reason and, where there is one, the remedy.
    pub why: String,
}

impl Gap {
    pub fn new(what: impl Into<String>, why: impl Into<String>) -> Self {
        Self { what: what.into(), why: why.into() }
    }

    /// Whether whole objects may be missing from the dump.
    pub fn loses_objects(&self) -> bool {
        use topic::*;
        [OBJECTS_SECTION, LIVE_OBJECTS, DESTROYED_OBJECTS, PART_OF_JOURNAL, END_OF_RUN].contains(&&*self.what)
    }

    /// Whether the driver may have known of a fault that the dump lacks.
    pub fn loses_fault_account(&self) -> bool {
        use topic::*;
        [FAULT_ACCOUNT, EXT_FAULT_ACCOUNT, KHR_FAULT_ACCOUNT].contains(&&*self.what)
    }
}
