//! Just enough Vulkan for the demo: one compute queue and one descriptor set, with names and labels.

use super::program::Error;
use ash::ext::debug_utils;
use ash::prelude::VkResult;
use ash::vk;
use std::ffi::CStr;
use std::io::Cursor;

const PUSH_CONSTANT_BYTES: u32 = 4;
const DESCRIPTOR_TYPE: vk::DescriptorType = vk::DescriptorType::STORAGE_BUFFER;

pub struct Gpu {
    device: ash::Device,
    debug: debug_utils::Device,
    queue: vk::Queue,
    memory: vk::PhysicalDeviceMemoryProperties,
    pool: vk::CommandPool,
    set_layout: vk::DescriptorSetLayout,
    set_pool: vk::DescriptorPool,
    set: vk::DescriptorSet,
    layout: vk::PipelineLayout,
    pipelines: Vec<vk::Pipeline>,
    _instance: Instance,
}

struct Instance {
    api: ash::Instance,
    /// Keeps the loader mapped.
    _entry: ash::Entry,
}

struct Candidate {
    gpu: vk::PhysicalDevice,
    family: u32,
    is_hardware: bool,
}

pub struct Buffer {
    handle: vk::Buffer,
    memory: vk::DeviceMemory,
}

/// A command buffer that is being recorded.
pub struct Commands<'a> {
    gpu: &'a Gpu,
    handle: vk::CommandBuffer,
}

impl Instance {
    fn create() -> Result<Self, Error> {
        // SAFETY: the system's loader is trusted, and the create info is complete.
        unsafe {
            let entry = ash::Entry::load()?;
            let version = entry.try_enumerate_instance_version()?.unwrap_or(vk::API_VERSION_1_0);
            let version = version.min(vk::API_VERSION_1_2);
            let application =
                vk::ApplicationInfo::default().application_name(c"vkfault demo").api_version(version);
            let extensions = [debug_utils::NAME.as_ptr()];
            let info = vk::InstanceCreateInfo::default()
                .application_info(&application)
                .enabled_extension_names(&extensions);
            match entry.create_instance(&info, None) {
                Err(vk::Result::ERROR_INCOMPATIBLE_DRIVER) => Err(Error::NoGpu),
                created => Ok(Self { api: created?, _entry: entry }),
            }
        }
    }

    fn best_gpu(&self) -> Option<Candidate> {
        // SAFETY: these are queries of a live instance, within its API version.
        unsafe {
            let candidates = self.api.enumerate_physical_devices().ok()?.into_iter().filter_map(|gpu| {
                let families = self.api.get_physical_device_queue_family_properties(gpu);
                let family = families
                    .iter()
                    .position(|family| family.queue_flags.contains(vk::QueueFlags::COMPUTE))?;
                let properties = self.api.get_physical_device_properties(gpu);
                Some(Candidate {
                    gpu,
                    family: family as u32,
                    is_hardware: properties.device_type != vk::PhysicalDeviceType::CPU,
                })
            });
            candidates.min_by_key(|candidate| !candidate.is_hardware)
        }
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        // SAFETY: the `Gpu` that owns it has destroyed its device.
        unsafe { self.api.destroy_instance(None) };
    }
}

impl Gpu {
    pub fn open() -> Result<Self, Error> {
        let instance = Instance::create()?;
        let Candidate { gpu, family, .. } = instance.best_gpu().ok_or(Error::NoGpu)?;
        let queues =
            [vk::DeviceQueueCreateInfo::default().queue_family_index(family).queue_priorities(&[1.0])];
        let info = vk::DeviceCreateInfo::default().queue_create_infos(&queues);
        let constants = [vk::PushConstantRange::default()
            .stage_flags(vk::ShaderStageFlags::COMPUTE)
            .size(PUSH_CONSTANT_BYTES)];
        let layout = vk::PipelineLayoutCreateInfo::default().push_constant_ranges(&constants);
        let pool = vk::CommandPoolCreateInfo::default().queue_family_index(family);
        // SAFETY: the create infos ask only for what the GPU has.
        unsafe {
            let device = instance.api.create_device(gpu, &info, None)?;
            let mut opened = Self {
                debug: debug_utils::Device::new(&instance.api, &device),
                queue: device.get_device_queue(family, 0),
                memory: instance.api.get_physical_device_memory_properties(gpu),
                pool: vk::CommandPool::null(),
                set_layout: vk::DescriptorSetLayout::null(),
                set_pool: vk::DescriptorPool::null(),
                set: vk::DescriptorSet::null(),
                layout: vk::PipelineLayout::null(),
                pipelines: Vec::new(),
                device,
                _instance: instance,
            };
            opened.pool = opened.device.create_command_pool(&pool, None)?;
            opened.create_set()?;
            opened.layout =
                opened.device.create_pipeline_layout(&layout.set_layouts(&[opened.set_layout]), None)?;
            Ok(opened)
        }
    }

