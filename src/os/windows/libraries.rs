//! The libraries that are loaded into this process.

use std::ffi::c_void;
use std::ptr::null_mut;
use windows_sys::Win32::System::Diagnostics::Debug::RtlPcToFileHeader;
use windows_sys::Win32::System::ProcessStatus::K32GetModuleFileNameExW;
use windows_sys::Win32::System::Threading::GetCurrentProcess;

/// The path of the library that holds `function`.
pub fn library_of(function: *const c_void) -> Option<String> {
    path_of(base_of(function as usize)?)
}

/// Where the module starts that holds this address.
pub(super) fn base_of(address: usize) -> Option<usize> {
    let mut base = null_mut();
    // SAFETY: it takes any address, and `base` is writable.
    unsafe { RtlPcToFileHeader(address as *const _, &mut base) };
    (!base.is_null()).then_some(base as usize)
}

/// Unlike `GetModuleFileNameW`, it takes no lock of the loader.
pub(super) fn path_of(base: usize) -> Option<String> {
    let mut path = vec![0; super::LONGEST_PATH];
    // SAFETY: the system checks the module, and `path` has that length.
    let length = unsafe {
        K32GetModuleFileNameExW(GetCurrentProcess(), base as _, path.as_mut_ptr(), path.len() as u32)
    };
    (length > 0).then(|| String::from_utf16_lossy(&path[..length as usize]))
}
