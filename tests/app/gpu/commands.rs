//! A command buffer in a pool of its own, so that any thread may record one.

use ash::prelude::VkResult;
use ash::{ext, vk};

use super::{Buffer, Device, Naming, Target};

/// Lives as long as its device. The commands are for use inside `record`.
pub struct Commands<'a> {
    pub device: &'a Device<'a>,
    pub raw: vk::CommandBuffer,
    pub usage: vk::CommandBufferUsageFlags,
    pub inheritance: vk::CommandBufferInheritanceInfo<'static>,
}

impl<'a> Commands<'a> {
    pub fn primary(device: &'a Device<'a>, family: u32) -> VkResult<Self> {
        Self::new(device, family, vk::CommandBufferLevel::PRIMARY)
    }

    /// For family 0. With a target, it continues that target's render pass.
    pub fn secondary(device: &'a Device<'a>, target: Option<&Target>) -> VkResult<Self> {
        let mut commands = Self::new(device, 0, vk::CommandBufferLevel::SECONDARY)?;
        if let Some(target) = target {
            commands.usage = vk::CommandBufferUsageFlags::RENDER_PASS_CONTINUE;
            commands.inheritance.render_pass = target.render_pass;
        }
        Ok(commands)
    }

    fn new(device: &'a Device<'a>, family: u32, level: vk::CommandBufferLevel) -> VkResult<Self> {
        let pool_info = vk::CommandPoolCreateInfo::default()
            .flags(vk::CommandPoolCreateFlags::RESET_COMMAND_BUFFER)
            .queue_family_index(family);
        // SAFETY: the pool is destroyed once, with the idle device.
        let raw = unsafe {
            let pool = device.raw.create_command_pool(&pool_info, None)?;
            device.on_drop(move |device| device.raw.destroy_command_pool(pool, None));
            let info = vk::CommandBufferAllocateInfo::default()
                .command_pool(pool)
                .level(level)
                .command_buffer_count(1);
            device.raw.allocate_command_buffers(&info)?[0]
        };
        Ok(Self { device, raw, usage: Default::default(), inheritance: Default::default() })
    }

    /// Replaces whatever was recorded before.
    pub fn record(&self, body: impl FnOnce(&Self)) -> VkResult<()> {
        let info =
            vk::CommandBufferBeginInfo::default().flags(self.usage).inheritance_info(&self.inheritance);
        // SAFETY: the pool allows the implicit reset.
        unsafe { self.device.raw.begin_command_buffer(self.raw, &info)? };
        body(self);
        // SAFETY: recording began above.
        unsafe { self.device.raw.end_command_buffer(self.raw) }
    }

    pub fn reset(&self) -> VkResult<()> {
        // SAFETY: the pool allows resets.
        unsafe { self.device.raw.reset_command_buffer(self.raw, Default::default()) }
    }

    pub fn label(&self, name: &str, body: impl FnOnce()) {
        self.begin_label(name);
        body();
        self.end_label();
    }

    #[expect(deprecated, reason = "programs still use VK_EXT_debug_marker")]
    pub fn begin_label(&self, name: &str) {
        let name = super::names::debug_name(name);
        let label = vk::DebugUtilsLabelEXT::default().label_name(&name);
        let marker = vk::DebugMarkerMarkerInfoEXT::default().marker_name(&name);
        // SAFETY: the extension that `naming` stands for is enabled.
        unsafe {
            match self.device.instance.naming {
                Naming::DebugUtils => self.device.debug_utils.cmd_begin_debug_utils_label(self.raw, &label),
                Naming::DebugMarker => self.device.debug_marker.cmd_debug_marker_begin(self.raw, &marker),
                Naming::None => {}
            }
        }
    }

    #[expect(deprecated, reason = "programs still use VK_EXT_debug_marker")]
    pub fn end_label(&self) {
        // SAFETY: the extension that `naming` stands for is enabled.
        unsafe {
            match self.device.instance.naming {
                Naming::DebugUtils => self.device.debug_utils.cmd_end_debug_utils_label(self.raw),
                Naming::DebugMarker => self.device.debug_marker.cmd_debug_marker_end(self.raw),
                Naming::None => {}
            }
        }
    }

    pub fn dispatch(&self, groups: u32) {
        // SAFETY: the command buffer is recording.
        unsafe { self.device.raw.cmd_dispatch(self.raw, groups, 1, 1) }
    }

    pub fn draw(&self, vertices: u32) {
        self.draw_instances(vertices, 1);
    }

    pub fn draw_instances(&self, vertices: u32, instances: u32) {
        // SAFETY: the command buffer is recording.
        unsafe { self.device.raw.cmd_draw(self.raw, vertices, instances, 0, 0) }
    }

