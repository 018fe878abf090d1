//! The clock that the layer and the agent both read.

use crate::format::model::Time;
use windows_sys::Win32::System::Performance::{QueryPerformanceCounter, QueryPerformanceFrequency};

pub fn now() -> Time {
    let (mut ticks, mut frequency) = (0, 1);
    // SAFETY: both are writable, and neither call can fail.
    unsafe {
        QueryPerformanceCounter(&mut ticks);
        QueryPerformanceFrequency(&mut frequency);
    }
    let (ticks, frequency) = (ticks as u64, frequency as u64);
    Time(ticks / frequency * 1_000_000_000 + ticks % frequency * 1_000_000_000 / frequency)
}
