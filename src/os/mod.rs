//! Every call to the operating system.

pub mod clock;
pub mod locks;
#[cfg(feature = "layer")]
pub mod mapping;
#[cfg(feature = "cli")]
pub mod supervise;
#[cfg(feature = "layer")]
pub mod threads;
