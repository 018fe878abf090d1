//! Programs that keep compiled shaders from one run to the next, or enable nothing that tracing needs.

use std::ffi::c_void;
use std::fs;

use ash::prelude::VkResult;
use ash::vk::{self, PipelineCreateFlags2KHR as Flags, ShaderStageFlags as Stage};
use ash::{ext, khr};

use crate::args::Args;
use crate::gpu::{
    Buffer, Commands, Device, DeviceOptions, Instance, Naming, PUSH_RANGES, Pipeline, Target, layout, spirv,
    stages,
};
use crate::scene::{GUILTY_COUNT, push_constants};

pub const ALL: &[(&str, super::Scenario)] = &[("deferred", deferred), ("keep", keep), ("modest", modest)];

/// Of `VK_KHR_pipeline_binary`, which ash does not have yet.
const CAPTURE_DATA: Flags = Flags::from_raw(0x8000_0000);

#[repr(C)]
struct PipelineBinaryFeatures(vk::StructureType, *mut c_void, vk::Bool32);

#[derive(Clone, Copy, PartialEq)]
enum Kept {
    Cache,
    Identifier,
    Binary,
    /// Only asks the driver to keep the data for a pipeline binary.
    Capture,
}

#[derive(Clone, Copy)]
struct Keeping {
    what: Kept,
    loads: bool,
    /// Gives the pipeline's flags through `VK_KHR_maintenance5`.
    wide_flags: bool,
}

fn keep(args: &mut Args) -> VkResult<()> {
    let kinds = [
        ("cache", Kept::Cache),
        ("identifier", Kept::Identifier),
        ("binary", Kept::Binary),
        ("capture", Kept::Capture),
    ];
    let what = args.choice("what", &kinds);
    let keeping = Keeping {
        what,
        loads: args.flag("load"),
        wide_flags: args.flag("wide-flags") || what == Kept::Capture,
    };
    let instance = Instance::with(vk::API_VERSION_1_3, Naming::DebugUtils)?;
    let device = keeping.device(&instance)?;
    let (layout, pool, queue) = (layout(&device)?, Buffer::new(&device, "Pool", 1 << 20)?, device.queue(0)?);
    let run = |bind: &dyn Fn(&Commands)| {
        queue.run(&[&queue.record(|commands| {
            bind(commands);
            let constants = push_constants(pool.address, false);
            // SAFETY: the command buffer is recording.
            unsafe { device.raw.cmd_push_constants(commands.raw, layout, Stage::ALL, 0, &constants) };
            commands.dispatch(GUILTY_COUNT);
        })?])
    };
    // SAFETY: the command buffer is recording, and each object is destroyed once, with the idle device.
    unsafe {
        if what == Kept::Binary {
            let shader = keeping.shader_object(&device)?;
            device.on_drop(move |device| device.shader_object.destroy_shader(shader, None));
            run(&|commands| {
                device.shader_object.cmd_bind_shaders(commands.raw, &[Stage::COMPUTE], &[shader])
            })?;
        } else {
            let pipeline = keeping.pipeline(&device, layout)?;
            device.on_drop(move |device| device.raw.destroy_pipeline(pipeline, None));
            run(&|commands| {
                device.raw.cmd_bind_pipeline(commands.raw, vk::PipelineBindPoint::COMPUTE, pipeline)
            })?;
        }
    }
    println!("sum {}", pool.sum(GUILTY_COUNT)?);
    Ok(())
}

