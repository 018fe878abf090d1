//! What the layer and the agent share: a private session folder, with one journal for each device.
//!
//! A journal is a bounded file in shared memory. The layer maps it and writes; it keeps every offset
//! that it relies on in its own heap, so a program that scribbles over the mapping cannot make it
//! stray. The agent reads the file as untrusted and possibly torn.

#[cfg_attr(not(all(feature = "cli", feature = "layer")), allow(dead_code))]
pub mod descriptors;
#[cfg_attr(not(feature = "cli"), allow(dead_code))]
pub mod layout;
#[cfg_attr(not(feature = "layer"), allow(dead_code))]
pub mod log;
#[cfg_attr(not(all(feature = "cli", feature = "layer")), allow(dead_code))]
pub mod orders;
#[cfg_attr(not(feature = "cli"), allow(dead_code))]
pub mod session;
#[cfg_attr(not(all(feature = "cli", feature = "layer")), allow(dead_code))]
pub mod stream;

#[cfg(feature = "layer")]
pub mod write;

#[cfg(any(feature = "cli", fuzzing))]
pub mod read;

#[cfg(all(test, feature = "cli", feature = "layer"))]
mod tests;
