//! The device, the program and the machine.

use serde::Serialize;

/// The GPU and its driver.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Device {
    /// The name that the driver gives it.
    pub name: String,
    /// The vendor's name.
    pub vendor: String,
    /// Its PCI or Khronos id.
    pub vendor_id: u32,
    /// The vendor's id for the device.
    pub device_id: u32,
    /// `integrated`, `discrete`, `virtual`, `cpu` or `other`.
    #[serde(rename = "type")]
    pub device_type: String,
    /// The Vulkan version that it supports; `SC 1.0.0` is Vulkan SC.
    pub api_version: String,
    /// The driver's name; empty if it does not say.
    pub driver_name: String,
    /// The driver's version, as its vendor writes it.
    pub driver_version: String,
    /// What else the driver says about itself.
    pub driver_info: String,
    /// The extensions that the program enabled.
    pub extensions: Vec<String>,
    /// The extensions that vkfault enabled besides.
    pub added_extensions: Vec<String>,
    /// Where markers were asked for.
    pub marker_mode: MarkerMode,
    /// How they were written.
    pub marker_method: MarkerMethod,
}

/// Where markers were asked for (`--markers`).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum MarkerMode {
    /// Nowhere.
    Off,
    /// At the ends of command buffers and labels.
    Labels,
    /// Before every action.
    Commands,
}

/// How markers were written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum MarkerMethod {
    /// They were not.
    None,
    /// With `VK_AMD_buffer_marker`.
    BufferMarker,
    /// With `VK_NV_device_diagnostic_checkpoints`.
    Checkpoint,
    /// With transfer commands outside render passes, which show what was reached and not what finished.
    Transfer,
}

/// `VkApplicationInfo`.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Application {
    /// The program's name; it may be empty.
    pub name: String,
    /// Its version, in an encoding of its own choice.
    pub version: u32,
    /// The engine's name; it may be empty.
    pub engine: String,
    /// Its version, in an encoding of its own choice.
    pub engine_version: u32,
    /// The Vulkan version that the program asked for.
    pub api_version: String,
    /// What turns the program's Direct3D into Vulkan: `DXVK`, `vkd3d-proton`, `vkd3d` or `WineD3D`. Its version is the
    /// engine's.
    pub translator: Option<String>,
}

/// The process that used the device.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Process {
    /// Its id.
    pub pid: u32,
    /// Its file name.
    pub name: String,
    /// The path of its program.
    pub executable: String,
    /// Its arguments, without its own name.
    pub arguments: Vec<String>,
    /// The variables that steer graphics drivers.
    pub environment: std::collections::BTreeMap<String, String>,
    /// It was still running when the dump was written.
    pub running: bool,
    /// Its exit code, if it is known to have exited.
    pub exit_code: Option<i32>,
    /// The signal that killed it, if one is known to have.
    pub signal: Option<i32>,
    /// The Windows exception that its exit code stands for, such as `an access violation (0xc0000005)`.
    pub exception: Option<String>,
    /// It is a Windows program that ran under Wine or Proton, and `executable` is Wine's.
    pub wine: bool,
}

/// When and where a dump was written.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Capture {
    /// The version of vkfault that wrote it.
    pub writer: String,
    /// The time, in RFC 3339 form.
    pub time: String,
    /// The operating system.
    pub system: String,
    /// For how many milliseconds pending work had stood still; 0 if there was none or it was advancing.
    pub stalled_ms: f64,
    /// It was written early in a stall, and would have been removed had the work moved on.
    pub provisional: bool,
    /// The scenario given to `--simulate`.
    pub simulation: Option<String>,
}
