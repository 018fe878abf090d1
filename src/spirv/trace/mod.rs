//! `--trace-shaders`: rewrites SPIR-V so that it leaves a trail of what its invocations are in the middle of.
//!
//! `trail` is the memory that rewritten shaders write and the agent reads. `rewrite` finds the accesses and
//! loops, and puts calls around them to the functions in `runtime`. `pattern` chooses the shaders.

mod assembler;
mod identity;
mod pattern;
mod rewrite;
mod runtime;
#[cfg(test)]
mod tests;
pub mod trail;

pub use pattern::Pattern;
pub use rewrite::{Quirks, Request, rewrite};
