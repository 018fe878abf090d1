//! What one dispatch of splat.comp uses.

use ash::prelude::VkResult;
use ash::vk::{self, BufferUsageFlags as Usage};

use crate::gpu::{Buffer, Commands, Device};

const FORMAT: vk::Format = vk::Format::R32_UINT;
const RANGE: vk::ImageSubresourceRange = crate::gpu::Target::RANGE;

/// Dropping it destroys it at once.
pub struct Image<'a> {
    device: &'a Device<'a>,
    raw: vk::Image,
    memory: vk::DeviceMemory,
    pub view: vk::ImageView,
}

impl<'a> Image<'a> {
    fn new(device: &'a Device<'a>, name: &str) -> VkResult<Self> {
        let info = vk::ImageCreateInfo::default()
            .image_type(vk::ImageType::TYPE_2D)
            .format(FORMAT)
            .extent(vk::Extent3D { width: 512, height: 512, depth: 1 })
            .mip_levels(1)
            .array_layers(1)
            .samples(vk::SampleCountFlags::TYPE_1)
            .usage(vk::ImageUsageFlags::STORAGE);
        // SAFETY: the memory is allocated to the image's requirements.
        unsafe {
            let raw = device.raw.create_image(&info, None)?;
            let memory =
                device.allocate(device.raw.get_image_memory_requirements(raw), Default::default())?;
            device.raw.bind_image_memory(raw, memory, 0)?;
            device.name(raw, name)?;
            let info = vk::ImageViewCreateInfo::default()
                .image(raw)
                .view_type(vk::ImageViewType::TYPE_2D)
                .format(FORMAT)
                .subresource_range(RANGE);
            Ok(Self { device, raw, memory, view: device.raw.create_image_view(&info, None)? })
        }
    }

    pub fn make_general(&self, commands: &Commands) {
        let barrier = vk::ImageMemoryBarrier::default()
            .image(self.raw)
            .subresource_range(RANGE)
            .dst_access_mask(vk::AccessFlags::SHADER_WRITE)
            .new_layout(vk::ImageLayout::GENERAL);
        let all = vk::PipelineStageFlags::ALL_COMMANDS;
        // SAFETY: the command buffer is recording.
        unsafe {
            self.device.raw.cmd_pipeline_barrier(
                commands.raw,
                all,
                all,
                Default::default(),
                &[],
                &[],
                &[barrier],
            )
        }
    }
}

impl Drop for Image<'_> {
    fn drop(&mut self) {
        // SAFETY: the handles are ours and are not used again on the CPU.
        unsafe {
            self.device.raw.destroy_image_view(self.view, None);
            self.device.raw.destroy_image(self.raw, None);
            self.device.raw.free_memory(self.memory, None);
        }
    }
}

/// Dropping it destroys it at once.
pub struct Texels<'a> {
    device: &'a Device<'a>,
    pub buffer: Buffer<'a>,
    pub view: vk::BufferView,
}

impl Drop for Texels<'_> {
    fn drop(&mut self) {
        // SAFETY: the view is ours and is not used again on the CPU.
        unsafe { self.device.raw.destroy_buffer_view(self.view, None) };
    }
}

pub struct Resources<'a> {
    pub params: Buffer<'a>,
    /// Each is `None` once a bug has freed it.
    pub particles: Option<Buffer<'a>>,
    pub decals: Option<Image<'a>>,
    pub weights: Option<Texels<'a>>,
    pub spare: Option<Buffer<'a>>,
}

impl<'a> Resources<'a> {
    /// Their names end in the number.
    pub fn new(device: &'a Device<'a>, number: usize) -> VkResult<Self> {
        let buffer = |name, size, usage| Buffer::with_usage(device, &format!("{name} {number}"), size, usage);
        let weights = buffer("Weights", 0x1000, Usage::STORAGE_TEXEL_BUFFER)?;
        weights.write(&[1; 0x1000])?;
        let info = vk::BufferViewCreateInfo::default().buffer(weights.raw).format(FORMAT).range(weights.size);
        // SAFETY: the buffer has that usage.
        let view = unsafe { device.raw.create_buffer_view(&info, None) }?;
        Ok(Self {
            params: buffer("Params", 0x1000, Usage::UNIFORM_BUFFER)?,
            particles: Some(buffer("Particles", 1 << 20, Usage::empty())?),
            decals: Some(Image::new(device, &format!("Decals {number}"))?),
            weights: Some(Texels { device, buffer: weights, view }),
            spare: Some(buffer("Spare", 0x1000, Usage::empty())?),
        })
    }
}
