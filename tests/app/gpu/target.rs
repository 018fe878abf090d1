//! A small colour image to draw into, which lives as long as its device.

use ash::prelude::VkResult;
use ash::vk;

use super::Device;

pub struct Target {
    pub image: vk::Image,
    pub view: vk::ImageView,
    /// Clears the image and leaves it in the general layout.
    pub render_pass: vk::RenderPass,
    pub framebuffer: vk::Framebuffer,
}

impl Target {
    const FORMAT: vk::Format = vk::Format::R8G8B8A8_UNORM;
    pub const EXTENT: vk::Extent2D = vk::Extent2D { width: 32, height: 32 };
    pub const RANGE: vk::ImageSubresourceRange = vk::ImageSubresourceRange {
        aspect_mask: vk::ImageAspectFlags::COLOR,
        base_mip_level: 0,
        level_count: 1,
        base_array_layer: 0,
        layer_count: 1,
    };

    pub fn viewport() -> vk::Viewport {
        vk::Viewport::default()
            .width(Self::EXTENT.width as f32)
            .height(Self::EXTENT.height as f32)
            .max_depth(1.0)
    }

    pub fn new(device: &Device, name: &str) -> VkResult<Self> {
        use vk::ImageUsageFlags as Usage;
        let image_info = vk::ImageCreateInfo::default()
            .image_type(vk::ImageType::TYPE_2D)
            .format(Self::FORMAT)
            .extent(Self::EXTENT.into())
            .mip_levels(1)
            .array_layers(1)
            .samples(vk::SampleCountFlags::TYPE_1)
            .usage(Usage::COLOR_ATTACHMENT | Usage::TRANSFER_SRC | Usage::TRANSFER_DST);
        let view_info = vk::ImageViewCreateInfo::default()
            .view_type(vk::ImageViewType::TYPE_2D)
            .format(Self::FORMAT)
            .subresource_range(Self::RANGE);
        let attachments = [vk::AttachmentDescription::default()
            .format(Self::FORMAT)
            .samples(vk::SampleCountFlags::TYPE_1)
            .load_op(vk::AttachmentLoadOp::CLEAR)
            .final_layout(vk::ImageLayout::GENERAL)];
        let colour = [vk::AttachmentReference::default().layout(vk::ImageLayout::GENERAL)];
        let subpasses = [vk::SubpassDescription::default().color_attachments(&colour)];
        let pass_info = vk::RenderPassCreateInfo::default().attachments(&attachments).subpasses(&subpasses);
        // SAFETY: the infos outlive the calls, and each object is destroyed once, with the idle device.
        unsafe {
            let image = device.raw.create_image(&image_info, None)?;
            let memory =
                device.allocate(device.raw.get_image_memory_requirements(image), Default::default())?;
            device.raw.bind_image_memory(image, memory, 0)?;
            device.name(image, name)?;
            let view = device.raw.create_image_view(&view_info.image(image), None)?;
            let render_pass = device.raw.create_render_pass(&pass_info, None)?;
            let framebuffer_info = vk::FramebufferCreateInfo::default()
                .render_pass(render_pass)
                .attachments(std::slice::from_ref(&view))
                .width(Self::EXTENT.width)
                .height(Self::EXTENT.height)
                .layers(1);
            let framebuffer = device.raw.create_framebuffer(&framebuffer_info, None)?;
            device.on_drop(move |device| {
                device.raw.destroy_framebuffer(framebuffer, None);
                device.raw.destroy_render_pass(render_pass, None);
                device.raw.destroy_image_view(view, None);
                device.raw.destroy_image(image, None);
                device.raw.free_memory(memory, None);
            });
            Ok(Self { image, view, render_pass, framebuffer })
        }
    }
}
