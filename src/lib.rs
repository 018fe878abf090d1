//! Explains the dumps that `vkfault capture` writes when a Vulkan device is lost.
//!
//! [`Dump`] holds a file's facts, [`analyze`] draws the conclusions, and the [`Report`] writes itself in each
//! of the command's formats.
//!
//! ```
//! use vkfault::report::VerdictKind;
//! use vkfault::{Dump, Options};
//!
//! let dump = Dump::open("samples/use-after-free.vkfault")?;
//! let report = vkfault::analyze(&dump, &Options::default());
//!
//! assert_eq!(report.verdict.kind, VerdictKind::UseAfterFree);
//! assert_eq!(report.suspects[0].labels, ["Frame", "Particles"]);
//! println!("{report}");
//! assert!(report.to_json().contains(&report.signature));
//! # Ok::<(), vkfault::Error>(())
//! ```
//!
//! With `default-features = false`, neither building nor running it needs Vulkan. A dump may come from anyone:
//! reading it is bounded, and the analysis opens no file but those under [`Options::symbols`].

// tests/layout.rs says what each folder may import. A module that a build without some feature uses only in part
// allows dead code in that build alone, so the build with all features shows what is really unused.

#[cfg(feature = "cli")]
mod agent;
#[cfg(not(vkfault_layer_only))]
mod analysis;
#[cfg(test)]
mod capped;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
mod format;
#[cfg(any(fuzzing, all(test, feature = "cli")))]
#[doc(hidden)]
pub mod fuzzing;
#[cfg(any(feature = "cli", feature = "layer", fuzzing))]
mod journal;
#[cfg(feature = "layer")]
mod layer;
#[cfg(any(feature = "cli", feature = "layer", fuzzing))]
mod os;
#[cfg(not(vkfault_layer_only))]
pub mod report;
#[cfg(any(feature = "cli", feature = "layer"))]
mod simulate;
mod spirv;
#[cfg(any(feature = "cli", feature = "layer", fuzzing))]
mod vulkan;

#[cfg(not(vkfault_layer_only))]
pub use {
    analysis::{Options, analyze, input::dump::Dump},
    format::Error,
    report::Report,
};