impl Keeping {
    fn device(self, instance: &Instance) -> VkResult<Device<'_>> {
        let mut control = vk::PhysicalDevicePipelineCreationCacheControlFeatures::default()
            .pipeline_creation_cache_control(true);
        let mut identifiers =
            vk::PhysicalDeviceShaderModuleIdentifierFeaturesEXT::default().shader_module_identifier(true);
        let mut wide = vk::PhysicalDeviceMaintenance5FeaturesKHR::default().maintenance5(true);
        let mut binaries = PipelineBinaryFeatures(
            vk::StructureType::from_raw(1_000_483_000),
            std::ptr::null_mut(),
            vk::TRUE,
        );
        let (mut info, mut extensions) = (vk::DeviceCreateInfo::default(), Vec::new());
        if self.what == Kept::Capture {
            extensions.push(c"VK_KHR_pipeline_binary");
            info.p_next = (&raw mut binaries).cast();
        }
        if self.what == Kept::Identifier {
            extensions.push(ext::shader_module_identifier::NAME);
            info = info.push_next(&mut identifiers);
        }
        if self.wide_flags {
            extensions.push(khr::maintenance5::NAME);
            info = info.push_next(&mut wide);
        }
        let options = DeviceOptions { shader_objects: self.what == Kept::Binary, ..Default::default() };
        Device::with_extras(instance, options, &extensions, info.push_next(&mut control).p_next)
    }

    fn load(self, name: &str) -> Vec<u8> {
        if self.loads { fs::read(name).expect("nothing was kept") } else { Vec::new() }
    }

    fn save(self, name: &str, bytes: &[u8]) {
        if !self.loads {
            fs::write(name, bytes).unwrap();
        }
    }

    /// When it loads, it first asks for what needs no compiling, and prints whether there was any.
    fn pipeline(self, device: &Device, layout: vk::PipelineLayout) -> VkResult<vk::Pipeline> {
        let (code, data) = (spirv("emit.comp"), self.load("kept.cache"));
        // SAFETY: the structs outlive their calls, and a pipeline needs neither its module nor its cache.
        unsafe {
            let cache = device
                .raw
                .create_pipeline_cache(&vk::PipelineCacheCreateInfo::default().initial_data(&data), None)?;
            let module =
                device.raw.create_shader_module(&vk::ShaderModuleCreateInfo::default().code(&code), None)?;
            let create = |stage: vk::PipelineShaderStageCreateInfo, flags: Flags| {
                let mut wide = vk::PipelineCreateFlags2CreateInfoKHR::default().flags(flags);
                let info = vk::ComputePipelineCreateInfo::default().stage(stage).layout(layout);
                let info = match self.wide_flags {
                    true => info.push_next(&mut wide),
                    false => info.flags(vk::PipelineCreateFlags::from_raw(flags.as_raw() as u32)),
                };
                let cache = if self.what == Kept::Capture { vk::PipelineCache::null() } else { cache };
                device
                    .raw
                    .create_compute_pipelines(cache, &[info], None)
                    .map(|all| all[0])
                    .map_err(|(_, error)| error)
            };
            let stage = vk::PipelineShaderStageCreateInfo::default().stage(Stage::COMPUTE).name(c"main");
            let compile = || {
                create(
                    stage.module(module),
                    if self.what == Kept::Capture { CAPTURE_DATA } else { Flags::empty() },
                )
            };
            let pipeline = if self.loads {
                let cached = if self.what == Kept::Identifier {
                    let bytes = self.load("kept.identifier");
                    let mut identifier =
                        vk::PipelineShaderStageModuleIdentifierCreateInfoEXT::default().identifier(&bytes);
                    create(stage.push_next(&mut identifier), Flags::FAIL_ON_PIPELINE_COMPILE_REQUIRED)
                } else {
                    create(stage.module(module), Flags::FAIL_ON_PIPELINE_COMPILE_REQUIRED)
                };
                println!("cached {}", cached.is_ok());
                cached.or_else(|_| compile())?
            } else {
                compile()?
            };
            if self.what == Kept::Identifier {
                let mut found = vk::ShaderModuleIdentifierEXT::default();
                let identifiers =
                    ext::shader_module_identifier::Device::new(&device.instance.raw, &device.raw);
                (identifiers.fp().get_shader_module_identifier_ext)(device.raw.handle(), module, &mut found);
                self.save("kept.identifier", found.identifier_as_slice());
            }
            self.save("kept.cache", &device.raw.get_pipeline_cache_data(cache)?);
            device.raw.destroy_shader_module(module, None);
            device.raw.destroy_pipeline_cache(cache, None);
            Ok(pipeline)
        }
    }

    fn shader_object(self, device: &Device) -> VkResult<vk::ShaderEXT> {
        // The allocator gives these the 16-byte alignment that a binary needs.
        let (code, binary) = (spirv("emit.comp"), self.load("kept.binary"));
        let mut info = vk::ShaderCreateInfoEXT::default()
            .stage(Stage::COMPUTE)
            .name(c"main")
            .push_constant_ranges(&PUSH_RANGES);
        (info.code_type, info.p_code, info.code_size) = match self.loads {
            true => (vk::ShaderCodeTypeEXT::BINARY, binary.as_ptr().cast(), binary.len()),
            false => (vk::ShaderCodeTypeEXT::SPIRV, code.as_ptr().cast(), code.len() * 4),
        };
        // SAFETY: the code outlives the call.
        unsafe {
            let shader = device.shader_object.create_shaders(&[info], None).map_err(|(_, error)| error)?[0];
            self.save("kept.binary", &device.shader_object.get_shader_binary_data(shader)?);
            Ok(shader)
        }
    }
}

