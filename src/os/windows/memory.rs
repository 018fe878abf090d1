//! Reading memory that may have gone, as a GPU's can after a reset.

use std::io;
use windows_sys::Win32::System::Diagnostics::Debug::ReadProcessMemory;
use windows_sys::Win32::System::Threading::GetCurrentProcess;

/// Lets the kernel do the copying, so that a page that cannot be read is an error and not an exception.
pub struct CarefulReader;

impl CarefulReader {
    pub fn new() -> io::Result<Self> {
        Ok(Self)
    }

    pub fn read(&mut self, address: usize, length: usize) -> Option<Vec<u8>> {
        let (mut bytes, mut copied) = (vec![0_u8; length], 0);
        // SAFETY: the kernel checks the source, and `bytes` has that length.
        let is_read = unsafe {
            ReadProcessMemory(
                GetCurrentProcess(),
                address as *const _,
                bytes.as_mut_ptr().cast(),
                length,
                &mut copied,
            )
        };
        (is_read != 0 && copied == length).then_some(bytes)
    }
}
