//! Every call to the operating system, but for those that `std` makes portable.
//!
//! Each system has a folder with the same modules and signatures, so no public type there names a signal, an errno
//! or a descriptor.

#[cfg(target_os = "linux")]
mod linux;
#[cfg(target_os = "linux")]
pub use linux::*;

#[cfg(not(target_os = "linux"))]
compile_error!("capture needs Linux; `default-features = false` gives the analysis alone");
