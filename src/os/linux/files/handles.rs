//! Opening, locking and comparing files.

pub use crate::os::common::Patience;

use rustix::fs::{FlockOperation, MemfdFlags, Mode, OFlags};
use std::fs::{self, File, Metadata, Permissions};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt};
use std::path::Path;
use tempfile::NamedTempFile;

pub use std::os::unix::fs::symlink as link;

/// Paths that lead to whatever this process's streams are.
pub const STANDARD_INPUT: &str = "/dev/stdin";
pub const STANDARD_OUTPUT: &str = "/dev/stdout";

/// Unlike other temporary files, it has the permissions of any new file of the user's.
pub fn ordinary_temporary_file(place: &Path, prefix: &str) -> io::Result<NamedTempFile> {
    tempfile::Builder::new().prefix(prefix).permissions(Permissions::from_mode(0o666)).tempfile_in(place)
}

/// A file with no name, which needs no room on a disk.
pub fn scratch_file() -> io::Result<File> {
    Ok(rustix::fs::memfd_create("vkfault", MemfdFlags::CLOEXEC)?.into())
}

pub fn read_exact_at(file: &File, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
    file.read_exact_at(bytes, offset)
}

/// Opens a regular file. A link or a pipe in its place is an error, and never a wait.
pub fn open_regular(path: &Path) -> io::Result<File> {
    let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
    let file = File::from(rustix::fs::open(path, flags, Mode::empty())?);
    if file.metadata()?.is_file() { Ok(file) } else { Err(io::Error::other("it is not a regular file")) }
}

/// The file whose lock stands for a folder's.
pub fn folder_lock(folder: &Path) -> io::Result<File> {
    File::open(folder)
}

/// The lock lasts until the file is closed.
pub fn lock(file: &File, patience: Patience) -> io::Result<()> {
    let operation = match patience {
        Patience::None => FlockOperation::NonBlockingLockExclusive,
        Patience::Endless => FlockOperation::LockExclusive,
    };
    Ok(rustix::fs::flock(file, operation)?)
}

/// Any number of processes can hold it, and it keeps [`lock`] from succeeding.
pub fn lock_shared(file: &File) -> io::Result<()> {
    Ok(rustix::fs::flock(file, FlockOperation::NonBlockingLockShared)?)
}

/// Tells a file from one that takes its name later. It holds the file open, so that no other gets its inode.
pub struct Identity(File);

impl Identity {
    pub fn of(file: File) -> Self {
        Self(file)
    }

    pub fn is_at(&self, path: &Path) -> bool {
        is_same(self.0.metadata(), fs::symlink_metadata(path))
    }
}

/// Whether both paths lead to one regular file.
pub fn is_same_file(first: &Path, second: &Path) -> bool {
    first.is_file() && is_same(first.metadata(), second.metadata())
}

fn is_same(first: io::Result<Metadata>, second: io::Result<Metadata>) -> bool {
    matches!((first, second), (Ok(a), Ok(b)) if (a.dev(), a.ino()) == (b.dev(), b.ino()))
}

/// `lock` is its [`folder_lock`], which is held to the end.
pub fn remove_locked_folder(folder: &Path, _lock: File) -> io::Result<()> {
    std::fs::remove_dir_all(folder)
}
