//! The text of labels and debug names.

use std::ffi::CString;
use std::sync::atomic::{AtomicBool, Ordering};

/// What would do harm in a page, a terminal, a file name, a line-based format or a strict decoder.
const HOSTILE: &[u8] = b"</script><img src=x onerror=alert(1)><!--\x1b[2J\x1b]0;owned\x07\xc2\x9b31m\xe2\x80\xae/../../owned\nforged line\r\"'\\\xff\xfe";

static IS_HOSTILE: AtomicBool = AtomicBool::new(false);

/// From now on, every label and name ends in [`HOSTILE`].
pub fn turn_hostile() {
    IS_HOSTILE.store(true, Ordering::Relaxed);
}

pub fn debug_name(name: &str) -> CString {
    let suffix = if IS_HOSTILE.load(Ordering::Relaxed) { HOSTILE } else { b"" };
    CString::new([name.as_bytes(), suffix].concat()).unwrap()
}
