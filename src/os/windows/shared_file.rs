//! A file that the layer maps and the agent reads.

use super::files::{create_private, lock_with};
use memmap2::{MmapOptions, MmapRaw};
use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::Path;
use windows_sys::Win32::Storage::FileSystem::{FILE_ATTRIBUTE_TEMPORARY, LOCKFILE_EXCLUSIVE_LOCK};

pub struct SharedFile {
    pub map: MmapRaw,
    /// It holds the lock. No child inherits it.
    _file: File,
}

impl SharedFile {
    pub fn map(file: File, size: u64) -> io::Result<Self> {
        lock_with(&file, LOCKFILE_EXCLUSIVE_LOCK)?;
        file.set_len(size)?;
        Ok(Self { map: MmapOptions::new().map_raw(&file)?, _file: file })
    }

    /// The file is not sparse, so it has had all its room from the start.
    pub fn allocate(&self, _: &Path, _: Range<usize>) -> io::Result<()> {
        Ok(())
    }

    /// Windows lets nobody truncate a mapped file.
    pub fn guard_against_truncation(&self, _: &Path) {}
}

/// A new and empty file for its owner alone. The system keeps it off the disk while it has memory to spare.
pub fn create(path: &Path, _size: u64) -> io::Result<File> {
    create_private(path, FILE_ATTRIBUTE_TEMPORARY)
}
