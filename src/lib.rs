//! Captures and explains Vulkan device losses.

// The parts share modules, and only a build with all of them uses every item.
#![cfg_attr(not(all(feature = "cli", feature = "layer")), allow(dead_code, unused_imports, unused_macros))]

#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
mod format;
#[cfg(any(feature = "cli", feature = "layer"))]
mod simulate;
#[cfg(any(feature = "cli", feature = "layer"))]
mod vulkan;
