//! One bug, in each way that an engine may record and submit the guilty command.

use ash::prelude::VkResult;
use ash::vk;

use crate::args::Args;
use crate::gpu::{Commands, Device, DeviceOptions, Instance, Naming, Queue};
use crate::scene::{Plan, Scene};

const HEALTHY_SUBMISSIONS: usize = 40;

type Shape = fn(&Device, &Queue, &Scene) -> VkResult<()>;

/// Takes `shape=`, `naming=`, `submit2` and `shader-objects`.
pub fn run(args: &mut Args) -> VkResult<()> {
    let plan = Plan::from(args);
    let shapes: [(&str, Shape); 5] = [
        ("plain", |_, queue, scene| scene.play(queue)),
        ("secondary", secondary),
        ("resubmitted", resubmitted),
        ("simultaneous", simultaneous),
        ("reset", reset),
    ];
    let shape = args.choice("shape", &shapes);
    let namings = [("utils", Naming::DebugUtils), ("marker", Naming::DebugMarker), ("none", Naming::None)];
    let naming = args.choice("naming", &namings);
    let options = DeviceOptions {
        submit2: args.flag("submit2"),
        shader_objects: args.flag("shader-objects"),
        ..Default::default()
    };

    let instance = Instance::with(vk::API_VERSION_1_2, naming)?;
    let device = Device::new(&instance, options)?;
    shape(&device, &device.queue(0)?, &Scene::new(&device, plan)?)
}

fn secondary(device: &Device, queue: &Queue, scene: &Scene) -> VkResult<()> {
    let secondary = Commands::secondary(device, scene.pass_target())?;
    secondary.record(|commands| scene.pass_contents(commands))?;
    let primary = queue.record(|commands| {
        scene.frame_around(commands, || {
            scene.pass(commands, vk::SubpassContents::SECONDARY_COMMAND_BUFFERS, || {
                commands.execute(&secondary)
            });
        });
    })?;
    scene.strike(queue, &[&primary])
}

/// The command buffer has finished many times before it fails.
fn resubmitted(_: &Device, queue: &Queue, scene: &Scene) -> VkResult<()> {
    let frame = queue.record(|commands| scene.frame(commands))?;
    for _ in 0..HEALTHY_SUBMISSIONS {
        queue.run(&[&frame])?;
    }
    scene.strike(queue, &[&frame])
}

/// The command buffer is pending many times over, and twice in the batch that fails.
fn simultaneous(device: &Device, queue: &Queue, scene: &Scene) -> VkResult<()> {
    let mut frame = Commands::primary(device, queue.family)?;
    frame.usage = vk::CommandBufferUsageFlags::SIMULTANEOUS_USE;
    frame.record(|commands| scene.frame(commands))?;
    for _ in 0..HEALTHY_SUBMISSIONS {
        queue.submit(&[&frame], &[], &[])?;
    }
    queue.wait_idle()?;
    scene.strike(queue, &[&frame, &frame])
}

/// The guilty recording is replaced by an innocent one before the driver reports the loss.
fn reset(_: &Device, queue: &Queue, scene: &Scene) -> VkResult<()> {
    let frame = queue.record(|commands| scene.frame(commands))?;
    scene.arm();
    queue.run(&[&frame])?;
    frame.reset()?;
    frame.record(|commands| scene.next_frame(commands))?;
    queue.run(&[&frame])?;
    scene.print_sum()
}
