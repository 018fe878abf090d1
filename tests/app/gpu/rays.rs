//! Ray tracing: a scene of one box, a pipeline with every stage, and its shader table.

use ash::prelude::VkResult;
use ash::{khr, vk};

use super::pipeline::{layout, stages};
use super::{Buffer, Commands, Device, Pipeline, Queue};

/// Ray generation, miss, hit and callable, in that order.
const GROUPS: usize = 4;
/// Vulkan's fixed size of a group's handle, and the most that a driver may ask a table to be aligned to.
const HANDLE: usize = 32;
const TABLE_ALIGNMENT: usize = 64;
const SCRATCH_ALIGNMENT: u64 = 256;

fn functions(device: &Device) -> khr::ray_tracing_pipeline::Device {
    khr::ray_tracing_pipeline::Device::new(&device.instance.raw, &device.raw)
}

impl Pipeline {
    /// `shaders` are for ray generation, miss, intersection, any hit, closest hit and a call, in that order.
    pub fn ray_tracing(device: &Device, name: &str, shaders: &[&str]) -> VkResult<Self> {
        let unused = vk::SHADER_UNUSED_KHR;
        let group = |kind, [general, intersection, any_hit, closest_hit]: [u32; 4]| {
            vk::RayTracingShaderGroupCreateInfoKHR::default()
                .ty(kind)
                .general_shader(general)
                .intersection_shader(intersection)
                .any_hit_shader(any_hit)
                .closest_hit_shader(closest_hit)
        };
        let general =
            |index| group(vk::RayTracingShaderGroupTypeKHR::GENERAL, [index, unused, unused, unused]);
        let hit = group(vk::RayTracingShaderGroupTypeKHR::PROCEDURAL_HIT_GROUP, [unused, 2, 3, 4]);
        let groups: [_; GROUPS] = [general(0), general(1), hit, general(5)];
        let (layout, stages) = (layout(device)?, stages(device, shaders)?);
        let info = vk::RayTracingPipelineCreateInfoKHR::default()
            .stages(&stages)
            .groups(&groups)
            .max_pipeline_ray_recursion_depth(1)
            .layout(layout);
        // SAFETY: all that `info` points to outlives the call.
        let created = unsafe {
            functions(device).create_ray_tracing_pipelines(
                Default::default(),
                Default::default(),
                &[info],
                None,
            )
        };
        let pipeline = created.map_err(|(_, error)| error)?[0];
        Self::adopt(device, name, layout, vk::PipelineBindPoint::RAY_TRACING_KHR, pipeline)
    }

    pub fn shader_table<'a>(&self, device: &'a Device<'a>) -> VkResult<ShaderTable<'a>> {
        // SAFETY: the pipeline has that many groups.
        let handles = unsafe {
            functions(device).get_ray_tracing_shader_group_handles(
                self.raw(),
                0,
                GROUPS as u32,
                GROUPS * HANDLE,
            )?
        };
        let padded =
            handles.chunks(HANDLE).flat_map(|handle| [handle, &[0; TABLE_ALIGNMENT - HANDLE]].concat());
        let (bytes, usage) = (Vec::from_iter(padded), vk::BufferUsageFlags::SHADER_BINDING_TABLE_KHR);
        let buffer = Buffer::with_usage(device, "Shader table", bytes.len() as u64, usage)?;
        buffer.write(&bytes)?;
        Ok(ShaderTable(buffer))
    }
}

pub struct ShaderTable<'a>(Buffer<'a>);

impl ShaderTable<'_> {
    pub fn trace_rays(&self, commands: &Commands, vk::Extent2D { width, height }: vk::Extent2D) {
        let size = TABLE_ALIGNMENT as u64;
        let [generation, miss, hit, call]: [_; GROUPS] = std::array::from_fn(|index| {
            let device_address = self.0.address + index as u64 * size;
            vk::StridedDeviceAddressRegionKHR { device_address, stride: size, size }
        });
        // SAFETY: the command buffer is recording.
        unsafe {
            functions(commands.device).cmd_trace_rays(
                commands.raw,
                &generation,
                &miss,
                &hit,
                &call,
                width,
                height,
                1,
            )
        }
    }
}

/// An acceleration structure with a box from -1 to 1.
pub struct BoxScene<'a> {
    pub address: u64,
    _storage: [Buffer<'a>; 2],
}

