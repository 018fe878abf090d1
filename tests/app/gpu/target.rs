//! A small colour image to draw into, which lives as long as its device.

use ash::prelude::VkResult;
use ash::vk;

use super::Device;

pub struct Target {
    pub image: vk::Image,
    pub view: vk::ImageView,
    /// With more than one, the render pass draws each as a view.
    pub layers: u32,
    /// Clears the image and leaves it in the general layout. Null if the target is for dynamic rendering.
    pub render_pass: vk::RenderPass,
    pub framebuffer: vk::Framebuffer,
}

impl Target {
    pub const FORMAT: vk::Format = vk::Format::R8G8B8A8_UNORM;
    pub const EXTENT: vk::Extent2D = vk::Extent2D { width: 32, height: 32 };
    pub const BYTES: usize = (Self::EXTENT.width * Self::EXTENT.height * 4) as usize;
    pub const RANGE: vk::ImageSubresourceRange = vk::ImageSubresourceRange {
        aspect_mask: vk::ImageAspectFlags::COLOR,
        base_mip_level: 0,
        level_count: 1,
        base_array_layer: 0,
        layer_count: vk::REMAINING_ARRAY_LAYERS,
    };

    pub fn viewport() -> vk::Viewport {
        vk::Viewport::default()
            .width(Self::EXTENT.width as f32)
            .height(Self::EXTENT.height as f32)
            .max_depth(1.0)
    }

    pub fn new(device: &Device, name: &str) -> VkResult<Self> {
        Self::create(device, name, false, 1)
    }

    /// The render pass also has a depth buffer, which it clears to 0.
    pub fn with_depth(device: &Device, name: &str) -> VkResult<Self> {
        Self::create(device, name, true, 1)
    }

    /// Needs the `multiview` feature.
    pub fn with_views(device: &Device, name: &str, views: u32) -> VkResult<Self> {
        Self::create(device, name, false, views)
    }

    /// Needs the `dynamicRendering` feature.
    pub fn without_pass(device: &Device, name: &str) -> VkResult<Self> {
        Ok(Self { render_pass: vk::RenderPass::null(), ..Self::new(device, name)? })
    }

    /// Only an image and its view.
    pub fn sized(
        device: &Device,
        name: &str,
        extent: vk::Extent2D,
        samples: vk::SampleCountFlags,
    ) -> VkResult<Self> {
        let info = image_info(Self::FORMAT, vk::ImageUsageFlags::COLOR_ATTACHMENT, 1);
        let (image, view) =
            attachment(device, info.extent(extent.into()).samples(samples), vk::ImageAspectFlags::COLOR)?;
        device.name(image, name)?;
        Ok(Self { image, view, layers: 1, render_pass: Default::default(), framebuffer: Default::default() })
    }

    fn create(device: &Device, name: &str, has_depth: bool, layers: u32) -> VkResult<Self> {
        use vk::ImageUsageFlags as Usage;
        let usage = Usage::COLOR_ATTACHMENT | Usage::TRANSFER_SRC | Usage::TRANSFER_DST;
        let (image, view) =
            attachment(device, image_info(Self::FORMAT, usage, layers), vk::ImageAspectFlags::COLOR)?;
        device.name(image, name)?;
        let described = vk::AttachmentDescription::default()
            .samples(vk::SampleCountFlags::TYPE_1)
            .load_op(vk::AttachmentLoadOp::CLEAR)
            .final_layout(vk::ImageLayout::GENERAL);
        let (mut views, mut attachments) = (vec![view], vec![described.format(Self::FORMAT)]);
        let [colour, depth] =
            [0, 1].map(|attachment| vk::AttachmentReference { attachment, layout: vk::ImageLayout::GENERAL });
        let mut subpass = vk::SubpassDescription::default().color_attachments(std::slice::from_ref(&colour));
        if has_depth {
            let format = vk::Format::D16_UNORM;
            let info = image_info(format, Usage::DEPTH_STENCIL_ATTACHMENT, layers);
            views.push(attachment(device, info, vk::ImageAspectFlags::DEPTH)?.1);
            attachments.push(described.format(format));
            subpass = subpass.depth_stencil_attachment(&depth);
        }
        let subpasses = [subpass];
        let mut pass_info =
            vk::RenderPassCreateInfo::default().attachments(&attachments).subpasses(&subpasses);
        let masks = [(1 << layers) - 1];
        let mut multiview = vk::RenderPassMultiviewCreateInfo::default().view_masks(&masks);
        if layers > 1 {
            pass_info = pass_info.push_next(&mut multiview);
        }
        // SAFETY: the infos outlive the calls, and each object is destroyed once, with the idle device.
        unsafe {
            let render_pass = device.raw.create_render_pass(&pass_info, None)?;
            let framebuffer_info = vk::FramebufferCreateInfo::default()
                .render_pass(render_pass)
                .attachments(&views)
                .width(Self::EXTENT.width)
                .height(Self::EXTENT.height)
                .layers(1);
            let framebuffer = device.raw.create_framebuffer(&framebuffer_info, None)?;
            device.on_drop(move |device| {
                device.raw.destroy_framebuffer(framebuffer, None);
                device.raw.destroy_render_pass(render_pass, None);
            });
            Ok(Self { image, view, layers, render_pass, framebuffer })
        }
    }
}

fn image_info(format: vk::Format, usage: vk::ImageUsageFlags, layers: u32) -> vk::ImageCreateInfo<'static> {
    vk::ImageCreateInfo::default()
        .image_type(vk::ImageType::TYPE_2D)
        .format(format)
        .extent(Target::EXTENT.into())
        .mip_levels(1)
        .array_layers(layers)
        .samples(vk::SampleCountFlags::TYPE_1)
        .usage(usage)
}

fn attachment(
    device: &Device,
    image_info: vk::ImageCreateInfo,
    aspect: vk::ImageAspectFlags,
) -> VkResult<(vk::Image, vk::ImageView)> {
    let (format, layers) = (image_info.format, image_info.array_layers);
    let view_info = vk::ImageViewCreateInfo::default()
        .view_type(if layers > 1 { vk::ImageViewType::TYPE_2D_ARRAY } else { vk::ImageViewType::TYPE_2D })
        .format(format)
        .subresource_range(Target::RANGE.aspect_mask(aspect));
    // SAFETY: the infos outlive the calls, and each object is destroyed once, with the idle device.
    unsafe {
        let image = device.raw.create_image(&image_info, None)?;
        let memory = device.allocate(device.raw.get_image_memory_requirements(image), Default::default())?;
        device.raw.bind_image_memory(image, memory, 0)?;
        let view = device.raw.create_image_view(&view_info.image(image), None)?;
        device.on_drop(move |device| {
            device.raw.destroy_image_view(view, None);
            device.raw.destroy_image(image, None);
            device.raw.free_memory(memory, None);
        });
        Ok((image, view))
    }
}
