//! The sandbox that this process is in.

/// None can kill it: a sandbox here only refuses a call.
pub fn filters() -> Option<u32> {
    Some(0)
}
