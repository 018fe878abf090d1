//! A frame with very many commands.

use ash::prelude::VkResult;

use crate::args::Args;
use crate::gpu::{Device, Instance};
use crate::scene::{Plan, Scene};

const COMMANDS_PER_LABEL: u32 = 100;

/// Takes `commands=`. Half of them come before the guilty one, in labels `Chunk 0`, `Chunk 1` and so on.
pub fn run(args: &mut Args) -> VkResult<()> {
    let count: u32 = args.value("commands").map_or(100_000, |count| count.parse().unwrap());
    let chunks = count / COMMANDS_PER_LABEL;
    let instance = Instance::new()?;
    let device = Device::new(&instance, Default::default())?;
    let (queue, scene) = (device.queue(0)?, Scene::new(&device, Plan::from(args))?);
    let frame = queue.record(|commands| {
        scene.frame_around(commands, || {
            for chunk in 0..chunks {
                if chunk == chunks / 2 {
                    commands.barrier();
                    scene.inline_pass(commands);
                    commands.barrier();
                }
                commands.label(&format!("Chunk {chunk}"), || {
                    (0..COMMANDS_PER_LABEL).for_each(|_| scene.simulate(commands));
                });
            }
        });
    })?;
    scene.strike(&queue, &[&frame])
}