    pub fn draw_mesh_tasks(&self, groups: u32) {
        let mesh = ext::mesh_shader::Device::new(&self.device.instance.raw, &self.device.raw);
        // SAFETY: the command buffer is recording.
        unsafe { mesh.cmd_draw_mesh_tasks(self.raw, groups, 1, 1) }
    }

    pub fn copy_picture(&self, target: &Target, to: &Buffer) {
        let layers = vk::ImageSubresourceLayers::default()
            .aspect_mask(vk::ImageAspectFlags::COLOR)
            .layer_count(target.layers);
        let whole =
            vk::BufferImageCopy::default().image_subresource(layers).image_extent(Target::EXTENT.into());
        // SAFETY: the command buffer is recording.
        unsafe {
            self.device.raw.cmd_copy_image_to_buffer(
                self.raw,
                target.image,
                vk::ImageLayout::GENERAL,
                to.raw,
                &[whole],
            )
        }
    }

    pub fn copy(&self, from: vk::Buffer, to: vk::Buffer, size: u64) {
        // SAFETY: the command buffer is recording.
        unsafe {
            self.device.raw.cmd_copy_buffer(self.raw, from, to, &[vk::BufferCopy::default().size(size)])
        }
    }

    pub fn execute(&self, secondary: &Commands) {
        // SAFETY: the command buffer is recording.
        unsafe { self.device.raw.cmd_execute_commands(self.raw, &[secondary.raw]) }
    }

    /// Orders all earlier work before all later work and before the host's reads.
    pub fn barrier(&self) {
        self.barrier_with(&[]);
    }

    /// Discards the target's contents and puts it in the general layout.
    pub fn discard(&self, target: &Target) {
        self.barrier_with(&[vk::ImageMemoryBarrier::default()
            .image(target.image)
            .subresource_range(Target::RANGE)
            .src_access_mask(vk::AccessFlags::MEMORY_WRITE)
            .dst_access_mask(vk::AccessFlags::MEMORY_READ | vk::AccessFlags::MEMORY_WRITE)
            .new_layout(vk::ImageLayout::GENERAL)]);
    }

    fn barrier_with(&self, images: &[vk::ImageMemoryBarrier]) {
        let before = vk::PipelineStageFlags::ALL_COMMANDS;
        let after = before | vk::PipelineStageFlags::HOST;
        let memory = vk::MemoryBarrier::default()
            .src_access_mask(vk::AccessFlags::MEMORY_WRITE)
            .dst_access_mask(vk::AccessFlags::MEMORY_READ | vk::AccessFlags::MEMORY_WRITE);
        let flags = vk::DependencyFlags::empty();
        // SAFETY: the command buffer is recording.
        unsafe {
            self.device.raw.cmd_pipeline_barrier(self.raw, before, after, flags, &[memory], &[], images)
        }
    }

    /// Runs `body` in a render pass, or in dynamic rendering when the device uses shader objects.
    pub fn render(&self, target: &Target, contents: vk::SubpassContents, body: impl FnOnce()) {
        if self.device.options.shader_objects {
            assert!(contents == vk::SubpassContents::INLINE, "secondaries need a render pass");
            self.discard(target);
            return self.render_dynamically(target, Default::default(), body);
        }
        let clear = [vk::ClearValue::default(); 2];
        let info = vk::RenderPassBeginInfo::default()
            .render_pass(target.render_pass)
            .framebuffer(target.framebuffer)
            .render_area(Target::EXTENT.into())
            .clear_values(&clear);
        // SAFETY: the command buffer is recording.
        unsafe { self.device.raw.cmd_begin_render_pass(self.raw, &info, contents) };
        body();
        // SAFETY: the pass began above.
        unsafe { self.device.raw.cmd_end_render_pass(self.raw) };
    }

    /// The target must be in the general layout.
    pub fn render_dynamically(&self, target: &Target, flags: vk::RenderingFlags, body: impl FnOnce()) {
        let colour = [vk::RenderingAttachmentInfo::default()
            .image_view(target.view)
            .image_layout(vk::ImageLayout::GENERAL)
            .load_op(vk::AttachmentLoadOp::CLEAR)];
        let info = vk::RenderingInfo::default()
            .flags(flags)
            .render_area(Target::EXTENT.into())
            .layer_count(1)
            .color_attachments(&colour);
        // SAFETY: the command buffer is recording, and the device enabled dynamic rendering.
        unsafe { self.device.dynamic_rendering.cmd_begin_rendering(self.raw, &info) };
        body();
        // SAFETY: rendering began above.
        unsafe { self.device.dynamic_rendering.cmd_end_rendering(self.raw) };
    }
}
