//! A second layer, beneath the capture layer, that adds the fault extensions to any driver and loses the
//! device on cue. It shares no logic with the capture path, so that a mistake there cannot cancel out here.
//!
//! `gpu` is the pretended hardware: it decides what happens, and makes no Vulkan call. `layer` is the
//! pretended driver: it feeds `gpu`, and reports the outcome through each extension, with the quirks of
//! a `profile`.

#[cfg(feature = "layer")]
mod gpu;
#[cfg(feature = "layer")]
mod layer;
mod profile;
mod simulation;

#[cfg(feature = "layer")]
pub use layer::{as_hidden_layer, order};
#[cfg(feature = "layer")]
use simulation::Scenario;
pub use simulation::Simulation;

/// Carries a [`Simulation`] from the agent to the layer, in its `Display` form.
pub const VARIABLE: &str = "VKFAULT_SIMULATE";
/// Names a file in which a process that never met its cue says why. Another process of the run may meet it, so only
/// the agent knows whether that is news.
pub const MISSED_VARIABLE: &str = "VKFAULT_SIMULATE_MISSED";
/// If it is set, the real driver keeps every buffer and allocation until the device ends. The demo sets it, so that
/// its stale descriptor is stale only to the layers above.
pub const KEEP_VARIABLE: &str = "VKFAULT_SIMULATE_KEEP";
