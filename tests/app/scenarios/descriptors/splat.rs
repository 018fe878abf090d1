//! Four dispatches with no barrier between them, each with resources of its own. The third is the guilty one.

use ash::prelude::VkResult;
use ash::vk;

use super::resources::Resources;
use super::routes::{Binder, Route};
use crate::args::Args;
use crate::gpu::{Buffer, Instance, Naming};
use crate::rig;
use crate::scene::GUILTY_COUNT;

const GROUPS: [u32; 4] = [11, 12, GUILTY_COUNT, 14];
const GUILTY: usize = 2;

#[derive(Clone, Copy, PartialEq)]
enum Bug {
    None,
    Hang,
    FreedBuffer,
    FreedImage,
    FreedTexels,
    /// The shader declares the binding and does not use it.
    FreedUnused,
    PastEnd,
    /// Its uniform buffer holds the address of a freed buffer.
    FreedPointer,
    /// It is an indirect dispatch of three billion groups.
    Huge,
}

/// What the program does between the guilty submission's wait and the call that fails.
#[derive(Clone, Copy, PartialEq)]
enum Then {
    Nothing,
    Rewrite,
    Free,
    Reset,
}

/// Takes `route=`, `bug=`, `then=`, `hung=first|guilty`, `no-address` and `naming=utils|none`.
pub fn run(args: &mut Args) -> VkResult<()> {
    let route = args.choice("route", &Route::ALL);
    let bugs = [
        ("none", Bug::None),
        ("hang", Bug::Hang),
        ("freed", Bug::FreedBuffer),
        ("freed-image", Bug::FreedImage),
        ("freed-texels", Bug::FreedTexels),
        ("freed-unused", Bug::FreedUnused),
        ("past-end", Bug::PastEnd),
        ("freed-pointer", Bug::FreedPointer),
        ("huge", Bug::Huge),
    ];
    let bug = args.choice("bug", &bugs);
    let then = args.choice(
        "then",
        &[
            ("nothing", Then::Nothing),
            ("rewrite", Then::Rewrite),
            ("free", Then::Free),
            ("reset", Then::Reset),
        ],
    );
    let (hung, has_address) =
        (args.choice("hung", &[("first", 0), ("guilty", GUILTY)]), !args.flag("no-address"));
    let instance = Instance::with(
        vk::API_VERSION_1_2,
        args.choice("naming", &[("utils", Naming::DebugUtils), ("none", Naming::None)]),
    )?;
    let device = route.device(&instance)?;
    let (queue, binder) = (device.queue(0)?, Binder::new(&device, route, GROUPS.len())?);
    let mut all =
        (0..GROUPS.len()).map(|number| Resources::new(&device, number)).collect::<VkResult<Vec<_>>>()?;
    let prepare = queue.record(|commands| {
        all.iter().for_each(|each| each.decals.as_ref().unwrap().make_general(commands))
    })?;
    queue.run(&[&prepare])?;
    let arguments = [3_000_000_000_u32, 1, 1].map(u32::to_le_bytes);
    let (arguments, pointed_at) = (
        Buffer::holding(&device, "Arguments", arguments.as_flattened())?,
        Buffer::new(&device, "Pointed at", 1 << 20)?,
    );

    for (index, resources) in all.iter().enumerate() {
        binder.write(index, resources)?;
    }
    if route == Route::AfterBind {
        binder.write_particles(GUILTY, &all[0]);
    }
    let frame = queue.record(|commands| {
        for (index, resources) in all.iter().enumerate() {
            binder.bind(commands, index, resources);
            match bug {
                // SAFETY: the command buffer is recording.
                Bug::Huge if index == GUILTY => unsafe {
                    device.raw.cmd_dispatch_indirect(commands.raw, arguments.raw, 0)
                },
                _ => commands.dispatch(GROUPS[index]),
            }
        }
    })?;
    if route == Route::AfterBind {
        binder.write_particles(GUILTY, &all[GUILTY]);
    }
    let next = queue.record(|commands| commands.barrier())?;

    let guilty = &mut all[GUILTY];
    let address = match bug {
        Bug::None | Bug::Hang | Bug::Huge => None,
        Bug::FreedBuffer => guilty.particles.take().map(|buffer| buffer.address + 0x3000),
        // The rig's RIG_FAULT_DESCRIPTOR can fault at an image.
        Bug::FreedImage => guilty.decals.take().and(None),
        Bug::FreedTexels => guilty.weights.take().map(|texels| texels.buffer.address),
        Bug::FreedUnused => guilty.spare.take().and(None),
        Bug::PastEnd => guilty.particles.as_ref().map(|buffer| buffer.address + buffer.size),
        Bug::FreedPointer => {
            guilty
                .params
                .write(&[&[0; 16][..], &pointed_at.address.to_le_bytes(), &[0; 0x1000 - 24]].concat())?;
            Some({ pointed_at }.address + 0x3000)
        }
    };
    if bug != Bug::None {
        rig::arm(GROUPS[hung], address.filter(|_| has_address));
    }
    queue.run(&[&frame])?;
    match then {
        Then::Nothing => {}
        Then::Rewrite => {
            binder.write(GUILTY, &all[0])?;
            arguments.write(&[1; 12])?;
        }
        Then::Free | Then::Reset => binder.free(then == Then::Reset)?,
    }
    queue.run(&[&next])?;
    all[GUILTY]
        .particles
        .iter()
        .try_for_each(|particles| particles.sum(GUILTY_COUNT).map(|sum| println!("sum {sum}")))
}
