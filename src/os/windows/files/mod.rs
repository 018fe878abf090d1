//! Files, folders and locks. The layer needs only what is in this file.

#[cfg(feature = "cli")]
mod folders;
#[cfg(feature = "cli")]
mod handles;

#[cfg(feature = "cli")]
pub use {folders::*, handles::*};

pub use super::security::check_private;

use super::security::OwnerOnly;
use super::{LONGEST_PATH, checked, owned, wide};
use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read};
use std::os::windows::ffi::OsStringExt;
use std::os::windows::io::AsRawHandle;
use std::path::{Path, PathBuf};
use windows_sys::Win32::Foundation::{GENERIC_READ, GENERIC_WRITE};
use windows_sys::Win32::Storage::FileSystem::*;
use windows_sys::Win32::System::IO::OVERLAPPED;

/// A symbolic link needs a privilege, so a link here is a file that holds a path in UTF-16.
pub fn read_link(link: impl AsRef<Path>) -> io::Result<PathBuf> {
    let mut bytes = Vec::new();
    File::open(link)?.take(2 * LONGEST_PATH as u64).read_to_end(&mut bytes)?;
    let units = Vec::from_iter(bytes.as_chunks().0.iter().map(|&unit| u16::from_le_bytes(unit)));
    Ok(OsString::from_wide(&units).into())
}

/// A new file that only this user can open. `attributes` are those of `CreateFileW`.
pub(super) fn create_private(path: &Path, attributes: u32) -> io::Result<File> {
    let (name, security) = (wide(path), OwnerOnly::new()?);
    let sharing = FILE_SHARE_READ | FILE_SHARE_WRITE | FILE_SHARE_DELETE;
    let (access, template) = (GENERIC_READ | GENERIC_WRITE, std::ptr::null_mut());
    // SAFETY: the name is terminated, the descriptor outlives the call, and the handle is ours.
    let handle = unsafe {
        owned(CreateFileW(
            name.as_ptr(),
            access,
            sharing,
            &security.attributes(),
            CREATE_NEW,
            attributes,
            template,
        ))
    };
    Ok(handle?.into())
}

/// A lock keeps others from reading the bytes that it covers, so it lies far beyond the end of any file.
fn locked_byte() -> OVERLAPPED {
    let mut place = OVERLAPPED::default();
    place.Anonymous.Anonymous.OffsetHigh = 1 << 30;
    place
}

/// `flags` are those of `LockFileEx`. The lock lasts until the file is closed.
pub(super) fn lock_with(file: &File, flags: u32) -> io::Result<()> {
    // SAFETY: the file is open and synchronous, so the call is done with its place when it returns.
    checked(unsafe { LockFileEx(file.as_raw_handle(), flags, 0, 1, 0, &mut locked_byte()) })
}

/// Whether the process that made this file still holds its lock.
pub fn is_held(file: &File) -> bool {
    let is_free = lock_with(file, LOCKFILE_FAIL_IMMEDIATELY).is_ok();
    if is_free {
        // SAFETY: as above.
        unsafe { UnlockFileEx(file.as_raw_handle(), 0, 1, 0, &mut locked_byte()) };
    }
    !is_free
}
