//! A program that sets and queries its own NV checkpoints.

use ash::prelude::VkResult;
use ash::{nv, vk};

use super::command;
use crate::args::Args;
use crate::gpu::{Commands, Device, DeviceOptions, Instance};
use crate::scene::{Plan, Scene};

/// Where the last checkpoint before the guilty command is.
#[derive(Clone, Copy, PartialEq)]
enum Place {
    Primary,
    /// In the secondary that holds the guilty command.
    Secondary,
    /// In the primary that executes that secondary.
    Caller,
    /// In a secondary that ran before it.
    EarlierSecondary,
    /// In the primary, between two runs of one secondary. The guilty command is in the second.
    BetweenRuns,
    /// Between an innocent command and the guilty one, in a secondary for simultaneous use.
    Simultaneous,
    EarlierSubmission,
    Nowhere,
}

/// Sets 1 in a first submission, `value=` at `place=`, 3 after the guilty command and 4 behind the next
/// barrier. `submit2` adds the newer form of the query.
pub fn run(args: &mut Args) -> VkResult<()> {
    let plan = Plan::from(args);
    let places = [
        ("primary", Place::Primary),
        ("secondary", Place::Secondary),
        ("caller", Place::Caller),
        ("earlier-secondary", Place::EarlierSecondary),
        ("between-runs", Place::BetweenRuns),
        ("simultaneous", Place::Simultaneous),
        ("earlier-submission", Place::EarlierSubmission),
        ("nowhere", Place::Nowhere),
    ];
    let place = args.choice("place", &places);
    let value: isize = args.value("value").map_or(2, |text| text.parse().expect("not a number"));
    let options = DeviceOptions { submit2: args.flag("submit2"), ..Default::default() };

    let instance = Instance::new()?;
    let name = nv::device_diagnostic_checkpoints::NAME;
    let device = Device::with_extras(&instance, options, &[name], std::ptr::null())?;
    let extension = nv::device_diagnostic_checkpoints::Device::new(&instance.raw, &device.raw);
    let (queue, scene) = (device.queue(0)?, Scene::new(&device, plan)?);
    let set = |commands: &Commands, value: isize| {
        if place != Place::Nowhere {
            // SAFETY: the command buffer is recording, and the value is never dereferenced.
            unsafe { extension.cmd_set_checkpoint(commands.raw, value as *const _) };
        }
    };
    let set_at = |here: Place, commands: &Commands| {
        if here == place {
            set(commands, value);
        }
    };

    let first = queue.record(|commands| {
        set(commands, 1);
        scene.next_frame(commands);
        commands.barrier();
        set_at(Place::EarlierSubmission, commands);
    })?;
    let [earlier, guilty] = [Commands::secondary(&device, None)?, Commands::secondary(&device, None)?];
    earlier.record(|commands| set_at(Place::EarlierSecondary, commands))?;
    guilty.record(|commands| {
        set_at(Place::Secondary, commands);
        scene.pass_contents(commands);
    })?;
    let mut reusable = Commands::secondary(&device, None)?;
    reusable.usage = vk::CommandBufferUsageFlags::SIMULTANEOUS_USE;
    reusable.record(|commands| {
        scene.simulate(commands);
        if place == Place::Simultaneous {
            set(commands, value);
            commands.label("Particles", || scene.simulate(commands));
        }
    })?;
    let frame = queue.record(|commands| {
        scene.frame_around(commands, || {
            commands.execute(&earlier);
            set_at(Place::Primary, commands);
            set_at(Place::Caller, commands);
            match place {
                Place::Simultaneous => commands.execute(&reusable),
                Place::BetweenRuns => {
                    commands.label("Sky", || commands.execute(&reusable));
                    commands.barrier();
                    set(commands, value);
                    commands.label("Particles", || commands.execute(&reusable));
                }
                Place::Secondary | Place::Caller => commands.execute(&guilty),
                _ => scene.pass_contents(commands),
            }
            set(commands, 3);
        });
        set(commands, 4);
    })?;
    queue.run(&[&first])?;
    // The first submission is long finished, and its command buffer holds something else.
    first.record(|commands| scene.next_frame(commands))?;
    (0..3).try_for_each(|_| queue.run(&[&first]))?;

    let result = scene.strike(&queue, &[&frame]);
    if result == Err(vk::Result::ERROR_DEVICE_LOST) {
        // SAFETY: the device is lost, and these are the commands' types.
        unsafe {
            for data in
                query::<vk::CheckpointDataNV>(command(&device, c"vkGetQueueCheckpointDataNV"), queue.raw)
            {
                println!("older {:?} {}", data.stage, data.p_checkpoint_marker as isize);
            }
            let newer = options.submit2.then(|| command(&device, c"vkGetQueueCheckpointData2NV"));
            for data in newer.into_iter().flat_map(|newer| query::<vk::CheckpointData2NV>(newer, queue.raw)) {
                println!("newer {:?} {}", data.stage, data.p_checkpoint_marker as isize);
            }
        }
    }
    result
}

/// # Safety
/// The queue's device is lost.
unsafe fn query<T: Clone + Default>(
    command: unsafe extern "system" fn(vk::Queue, *mut u32, *mut T),
    queue: vk::Queue,
) -> Vec<T> {
    let mut count = 0;
    // SAFETY: the caller's promise, and the array has `count` entries.
    unsafe {
        command(queue, &mut count, std::ptr::null_mut());
        let mut data = vec![T::default(); count as usize];
        command(queue, &mut count, data.as_mut_ptr());
        assert_eq!(count as usize, data.len(), "the two calls disagree");
        data
    }
}
