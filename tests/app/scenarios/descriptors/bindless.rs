//! Descriptors in great numbers: one large table, and the benchmarks' workloads.

use std::time::Instant;

use ash::prelude::VkResult;
use ash::vk::{self, DescriptorBindingFlags as BindingFlags, DescriptorType as Type};

use super::super::bench::{median, number, turns};
use super::{Kernel, binding};
use crate::args::Args;
use crate::gpu::{Buffer, Commands, Device, Instance};
use crate::rig;
use crate::scene::GUILTY_COUNT;

const COMPUTE: vk::PipelineBindPoint = vk::PipelineBindPoint::COMPUTE;
const MESH_BYTES: u64 = 64;

/// A partially bound table whose every element is a mesh of its own in one buffer.
struct Table<'a> {
    device: &'a Device<'a>,
    kernel: Kernel,
    set: vk::DescriptorSet,
    meshes: Buffer<'a>,
}

fn device(instance: &Instance) -> VkResult<Device<'_>> {
    let indexing = vk::PhysicalDeviceDescriptorIndexingFeatures::default()
        .runtime_descriptor_array(true)
        .descriptor_binding_partially_bound(true)
        .descriptor_binding_storage_buffer_update_after_bind(true);
    let features = Device::core_features().shader_storage_buffer_array_dynamic_indexing(true);
    Device::with_core_features(instance, Default::default(), features, &[], (&raw const indexing).cast())
}

impl<'a> Table<'a> {
    fn new(device: &'a Device<'a>, count: u32) -> VkResult<Self> {
        let (bindings, flags) = (
            [binding(0, Type::STORAGE_BUFFER, count)],
            [BindingFlags::UPDATE_AFTER_BIND | BindingFlags::PARTIALLY_BOUND],
        );
        let mut flags = vk::DescriptorSetLayoutBindingFlagsCreateInfo::default().binding_flags(&flags);
        let info = vk::DescriptorSetLayoutCreateInfo::default()
            .flags(vk::DescriptorSetLayoutCreateFlags::UPDATE_AFTER_BIND_POOL)
            .bindings(&bindings)
            .push_next(&mut flags);
        let kernel = Kernel::new(device, "gather.comp", &info, 1)?;
        let meshes = Buffer::new(device, "Meshes", MESH_BYTES * u64::from(count))?;
        let table = Self { device, set: kernel.allocate(device)?, kernel, meshes };
        table.write(0, &Vec::from_iter((0..count).map(|index| table.mesh(index))));
        Ok(table)
    }

    fn mesh(&self, index: u32) -> vk::DescriptorBufferInfo {
        vk::DescriptorBufferInfo {
            buffer: self.meshes.raw,
            offset: MESH_BYTES * u64::from(index),
            range: MESH_BYTES,
        }
    }

    fn write(&self, first: u32, buffers: &[vk::DescriptorBufferInfo]) {
        let write = vk::WriteDescriptorSet::default()
            .dst_set(self.set)
            .dst_array_element(first)
            .descriptor_type(Type::STORAGE_BUFFER);
        // SAFETY: no pending work uses these elements.
        unsafe { self.device.raw.update_descriptor_sets(&[write.buffer_info(buffers)], &[]) };
    }

    fn dispatch(&self, commands: &Commands, element: u32, groups: u32) {
        let (raw, layout) = (&self.device.raw, self.kernel.layout);
        // SAFETY: the command buffer is recording.
        unsafe {
            raw.cmd_bind_pipeline(commands.raw, COMPUTE, self.kernel.pipeline);
            raw.cmd_bind_descriptor_sets(commands.raw, COMPUTE, layout, 0, &[self.set], &[]);
            raw.cmd_push_constants(
                commands.raw,
                layout,
                vk::ShaderStageFlags::COMPUTE,
                0,
                &element.to_le_bytes(),
            );
        }
        commands.dispatch(groups);
    }
}

