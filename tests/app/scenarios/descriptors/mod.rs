//! Programs that reach their resources through descriptors.

mod bindless;
mod resources;
mod routes;
mod splat;

use ash::prelude::VkResult;
use ash::vk;

use crate::gpu::{Device, spirv};

pub const ALL: &[(&str, super::Scenario)] = &[
    ("descriptors", splat::run),
    ("bindless", bindless::run),
    ("sets", bindless::timed_sets),
    ("writes", bindless::writes),
];

/// A compute pipeline with one set, and a pool for such sets. All live as long as their device.
struct Kernel {
    set_layout: vk::DescriptorSetLayout,
    layout: vk::PipelineLayout,
    pipeline: vk::Pipeline,
    pool: vk::DescriptorPool,
}

impl Kernel {
    /// The pool has room for `sets` sets.
    fn new(
        device: &Device,
        shader: &str,
        info: &vk::DescriptorSetLayoutCreateInfo,
        sets: u32,
    ) -> VkResult<Self> {
        use vk::DescriptorSetLayoutCreateFlags as Flags;
        let (raw, code) = (&device.raw, spirv(shader));
        let push = [vk::PushConstantRange::default().stage_flags(vk::ShaderStageFlags::COMPUTE).size(4)];
        let mut pool_flags = vk::DescriptorPoolCreateFlags::empty();
        if sets < 100 {
            pool_flags |= vk::DescriptorPoolCreateFlags::FREE_DESCRIPTOR_SET;
        }
        if info.flags.contains(Flags::UPDATE_AFTER_BIND_POOL) {
            pool_flags |= vk::DescriptorPoolCreateFlags::UPDATE_AFTER_BIND;
        }
        let mut flags = vk::PipelineCreateFlags::empty();
        if info.flags.contains(Flags::DESCRIPTOR_BUFFER_EXT) {
            flags |= vk::PipelineCreateFlags::DESCRIPTOR_BUFFER_EXT;
        }
        // SAFETY: the structs outlive the calls, and each object is destroyed once, with the idle device.
        unsafe {
            let bindings = std::slice::from_raw_parts(info.p_bindings, info.binding_count as usize);
            let size = |binding: &vk::DescriptorSetLayoutBinding| vk::DescriptorPoolSize {
                ty: binding.descriptor_type,
                descriptor_count: binding.descriptor_count * sets,
            };
            let sizes = Vec::from_iter(bindings.iter().map(size));
            let pool_info =
                vk::DescriptorPoolCreateInfo::default().flags(pool_flags).max_sets(sets).pool_sizes(&sizes);
            let pool = raw.create_descriptor_pool(&pool_info, None)?;
            let set_layouts = [raw.create_descriptor_set_layout(info, None)?];
            let layout_info =
                vk::PipelineLayoutCreateInfo::default().set_layouts(&set_layouts).push_constant_ranges(&push);
            let layout = raw.create_pipeline_layout(&layout_info, None)?;
            let module =
                raw.create_shader_module(&vk::ShaderModuleCreateInfo::default().code(&code), None)?;
            let stage = vk::PipelineShaderStageCreateInfo::default()
                .stage(vk::ShaderStageFlags::COMPUTE)
                .module(module)
                .name(c"main");
            let info = vk::ComputePipelineCreateInfo::default().flags(flags).stage(stage).layout(layout);
            let pipeline = raw
                .create_compute_pipelines(Default::default(), &[info], None)
                .map_err(|failure| failure.1)?[0];
            raw.destroy_shader_module(module, None);
            device.on_drop(move |device| {
                device.raw.destroy_pipeline(pipeline, None);
                device.raw.destroy_pipeline_layout(layout, None);
                device.raw.destroy_descriptor_pool(pool, None);
                device.raw.destroy_descriptor_set_layout(set_layouts[0], None);
            });
            Ok(Self { set_layout: set_layouts[0], layout, pipeline, pool })
        }
    }

    fn allocate(&self, device: &Device) -> VkResult<vk::DescriptorSet> {
        let (layouts, mut set) = ([self.set_layout], vk::DescriptorSet::null());
        let info = vk::DescriptorSetAllocateInfo::default().descriptor_pool(self.pool).set_layouts(&layouts);
        // SAFETY: there is room for the one set. ash's wrapper would allocate, which the benchmark would count.
        unsafe { (device.raw.fp_v1_0().allocate_descriptor_sets)(device.raw.handle(), &info, &mut set) }
            .result_with_success(set)
    }
}

fn binding(number: u32, kind: vk::DescriptorType, count: u32) -> vk::DescriptorSetLayoutBinding<'static> {
    vk::DescriptorSetLayoutBinding::default()
        .binding(number)
        .descriptor_type(kind)
        .descriptor_count(count)
        .stage_flags(vk::ShaderStageFlags::COMPUTE)
}
