//! The .vkfault file: its model, reader and writer. It depends on nothing else in this crate.
//!
//! formats/vkfault.md is the specification. To store a new part of [`model::Facts`], add a line to the
//! table in file/sections.rs.

#![cfg_attr(not(test), deny(unsafe_code))]

#[cfg_attr(not(feature = "cli"), allow(dead_code))]
pub mod codec;
#[cfg(not(vkfault_layer_only))]
#[cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]
mod file;
#[cfg_attr(not(all(feature = "cli", feature = "layer")), allow(dead_code))]
pub mod model;

#[cfg(not(vkfault_layer_only))]
pub use file::*;
