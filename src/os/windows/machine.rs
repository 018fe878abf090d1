//! This machine, and its present boot.

use std::time::{Duration, SystemTime};
use windows_sys::Wdk::System::SystemServices::RtlGetVersion;
use windows_sys::Win32::System::SystemInformation::{GetTickCount64, OSVERSIONINFOW};

/// Such as `Windows 10.0.22631 x86_64`.
pub fn system_name() -> String {
    let mut version =
        OSVERSIONINFOW { dwOSVersionInfoSize: size_of::<OSVERSIONINFOW>() as u32, ..Default::default() };
    // Unlike `GetVersionExW`, it tells the truth to a program with no manifest.
    // SAFETY: `version` is writable, and states its size.
    unsafe { RtlGetVersion(&mut version) };
    let OSVERSIONINFOW { dwMajorVersion: major, dwMinorVersion: minor, dwBuildNumber: build, .. } = version;
    format!("Windows {major}.{minor}.{build} {}", std::env::consts::ARCH)
}

pub fn host_name() -> String {
    std::env::var("COMPUTERNAME").unwrap_or_default()
}

/// Empty, since no log of Windows goes by one.
pub fn boot_id() -> String {
    String::new()
}

pub fn boot_time() -> SystemTime {
    // SAFETY: it takes no arguments and cannot fail.
    SystemTime::now() - Duration::from_millis(unsafe { GetTickCount64() })
}