    fn create_set(&mut self) -> VkResult<()> {
        let binding =
            vk::DescriptorSetLayoutBinding::default().descriptor_type(DESCRIPTOR_TYPE).descriptor_count(1);
        let bindings = [binding.stage_flags(vk::ShaderStageFlags::COMPUTE)];
        let layout = vk::DescriptorSetLayoutCreateInfo::default().bindings(&bindings);
        let sizes = [vk::DescriptorPoolSize { ty: DESCRIPTOR_TYPE, descriptor_count: 1 }];
        let pool = vk::DescriptorPoolCreateInfo::default().max_sets(1).pool_sizes(&sizes);
        // SAFETY: the pool has room for the set.
        unsafe {
            self.set_layout = self.device.create_descriptor_set_layout(&layout, None)?;
            self.set_pool = self.device.create_descriptor_pool(&pool, None)?;
            let layouts = [self.set_layout];
            let info =
                vk::DescriptorSetAllocateInfo::default().descriptor_pool(self.set_pool).set_layouts(&layouts);
            self.set = self.device.allocate_descriptor_sets(&info)?[0];
        }
        Ok(())
    }

    fn name(&self, object: impl vk::Handle, name: &CStr) -> VkResult<()> {
        let info = vk::DebugUtilsObjectNameInfoEXT::default().object_handle(object).object_name(name);
        // SAFETY: every caller has just created the object.
        unsafe { self.debug.set_debug_utils_object_name(&info) }
    }

    pub fn pipeline(&mut self, name: &CStr, spirv: &[u8]) -> Result<vk::Pipeline, Error> {
        let code = ash::util::read_spv(&mut Cursor::new(spirv))?;
        // SAFETY: the built-in shaders are valid and fit the layout.
        let created = unsafe {
            let module =
                self.device.create_shader_module(&vk::ShaderModuleCreateInfo::default().code(&code), None)?;
            let stage = vk::PipelineShaderStageCreateInfo::default()
                .stage(vk::ShaderStageFlags::COMPUTE)
                .module(module)
                .name(c"main");
            let info = vk::ComputePipelineCreateInfo::default().stage(stage).layout(self.layout);
            let created = self.device.create_compute_pipelines(vk::PipelineCache::null(), &[info], None);
            self.device.destroy_shader_module(module, None);
            created
        };
        let pipeline = created.map_err(|(_, error)| error)?[0];
        self.pipelines.push(pipeline);
        self.name(pipeline, name)?;
        Ok(pipeline)
    }

    pub fn create_buffer(&self, name: &CStr, size: u64) -> Result<Buffer, Error> {
        let usage = vk::BufferUsageFlags::STORAGE_BUFFER | vk::BufferUsageFlags::TRANSFER_DST;
        // SAFETY: the memory meets the buffer's requirements.
        unsafe {
            let handle =
                self.device.create_buffer(&vk::BufferCreateInfo::default().size(size).usage(usage), None)?;
            self.name(handle, name)?;
            let needs = self.device.get_buffer_memory_requirements(handle);
            let fits = |(memory, index): &(&vk::MemoryType, u32)| {
                needs.memory_type_bits >> index & 1 == 1
                    && memory.property_flags.contains(vk::MemoryPropertyFlags::DEVICE_LOCAL)
            };
            let (_, index) =
                self.memory.memory_types_as_slice().iter().zip(0..).find(fits).ok_or(Error::NoMemory)?;
            let allocation =
                vk::MemoryAllocateInfo::default().allocation_size(needs.size).memory_type_index(index);
            let memory = self.device.allocate_memory(&allocation, None)?;
            self.device.bind_buffer_memory(handle, memory, 0)?;
            Ok(Buffer { handle, memory })
        }
    }

