//! The pretended driver: a layer that passes all real work on to the real one.
//!
//! Every hook here is `unsafe` for one reason: its arguments must be valid for the Vulkan command that it
//! stands for. "Valid usage" in a safety comment means that.

mod account;
mod binding_report;
mod checkpoints;
mod code;
mod commands;
mod descriptors;
mod device;
mod device_fault;
mod dispatch;
mod extensions;
mod fault_reports;
mod instance;
mod output;
mod physical;
mod process;
mod programs;
mod queue;
mod resources;
mod safety_critical;
mod vendor_binary;
mod waits;

use crate::vulkan::loader::{HiddenLayer, Negotiation};
use ash::vk;

pub use process::order;

/// `None` unless this process is to simulate. The capture layer puts it beneath itself, since the loader keeps no
/// order among the manifests of one folder, and Steam's container copies them all into one.
pub fn as_hidden_layer() -> Option<HiddenLayer> {
    process::wanted()
        .map(|_| HiddenLayer { instance: dispatch::instance_proc_addr, device: dispatch::device_proc_addr })
}

/// A `vkNegotiateLoaderLayerInterfaceVersion` for the simulator alone, with which tests see what the capture changes.
///
/// # Safety
/// `negotiation` is null or the loader's `VkNegotiateLayerInterface`.
#[unsafe(no_mangle)]
unsafe extern "system" fn vkfault_simulate_negotiate(negotiation: *mut Negotiation) -> vk::Result {
    // SAFETY: the caller's promise.
    match unsafe { negotiation.as_mut() } {
        Some(negotiation) => negotiation.agree(dispatch::instance_proc_addr, dispatch::device_proc_addr),
        None => vk::Result::ERROR_INITIALIZATION_FAILED,
    }
}
