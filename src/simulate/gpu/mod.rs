//! The pretended hardware.

pub mod abort;
pub mod cue;
pub mod fault;
pub mod memory;
pub mod processor;
