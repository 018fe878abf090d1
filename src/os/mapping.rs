//! The journal's file and its mapping.

use super::shared_file::{self, SharedFile};
use std::fs;
use std::io::{self, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};

pub struct Mapping {
    file: SharedFile,
    path: PathBuf,
}

impl Mapping {
    /// The file is locked for as long as it is mapped, which tells the agent when the process is gone. Touch only
    /// what [`Self::allocate`] has granted.
    pub fn create(path: &Path, size: u64) -> io::Result<Self> {
        let file = SharedFile::map(shared_file::create(path, size)?, size);
        Ok(Self { file: file.inspect_err(|_| drop(fs::remove_file(path)))?, path: path.into() })
    }

    /// Backs a range with memory, so that a full mount is an error here and never a fault later.
    pub fn allocate(&self, range: Range<usize>) -> io::Result<()> {
        self.file.allocate(&self.path, range)
    }

    pub fn guard_against_truncation(&self) {
        self.file.guard_against_truncation(&self.path);
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn remove_file(&self) {
        // The agent removes the whole folder in the end.
        let _ = fs::remove_file(&self.path);
    }

    /// The address of `range`, which must lie in the file.
    pub fn address(&self, range: Range<usize>) -> *mut u8 {
        assert!(range.start <= range.end && range.end <= self.file.map.len());
        // SAFETY: just checked.
        unsafe { self.file.map.as_mut_ptr().add(range.start) }
    }

    pub fn write(&self, offset: usize, bytes: &[u8]) {
        // SAFETY: `address` checks the range, and each region has one writer.
        unsafe { self.address(offset..offset + bytes.len()).copy_from(bytes.as_ptr(), bytes.len()) };
    }

    pub fn read(&self, offset: usize, bytes: &mut [u8]) {
        // SAFETY: as for `write`.
        unsafe { self.address(offset..offset + bytes.len()).copy_to(bytes.as_mut_ptr(), bytes.len()) };
    }

    /// Stores the file's 64-bit word of this index.
    pub fn set(&self, word: impl Into<usize>, value: u64) {
        let offset = word.into() * 8;
        // SAFETY: the word is inside the mapping and aligned, and is only ever used atomically.
        unsafe { AtomicU64::from_ptr(self.address(offset..offset + 8).cast()) }
            .store(value, Ordering::Release);
    }
}

/// Writes a private file that appears whole or not at all.
pub fn write_new_file(path: &Path, bytes: &[u8]) -> io::Result<()> {
    static SERIAL: AtomicU32 = AtomicU32::new(0);
    let serial = SERIAL.fetch_add(1, Ordering::Relaxed);
    let partial = path.with_extension(format!("{}-{serial}-partial", std::process::id()));
    let written = shared_file::create(&partial, bytes.len() as u64)?
        .write_all(bytes)
        .and_then(|()| fs::rename(&partial, path));
    written.inspect_err(|_| drop(fs::remove_file(&partial)))
}
