//! Files, folders and locks. The layer needs only what is in this file.

#[cfg(feature = "cli")]
mod folders;
#[cfg(feature = "cli")]
mod handles;

#[cfg(feature = "cli")]
pub use {folders::*, handles::*};

use std::fs::{self, File};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

pub use std::fs::read_link;

fn user() -> u32 {
    // SAFETY: it takes no arguments and cannot fail.
    unsafe { libc::geteuid() }
}

/// Fails if another user could change what is in the folder, or where a link to it leads.
pub fn check_private(folder: &Path) -> io::Result<()> {
    let metadata = fs::metadata(folder)?;
    if metadata.uid() != user() || fs::symlink_metadata(folder)?.uid() != user() {
        return Err(io::Error::other("it belongs to another user"));
    }
    if metadata.mode() & 0o022 != 0 {
        return Err(io::Error::other("another user can write to it"));
    }
    Ok(())
}

/// Whether the process that made this file still holds its lock.
pub fn is_held(file: &File) -> bool {
    // SAFETY: the descriptor is open.
    unsafe { libc::flock(file.as_raw_fd(), libc::LOCK_SH | libc::LOCK_NB) != 0 }
}
