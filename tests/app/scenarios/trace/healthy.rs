//! Valid work whose results and duration can be compared with and without tracing.

use std::ffi::{CStr, c_void};
use std::time::Instant;
use std::{fs, ptr};

use ash::prelude::VkResult;
use ash::{ext, khr, vk};

use super::inputs::{Inputs, WORDS};
use crate::args::Args;
use crate::gpu::{BoxScene, Buffer, Device, Instance, Pipeline, Target};
use crate::scenarios::stalls::obey;

/// Runs one pipeline of `shaders=A,B`, writes its buffers and picture to `out=FILE`, and takes orders.
/// `null-in=N` spoils that with a null pointer in the stage whose `VkShaderStageFlagBits` is N.
pub fn workload(args: &mut Args) -> VkResult<()> {
    let (shaders, out) = (args.value("shaders").expect("no shaders"), args.value("out").expect("no out"));
    let shaders: Vec<_> = shaders.split(',').collect();
    let null_in = args.value("null-in").map_or(0, |stage| stage.parse().unwrap());
    let has = |ending: &str| shaders.iter().any(|name| name.ends_with(ending));
    let instance = Instance::new()?;
    let device = device_for(&instance, has)?;
    let (inputs, queue) = (Inputs::new(&device)?, device.queue(0)?);
    let create_target = if args.flag("no-depth") { Target::new } else { Target::with_depth };
    let target = create_target(&device, "Colour")?;
    let picture = Buffer::holding(&device, "Picture", &[0; Target::BYTES])?;
    let scene = has(".rgen").then(|| BoxScene::build(&device, &queue)).transpose()?;
    let pipeline = match shaders[..] {
        [shader] => Pipeline::compute(&device, "Traced", shader)?,
        _ if scene.is_some() => Pipeline::ray_tracing(&device, "Traced", &shaders)?,
        _ => Pipeline::rasterizing(&device, "Traced", &target, &shaders)?,
    };
    let table = scene.as_ref().map(|_| pipeline.shader_table(&device)).transpose()?;
    let commands = queue.record(|commands| {
        pipeline
            .bind(commands, &inputs.constants(scene.as_ref().map_or(0, |scene| scene.address), null_in, 0));
        if let Some(table) = &table {
            table.trace_rays(commands, Target::EXTENT);
        } else if has(".comp") {
            commands.dispatch(WORDS / 64);
        } else {
            commands.render(&target, vk::SubpassContents::INLINE, || {
                if has(".mesh") { commands.draw_mesh_tasks(16) } else { commands.draw(96) }
            });
            commands.barrier();
            commands.copy_picture(&target, &picture);
        }
        commands.barrier();
    })?;
    queue.run(&[&commands])?;
    fs::write(out, [inputs.results.read()?, inputs.spare.read()?, picture.read()?].concat()).unwrap();
    obey(|| Ok(()))
}

/// Enables no more than the shaders need, so that tracing has to add the rest.
fn device_for(instance: &Instance, has: impl Fn(&str) -> bool) -> VkResult<Device<'_>> {
    let features = vk::PhysicalDeviceFeatures::default()
        .tessellation_shader(has(".tesc"))
        .geometry_shader(has(".geom"))
        .shader_int64(has(".rgen"))
        .fragment_stores_and_atomics(has("demote.frag") || has("early.frag"));
    let create = |extensions: &[&CStr], chain: *const c_void| {
        Device::with_core_features(instance, Default::default(), features, extensions, chain)
    };
    if has("demote.frag") {
        let demote = vk::PhysicalDeviceShaderDemoteToHelperInvocationFeatures::default()
            .shader_demote_to_helper_invocation(true);
        create(&[ext::shader_demote_to_helper_invocation::NAME], (&raw const demote).cast())
    } else if has(".mesh") {
        let mesh = vk::PhysicalDeviceMeshShaderFeaturesEXT::default().mesh_shader(true).task_shader(true);
        create(&[ext::mesh_shader::NAME], (&raw const mesh).cast())
    } else if has(".rgen") {
        let mut scenes =
            vk::PhysicalDeviceAccelerationStructureFeaturesKHR::default().acceleration_structure(true);
        let mut rays = vk::PhysicalDeviceRayTracingPipelineFeaturesKHR::default().ray_tracing_pipeline(true);
        rays.p_next = (&raw mut scenes).cast();
        let extensions = [
            khr::deferred_host_operations::NAME,
            khr::acceleration_structure::NAME,
            khr::ray_tracing_pipeline::NAME,
        ];
        create(&extensions, (&raw const rays).cast())
    } else {
        create(&[], ptr::null())
    }
}

/// Prints how long a million invocations of the compute shader `name=` take once it is compiled.
pub fn timed(args: &mut Args) -> VkResult<()> {
    let name = args.value("name").expect("no name");
    let instance = Instance::new()?;
    let device = Device::new(&instance, Default::default())?;
    let (inputs, queue) = (Inputs::new(&device)?, device.queue(0)?);
    let pipeline = Pipeline::compute(&device, "Timed", &name)?;
    let commands = queue.record(|commands| {
        pipeline.bind(commands, &inputs.constants(0, 0, 0));
        commands.dispatch((1 << 20) / 64);
    })?;
    queue.run(&[&commands])?;
    let start = Instant::now();
    queue.run(&[&commands])?;
    println!("seconds {}", start.elapsed().as_secs_f64());
    Ok(())
}
