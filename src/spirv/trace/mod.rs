//! `--trace-shaders`: rewrites SPIR-V so that it leaves a trail of what its invocations are in the middle of.
//!
//! `trail` is the memory that rewritten shaders write and the agent reads. `rewrite` finds the accesses and
//! loops, and puts calls around them to the functions in `runtime`. `descriptors` tells which descriptor an
//! access goes through. `pattern` chooses the shaders.

#[cfg(any(feature = "layer", fuzzing, test))]
mod assembler;
#[cfg(any(feature = "layer", fuzzing, test))]
mod descriptors;
#[cfg(any(feature = "layer", fuzzing, test))]
mod identity;
#[cfg(any(feature = "layer", test))]
mod pattern;
#[cfg(any(feature = "layer", fuzzing, test))]
mod rewrite;
#[cfg(any(feature = "layer", fuzzing, test))]
mod runtime;
#[cfg(test)]
mod tests;
#[cfg_attr(not(feature = "layer"), allow(dead_code))]
pub mod trail;

#[cfg(any(feature = "layer", test))]
pub use pattern::Pattern;
#[cfg(feature = "layer")]
pub use pattern::fits;
#[cfg(feature = "layer")]
pub use rewrite::Quirks;
#[cfg(any(feature = "layer", fuzzing, test))]
pub use rewrite::{Request, rewrite};
