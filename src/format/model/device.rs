//! The device, its driver, and what the layer could turn on.

use super::{Handle, Time};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Device {
    pub name: String,
    pub vendor_id: u32,
    pub device_id: u32,
    /// `VkPhysicalDeviceType`.
    pub device_type: i32,
    /// Its variant bits are 1 under Vulkan SC.
    pub api_version: u32,
    pub driver_version: u32,
    /// `VkDriverId`, or 0 if the driver does not say.
    pub driver_id: i32,
    pub driver_name: String,
    pub driver_info: String,
    #[serde(serialize_with = "super::bytes::plain")]
    pub pipeline_cache_uuid: [u8; 16],
    pub application: Application,
    /// The extensions that the program enabled.
    pub extensions: Vec<String>,
    /// The extensions that the layer enabled besides.
    pub added_extensions: Vec<String>,
    pub queues: Vec<Queue>,
    pub sources: Sources,
    pub marker_mode: MarkerMode,
    pub marker_method: MarkerMethod,
    pub created: Time,
}

/// `VkApplicationInfo`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Application {
    pub name: String,
    pub version: u32,
    pub engine: String,
    pub engine_version: u32,
    pub api_version: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Queue {
    pub handle: Handle,
    pub family: u32,
    pub index: u32,
    /// `VkQueueFlags`.
    pub flags: u32,
}

/// The sources of fault data that were enabled, by the program or by the layer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sources {
    pub ext_fault: bool,
    pub khr_fault: bool,
    pub sc_fault: bool,
    pub vendor_binary: bool,
    /// The driver reported address ranges itself, so they cover more than the buffers whose address the
    /// program asked for.
    pub binding_report: bool,
    /// Markers went to memory that bypasses the GPU's caches.
    pub coherent_markers: bool,
}

/// Where markers were asked for (`--markers`).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum MarkerMode {
    Off,
    /// At a command buffer's ends and wherever a label opens or closes.
    Labels,
    /// Before every action.
    #[default]
    Commands,
}

/// How markers were written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum MarkerMethod {
    #[default]
    None,
    /// `VK_AMD_buffer_marker`, at the top and the bottom of the pipe.
    BufferMarker,
    /// `VK_NV_device_diagnostic_checkpoints`, which can be read only after a loss.
    Checkpoint,
    /// `vkCmdFillBuffer`, outside render passes. It has no barrier, so it shows that the GPU came this
    /// far, and not that earlier work has finished.
    Transfer,
}
