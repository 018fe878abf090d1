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
        Self::with_usage(device, name, size, Default::default())
    }

    pub fn holding(device: &'a Device<'a>, name: &str, bytes: &[u8]) -> VkResult<Self> {
        let buffer = Self::new(device, name, bytes.len() as u64)?;
        buffer.write(bytes)?;
        Ok(buffer)
    }

    /// `extra` comes on top of the usages that need no extension.
    pub fn with_usage(
        device: &'a Device<'a>,
        name: &str,
        size: u64,
        extra: vk::BufferUsageFlags,
    ) -> VkResult<Self> {
        use vk::BufferUsageFlags as Usage;
        let usage = extra
            | Usage::SHADER_DEVICE_ADDRESS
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
        self.mapped(|bytes| {
            let words = &bytes.as_chunks().0[..count as usize];
            words.iter().map(|&word| u64::from(u32::from_le_bytes(word))).sum()
        })
    }

    pub fn read(&self) -> VkResult<Vec<u8>> {
        self.mapped(|bytes| bytes.to_vec())
    }

    /// Replaces all of the contents.
    pub fn write(&self, contents: &[u8]) -> VkResult<()> {
        self.mapped(|bytes| bytes.copy_from_slice(contents))
    }

    fn mapped<T>(&self, body: impl FnOnce(&mut [u8]) -> T) -> VkResult<T> {
        // SAFETY: the slice is the mapping, and does not outlive it.
        unsafe {
            let start = self.device.raw.map_memory(self.memory, 0, self.size, Default::default())?;
            let result = body(std::slice::from_raw_parts_mut(start.cast(), self.size as usize));
            self.device.raw.unmap_memory(self.memory);
            Ok(result)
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
