//! The structure of a SPIR-V module, for those who read one and for the one who rewrites it.
//!
//! It uses rspirv's grammar but not its loader, which refuses modules with NonSemantic debug info and loses
//! the instructions' offsets.

#![cfg_attr(not(test), deny(unsafe_code))]

mod access;
#[cfg_attr(not(all(feature = "cli", feature = "layer")), allow(dead_code))]
mod binary;
#[cfg_attr(vkfault_layer_only, allow(dead_code))]
mod bindings;
#[cfg_attr(not(feature = "layer"), allow(dead_code))]
mod entry;
#[cfg(any(feature = "cli", feature = "layer", fuzzing))]
pub mod trace;

pub use access::{Access, accesses};
pub use binary::*;
#[cfg_attr(vkfault_layer_only, allow(unused_imports))]
pub use bindings::*;
#[cfg(any(feature = "layer", fuzzing, all(test, feature = "cli")))]
pub use entry::Entry;
