//! The capture layer. It records and never interprets.
//!
//! `dispatch` hands out the hooks. Each calls the next layer exactly once with the program's arguments,
//! and does its own work inside [`device::Device::track`], which catches panics and does nothing once
//! recording has stopped. `record` follows command buffers, `work` the queues, `objects` the resources,
//! and `loss` saves it all when the device goes. Only `trace` changes the arguments, and only on request.
//!
//! Every hook is `unsafe` on one condition, which its comments call *valid use*: the caller passes the
//! arguments, and keeps the external synchronization, that the Vulkan specification demands.

mod device;
mod dispatch;
mod faults;
mod host_buffer;
mod instance;
mod loss;
mod markers;
mod monitor;
mod objects;
mod record;
mod session;
mod table;
mod trace;
mod tracker;
mod work;

use crate::format::model::Handle;
use crate::vulkan::loader::Negotiation;
use ash::vk;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// The layer's `vkNegotiateLoaderLayerInterfaceVersion`.
#[unsafe(no_mangle)]
extern "system" fn vkfault_capture_negotiate(negotiation: &mut Negotiation) -> vk::Result {
    // This library has its own copy of the Rust runtime, so a program's panic hook is not touched.
    panic::set_hook(Box::new(|_| {}));
    negotiation.agree(dispatch::get_instance_proc_addr, dispatch::get_device_proc_addr)
}

/// Runs `work`, and gives `None` if it panics.
fn contained<R>(work: impl FnOnce() -> R) -> Option<R> {
    panic::catch_unwind(AssertUnwindSafe(work)).ok()
}

/// Builds a large value in a frame of its own, which keeps the caller's small. Hooks may run on a small stack.
#[inline(never)]
fn boxed<T>(build: impl FnOnce() -> T) -> Box<T> {
    Box::new(build())
}

/// After a panic, what the lock guards is still worth saving at a loss.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn handle(vulkan: impl vk::Handle) -> Handle {
    Handle(vulkan.as_raw())
}

/// Names and labels are cut to this many bytes.
const LONGEST_TEXT: usize = 512;

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(&bytes[..bytes.len().min(LONGEST_TEXT)]).into_owned()
}
