//! Chooses what to enable on a new instance or device, and builds the state for what was created.

mod additions;
mod description;
mod device;
mod instance;
mod physical;
mod tracing;

pub use device::DevicePlan;
pub use instance::InstancePlan;

/// Whether a version number is of Vulkan SC.
fn is_vulkan_sc(api_version: u32) -> bool {
    ash::vk::api_version_variant(api_version) == 1
}
