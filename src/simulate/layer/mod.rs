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
use std::sync::OnceLock;

static WANTED: OnceLock<Option<String>> = OnceLock::new();

/// Takes the place of [`super::VARIABLE`] in a program that no agent has started. It must come before the first instance.
pub fn order(simulation: &str) {
    WANTED.get_or_init(|| Some(simulation.into()));
}

/// The simulation as it was given.
fn wanted() -> Option<&'static str> {
    WANTED.get_or_init(|| Some(std::env::var_os(super::VARIABLE)?.to_string_lossy().into())).as_deref()
}

/// `None` unless this process is to simulate. The capture layer puts it beneath itself, since the loader keeps no
/// order among the manifests of one folder, and Steam's container copies them all into one.
pub fn as_hidden_layer() -> Option<HiddenLayer> {
    wanted()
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
