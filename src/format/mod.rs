//! The .vkfault file: its model, reader and writer. It depends on nothing else in this crate.
//!
//! formats/vkfault.md is the specification. To store a new part of [`model::Facts`], add a line to the
//! table in file/sections.rs.

#![cfg_attr(not(test), deny(unsafe_code))]

pub mod codec;
#[cfg(not(vkfault_layer_only))]
mod file;
pub mod model;

#[cfg(not(vkfault_layer_only))]
pub use file::*;
