//! The .vkfault file: its model, reader and writer. It depends on nothing else in this crate.

pub mod codec;
pub mod model;
