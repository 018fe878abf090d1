//! A second layer, beneath the capture layer, that adds the fault extensions to any driver and loses the
//! device on cue. It shares no logic with the capture path, so that a mistake there cannot cancel out here.

mod simulation;

pub use simulation::{Scenario, Simulation};

/// Carries a [`Simulation`] from the agent to the layer, in its `Display` form.
pub const VARIABLE: &str = "VKFAULT_SIMULATE";
