//! Named compute and graphics pipelines, or shader objects in their place. They live as long as
//! their device, and their only input is push constants.

use std::fs::File;
use std::path::PathBuf;

use ash::prelude::VkResult;
use ash::vk;
use ash::vk::ShaderStageFlags as Stage;

use super::{Commands, Device, Target};

pub const PUSH_RANGES: [vk::PushConstantRange; 1] =
    [vk::PushConstantRange { stage_flags: Stage::ALL, offset: 0, size: 128 }];

enum Shaders {
    Pipeline(vk::PipelineBindPoint, vk::Pipeline),
    Objects(Vec<Stage>, Vec<vk::ShaderEXT>),
}

pub struct Pipeline {
    pub layout: vk::PipelineLayout,
    shaders: Shaders,
}

impl Pipeline {
    /// `shader` is a file name in tests/shaders, or the absolute path of a SPIR-V file less `.spv`.
    pub fn compute(device: &Device, name: &str, shader: &str) -> VkResult<Self> {
        if device.options.shader_objects {
            return Self::objects(device, name, &[(Stage::COMPUTE, shader)]);
        }
        let layout = layout(device)?;
        let info = vk::ComputePipelineCreateInfo::default()
            .stage(stage(device, Stage::COMPUTE, shader)?)
            .layout(layout);
        // SAFETY: all that `info` points to outlives the call.
        let created =
            unsafe { device.raw.create_compute_pipelines(vk::PipelineCache::null(), &[info], None) };
        Self::adopt(
            device,
            name,
            layout,
            vk::PipelineBindPoint::COMPUTE,
            created.map_err(|(_, error)| error)?[0],
        )
    }

    /// Draws triangles, without vertex buffers.
    pub fn graphics(
        device: &Device,
        name: &str,
        target: &Target,
        vertex: &str,
        fragment: &str,
    ) -> VkResult<Self> {
        if device.options.shader_objects {
            return Self::objects(device, name, &[(Stage::VERTEX, vertex), (Stage::FRAGMENT, fragment)]);
        }
        Self::rasterizing(device, name, target, &[vertex, fragment])
    }

    /// A graphics pipeline of any stages, which the endings of the shaders' names give. If the target has depth,
    /// the greatest wins.
    pub fn rasterizing(device: &Device, name: &str, target: &Target, shaders: &[&str]) -> VkResult<Self> {
        let (layout, stages) = (layout(device)?, stages(device, shaders)?);
        let has_patches = stages.iter().any(|info| info.stage == Stage::TESSELLATION_CONTROL);
        let patches = vk::PipelineTessellationStateCreateInfo::default().patch_control_points(3);
        let depth = vk::PipelineDepthStencilStateCreateInfo::default()
            .depth_test_enable(true)
            .depth_write_enable(true)
            .depth_compare_op(vk::CompareOp::GREATER);
        let input = vk::PipelineVertexInputStateCreateInfo::default();
        let assembly = vk::PipelineInputAssemblyStateCreateInfo::default().topology(if has_patches {
            vk::PrimitiveTopology::PATCH_LIST
        } else {
            vk::PrimitiveTopology::TRIANGLE_LIST
        });
        let (viewports, scissors) = ([Target::viewport()], [Target::EXTENT.into()]);
        let viewport =
            vk::PipelineViewportStateCreateInfo::default().viewports(&viewports).scissors(&scissors);
        let raster = vk::PipelineRasterizationStateCreateInfo::default().line_width(1.0);
        let samples = vk::PipelineMultisampleStateCreateInfo::default()
            .rasterization_samples(vk::SampleCountFlags::TYPE_1);
        let writes =
            [vk::PipelineColorBlendAttachmentState::default()
                .color_write_mask(vk::ColorComponentFlags::RGBA)];
        let blend = vk::PipelineColorBlendStateCreateInfo::default().attachments(&writes);
        let mut info = vk::GraphicsPipelineCreateInfo::default()
            .stages(&stages)
            .vertex_input_state(&input)
            .input_assembly_state(&assembly)
            .tessellation_state(&patches)
            .depth_stencil_state(&depth)
            .viewport_state(&viewport)
            .rasterization_state(&raster)
            .multisample_state(&samples)
            .color_blend_state(&blend)
            .layout(layout)
            .render_pass(target.render_pass);
        let mut rendering =
            vk::PipelineRenderingCreateInfo::default().color_attachment_formats(&[Target::FORMAT]);
        if target.render_pass == vk::RenderPass::null() {
            info = info.push_next(&mut rendering);
        }
        // SAFETY: all that `info` points to outlives the call.
        let created =
            unsafe { device.raw.create_graphics_pipelines(vk::PipelineCache::null(), &[info], None) };
        Self::adopt(
            device,
            name,
            layout,
            vk::PipelineBindPoint::GRAPHICS,
            created.map_err(|(_, error)| error)?[0],
        )
    }

