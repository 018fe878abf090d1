//! The libraries that are loaded into this process.

use std::ffi::{CStr, c_void};
use std::mem::MaybeUninit;

/// The path of the library that holds `function`.
pub fn library_of(function: *const c_void) -> Option<String> {
    let mut info = MaybeUninit::<libc::Dl_info>::zeroed();
    // SAFETY: `info` is writable, and its file name is null or a terminated string.
    unsafe {
        libc::dladdr(function, info.as_mut_ptr());
        let name = info.assume_init().dli_fname;
        (!name.is_null()).then(|| CStr::from_ptr(name).to_string_lossy().into_owned())
    }
}
