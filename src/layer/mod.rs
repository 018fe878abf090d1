//! The capture layer. It records and never interprets.
//!
//! - `hooks` has every function that the loader calls.
//! - `setup` chooses what to enable on a new instance or device.
//! - `state` is what is kept for a device, and saves it at a loss.
//!
//! Each may import only those beneath it in this list.

mod hooks;
mod setup;
mod state;