impl<'a> BoxScene<'a> {
    pub fn build(device: &'a Device<'a>, queue: &Queue) -> VkResult<Self> {
        let input = |bytes: Vec<u8>| {
            let usage = vk::BufferUsageFlags::ACCELERATION_STRUCTURE_BUILD_INPUT_READ_ONLY_KHR;
            let buffer = Buffer::with_usage(device, "Geometry", bytes.len() as u64, usage)?;
            buffer.write(&bytes)?;
            VkResult::Ok((vk::DeviceOrHostAddressConstKHR { device_address: buffer.address }, buffer))
        };
        let floats = |values: &[f32]| Vec::from_iter(values.iter().flat_map(|value| value.to_le_bytes()));
        let geometry =
            |kind, data| vk::AccelerationStructureGeometryKHR::default().geometry_type(kind).geometry(data);

        let (data, _corners) = input(floats(&[-1.0, -1.0, -1.0, 1.0, 1.0, 1.0]))?;
        let aabbs = vk::AccelerationStructureGeometryAabbsDataKHR::default().data(data).stride(24);
        let boxes = geometry(vk::GeometryTypeKHR::AABBS, vk::AccelerationStructureGeometryDataKHR { aabbs })
            .flags(vk::GeometryFlagsKHR::NO_DUPLICATE_ANY_HIT_INVOCATION);
        let (bottom_address, bottom) =
            build_level(device, queue, vk::AccelerationStructureTypeKHR::BOTTOM_LEVEL, boxes)?;

        // A `VkAccelerationStructureInstanceKHR`: no transform, a full mask, and the box.
        let identity = floats(&[1.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0]);
        let (data, _instance) =
            input([&identity[..], &[0, 0, 0, 0xff, 0, 0, 0, 0], &bottom_address.to_le_bytes()].concat())?;
        let instances = vk::AccelerationStructureGeometryInstancesDataKHR::default().data(data);
        let scene =
            geometry(vk::GeometryTypeKHR::INSTANCES, vk::AccelerationStructureGeometryDataKHR { instances });
        let (address, top) = build_level(device, queue, vk::AccelerationStructureTypeKHR::TOP_LEVEL, scene)?;
        Ok(Self { address, _storage: [bottom, top] })
    }
}

/// Builds a structure of one primitive, and gives its address and storage.
fn build_level<'a>(
    device: &'a Device<'a>,
    queue: &Queue,
    level: vk::AccelerationStructureTypeKHR,
    geometry: vk::AccelerationStructureGeometryKHR,
) -> VkResult<(u64, Buffer<'a>)> {
    let structures = khr::acceleration_structure::Device::new(&device.instance.raw, &device.raw);
    let geometries = [geometry];
    let info = vk::AccelerationStructureBuildGeometryInfoKHR::default().ty(level).geometries(&geometries);
    let (mut sizes, on_device) = (Default::default(), vk::AccelerationStructureBuildTypeKHR::DEVICE);
    // SAFETY: the structs outlive their calls, the command buffer is recording, and the structure is destroyed
    // once, with the idle device.
    unsafe {
        structures.get_acceleration_structure_build_sizes(on_device, &info, &[1], &mut sizes);
        let usage = vk::BufferUsageFlags::ACCELERATION_STRUCTURE_STORAGE_KHR;
        let storage = Buffer::with_usage(device, "Scene", sizes.acceleration_structure_size, usage)?;
        let scratch = Buffer::new(device, "Scratch", sizes.build_scratch_size + SCRATCH_ALIGNMENT)?;
        let create = vk::AccelerationStructureCreateInfoKHR::default()
            .ty(level)
            .buffer(storage.raw)
            .size(storage.size);
        let structure = structures.create_acceleration_structure(&create, None)?;
        let info = info.dst_acceleration_structure(structure).scratch_data(vk::DeviceOrHostAddressKHR {
            device_address: scratch.address.next_multiple_of(SCRATCH_ALIGNMENT),
        });
        let range = vk::AccelerationStructureBuildRangeInfoKHR::default().primitive_count(1);
        queue.run(&[&queue.record(|commands| {
            structures.cmd_build_acceleration_structures(commands.raw, &[info], &[&[range]]);
            commands.barrier();
        })?])?;
        let address = structures.get_acceleration_structure_device_address(
            &vk::AccelerationStructureDeviceAddressInfoKHR::default().acceleration_structure(structure),
        );
        device.on_drop(move |_| structures.destroy_acceleration_structure(structure, None));
        Ok((address, storage))
    }
}
