//! Linux.
//!
//! What runs inside the program calls `libc`, which keeps the layer's dependencies few. What runs only in the
//! `vkfault` command calls `rustix` wherever that has the call.

// In both processes.
pub mod clock;
#[cfg(any(feature = "cli", feature = "layer"))]
pub mod confinement;
pub mod files;
#[cfg(any(feature = "cli", feature = "layer"))]
pub mod identity;
#[cfg(any(feature = "cli", feature = "layer"))]
pub mod libraries;

// Inside the program.
#[cfg(feature = "layer")]
pub mod detached;
#[cfg(feature = "layer")]
pub mod memory;
#[cfg(feature = "layer")]
pub mod shared_file;
#[cfg(feature = "layer")]
pub mod stack;
#[cfg(feature = "layer")]
pub mod threads;

// In the command.
#[cfg(feature = "cli")]
pub mod desktop;
#[cfg(feature = "cli")]
pub mod layer_search;
#[cfg(feature = "cli")]
pub mod machine;
#[cfg(feature = "cli")]
pub mod processes;
#[cfg(feature = "cli")]
pub mod supervise;
#[cfg(feature = "cli")]
pub mod system_log;
#[cfg(feature = "cli")]
pub mod worker;
