//! Windows.

// In both processes.
pub mod clock;
#[cfg(feature = "cli")]
pub mod confinement;
pub mod files;
pub mod identity;
pub mod libraries;
mod security;

// Inside the program.
#[cfg(feature = "layer")]
pub mod detached;
#[cfg(feature = "layer")]
pub mod memory;
#[cfg(feature = "layer")]
pub mod shared_file;
#[cfg(feature = "layer")]
pub mod stack;
#[cfg(feature = "layer")]
pub mod threads;

// In the command.
#[cfg(feature = "cli")]
mod command_line;
#[cfg(feature = "cli")]
pub mod desktop;
#[cfg(feature = "cli")]
mod job;
#[cfg(feature = "cli")]
pub mod layer_search;
#[cfg(feature = "cli")]
pub mod machine;
#[cfg(feature = "cli")]
pub mod processes;
#[cfg(feature = "cli")]
pub mod supervise;
#[cfg(feature = "cli")]
pub mod system_log;
#[cfg(feature = "cli")]
pub mod worker;

use std::ffi::OsStr;
use std::io;
use std::os::windows::ffi::OsStrExt;
use std::os::windows::io::{FromRawHandle, OwnedHandle};
use windows_sys::Win32::Foundation::{HANDLE, INVALID_HANDLE_VALUE};
use windows_sys::core::BOOL;

/// In UTF-16 units.
const LONGEST_PATH: usize = 32 << 10;

/// With a zero at its end.
fn wide(text: impl AsRef<OsStr>) -> Vec<u16> {
    text.as_ref().encode_wide().chain([0]).collect()
}

fn checked(succeeded: BOOL) -> io::Result<()> {
    if succeeded == 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

/// # Safety
/// A call has just returned `handle`, which is the caller's to close unless it stands for a failure.
unsafe fn owned(handle: HANDLE) -> io::Result<OwnedHandle> {
    checked((!handle.is_null() && handle != INVALID_HANDLE_VALUE).into())?;
    // SAFETY: the caller's promise.
    Ok(unsafe { OwnedHandle::from_raw_handle(handle) })
}
