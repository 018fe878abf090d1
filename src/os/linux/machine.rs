//! This machine, and its present boot.

use std::fs;
use std::time::{Duration, SystemTime};

/// Such as `Linux 6.12.4 x86_64`.
pub fn system_name() -> String {
    let names = rustix::system::uname();
    [names.sysname(), names.release(), names.machine()].map(|name| name.to_string_lossy()).join(" ")
}

pub fn host_name() -> String {
    rustix::system::uname().nodename().to_string_lossy().into_owned()
}

/// As `journalctl -b` takes it; empty if it is not known.
pub fn boot_id() -> String {
    let text = fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default();
    text.chars().filter(char::is_ascii_hexdigit).collect()
}

pub fn boot_time() -> SystemTime {
    SystemTime::now() - Duration::from_secs(rustix::system::sysinfo().uptime as u64)
}
