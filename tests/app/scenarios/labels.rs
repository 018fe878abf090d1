//! Labels that do not nest within one command buffer, or that are not plain text.

use ash::prelude::VkResult;

use crate::args::Args;
use crate::gpu::{Device, Instance, Queue};
use crate::scene::{Plan, Scene};

type Style = fn(&Queue, &Scene) -> VkResult<()>;

/// Takes `style=`.
pub fn run(args: &mut Args) -> VkResult<()> {
    let styles: [(&str, Style); 3] = [("across", across), ("unopened", unopened), ("queue", on_the_queue)];
    let style = args.choice("style", &styles);
    let instance = Instance::new()?;
    let device = Device::new(&instance, Default::default())?;
    style(&device.queue(0)?, &Scene::new(&device, Plan::from(args))?)
}

/// `fault`, with labels and names that are out to do harm.
pub fn hostile(args: &mut Args) -> VkResult<()> {
    crate::gpu::names::turn_hostile();
    super::fault::run(args)
}

/// Level opens in a submission that finished long ago, and Loading closes in a later one. The
/// guilty command is in Level / World / Frame / Particles.
fn across(queue: &Queue, scene: &Scene) -> VkResult<()> {
    queue.run(&[&queue.record(|commands| {
        commands.begin_label("Level");
        commands.begin_label("Loading");
        scene.simulate(commands);
    })?])?;
    queue.run(&[&queue.record(|commands| commands.end_label())?])?;
    let filler = queue.record(|commands| scene.next_frame(commands))?;
    for _ in 0..100 {
        queue.run(&[&filler])?;
    }
    // Recorded in the opposite order to the one they run in.
    let close = queue.record(|commands| {
        commands.end_label();
        commands.end_label();
    })?;
    let frame = queue.record(|commands| scene.frame(commands))?;
    let open = queue.record(|commands| commands.begin_label("World"))?;
    scene.strike(queue, &[&open, &frame, &close])
}

/// Closes labels that were never opened. This is invalid, but programs do it.
fn unopened(queue: &Queue, scene: &Scene) -> VkResult<()> {
    let frame = queue.record(|commands| {
        commands.end_label();
        commands.end_label();
        scene.frame(commands);
        commands.end_label();
    })?;
    scene.strike(queue, &[&frame])
}

/// The guilty command is in Render thread / Frame / Particles.
fn on_the_queue(queue: &Queue, scene: &Scene) -> VkResult<()> {
    let upload = queue.record(|commands| scene.simulate(commands))?;
    queue.label("Upload", || queue.run(&[&upload]))?;
    queue.label("Render thread", || scene.play(queue))
}