    pub(super) fn adopt(
        device: &Device,
        name: &str,
        layout: vk::PipelineLayout,
        bind_point: vk::PipelineBindPoint,
        pipeline: vk::Pipeline,
    ) -> VkResult<Self> {
        // SAFETY: the pipeline is destroyed once, with the idle device.
        device.on_drop(move |device| unsafe { device.raw.destroy_pipeline(pipeline, None) });
        device.name(pipeline, name)?;
        Ok(Self { layout, shaders: Shaders::Pipeline(bind_point, pipeline) })
    }

    /// Every stage's object gets `name`.
    fn objects(device: &Device, name: &str, shaders: &[(Stage, &str)]) -> VkResult<Self> {
        let mut objects = Vec::new();
        for &(stage, shader) in shaders {
            let code = spirv(shader);
            let mut info = vk::ShaderCreateInfoEXT::default()
                .stage(stage)
                .next_stage(if stage == Stage::VERTEX { Stage::FRAGMENT } else { Stage::empty() })
                .code_type(vk::ShaderCodeTypeEXT::SPIRV)
                .name(c"main")
                .push_constant_ranges(&PUSH_RANGES);
            (info.p_code, info.code_size) = (code.as_ptr().cast(), code.len() * 4);
            // SAFETY: `code` outlives the call, and the object is destroyed once, with the idle device.
            unsafe {
                let object =
                    device.shader_object.create_shaders(&[info], None).map_err(|(_, error)| error)?[0];
                device.on_drop(move |device| device.shader_object.destroy_shader(object, None));
                device.name(object, name)?;
                objects.push(object);
            }
        }
        let stages = shaders.iter().map(|(stage, _)| *stage).collect();
        Ok(Self { layout: layout(device)?, shaders: Shaders::Objects(stages, objects) })
    }

    pub(super) fn raw(&self) -> vk::Pipeline {
        let Shaders::Pipeline(_, pipeline) = self.shaders else { panic!("shader objects have no pipeline") };
        pipeline
    }

    /// Binds the shaders, and pushes `constants` unless there are none.
    pub fn bind(&self, commands: &Commands, constants: &[u8]) {
        let device = commands.device;
        // SAFETY: the command buffer is recording, and belongs to the same device.
        unsafe {
            match &self.shaders {
                Shaders::Pipeline(point, pipeline) => {
                    device.raw.cmd_bind_pipeline(commands.raw, *point, *pipeline)
                }
                Shaders::Objects(stages, objects) => {
                    device.shader_object.cmd_bind_shaders(commands.raw, stages, objects);
                    if stages.contains(&Stage::VERTEX) {
                        set_graphics_state(commands);
                    }
                }
            }
            if !constants.is_empty() {
                device.raw.cmd_push_constants(commands.raw, self.layout, Stage::ALL, 0, constants);
            }
        }
    }
}

