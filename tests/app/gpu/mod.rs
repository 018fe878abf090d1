//! Just enough of a Vulkan wrapper for the scenarios to read as a list of steps.
//!
//! The wrappers are safe to call in that they pass valid pointers. They do not stop a scenario from
//! breaking Vulkan's rules, which is often its purpose. Raw handles are public for the same reason.

mod buffer;
mod commands;
mod device;
mod instance;
pub mod names;
mod pipeline;
mod queue;
mod rays;
mod target;

pub use buffer::Buffer;
pub use commands::Commands;
pub use device::{Device, DeviceOptions};
pub use instance::{Instance, Naming};
pub use pipeline::{PUSH_RANGES, Pipeline, layout, spirv, stages};
pub use queue::Queue;
pub use rays::BoxScene;
pub use target::Target;
