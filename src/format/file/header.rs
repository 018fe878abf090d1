//! The fixed layouts: the file's header and each section's.

use serde::{Deserialize, Serialize};
use std::fmt;

pub const FORMAT_VERSION: u32 = 1;
pub const FILE_MAGIC: &[u8; 8] = b"\x89VKFAULT";
pub const FILE_HEADER_SIZE: usize = 16;
pub const SECTION_MAGIC: &[u8; 4] = b"\x89SEC";
pub const SECTION_HEADER_SIZE: usize = 40;

pub fn file_header() -> Vec<u8> {
    sealed([FILE_MAGIC.as_slice(), &FORMAT_VERSION.to_le_bytes()].concat())
}

/// The format version, if `bytes` begins with an intact file header.
pub fn format_version(bytes: &[u8]) -> Option<u32> {
    let header = unsealed(bytes, FILE_MAGIC, FILE_HEADER_SIZE)?;
    Some(word(header, 2))
}

/// What a section holds, and in which layout. Sections of one type are numbered together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct SectionType {
    pub tag: [u8; 4],
    pub version: u32,
}

impl fmt::Display for SectionType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} version {}", self.tag.escape_ascii(), self.version)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SectionHeader {
    pub section_type: SectionType,
    /// The same throughout a file. It tells the file's own sections from those of another dump.
    pub dump_id: u32,
    /// Its number among the `parts` sections of its type, from 0.
    pub part: u32,
    pub parts: u32,
    pub stored_size: u32,
    pub expanded_size: u32,
    /// Of the stored body. The header's own checksum covers it in turn.
    pub checksum: u32,
}

impl SectionHeader {
    /// Takes constant time, which is what keeps the search for the next section linear.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let header = unsealed(bytes, SECTION_MAGIC, SECTION_HEADER_SIZE)?;
        let parsed = Self {
            section_type: SectionType { tag: word(header, 1).to_le_bytes(), version: word(header, 2) },
            dump_id: word(header, 3),
            part: word(header, 4),
            parts: word(header, 5),
            stored_size: word(header, 6),
            expanded_size: word(header, 7),
            checksum: word(header, 8),
        };
        (parsed.part < parsed.parts).then_some(parsed)
    }

    pub fn to_bytes(self) -> Vec<u8> {
        let words = [
            u32::from_le_bytes(*SECTION_MAGIC),
            u32::from_le_bytes(self.section_type.tag),
            self.section_type.version,
            self.dump_id,
            self.part,
            self.parts,
            self.stored_size,
            self.expanded_size,
            self.checksum,
        ];
        sealed(words.into_iter().flat_map(u32::to_le_bytes).collect())
    }

    /// The section's length in the file, this header included.
    pub fn size(&self) -> u64 {
        SECTION_HEADER_SIZE as u64 + u64::from(self.stored_size)
    }
}

fn sealed(mut header: Vec<u8>) -> Vec<u8> {
    header.extend(crc32fast::hash(&header).to_le_bytes());
    header
}

/// The header of `size` bytes that `bytes` begins with, without its checksum, if it is intact.
fn unsealed<'a>(bytes: &'a [u8], magic: &[u8], size: usize) -> Option<&'a [u8]> {
    let (header, checksum) = bytes.get(..size)?.split_last_chunk::<4>()?;
    (header.starts_with(magic) && crc32fast::hash(header) == u32::from_le_bytes(*checksum)).then_some(header)
}

fn word(header: &[u8], index: usize) -> u32 {
    u32::from_le_bytes(header.as_chunks().0[index])
}
