//! Shader code that reaches a pipeline by each route, none of which is still there when it runs.

use std::ffi::c_void;
use std::fs::File;
use std::path::Path;

use ash::prelude::VkResult;
use ash::vk::{self, PipelineBindPoint as Point, ShaderStageFlags as Stage};
use ash::{ext, khr};

use crate::args::Args;
use crate::gpu::{Buffer, Device, Instance, Naming, Target};
use crate::scene::push_constants;

type Route = fn(&Device, vk::PipelineLayout, &Target) -> VkResult<(Point, vk::Pipeline)>;

/// Takes `from=`. It traces rays with no shader table, so it needs a driver that runs no shaders.
pub fn run(args: &mut Args) -> VkResult<()> {
    let routes: [(&str, Route); 4] =
        [("module", module), ("chain", chain), ("library", library), ("ray-tracing", ray_tracing)];
    let route = args.choice("from", &routes);
    let instance = Instance::with(vk::API_VERSION_1_2, Naming::DebugUtils)?;
    let mut libraries =
        vk::PhysicalDeviceGraphicsPipelineLibraryFeaturesEXT::default().graphics_pipeline_library(true);
    let mut rays = vk::PhysicalDeviceRayTracingPipelineFeaturesKHR::default().ray_tracing_pipeline(true);
    rays.p_next = (&raw mut libraries).cast();
    let extensions = [
        khr::pipeline_library::NAME,
        ext::graphics_pipeline_library::NAME,
        khr::deferred_host_operations::NAME,
        khr::acceleration_structure::NAME,
        khr::ray_tracing_pipeline::NAME,
    ];
    let device =
        Device::with_extras(&instance, Default::default(), &extensions, (&raw const rays).cast::<c_void>())?;
    let (target, pool, queue) =
        (Target::new(&device, "Colour")?, Buffer::new(&device, "Pool", 0x1000)?, device.queue(0)?);
    let ranges = [vk::PushConstantRange { stage_flags: Stage::ALL, offset: 0, size: 128 }];
    // SAFETY: the structs outlive their calls, the command buffer is recording, and what is made here is
    // destroyed once, with the idle device.
    unsafe {
        let layout = device.raw.create_pipeline_layout(
            &vk::PipelineLayoutCreateInfo::default().push_constant_ranges(&ranges),
            None,
        )?;
        let (point, pipeline) = route(&device, layout, &target)?;
        device.on_drop(move |device| {
            device.raw.destroy_pipeline(pipeline, None);
            device.raw.destroy_pipeline_layout(layout, None);
        });
        let commands = queue.record(|commands| {
            device.raw.cmd_bind_pipeline(commands.raw, point, pipeline);
            device.raw.cmd_push_constants(
                commands.raw,
                layout,
                Stage::ALL,
                0,
                &push_constants(pool.address, false),
            );
            match point {
                Point::COMPUTE => commands.dispatch(1),
                Point::GRAPHICS => commands.render(&target, vk::SubpassContents::INLINE, || commands.draw(3)),
                _ => {
                    let (rays, none) = (
                        khr::ray_tracing_pipeline::Device::new(&instance.raw, &device.raw),
                        Default::default(),
                    );
                    rays.cmd_trace_rays(commands.raw, &none, &none, &none, &none, 1, 1, 1);
                }
            }
        })?;
        queue.run(&[&commands])
    }
}

fn code(name: &str) -> Vec<u32> {
    let path = Path::new(&std::env::var_os("TESTAPP_SHADERS").unwrap()).join(format!("{name}.spv"));
    ash::util::read_spv(&mut File::open(path).unwrap()).unwrap()
}

/// Gives `create` a stage whose module is destroyed as soon as it returns.
fn with_module<T>(
    device: &Device,
    stage: Stage,
    name: &str,
    create: impl FnOnce(vk::PipelineShaderStageCreateInfo) -> T,
) -> VkResult<T> {
    // SAFETY: the code outlives the call, and a pipeline does not need its module.
    unsafe {
        let module = device
            .raw
            .create_shader_module(&vk::ShaderModuleCreateInfo::default().code(&code(name)), None)?;
        let created =
            create(vk::PipelineShaderStageCreateInfo::default().stage(stage).module(module).name(c"main"));
        device.raw.destroy_shader_module(module, None);
        Ok(created)
    }
}

fn first(created: Result<Vec<vk::Pipeline>, (Vec<vk::Pipeline>, vk::Result)>) -> VkResult<vk::Pipeline> {
    created.map(|pipelines| pipelines[0]).map_err(|(_, error)| error)
}

