//! The pointers among a command's parameters.

use std::ffi::{CStr, c_char, c_void};

/// Any pointer parameter of a generated hook. Hooks pass it on, so its type does not matter.
pub type Pointer = *const c_void;

/// A Vulkan array, which may be null if it is optional, and anything if it is empty.
///
/// # Safety
/// `count` is 0, or `first` is null or points to `count` values that outlive the slice.
pub unsafe fn array<'a, T>(first: *const T, count: u32) -> &'a [T] {
    if first.is_null() || count == 0 {
        return &[];
    }
    // SAFETY: the caller's promise.
    unsafe { std::slice::from_raw_parts(first, count as usize) }
}

/// The bytes of an optional string.
///
/// # Safety
/// `text` is null or points to a terminated string that outlives the slice.
pub unsafe fn string_bytes<'a>(text: *const c_char) -> &'a [u8] {
    if text.is_null() {
        return &[];
    }
    // SAFETY: the caller's promise.
    unsafe { CStr::from_ptr(text) }.to_bytes()
}
