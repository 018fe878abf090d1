//! The program's own call stacks, and the names that its files gave them.

use super::{ObjectId, RecordingId};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

/// 0 stands for no stack.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct StackId(pub u64);

impl StackId {
    pub const NONE: Self = Self(0);
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ModuleId(pub u32);

/// An executable or a library, as it was loaded.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Module {
    pub id: ModuleId,
    pub path: String,
    /// Empty if it has none. On Windows it is the GUID and the age of the PDB.
    pub build_id: Vec<u8>,
    /// Tells a file that has no build id from another build. See [`Self::hash_of`].
    pub header_hash: u64,
    /// What the process added to the addresses in the file.
    pub bias: u64,
    /// The first address that the file asks for.
    pub start: u64,
    pub size: u64,
}

impl Module {
    /// How many of a file's first bytes its `header_hash` covers.
    pub const HEADER: usize = 1024;

    pub fn hash_of(header: &[u8]) -> u64 {
        portable_executable_stamp(header).map_or_else(|| xxh3_64(header), |stamp| xxh3_64(&stamp))
    }

    pub fn file_name(&self) -> &str {
        self.path.rsplit(['/', '\\']).next().unwrap_or_default()
    }
}

/// The parts of a Windows program's header that loading leaves alone: the file header with its time, the sizes of its
/// code and data, its entry point, and the size and the checksum of the image.
fn portable_executable_stamp(header: &[u8]) -> Option<Vec<u8>> {
    let start = u32::from_le_bytes(*header.strip_prefix(b"MZ")?.get(0x3a..)?.first_chunk()?);
    let headers = header.get(start as usize..)?;
    Some([headers.get(..44)?, headers.get(80..92)?].concat())
}

/// A call instruction in the program.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct CallSite {
    pub module: ModuleId,
    /// Of its last byte, among the file's own addresses. On Windows they start at 0.
    pub offset: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct CallStack {
    pub id: StackId,
    /// Innermost first, without those of the Vulkan loader and of layers.
    pub calls: Vec<CallSite>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ObjectStacks {
    pub object: ObjectId,
    pub created: StackId,
    pub destroyed: StackId,
}

/// The stack of one action, and of those after it in the recording up to the next such record.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ActionStack {
    pub recording: RecordingId,
    pub first_action: u32,
    pub stack: StackId,
}

/// What the files on the crashing machine said of a call.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct CallName {
    pub call: CallSite,
    /// The innermost function first, and then those into which it was inlined.
    pub frames: Vec<SourceFrame>,
}

/// What is not known is empty, or 0.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SourceFrame {
    pub function: String,
    pub file: String,
    pub line: u32,
}
