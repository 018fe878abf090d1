//! What `vkfault redact` keeps of the evidence that it removes.

use super::{FaultAddress, ObjectId, Time};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Redaction {
    /// Part of the original was damaged, or too new to read.
    pub was_incomplete: bool,
    pub vendor_binary: RemovedBinary,
    pub faults: Vec<LoggedFault>,
    /// The original's, if the text that was removed had a part in it.
    pub signature: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum RemovedBinary {
    #[default]
    None,
    RadvReport,
    Other,
}

/// A fault that the kernel's log or the vendor binary told of, without their text.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LoggedFault {
    pub witness: Witness,
    pub kind: LoggedKind,
    /// In vkfault's words.
    pub meaning: String,
    pub address: Option<FaultAddress>,
    /// It is known to be this process's, and not just likely.
    pub attributed: bool,
    /// It is part of what the dump is about.
    pub relevant: bool,
    pub time: Option<Time>,
    pub count: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Witness {
    Kernel,
    VendorBinary,
    Both,
    CrashFile,
    ProgramLog,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum LoggedKind {
    BadAccess,
    Timeout,
    BadInstruction,
    OutOfMemory,
    /// It follows a failure of any kind.
    Reset,
    /// An error that names no cause.
    #[default]
    Other,
    /// A bad access to memory that is known to have been freed.
    FreedAccess,
    /// Of the bus, the power, the cooling or the memory.
    HardwareFailure,
    FirmwareFailure,
    /// A program saw only that its device was lost.
    Loss,
    /// A bad access whose report cannot be trusted.
    DoubtfulAccess,
}

impl LoggedKind {
    pub fn is_cause(self) -> bool {
        !matches!(self, Self::Reset | Self::Loss)
    }

    pub fn is_access(self) -> bool {
        matches!(self, Self::BadAccess | Self::FreedAccess | Self::DoubtfulAccess)
    }

    pub fn is_device_failure(self) -> bool {
        matches!(self, Self::HardwareFailure | Self::FirmwareFailure)
    }
}

/// Which bindings one shader of unfinished work uses. It stands in for the shader's code.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct StageUse {
    pub program: ObjectId,
    /// An index into the program's stages.
    pub stage: u32,
    pub bindings: Vec<BindingUse>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct BindingUse {
    pub set: u32,
    pub binding: u32,
    pub is_array: bool,
    /// The code refers to it, if only to ask for its size.
    pub is_used: bool,
    pub reads: bool,
    pub writes: bool,
    /// Those that the code reaches with a constant index.
    pub elements: Vec<u32>,
    /// It may reach other elements too.
    pub is_indexed: bool,
}
