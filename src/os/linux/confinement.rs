//! The sandbox that this process is in.

use std::fs;

/// How many seccomp filters this thread runs under. `None` if that cannot be told.
pub fn filters() -> Option<u32> {
    filters_of("thread-self")
}

/// `task` is a folder in /proc.
pub(super) fn filters_of(task: &str) -> Option<u32> {
    let status = fs::read(format!("/proc/{task}/status")).ok()?;
    let status = String::from_utf8_lossy(&status);
    let field = |name| status.lines().find_map(|line| line.strip_prefix(name)?.trim().parse().ok());
    // Before Linux 5.9 there is only the mode, and a kernel without seccomp has neither.
    Some(field("Seccomp_filters:").or_else(|| field("Seccomp:")).unwrap_or(0))
}
