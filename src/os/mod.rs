//! Every call to the operating system, but for those that `std` makes portable.
//!
//! Each system has a folder with the same modules and signatures, so no public type there names a signal, an errno
//! or a descriptor.

#[cfg(target_os = "linux")]
mod linux;
#[cfg(target_os = "linux")]
pub use linux::*;

#[cfg(windows)]
mod windows;
#[cfg(windows)]
pub use windows::*;

#[cfg(feature = "cli")]
mod common;
#[cfg(feature = "layer")]
pub mod mapping;

#[cfg(not(any(target_os = "linux", windows)))]
compile_error!("capture needs Linux or Windows; `default-features = false` gives the analysis alone");
