//! Work on a dump as a file, apart from explaining it: `vkfault inspect`, `extract` and `redact`.

#[cfg(feature = "cli")]
pub mod extract;
pub mod inspect;
mod raw_json;
pub mod redact;
