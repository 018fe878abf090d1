//! What the layer keeps for each device, and how that is saved at a loss.
//!
//! A [`device::Device`] leads to the next layer and to its [`tracker::Tracker`], which owns the rest. `record` follows
//! command buffers, `work` the queues, `objects` the resources and `descriptors` the sets.
//! `loss` saves it all when the device goes, and
//! `faults` asks the driver why. Only `trace` changes what the driver is given, and only on request.

mod always_on;
pub mod description;
pub mod descriptors;
pub mod device;
pub mod driver;
pub mod faults;
mod host_buffer;
pub mod host_data;
pub mod instance;
mod loss;
mod markers;
pub mod monitor;
pub mod objects;
pub mod physical;
pub mod record;
pub mod role;
pub mod session;
mod stacks;
mod table;
pub mod trace;
pub mod tracker;
pub mod work;

use crate::format::model::Handle;
use ash::vk;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Runs `work`, and gives `None` if it panics.
pub fn contained<R>(work: impl FnOnce() -> R) -> Option<R> {
    panic::catch_unwind(AssertUnwindSafe(work)).ok()
}

/// Builds a large value in a frame of its own, which keeps the caller's small. Hooks may run on a small stack.
#[inline(never)]
pub fn boxed<T>(build: impl FnOnce() -> T) -> Box<T> {
    Box::new(build())
}

/// After a panic, what the lock guards is still worth saving at a loss.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn handle(vulkan: impl vk::Handle) -> Handle {
    Handle(vulkan.as_raw())
}

/// 24 bits that depend on all of `value`, to index a table with.
#[inline(always)]
fn spread(value: u64) -> u64 {
    value.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40
}

/// Names and labels are cut to this many bytes.
const LONGEST_TEXT: usize = 512;

pub fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(&bytes[..bytes.len().min(LONGEST_TEXT)]).into_owned()
}
