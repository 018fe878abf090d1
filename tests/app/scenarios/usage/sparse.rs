//! The guilty dispatch writes to a sparse buffer, across the border between its two allocations.

use ash::prelude::VkResult;
use ash::vk;

use crate::args::Args;
use crate::gpu::{Buffer, Device, Instance, Pipeline};
use crate::rig;
use crate::scene::{Bug, GUILTY_COUNT, push_constants};

/// A multiple of every driver's block size.
const HALF: u64 = 1 << 16;
const START: u64 = HALF - 0x1000;

/// With `bug=refused` the second half's memory is unbound and freed first. With `bug=freed` the buffer is destroyed.
pub fn run(args: &mut Args) -> VkResult<()> {
    let bug = args.choice("bug", &[("none", Bug::None), ("refused", Bug::Refused), ("freed", Bug::Freed)]);
    let instance = Instance::new()?;
    let features = Device::core_features().sparse_binding(true);
    let device = Device::with_core_features(&instance, Default::default(), features, &[], std::ptr::null())?;
    let queue = device.queue(0)?;
    let emit = Pipeline::compute(&device, "EmitParticles", "emit.comp")?;
    let readback = Buffer::new(&device, "Readback", 4 * u64::from(GUILTY_COUNT))?;
    let bound = device.semaphore()?;

    let info = vk::BufferCreateInfo::default()
        .flags(vk::BufferCreateFlags::SPARSE_BINDING)
        .size(2 * HALF)
        .usage(vk::BufferUsageFlags::SHADER_DEVICE_ADDRESS | vk::BufferUsageFlags::TRANSFER_SRC);
    // SAFETY: the infos outlive the calls, and every range lies inside its resource. Each object is destroyed once,
    // while the device is idle.
    unsafe {
        let pool = device.raw.create_buffer(&info, None)?;
        device.name(pool, "ParticlePool")?;
        let address =
            device.raw.get_buffer_device_address(&vk::BufferDeviceAddressInfo::default().buffer(pool));
        let needs = device.raw.get_buffer_memory_requirements(pool).size(HALF);
        let mut halves =
            [device.allocate(needs, Default::default())?, device.allocate(needs, Default::default())?];
        let bind = |[first, second]: [vk::DeviceMemory; 2], signal: &[vk::Semaphore]| {
            let half = vk::SparseMemoryBind::default().size(HALF);
            let binds = [half.memory(first), half.memory(second).resource_offset(HALF)];
            let buffers = [vk::SparseBufferMemoryBindInfo::default().buffer(pool).binds(&binds)];
            let info = vk::BindSparseInfo::default().buffer_binds(&buffers).signal_semaphores(signal);
            device.raw.queue_bind_sparse(queue.raw, &[info], vk::Fence::null())
        };
        let frame = queue.record(|commands| {
            commands.label("Frame", || {
                emit.bind(commands, &push_constants(address + START, false));
                commands.label("Particles", || commands.dispatch(GUILTY_COUNT));
                commands.barrier();
            });
        })?;
        let download = queue.record(|commands| {
            let written = vk::BufferCopy::default().src_offset(START).size(readback.size);
            device.raw.cmd_copy_buffer(commands.raw, pool, readback.raw, &[written]);
            commands.barrier();
        })?;

        bind(halves, &[bound])?;
        queue.wait_idle()?;
        if bug == Bug::Refused {
            let second = std::mem::take(&mut halves[1]);
            bind(halves, &[])?;
            queue.wait_idle()?;
            device.raw.free_memory(second, None);
        }
        let living = if bug == Bug::Freed {
            device.raw.destroy_buffer(pool, None);
            vk::Buffer::null()
        } else {
            pool
        };
        device.on_drop(move |device| {
            device.raw.destroy_buffer(living, None);
            halves.into_iter().for_each(|half| device.raw.free_memory(half, None));
        });
        if bug != Bug::None {
            rig::arm(GUILTY_COUNT, Some(address + HALF));
        }
        queue.submit(&[&frame], &[bound], &[])?;
        queue.run(&[&download])?;
    }
    println!("sum {}", readback.sum(GUILTY_COUNT)?);
    Ok(())
}
