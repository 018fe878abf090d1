//! A named, host-visible buffer with an address and an allocation of its own.

use ash::prelude::VkResult;
use ash::vk;

use super::Device;

/// Dropping it destroys it at once, whether or not the GPU still needs it.
pub struct Buffer<'a> {
    device: &'a Device<'a>,
    memory: vk::DeviceMemory,
    pub raw: vk::Buffer,
    pub address: u64,
    pub size: u64,
}

impl<'a> Buffer<'a> {
    pub fn new(device: &'a Device<'a>, name: &str, size: u64) -> VkResult<Self> {
        use vk::BufferUsageFlags as Usage;
        let usage = Usage::SHADER_DEVICE_ADDRESS
            | Usage::STORAGE_BUFFER
            | Usage::INDIRECT_BUFFER
            | Usage::TRANSFER_SRC
            | Usage::TRANSFER_DST;
        let host = vk::MemoryPropertyFlags::HOST_VISIBLE | vk::MemoryPropertyFlags::HOST_COHERENT;
        // SAFETY: the memory is allocated to the buffer's requirements.
        unsafe {
            let raw =
                device.raw.create_buffer(&vk::BufferCreateInfo::default().size(size).usage(usage), None)?;
            let memory = device.allocate(device.raw.get_buffer_memory_requirements(raw), host)?;
            device.raw.bind_buffer_memory(raw, memory, 0)?;
            device.name(raw, name)?;
            let address =
                device.raw.get_buffer_device_address(&vk::BufferDeviceAddressInfo::default().buffer(raw));
            Ok(Self { device, memory, raw, address, size })
        }
    }

    /// The sum of the first `count` 32-bit words.
    pub fn sum(&self, count: u32) -> VkResult<u64> {
        let length = u64::from(count) * 4;
        assert!(length <= self.size);
        // SAFETY: the words lie inside the mapping, which is aligned.
        unsafe {
            let start = self.device.raw.map_memory(self.memory, 0, length, Default::default())?;
            let words = std::slice::from_raw_parts(start.cast::<u32>(), count as usize);
            let sum = words.iter().copied().map(u64::from).sum();
            self.device.raw.unmap_memory(self.memory);
            Ok(sum)
        }
    }
}

impl Drop for Buffer<'_> {
    fn drop(&mut self) {
        // SAFETY: both handles are ours and are not used again on the CPU.
        unsafe {
            self.device.raw.destroy_buffer(self.raw, None);
            self.device.raw.free_memory(self.memory, None);
        }
    }
}
