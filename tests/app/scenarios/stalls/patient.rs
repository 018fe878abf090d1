//! Programs that take long and are healthy. Each keeps it up for twice a watchdog of one second.

use std::thread;
use std::time::{Duration, Instant};

use ash::prelude::VkResult;
use ash::vk;

use super::sync;
use crate::args::Args;
use crate::gpu::{Buffer, Device, Instance, Pipeline, Queue};
use crate::scene::{Plan, Scene, push_constants};

const LONG: Duration = Duration::from_secs(2);
const STEPS: u32 = 20;

/// Runs `body` after a first frame, and waits for its work.
fn with_scene(args: &mut Args, body: impl FnOnce(&Device, &Queue, &Scene) -> VkResult<()>) -> VkResult<()> {
    let instance = Instance::new()?;
    let device = sync::device(&instance)?;
    let queue = device.queue(0)?;
    let scene = Scene::new(&device, Plan::from(args))?;
    scene.play(&queue)?;
    body(&device, &queue, &scene)?;
    queue.wait_idle()
}

/// Leaves behind work whose end the program never asks about.
fn submit_and_forget(queue: &Queue, scene: &Scene) -> VkResult<()> {
    queue.submit(&[&queue.record(|commands| scene.frame(commands))?], &[], &[])?;
    queue.submit(&[&queue.record(|_| {})?], &[], &[])?;
    queue.submit(&[], &[], &[])
}

pub fn idle(args: &mut Args) -> VkResult<()> {
    with_scene(args, |_, queue, scene| submit_and_forget(queue, scene).map(|()| thread::sleep(LONG)))
}

pub fn compiling(args: &mut Args) -> VkResult<()> {
    with_scene(args, |device, queue, scene| {
        submit_and_forget(queue, scene)?;
        for _ in 0..STEPS {
            Pipeline::graphics(device, "Material", &scene.target, "emit.vert", "white.frag")?;
            thread::sleep(LONG / STEPS);
        }
        Ok(())
    })
}

/// Submits `count` frames that await the values from 1 up of the timeline that it returns.
fn gated_frames(device: &Device, queue: &Queue, scene: &Scene, count: u32) -> VkResult<vk::Semaphore> {
    let gate = sync::timeline(device, "Gate", 0)?;
    for value in 1..=count {
        let frame = queue.record(|commands| scene.frame(commands))?;
        sync::submit(queue, &frame, &[(gate, value.into())], &[], vk::Fence::null())?;
    }
    Ok(gate)
}

/// Submits many frames at once, and lets them through one by one.
pub fn advancing(args: &mut Args) -> VkResult<()> {
    with_scene(args, |device, queue, scene| {
        let gate = gated_frames(device, queue, scene, STEPS)?;
        (1..=STEPS).try_for_each(|value| {
            thread::sleep(LONG / STEPS);
            sync::signal(device, (gate, value.into()))
        })
    })
}

/// Stops itself with work pending, as a debugger's breakpoint would, until it gets SIGCONT.
pub fn stopped(args: &mut Args) -> VkResult<()> {
    with_scene(args, |device, queue, scene| {
        let gate = gated_frames(device, queue, scene, 1)?;
        thread::sleep(LONG / STEPS);
        println!("ready {}", std::process::id());
        // SAFETY: the signal runs no code.
        unsafe { libc::raise(libc::SIGSTOP) };
        thread::sleep(LONG / STEPS);
        sync::signal(device, (gate, 1))
    })
}

/// Adds dispatches to one command buffer until it takes long.
pub fn slow(args: &mut Args) -> VkResult<()> {
    const GROUPS: u32 = 60_000;
    with_scene(args, |device, queue, _| {
        let pipeline = Pipeline::compute(device, "Bake", "emit.comp")?;
        let output = Buffer::new(device, "Lightmap", u64::from(GROUPS) * 4)?;
        let mut count = 8;
        loop {
            let bake = queue.record(|commands| {
                pipeline.bind(commands, &push_constants(output.address, false));
                (0..count).for_each(|_| commands.dispatch(GROUPS));
            })?;
            let start = Instant::now();
            queue.run(&[&bake])?;
            if start.elapsed() >= LONG {
                return Ok(());
            }
            count = (f64::from(count) * 1.2 * LONG.div_duration_f64(start.elapsed())).ceil() as u32;
        }
    })
}