fn compute(
    device: &Device,
    layout: vk::PipelineLayout,
    stage: vk::PipelineShaderStageCreateInfo,
) -> VkResult<(Point, vk::Pipeline)> {
    let info = vk::ComputePipelineCreateInfo::default().stage(stage).layout(layout);
    // SAFETY: all that `info` points to outlives the call.
    Ok((
        Point::COMPUTE,
        first(unsafe { device.raw.create_compute_pipelines(Default::default(), &[info], None) })?,
    ))
}

fn module(device: &Device, layout: vk::PipelineLayout, _: &Target) -> VkResult<(Point, vk::Pipeline)> {
    let entries = [vk::SpecializationMapEntry { constant_id: 7, offset: 4, size: 4 }];
    let constants = vk::SpecializationInfo::default().map_entries(&entries).data(&[0, 0, 0, 0, 42, 0, 0, 0]);
    with_module(device, Stage::COMPUTE, "emit.comp", |stage| {
        compute(device, layout, stage.specialization_info(&constants))
    })?
}

fn chain(device: &Device, layout: vk::PipelineLayout, _: &Target) -> VkResult<(Point, vk::Pipeline)> {
    let code = code("emit.comp");
    let mut inline = vk::ShaderModuleCreateInfo::default().code(&code);
    compute(
        device,
        layout,
        vk::PipelineShaderStageCreateInfo::default()
            .stage(Stage::COMPUTE)
            .name(c"main")
            .push_next(&mut inline),
    )
}

fn library(device: &Device, layout: vk::PipelineLayout, target: &Target) -> VkResult<(Point, vk::Pipeline)> {
    use vk::GraphicsPipelineLibraryFlagsEXT as Parts;
    let create = |info: vk::GraphicsPipelineCreateInfo| {
        // SAFETY: all that `info` points to outlives the call.
        first(unsafe {
            device.raw.create_graphics_pipelines(Default::default(), &[info.layout(layout)], None)
        })
    };
    let part = with_module(device, Stage::VERTEX, "emit.vert", |stage| {
        let (stages, input) = ([stage], Default::default());
        let assembly = vk::PipelineInputAssemblyStateCreateInfo::default()
            .topology(vk::PrimitiveTopology::TRIANGLE_LIST);
        let raster = vk::PipelineRasterizationStateCreateInfo::default()
            .rasterizer_discard_enable(true)
            .line_width(1.0);
        let mut parts = vk::GraphicsPipelineLibraryCreateInfoEXT::default()
            .flags(Parts::VERTEX_INPUT_INTERFACE | Parts::PRE_RASTERIZATION_SHADERS);
        let info = vk::GraphicsPipelineCreateInfo::default()
            .flags(vk::PipelineCreateFlags::LIBRARY_KHR)
            .stages(&stages);
        create(
            info.vertex_input_state(&input)
                .input_assembly_state(&assembly)
                .rasterization_state(&raster)
                .render_pass(target.render_pass)
                .push_next(&mut parts),
        )
    })??;
    let parts = [part];
    let linked = create(
        vk::GraphicsPipelineCreateInfo::default()
            .push_next(&mut vk::PipelineLibraryCreateInfoKHR::default().libraries(&parts)),
    )?;
    // SAFETY: a linked pipeline does not need its libraries.
    unsafe { device.raw.destroy_pipeline(part, None) };
    Ok((Point::GRAPHICS, linked))
}

fn ray_tracing(device: &Device, layout: vk::PipelineLayout, _: &Target) -> VkResult<(Point, vk::Pipeline)> {
    let rays = khr::ray_tracing_pipeline::Device::new(&device.instance.raw, &device.raw);
    let unused = vk::SHADER_UNUSED_KHR;
    let groups = [vk::RayTracingShaderGroupCreateInfoKHR::default()
        .closest_hit_shader(unused)
        .any_hit_shader(unused)
        .intersection_shader(unused)];
    let pipeline = with_module(device, Stage::RAYGEN_KHR, "emit.rgen", |stage| {
        let stages = [stage];
        let info =
            vk::RayTracingPipelineCreateInfoKHR::default().stages(&stages).groups(&groups).layout(layout);
        // SAFETY: all that `info` points to outlives the call.
        first(unsafe {
            rays.create_ray_tracing_pipelines(Default::default(), Default::default(), &[info], None)
        })
    })??;
    Ok((Point::RAY_TRACING_KHR, pipeline))
}
