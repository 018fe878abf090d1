//! What a created device allows the layer to do.

use super::faults::sc;
use super::physical::Physical;
use crate::format::model::{self, Gap};
use ash::vk;
use std::sync::Arc;

pub struct Description {
    pub facts: model::Device,
    pub physical: Physical,
    /// Markers and the trail may go straight into files.
    pub imports_host_memory: bool,
    /// The program enabled `VK_KHR_device_fault` itself.
    pub program_reads_reports: bool,
    pub hears_masked_faults: bool,
    pub unasked_binary: UnaskedBinary,
    /// Besides those of its marker mode, it gets a marker wherever the program makes the GPU wait anyway.
    pub marks_at_stalls: bool,
    pub has_shader_abort: bool,
    pub has_synchronization2: bool,
    /// The stages that may not store, or why no shader can reach a trail.
    pub tracing: Result<vk::ShaderStageFlags, &'static str>,
    pub sc_faults: Option<Arc<sc::Faults>>,
    pub gaps: Vec<Gap>,
}

/// Which extension's vendor binary feature is on only because of the layer.
#[derive(Clone, Copy, Default)]
pub struct UnaskedBinary {
    pub ext: bool,
    pub khr: bool,
}