fn modest(args: &mut Args) -> VkResult<()> {
    let versions = [("1.0", vk::API_VERSION_1_0), ("1.1", vk::API_VERSION_1_1), ("1.2", vk::API_VERSION_1_2)];
    let instance = Instance::with(args.choice("api", &versions), Naming::DebugUtils)?;
    let extension = args.flag("ext-addresses").then_some(ext::buffer_device_address::NAME);
    // Nobody can change the features behind a struct of unknown size.
    let mut features = vk::PhysicalDeviceFeatures2::default();
    let unknown = vk::BaseOutStructure {
        s_type: vk::StructureType::from_raw(1_000_999_000),
        p_next: (&raw mut features).cast(),
        ..Default::default()
    };
    let p_next = if args.flag("unknown-first") { (&raw const unknown).cast() } else { std::ptr::null() };
    let info = vk::DeviceCreateInfo { p_next, ..Default::default() };
    let device = Device::with_features(&instance, Default::default(), extension.as_slice(), info)?;
    let (queue, count) = (device.queue(0)?, Pipeline::compute(&device, "Count", "modest.comp")?);
    if args.flag("fragment") {
        Pipeline::graphics(&device, "Shade", &Target::new(&device, "Colour")?, "cover.vert", "modest.frag")?;
    }
    queue.run(&[&queue.record(|commands| {
        count.bind(commands, &[]);
        commands.dispatch(8);
    })?])
}

/// Builds a ray tracing library and links it, each deferred, and keeps the cache of the linking.
fn deferred(_: &mut Args) -> VkResult<()> {
    let instance = Instance::new()?;
    let features = vk::PhysicalDeviceRayTracingPipelineFeaturesKHR::default().ray_tracing_pipeline(true);
    let extensions = [
        khr::pipeline_library::NAME,
        khr::deferred_host_operations::NAME,
        khr::acceleration_structure::NAME,
        khr::ray_tracing_pipeline::NAME,
    ];
    let device =
        Device::with_extras(&instance, Default::default(), &extensions, (&raw const features).cast())?;
    let rays = khr::ray_tracing_pipeline::Device::new(&instance.raw, &device.raw);
    let operations = khr::deferred_host_operations::Device::new(&instance.raw, &device.raw);
    let (stages, unused) = (stages(&device, &["emit.rgen"])?, vk::SHADER_UNUSED_KHR);
    let groups = [vk::RayTracingShaderGroupCreateInfoKHR::default()
        .closest_hit_shader(unused)
        .any_hit_shader(unused)
        .intersection_shader(unused)];
    let interface = vk::RayTracingPipelineInterfaceCreateInfoKHR::default();
    let base =
        vk::RayTracingPipelineCreateInfoKHR::default().layout(layout(&device)?).library_interface(&interface);
    // SAFETY: the structs outlive each operation, and each object is destroyed once, when it is no longer used.
    unsafe {
        let build = |cache, info: vk::RayTracingPipelineCreateInfoKHR| -> VkResult<vk::Pipeline> {
            let (operation, mut pipeline) =
                (operations.create_deferred_operation(None)?, vk::Pipeline::null());
            let create = rays.fp().create_ray_tracing_pipelines_khr;
            let result =
                create(device.raw.handle(), operation, cache, 1, &info, std::ptr::null(), &mut pipeline);
            println!("{result:?}");
            if result == vk::Result::OPERATION_DEFERRED_KHR {
                operations.deferred_operation_join(operation)?;
            }
            operations.get_deferred_operation_result(operation)?;
            operations.destroy_deferred_operation(operation, None);
            device.on_drop(move |device| device.raw.destroy_pipeline(pipeline, None));
            Ok(pipeline)
        };
        let part = base.flags(vk::PipelineCreateFlags::LIBRARY_KHR).stages(&stages).groups(&groups);
        let parts = [build(vk::PipelineCache::null(), part)?];
        let cache = device.raw.create_pipeline_cache(&Default::default(), None)?;
        build(cache, base.library_info(&vk::PipelineLibraryCreateInfoKHR::default().libraries(&parts)))?;
        fs::write("kept.cache", device.raw.get_pipeline_cache_data(cache)?).unwrap();
        device.raw.destroy_pipeline_cache(cache, None);
    }
    Ok(())
}