/// The state that a graphics pipeline would have held.
fn set_graphics_state(commands: &Commands) {
    let (set, raw) = (&commands.device.shader_object, commands.raw);
    // SAFETY: the command buffer is recording, and the device enabled shader objects.
    unsafe {
        set.cmd_set_viewport_with_count(raw, &[Target::viewport()]);
        set.cmd_set_scissor_with_count(raw, &[Target::EXTENT.into()]);
        set.cmd_set_vertex_input(raw, &[], &[]);
        set.cmd_set_primitive_topology(raw, vk::PrimitiveTopology::TRIANGLE_LIST);
        set.cmd_set_primitive_restart_enable(raw, false);
        set.cmd_set_rasterizer_discard_enable(raw, false);
        set.cmd_set_rasterization_samples(raw, vk::SampleCountFlags::TYPE_1);
        set.cmd_set_sample_mask(raw, vk::SampleCountFlags::TYPE_1, &[1]);
        set.cmd_set_alpha_to_coverage_enable(raw, false);
        set.cmd_set_polygon_mode(raw, vk::PolygonMode::FILL);
        set.cmd_set_cull_mode(raw, vk::CullModeFlags::NONE);
        set.cmd_set_front_face(raw, vk::FrontFace::CLOCKWISE);
        set.cmd_set_depth_test_enable(raw, false);
        set.cmd_set_depth_write_enable(raw, false);
        set.cmd_set_depth_bias_enable(raw, false);
        set.cmd_set_stencil_test_enable(raw, false);
        set.cmd_set_color_blend_enable(raw, 0, &[vk::FALSE]);
        set.cmd_set_color_blend_equation(raw, 0, &[Default::default()]);
        set.cmd_set_color_write_mask(raw, 0, &[vk::ColorComponentFlags::RGBA]);
    }
}

pub fn spirv(shader: &str) -> Vec<u32> {
    let folder = PathBuf::from(std::env::var_os("TESTAPP_SHADERS").expect("TESTAPP_SHADERS is not set"));
    let path = folder.join(format!("{shader}.spv"));
    File::open(&path)
        .and_then(|mut file| ash::util::read_spv(&mut file))
        .unwrap_or_else(|error| panic!("{}: {error}", path.display()))
}

/// Takes each shader's stage from the ending of its name.
pub fn stages(
    device: &Device,
    shaders: &[&str],
) -> VkResult<Vec<vk::PipelineShaderStageCreateInfo<'static>>> {
    let kind = |shader: &str| match shader.rsplit('.').next().unwrap_or_default() {
        "vert" => Stage::VERTEX,
        "tesc" => Stage::TESSELLATION_CONTROL,
        "tese" => Stage::TESSELLATION_EVALUATION,
        "geom" => Stage::GEOMETRY,
        "frag" => Stage::FRAGMENT,
        "task" => Stage::TASK_EXT,
        "mesh" => Stage::MESH_EXT,
        "rgen" => Stage::RAYGEN_KHR,
        "rmiss" => Stage::MISS_KHR,
        "rint" => Stage::INTERSECTION_KHR,
        "rahit" => Stage::ANY_HIT_KHR,
        "rchit" => Stage::CLOSEST_HIT_KHR,
        "rcall" => Stage::CALLABLE_KHR,
        _ => panic!("{shader} names no stage"),
    };
    shaders.iter().map(|shader| stage(device, kind(shader), shader)).collect()
}

fn stage(
    device: &Device,
    stage: Stage,
    shader: &str,
) -> VkResult<vk::PipelineShaderStageCreateInfo<'static>> {
    let code = spirv(shader);
    // SAFETY: `code` outlives the call, and the module is destroyed once, with the idle device.
    unsafe {
        let module =
            device.raw.create_shader_module(&vk::ShaderModuleCreateInfo::default().code(&code), None)?;
        device.on_drop(move |device| device.raw.destroy_shader_module(module, None));
        Ok(vk::PipelineShaderStageCreateInfo::default().stage(stage).module(module).name(c"main"))
    }
}

pub fn layout(device: &Device) -> VkResult<vk::PipelineLayout> {
    let info = vk::PipelineLayoutCreateInfo::default().push_constant_ranges(&PUSH_RANGES);
    // SAFETY: the layout is destroyed once, with the idle device.
    unsafe {
        let layout = device.raw.create_pipeline_layout(&info, None)?;
        device.on_drop(move |device| device.raw.destroy_pipeline_layout(layout, None));
        Ok(layout)
    }
}