/// Takes `count=`, `stale=`, `reads=` and `no-address`. Element `stale` holds a freed buffer when the work runs, and
/// is rewritten before the loss is reported. The shader writes to element `reads`, by default that one.
pub fn run(args: &mut Args) -> VkResult<()> {
    let (count, stale) = (number(args, "count", 1000), number(args, "stale", 700));
    let (reads, has_address) = (number(args, "reads", stale), !args.flag("no-address"));
    let instance = Instance::new()?;
    let device = device(&instance)?;
    let (queue, table) = (device.queue(0)?, Table::new(&device, count)?);
    let next = queue.record(|commands| table.dispatch(commands, 0, 1))?;
    queue.run(&[&next])?;
    let frame = queue.record(|commands| table.dispatch(commands, reads, GUILTY_COUNT))?;
    let streamed = Buffer::new(&device, "Streamed", 1 << 20)?;
    table
        .write(stale, &[vk::DescriptorBufferInfo { buffer: streamed.raw, offset: 0, range: vk::WHOLE_SIZE }]);
    rig::arm(GUILTY_COUNT, has_address.then_some(streamed.address));
    drop(streamed);
    queue.run(&[&frame])?;
    table.write(stale, &[table.mesh(stale)]);
    queue.run(&[&next])
}

/// Takes `count=`. A turn writes that many descriptors all over a table, with a submission after each thousand, and
/// prints the process's id.
pub fn writes(args: &mut Args) -> VkResult<()> {
    const ELEMENTS: u32 = 100_000;
    const IN_A_WRITE: u32 = 100;
    let count = number(args, "count", 1000);
    let instance = Instance::new()?;
    let device = device(&instance)?;
    let (queue, table) = (device.queue(0)?, Table::new(&device, ELEMENTS)?);
    let frame = queue.record(|commands| table.dispatch(commands, 0, 1))?;
    for _ in turns() {
        for round in 0..count / IN_A_WRITE {
            let meshes = Vec::from_iter((0..IN_A_WRITE).map(|index| table.mesh((round + index) % ELEMENTS)));
            table.write(round.wrapping_mul(7919) % (ELEMENTS - IN_A_WRITE), &meshes);
            if round % 10 == 9 {
                queue.run(&[&frame])?;
            }
        }
        println!("{}", std::process::id());
    }
    Ok(())
}

/// A turn prints the nanoseconds to allocate a set, write three descriptors one by one, bind it and dispatch: without
/// the submission, and with it.
pub fn timed_sets(_: &mut Args) -> VkResult<()> {
    const SETS: u32 = 5000;
    let instance = Instance::new()?;
    let device = Device::new(&instance, Default::default())?;
    let bindings = [0, 1, 2].map(|number| binding(number, Type::STORAGE_BUFFER, 1));
    let kernel = Kernel::new(
        &device,
        "idle.comp",
        &vk::DescriptorSetLayoutCreateInfo::default().bindings(&bindings),
        SETS,
    )?;
    let (queue, commands, buffer) =
        (device.queue(0)?, Commands::primary(&device, 0)?, Buffer::new(&device, "Data", 0x1000)?);
    let infos = [vk::DescriptorBufferInfo { buffer: buffer.raw, offset: 0, range: 0x100 }];
    // SAFETY: the last frame has finished, and the command buffer is recording.
    let record = |commands: &Commands| unsafe {
        device.raw.reset_descriptor_pool(kernel.pool, Default::default()).unwrap();
        device.raw.cmd_bind_pipeline(commands.raw, COMPUTE, kernel.pipeline);
        for _ in 0..SETS {
            let set = kernel.allocate(&device).unwrap();
            let write = vk::WriteDescriptorSet::default()
                .dst_set(set)
                .descriptor_type(Type::STORAGE_BUFFER)
                .buffer_info(&infos);
            (0..3).for_each(|number| device.raw.update_descriptor_sets(&[write.dst_binding(number)], &[]));
            device.raw.cmd_bind_descriptor_sets(commands.raw, COMPUTE, kernel.layout, 0, &[set], &[]);
            commands.dispatch(1);
        }
    };
    for _ in turns() {
        let times = [(); 25].map(|()| {
            let start = Instant::now();
            commands.record(record).unwrap();
            let recorded = start.elapsed();
            queue.run(&[&commands]).unwrap();
            [recorded, start.elapsed()].map(|time| time.as_nanos() as f64 / f64::from(SETS))
        });
        let [recording, whole] = [0, 1].map(|part| median(times.iter().map(|time| time[part]).collect()));
        println!("{recording} {whole}");
    }
    Ok(())
}
