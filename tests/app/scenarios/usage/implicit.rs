//! Commands for which a driver runs shaders of its own, each followed by the program's work.

use ash::prelude::VkResult;
use ash::{khr, vk};

use crate::args::Args;
use crate::gpu::{Commands, Device, Instance, Target};
use crate::scene::{Bug, Command, Plan, Scene};

/// RADV fills less than a page without a shader.
const EXTENT: vk::Extent2D = vk::Extent2D { width: 1024, height: 1024 };
const QUERIES: u32 = 4096;

#[derive(Clone, Copy)]
enum Work {
    Clear,
    Resolve,
    Transition,
    QueryReset,
}

/// Takes `work=`. The program's own first work is a draw of 6 vertices or a dispatch of 3 groups.
pub fn run(args: &mut Args) -> VkResult<()> {
    let works = [
        ("clear", Work::Clear),
        ("resolve", Work::Resolve),
        ("transition", Work::Transition),
        ("query-reset", Work::QueryReset),
    ];
    let work = args.choice("work", &works);
    let instance = Instance::new()?;
    let features = vk::PhysicalDeviceDynamicRenderingFeatures::default().dynamic_rendering(true);
    let extensions = [khr::dynamic_rendering::NAME];
    let device =
        Device::with_extras(&instance, Default::default(), &extensions, (&raw const features).cast())?;
    let scene = Scene::new(&device, Plan { bug: Bug::None, command: Command::Draw })?;
    let samples = Target::sized(&device, "Samples", EXTENT, vk::SampleCountFlags::TYPE_4)?;
    let resolved = Target::sized(&device, "Resolved", EXTENT, vk::SampleCountFlags::TYPE_1)?;
    let info = vk::QueryPoolCreateInfo::default().query_type(vk::QueryType::TIMESTAMP).query_count(QUERIES);
    // SAFETY: the pool is destroyed once, with the idle device.
    let pool = unsafe {
        let pool = device.raw.create_query_pool(&info, None)?;
        device.on_drop(move |device| device.raw.destroy_query_pool(pool, None));
        pool
    };
    let queue = device.queue(0)?;
    let frame = queue.record(|commands| {
        match work {
            Work::Clear => scene.inline_pass(commands),
            Work::Resolve => resolve(commands, &samples, &resolved),
            Work::Transition => commands.discard(&samples),
            // SAFETY: the command buffer is recording, and the pool has that many.
            Work::QueryReset => unsafe { device.raw.cmd_reset_query_pool(commands.raw, pool, 0, QUERIES) },
        }
        scene.simulate(commands);
    })?;
    scene.strike(&queue, &[&frame])
}

fn resolve(commands: &Commands, samples: &Target, resolved: &Target) {
    commands.discard(samples);
    commands.discard(resolved);
    let colour = [vk::RenderingAttachmentInfo::default()
        .image_view(samples.view)
        .image_layout(vk::ImageLayout::GENERAL)
        .resolve_mode(vk::ResolveModeFlags::AVERAGE)
        .resolve_image_view(resolved.view)
        .resolve_image_layout(vk::ImageLayout::GENERAL)];
    let info =
        vk::RenderingInfo::default().render_area(EXTENT.into()).layer_count(1).color_attachments(&colour);
    // SAFETY: the command buffer is recording, and the device enabled dynamic rendering.
    unsafe {
        commands.device.dynamic_rendering.cmd_begin_rendering(commands.raw, &info);
        commands.device.dynamic_rendering.cmd_end_rendering(commands.raw);
    }
}
