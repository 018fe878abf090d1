//! What the create infos of all kinds of pipeline have in common.

use super::{array, chain};
use ash::vk::{self, GraphicsPipelineLibraryFlagsEXT as Parts};
use std::ffi::c_void;

pub type StageInfo<'a> = vk::PipelineShaderStageCreateInfo<'a>;

/// The start of `VkPipelineBinaryInfoKHR`, which ash does not have yet.
#[repr(C)]
struct BinaryInfo {
    s_type: vk::StructureType,
    p_next: *const c_void,
    binary_count: u32,
}

// SAFETY: that is the struct's tag, and it starts like every other.
unsafe impl vk::TaggedStructure for BinaryInfo {
    const STRUCTURE_TYPE: vk::StructureType = vk::StructureType::from_raw(1_000_483_002);
}

/// The unsafe methods need a struct that is valid, with all that it points to.
pub trait PipelineInfo<'a>: Copy {
    fn chain(&self) -> *const c_void;

    /// It may be anything where the pipeline has no shaders.
    fn pipeline_layout(&self) -> vk::PipelineLayout;

    /// The chain, and the flags that count unless it has wider ones.
    fn header_mut(&mut self) -> (&mut *const c_void, &mut vk::PipelineCreateFlags);

    unsafe fn shader_stages(&self) -> &[StageInfo<'a>];

    /// `stages` are as many as before, and have to outlive the struct's use.
    fn replace_stages(&mut self, stages: &[StageInfo<'a>]);

    unsafe fn library_info(&self) -> Option<&vk::PipelineLibraryCreateInfoKHR<'a>> {
        // SAFETY: the caller's promise.
        unsafe { chain::find(self.chain()) }
    }

    unsafe fn linked_libraries(&self) -> &[vk::Pipeline] {
        // SAFETY: the caller's promise.
        unsafe { self.library_info().map_or(&[], |info| array(info.p_libraries, info.library_count)) }
    }

    unsafe fn comes_as_binaries(&self) -> bool {
        // SAFETY: the caller's promise.
        unsafe { chain::find::<BinaryInfo>(self.chain()) }.is_some_and(|info| info.binary_count > 0)
    }

    /// The code chained to one of its stages. Beside binaries that is ignored, so its pointer may be anything.
    unsafe fn inline_code<'s>(&self, stage: &'s StageInfo) -> Option<&'s vk::ShaderModuleCreateInfo<'s>> {
        // SAFETY: the caller's promise.
        unsafe { chain::find(stage.p_next).filter(|_| !self.comes_as_binaries()) }
    }

    unsafe fn all_flags(mut self) -> vk::PipelineCreateFlags2KHR {
        let narrow = vk::PipelineCreateFlags2KHR::from_raw(self.header_mut().1.as_raw().into());
        // SAFETY: the caller's promise.
        unsafe { chain::find::<vk::PipelineCreateFlags2CreateInfoKHR>(self.chain()) }
            .map_or(narrow, |wider| wider.flags)
    }

    unsafe fn is_library(self) -> bool {
        // SAFETY: the caller's promise.
        unsafe { self.all_flags() }.contains(vk::PipelineCreateFlags2KHR::LIBRARY)
    }
}

macro_rules! header {
    () => {
        fn chain(&self) -> *const c_void {
            self.p_next
        }

        fn pipeline_layout(&self) -> vk::PipelineLayout {
            self.layout
        }

        fn header_mut(&mut self) -> (&mut *const c_void, &mut vk::PipelineCreateFlags) {
            (&mut self.p_next, &mut self.flags)
        }
    };
}

impl<'a> PipelineInfo<'a> for vk::ComputePipelineCreateInfo<'a> {
    header!();

    unsafe fn shader_stages(&self) -> &[StageInfo<'a>] {
        std::slice::from_ref(&self.stage)
    }

    fn replace_stages(&mut self, stages: &[StageInfo<'a>]) {
        self.stage = stages[0];
    }
}

impl<'a> PipelineInfo<'a> for vk::GraphicsPipelineCreateInfo<'a> {
    header!();

    unsafe fn shader_stages(&self) -> &[StageInfo<'a>] {
        // SAFETY: the caller's promise. Where the pipeline defines no shaders, `pStages` may be anything.
        unsafe {
            let has_shaders = match chain::find::<vk::GraphicsPipelineLibraryCreateInfoEXT>(self.p_next) {
                Some(parts) => {
                    parts.flags.intersects(Parts::PRE_RASTERIZATION_SHADERS | Parts::FRAGMENT_SHADER)
                }
                None => !self.is_library() && self.linked_libraries().is_empty(),
            };
            if has_shaders { array(self.p_stages, self.stage_count) } else { &[] }
        }
    }

    fn replace_stages(&mut self, stages: &[StageInfo<'a>]) {
        self.p_stages = stages.as_ptr();
    }
}

impl<'a> PipelineInfo<'a> for vk::RayTracingPipelineCreateInfoNV<'a> {
    header!();

    unsafe fn shader_stages(&self) -> &[StageInfo<'a>] {
        // SAFETY: the caller's promise.
        unsafe { array(self.p_stages, self.stage_count) }
    }

    fn replace_stages(&mut self, stages: &[StageInfo<'a>]) {
        self.p_stages = stages.as_ptr();
    }
}

impl<'a> PipelineInfo<'a> for vk::RayTracingPipelineCreateInfoKHR<'a> {
    header!();

    unsafe fn shader_stages(&self) -> &[StageInfo<'a>] {
        // SAFETY: the caller's promise.
        unsafe { array(self.p_stages, self.stage_count) }
    }

    fn replace_stages(&mut self, stages: &[StageInfo<'a>]) {
        self.p_stages = stages.as_ptr();
    }

    unsafe fn library_info(&self) -> Option<&vk::PipelineLibraryCreateInfoKHR<'a>> {
        // SAFETY: the caller's promise.
        unsafe { self.p_library_info.as_ref() }
    }
}
