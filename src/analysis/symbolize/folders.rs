//! Reads the files under `--symbols`. Their names mean nothing, and no path comes from a dump.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use walkdir::WalkDir;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Spirv,
    Elf,
    Text,
}

impl Kind {
    fn of(start: &[u8]) -> Option<Self> {
        match start {
            [0x03, 0x02, 0x23, 0x07, ..] | [0x07, 0x23, 0x02, 0x03, ..] => Some(Self::Spirv),
            [0x7f, b'E', b'L', b'F', ..] => Some(Self::Elf),
            // UTF-16 has zero bytes.
            [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => Some(Self::Text),
            _ => (!start.contains(&0)).then_some(Self::Text),
        }
    }

    fn largest(self) -> u64 {
        if self == Self::Text { 4 << 20 } else { 64 << 20 }
    }
}

/// The contents of each file of that kind, in a fixed order. What cannot be read is passed over.
pub fn files(folders: &[PathBuf], kind: Kind) -> impl Iterator<Item = Vec<u8>> {
    let entries = folders
        .iter()
        .flat_map(|folder| WalkDir::new(folder).follow_links(true).sort_by_file_name())
        .flatten();
    // Opening a pipe or a device could block.
    entries.filter(|entry| entry.file_type().is_file()).filter_map(move |entry| read(entry.path(), kind))
}

fn read(path: &Path, kind: Kind) -> Option<Vec<u8>> {
    let file = File::open(path)
        .ok()
        .filter(|file| file.metadata().is_ok_and(|about| about.len() <= kind.largest()))?;
    let mut bytes = Vec::new();
    (&file).take(256).read_to_end(&mut bytes).ok()?;
    Kind::of(&bytes).filter(|&found| found == kind)?;
    file.take(kind.largest()).read_to_end(&mut bytes).ok()?;
    Some(bytes)
}
