//! Programs that run a shader of the test's choice.

use ash::prelude::VkResult;

use crate::args::Args;
use crate::gpu::{Buffer, Device, Instance, Pipeline};
use crate::rig;
use crate::scene::{GUILTY_COUNT, push_constants};

pub const ALL: &[(&str, super::Scenario)] = &[("shader", run)];

/// Hangs the rig's RADV in the compute shader `name=`, between two innocent dispatches of another. With
/// `freed` it faults in a destroyed buffer first.
fn run(args: &mut Args) -> VkResult<()> {
    let (name, freed) = (args.value("name").unwrap_or("waves.comp".into()), args.flag("freed"));
    let instance = Instance::new()?;
    let device = Device::new(&instance, Default::default())?;
    let innocent = Pipeline::compute(&device, "Innocent", "emit.comp")?;
    let chosen = Pipeline::compute(&device, "Chosen", &name)?;
    let (scratch, pool) = (Buffer::new(&device, "Scratch", 0x1000)?, Buffer::new(&device, "Pool", 1 << 20)?);
    let (queue, address) = (device.queue(0)?, pool.address);
    let frame = queue.record(|commands| {
        let other = (&innocent, scratch.address, 1);
        for (pipeline, address, groups) in [other, (&chosen, address, GUILTY_COUNT), other] {
            pipeline.bind(commands, &push_constants(address, false));
            commands.dispatch(groups);
        }
    })?;
    let next = queue.record(|commands| commands.barrier())?;
    if freed {
        drop(pool);
    }
    rig::arm(GUILTY_COUNT, freed.then_some(address + 0x3000));
    queue.run(&[&frame])?;
    queue.run(&[&next])
}
