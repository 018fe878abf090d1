//! Work that waits for something that comes only when the test says so.

use std::thread;

use ash::prelude::VkResult;
use ash::vk;

use super::{control, sync};
use crate::args::Args;
use crate::gpu::Instance;
use crate::scene::{Plan, Scene};

const CURRENT: u64 = 41;
const AWAITED: u64 = 77;

#[derive(Clone, Copy, PartialEq)]
enum Cause {
    /// Nothing signals `UploadDone`.
    Timeline,
    /// Nothing sets `CullDone`.
    Event,
    /// One submission awaits `UploadDone` and signals `FrameDone`, and the next does the reverse.
    EachOther,
}

/// Takes `on=`, and `unwatched` to leave out the fence and the two threads that wait for the work.
pub fn run(args: &mut Args) -> VkResult<()> {
    let causes = [("timeline", Cause::Timeline), ("event", Cause::Event), ("each-other", Cause::EachOther)];
    let (cause, watched) = (args.choice("on", &causes), !args.flag("unwatched"));
    let instance = Instance::new()?;
    let device = sync::device(&instance)?;
    let (queue, scene) = (device.queue(0)?, Scene::new(&device, Plan::from(args))?);
    let upload = sync::timeline(&device, "UploadDone", CURRENT)?;
    let frame = (sync::timeline(&device, "FrameDone", 0)?, 1);
    let event = sync::event(&device, "CullDone")?;
    let fence = if watched { sync::fence(&device, "FrameFence")? } else { vk::Fence::null() };
    // lavapipe compiles a shader when it first runs it, which is not the stall that a test wants.
    scene.play(&queue)?;

    let commands = queue.record(|commands| {
        scene.frame_around(commands, || {
            if cause == Cause::Event {
                let (host, all) = (vk::PipelineStageFlags::HOST, vk::PipelineStageFlags::ALL_COMMANDS);
                // SAFETY: the command buffer is recording.
                unsafe { device.raw.cmd_wait_events(commands.raw, &[event], host, all, &[], &[], &[]) };
            }
            scene.inline_pass(commands);
        });
    })?;
    let awaited = if cause == Cause::Event { CURRENT } else { AWAITED };
    sync::submit(&queue, &commands, &[(upload, awaited)], &[frame], fence)?;
    if cause == Cause::EachOther {
        let next = queue.record(|commands| scene.next_frame(commands))?;
        sync::submit(&queue, &next, &[frame], &[(upload, AWAITED + 1)], vk::Fence::null())?;
    }

    let mut held = true;
    let mut release = || match (std::mem::take(&mut held), cause) {
        (false, _) => Ok(()),
        // SAFETY: the event is this device's.
        (true, Cause::Event) => unsafe { device.raw.set_event(event) },
        (true, _) => sync::signal(&device, (upload, AWAITED)),
    };
    thread::scope(|threads| {
        if watched {
            // SAFETY: the fence has been submitted.
            threads.spawn(|| unsafe { device.raw.wait_for_fences(&[fence], true, u64::MAX).unwrap() });
            threads.spawn(|| sync::wait(&device, frame).unwrap());
        }
        control::obey(&mut release)?;
        release()
    })?;
    queue.wait_idle()?;
    scene.print_sum()
}
