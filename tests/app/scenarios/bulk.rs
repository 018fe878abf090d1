//! Very many command buffers: before the guilty one, or in the same submission.

use ash::prelude::VkResult;
use ash::vk::{self, CommandBufferLevel as Level};

use crate::args::Args;
use crate::gpu::{Commands, Device, Instance, Queue};
use crate::scene::{Plan, Scene};

pub const ALL: &[(&str, super::Scenario)] = &[("backlog", backlog), ("wide", wide)];

/// Command buffers of one pool.
fn allocate<'a>(
    device: &'a Device,
    level: Level,
    count: u32,
) -> VkResult<(vk::CommandPool, Vec<Commands<'a>>)> {
    let pool_info =
        vk::CommandPoolCreateInfo::default().flags(vk::CommandPoolCreateFlags::RESET_COMMAND_BUFFER);
    // SAFETY: the pool is destroyed once, with the idle device.
    unsafe {
        let pool = device.raw.create_command_pool(&pool_info, None)?;
        device.on_drop(move |device| device.raw.destroy_command_pool(pool, None));
        let info = vk::CommandBufferAllocateInfo::default()
            .command_pool(pool)
            .level(level)
            .command_buffer_count(count);
        let wrap = |raw| Commands { device, raw, usage: Default::default(), inheritance: Default::default() };
        Ok((pool, device.raw.allocate_command_buffers(&info)?.into_iter().map(wrap).collect()))
    }
}

/// Takes `buffers=`, `commands=` and `then=`. Runs that much work to its end, and then the guilty frame.
fn backlog(args: &mut Args) -> VkResult<()> {
    #[derive(Clone, Copy, PartialEq)]
    enum Then {
        ResetPool,
        Reset,
        Keep,
        /// The guilty frame is one that ran before all the others.
        Resubmit,
    }
    let choices = [
        ("reset-pool", Then::ResetPool),
        ("reset", Then::Reset),
        ("keep", Then::Keep),
        ("resubmit", Then::Resubmit),
    ];
    let then = args.choice("then", &choices);
    let [buffers, commands] = ["buffers", "commands"].map(|key| args.value(key).unwrap().parse().unwrap());
    let instance = Instance::new()?;
    let device = Device::new(&instance, Default::default())?;
    let (queue, scene) = (device.queue(0)?, Scene::new(&device, Plan::from(args))?);
    let early = queue.record(|commands| scene.frame(commands))?;
    if then == Then::Resubmit {
        queue.run(&[&early])?;
    }
    let (pool, finished) = allocate(&device, Level::PRIMARY, buffers)?;
    for buffer in &finished {
        buffer.record(|buffer| (0..commands).for_each(|_| scene.simulate(buffer)))?;
        queue.run(&[buffer])?;
    }
    match then {
        // SAFETY: the pool's work has finished.
        Then::ResetPool => unsafe { device.raw.reset_command_pool(pool, Default::default())? },
        Then::Reset => finished.iter().try_for_each(Commands::reset)?,
        Then::Keep => {}
        Then::Resubmit => return scene.strike(&queue, &[&early]),
    }
    scene.play(&queue)
}

/// Takes `count=`, `of=` and `twice`. One call runs that many command buffers, and the guilty frame is the one at
/// four fifths.
fn wide(args: &mut Args) -> VkResult<()> {
    type Submit = fn(&Device, &Queue, &[&Commands]) -> VkResult<()>;
    let choices: [(&str, (Level, Submit)); 4] = [
        ("primaries", (Level::PRIMARY, |_, queue, all| queue.run(all))),
        ("secondaries", (Level::SECONDARY, secondaries)),
        ("batches", (Level::PRIMARY, |device, queue, all| batches(device, queue, all, false))),
        ("chained-batches", (Level::PRIMARY, |device, queue, all| batches(device, queue, all, true))),
    ];
    let (level, submit) = args.choice("of", &choices);
    let count = args.value("count").unwrap().parse().unwrap();
    let instance = Instance::new()?;
    let device = Device::new(&instance, Default::default())?;
    let (queue, scene) = (device.queue(0)?, Scene::new(&device, Plan::from(args))?);
    let (_, all) = allocate(&device, level, count)?;
    for (index, buffer) in (0..).zip(&all) {
        buffer.record(
            |buffer| if index == count / 5 * 4 { scene.frame(buffer) } else { scene.simulate(buffer) },
        )?;
    }
    let next = queue.record(|commands| scene.next_frame(commands))?;
    let all = Vec::from_iter(&all);
    if args.flag("twice") {
        submit(&device, &queue, &all)?;
    }
    scene.arm();
    let result = submit(&device, &queue, &all).and_then(|()| queue.run(&[&next]));
    if result == Err(vk::Result::ERROR_DEVICE_LOST) {
        // After a simulated loss lavapipe may still be running all this work, so nothing may be destroyed.
        // SAFETY: the call has no preconditions.
        unsafe { libc::_exit(3) }
    }
    result
}

fn secondaries(device: &Device, queue: &Queue, all: &[&Commands]) -> VkResult<()> {
    let all = Vec::from_iter(all.iter().map(|secondary| secondary.raw));
    // SAFETY: the primary is recording.
    let primary = queue.record(|primary| unsafe { device.raw.cmd_execute_commands(primary.raw, &all) })?;
    queue.run(&[&primary])
}

/// A batch for each command buffer. If they are `chained`, each signals a semaphore that the next one waits for.
fn batches(device: &Device, queue: &Queue, all: &[&Commands], chained: bool) -> VkResult<()> {
    // SAFETY: the semaphore is destroyed once, with the idle device, and all that the batches point to outlives the call.
    unsafe {
        let semaphore = [device.raw.create_semaphore(&Default::default(), None)?];
        device.on_drop(move |device| device.raw.destroy_semaphore(semaphore[0], None));
        let link = |is_wanted: bool| &semaphore[..usize::from(chained && is_wanted)];
        let batch = |index: usize| {
            vk::SubmitInfo::default()
                .command_buffers(std::slice::from_ref(&all[index].raw))
                .wait_dst_stage_mask(&[vk::PipelineStageFlags::ALL_COMMANDS])
                .wait_semaphores(link(index > 0))
                .signal_semaphores(link(index + 1 < all.len()))
        };
        device.raw.queue_submit(queue.raw, &Vec::from_iter((0..all.len()).map(batch)), vk::Fence::null())?;
    }
    queue.wait_idle()
}