    /// Writes the buffer into the descriptor set.
    pub fn describe(&self, buffer: &Buffer) {
        let buffers = [vk::DescriptorBufferInfo::default().buffer(buffer.handle).range(vk::WHOLE_SIZE)];
        let write = vk::WriteDescriptorSet::default().dst_set(self.set).descriptor_type(DESCRIPTOR_TYPE);
        // SAFETY: `run` waits for its work, so nothing uses the set.
        unsafe { self.device.update_descriptor_sets(&[write.buffer_info(&buffers)], &[]) };
    }

    pub fn destroy_buffer(&self, buffer: Buffer) {
        // SAFETY: `run` waits for its work, so nothing uses the buffer.
        unsafe {
            self.device.destroy_buffer(buffer.handle, None);
            self.device.free_memory(buffer.memory, None);
        }
    }

    /// Records a command buffer, submits it and waits for it.
    pub fn run(&self, name: &CStr, record: impl FnOnce(&Commands)) -> VkResult<()> {
        let info = vk::CommandBufferAllocateInfo::default().command_pool(self.pool).command_buffer_count(1);
        // SAFETY: the command buffer is new, and only this thread uses the pool and the queue.
        unsafe {
            let handle = self.device.allocate_command_buffers(&info)?[0];
            self.name(handle, name)?;
            self.device.begin_command_buffer(handle, &vk::CommandBufferBeginInfo::default())?;
            record(&Commands { gpu: self, handle });
            self.device.end_command_buffer(handle)?;
            let handles = [handle];
            let batch = vk::SubmitInfo::default().command_buffers(&handles);
            self.device.queue_submit(self.queue, &[batch], vk::Fence::null())?;
            self.device.queue_wait_idle(self.queue)
        }
    }
}

impl Drop for Gpu {
    fn drop(&mut self) {
        // SAFETY: `run` waits for its work, so nothing uses these.
        unsafe {
            self.pipelines.iter().for_each(|&pipeline| self.device.destroy_pipeline(pipeline, None));
            self.device.destroy_pipeline_layout(self.layout, None);
            self.device.destroy_descriptor_pool(self.set_pool, None);
            self.device.destroy_descriptor_set_layout(self.set_layout, None);
            self.device.destroy_command_pool(self.pool, None);
            self.device.destroy_device(None);
        }
    }
}

impl Commands<'_> {
    pub fn label(&self, name: &CStr, inside: impl FnOnce()) {
        let label = vk::DebugUtilsLabelEXT::default().label_name(name);
        // SAFETY: the command buffer is recording.
        unsafe {
            self.gpu.debug.cmd_begin_debug_utils_label(self.handle, &label);
            inside();
            self.gpu.debug.cmd_end_debug_utils_label(self.handle);
        }
    }

    pub fn clear(&self, buffer: &Buffer) {
        // SAFETY: the command buffer is recording, and the buffer allows transfers.
        unsafe { self.gpu.device.cmd_fill_buffer(self.handle, buffer.handle, 0, vk::WHOLE_SIZE, 0) };
    }

    pub fn bind_set(&self) {
        let (gpu, point) = (self.gpu, vk::PipelineBindPoint::COMPUTE);
        // SAFETY: the command buffer is recording, and the set fits the layout.
        unsafe { gpu.device.cmd_bind_descriptor_sets(self.handle, point, gpu.layout, 0, &[gpu.set], &[]) };
    }

    pub fn push(&self, bytes: &[u8]) {
        let stage = vk::ShaderStageFlags::COMPUTE;
        // SAFETY: the command buffer is recording, and the demo's constants fit the layout.
        unsafe { self.gpu.device.cmd_push_constants(self.handle, self.gpu.layout, stage, 0, bytes) };
    }

    pub fn dispatch(&self, pipeline: vk::Pipeline, groups: u32) {
        // SAFETY: the command buffer is recording, and no shader of the demo touches memory as it is run.
        unsafe {
            self.gpu.device.cmd_bind_pipeline(self.handle, vk::PipelineBindPoint::COMPUTE, pipeline);
            self.gpu.device.cmd_dispatch(self.handle, groups, 1, 1);
        }
    }

    pub fn barrier(&self) {
        let stage = vk::PipelineStageFlags::COMPUTE_SHADER;
        let memory = [vk::MemoryBarrier::default()
            .src_access_mask(vk::AccessFlags::SHADER_WRITE)
            .dst_access_mask(vk::AccessFlags::SHADER_READ)];
        let flags = vk::DependencyFlags::empty();
        // SAFETY: the command buffer is recording.
        unsafe { self.gpu.device.cmd_pipeline_barrier(self.handle, stage, stage, flags, &memory, &[], &[]) };
    }
}
