//! Copies, clears and indirect commands on both sides of the guilty command.

use ash::prelude::VkResult;
use ash::vk;

use crate::args::Args;
use crate::gpu::{Buffer, Commands, Device, Instance, Pipeline, Target};
use crate::scene::{Plan, Scene, push_constants};

struct Transfers<'a> {
    arguments: Buffer<'a>,
    staging: Buffer<'a>,
    readback: Buffer<'a>,
    target: Target,
    compute: Pipeline,
    graphics: Pipeline,
}

pub fn run(args: &mut Args) -> VkResult<()> {
    let instance = Instance::new()?;
    let device = Device::new(&instance, Default::default())?;
    let queue = device.queue(0)?;
    let target = Target::new(&device, "Thumbnail")?;
    let transfers = Transfers {
        arguments: Buffer::new(&device, "IndirectArguments", 0x100)?,
        staging: Buffer::new(&device, "Staging", 0x1000)?,
        readback: Buffer::new(&device, "Readback", 0x1000)?,
        compute: Pipeline::compute(&device, "Cull", "emit.comp")?,
        graphics: Pipeline::graphics(&device, "Foliage", &target, "emit.vert", "white.frag")?,
        target,
    };
    let scene = Scene::new(&device, Plan::from(args))?;
    let frame = queue.record(|commands| {
        commands.label("Upload", || transfers.record(commands));
        scene.frame(commands);
        commands.label("Download", || transfers.record(commands));
    })?;
    scene.strike(&queue, &[&frame])?;
    println!("readback {}", transfers.readback.sum(0x400)?);
    Ok(())
}

impl Transfers<'_> {
    /// Leaves 1024 sevens in the readback buffer, and writes 1..=5 and 1..=6 over eleven of them.
    fn record(&self, commands: &Commands) {
        let (device, raw) = (&commands.device.raw, commands.raw);
        let (image, layout) = (self.target.image, vk::ImageLayout::GENERAL);
        let layers =
            vk::ImageSubresourceLayers::default().aspect_mask(vk::ImageAspectFlags::COLOR).layer_count(1);
        let whole_image =
            [vk::BufferImageCopy::default().image_subresource(layers).image_extent(Target::EXTENT.into())];
        // A VkDispatchIndirectCommand, then a VkDrawIndirectCommand at byte 16.
        let arguments: Vec<u8> = [5u32, 1, 1, 0, 6, 1, 0, 0].into_iter().flat_map(u32::to_ne_bytes).collect();
        // SAFETY: the command buffer is recording, and every range lies inside its resource.
        unsafe {
            commands.discard(&self.target);
            device.cmd_update_buffer(raw, self.arguments.raw, 0, &arguments);
            device.cmd_fill_buffer(raw, self.readback.raw, 0, vk::WHOLE_SIZE, 7);
            device.cmd_clear_color_image(raw, image, layout, &Default::default(), &[Target::RANGE]);
            commands.barrier();
            device.cmd_copy_buffer(
                raw,
                self.readback.raw,
                self.staging.raw,
                &[vk::BufferCopy::default().size(0x1000)],
            );
            commands.barrier();
            device.cmd_copy_buffer_to_image(raw, self.staging.raw, image, layout, &whole_image);
            commands.barrier();
            device.cmd_copy_image_to_buffer(raw, image, layout, self.readback.raw, &whole_image);
            commands.barrier();
            self.compute.bind(commands, &push_constants(self.readback.address, false));
            device.cmd_dispatch_indirect(raw, self.arguments.raw, 0);
            commands.render(&self.target, vk::SubpassContents::INLINE, || {
                self.graphics.bind(commands, &push_constants(self.readback.address + 0x100, false));
                device.cmd_draw_indirect(raw, self.arguments.raw, 16, 1, 16);
            });
            commands.barrier();
        }
    }
}
