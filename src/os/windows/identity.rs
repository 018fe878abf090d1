//! What tells a process from another with the same pid.

use windows_sys::Win32::Foundation::{FILETIME, HANDLE};
use windows_sys::Win32::System::Threading::GetProcessTimes;

/// Windows has only one.
pub fn pid_namespace() -> u64 {
    0
}

pub(super) fn start_time(process: HANDLE) -> Option<u64> {
    let [mut start, mut end, mut kernel, mut user] = [FILETIME::default(); 4];
    // SAFETY: all four are writable, and the system checks the handle.
    super::checked(unsafe { GetProcessTimes(process, &mut start, &mut end, &mut kernel, &mut user) }).ok()?;
    Some(u64::from(start.dwHighDateTime) << 32 | u64::from(start.dwLowDateTime))
}
