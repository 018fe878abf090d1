//! Tests of the analysis and its output, on facts built by hand.

mod aborts;
mod addresses;
mod arbitrary;
mod bindings;
pub mod builder;
mod commands;
mod hostile;
mod implicit;
mod kernel;
mod logs;
mod markers;
mod output;
mod signature;
mod sources;
mod stalls;
mod timeline;
mod trail;
#[cfg(feature = "cli")]
mod unnamed;
mod verdicts;
