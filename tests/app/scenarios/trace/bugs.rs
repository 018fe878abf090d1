//! On lavapipe these really crash or hang.

use ash::prelude::VkResult;
use ash::vk::{self, ShaderStageFlags as Stage};

use super::inputs::{Inputs, WORDS};
use crate::args::Args;
use crate::gpu::{Buffer, Device, Instance, Pipeline, Target};

const EVERYONE: u32 = u32::MAX;
const NOBODY: u32 = WORDS;
/// So large that the C library gives its pages back when it is freed.
const LARGE: u64 = 64 << 20;

/// About 4096 invocations use a pointer, which is bad for `victim=N` or else for all. Prints that pointer.
pub fn bad_pointer(args: &mut Args) -> VkResult<()> {
    let stages = [("compute", Stage::COMPUTE), ("vertex", Stage::VERTEX), ("fragment", Stage::FRAGMENT)];
    let stage = args.choice("stage", &stages);
    let access = args.choice("access", &[("read", 0), ("write", 1), ("atomic", 2), ("readonly", 3)]);
    let pointers = [("null", Some(0)), ("wild", Some(0x1234_5678_0000)), ("freed", None)];
    let pointer = args.choice("pointer", &pointers);
    let victim = args.value("victim").map_or(EVERYONE, |number| number.parse().unwrap());

    let instance = Instance::new()?;
    let features = Device::core_features().fragment_stores_and_atomics(true);
    let device = Device::with_core_features(&instance, Default::default(), features, &[], std::ptr::null())?;
    let (target, inputs, queue) = (Target::new(&device, "Colour")?, Inputs::new(&device)?, device.queue(0)?);
    let pipeline = match stage {
        Stage::COMPUTE => Pipeline::compute(&device, "Traced", "pointer.comp")?,
        Stage::VERTEX => Pipeline::graphics(&device, "Traced", &target, "pointer.vert", "white.frag")?,
        _ => Pipeline::graphics(&device, "Traced", &target, "cover.vert", "pointer.frag")?,
    };
    let particles = Buffer::new(&device, "Particles", LARGE)?;
    let address = pointer.unwrap_or(particles.address + LARGE / 2);
    let frame = |victim| {
        queue.record(|commands| {
            pipeline.bind(commands, &inputs.constants(address, access, victim));
            let draw = |vertices| {
                commands.render(&target, vk::SubpassContents::INLINE, || commands.draw_instances(vertices, 4))
            };
            match stage {
                Stage::COMPUTE => commands.dispatch(WORDS / 64),
                Stage::VERTEX => draw(1023),
                _ => draw(3),
            }
        })
    };
    let (healthy, guilty) = (frame(NOBODY)?, frame(victim)?);
    // The driver compiles and allocates now, so that nothing of its own takes the freed buffer's place.
    queue.run(&[&healthy])?;
    println!("pointer {address:#x}");
    if pointer.is_none() {
        drop(particles);
    }
    queue.run(&[&guilty])
}

/// Never leaves the `loop=inner|outer` of two.
pub fn endless(args: &mut Args) -> VkResult<()> {
    const BOTH_END: u32 = 0b11;
    let steps = args.choice("loop", &[("inner", 0b01), ("outer", 0b10)]);
    let instance = Instance::new()?;
    let device = Device::new(&instance, Default::default())?;
    let (inputs, queue) = (Inputs::new(&device)?, device.queue(0)?);
    let pipeline = Pipeline::compute(&device, "Traced", "nested.comp")?;
    let frame = |steps, groups| {
        queue.record(|commands| {
            pipeline.bind(commands, &inputs.constants(0, steps, 0));
            commands.dispatch(groups);
        })
    };
    // The driver compiles now, which a short watchdog would take for the stall.
    queue.run(&[&frame(BOTH_END, 1)?])?;
    println!("ready {}", std::process::id());
    // Where the driver cuts a loop short, the next group carries on with the stall.
    queue.run(&[&frame(steps, 0xffff)?])
}
