//! Programs at the edges of what Vulkan allows, or just past them in ways that drivers forgive.

use std::ffi::c_void;
use std::ptr::{null, null_mut};
use std::{fs, mem, process};

use ash::prelude::VkResult;
use ash::vk;

use crate::args::Args;
use crate::gpu::{Device, Instance, Naming, layout, spirv};

pub const ALL: &[(&str, super::Scenario)] = &[
    ("exit-in-handler", exit_in_handler),
    ("ignored-code", ignored_code),
    ("leave-device", leave_device),
    ("signal-zero", signal_zero),
];

/// In the first page, which is never mapped.
const WILD: usize = 0x100;

/// A struct of `VK_KHR_pipeline_binary`, which ash does not have yet.
#[repr(C)]
struct Binary<Members>(i32, *const c_void, Members);

#[repr(C)]
struct Handles(u32, *mut u64);

const FEATURES: i32 = 1_000_483_000;
const CREATE_INFO: i32 = 1_000_483_001;
const INFO: i32 = 1_000_483_002;
const HANDLES_INFO: i32 = 1_000_483_009;
const CAPTURE_DATA: vk::PipelineCreateFlags2KHR = vk::PipelineCreateFlags2KHR::from_raw(0x8000_0000);

fn ignored_code(_: &mut Args) -> VkResult<()> {
    type Create = unsafe extern "system" fn(
        vk::Device,
        &Binary<[u64; 3]>,
        *const c_void,
        &mut Binary<Handles>,
    ) -> vk::Result;
    type Destroy = unsafe extern "system" fn(vk::Device, u64, *const c_void);

    let instance = Instance::with(vk::API_VERSION_1_3, Naming::DebugUtils)?;
    let mut binaries = Binary(FEATURES, null(), vk::TRUE);
    let mut wide = vk::PhysicalDeviceMaintenance5FeaturesKHR::default().maintenance5(true);
    wide.p_next = (&raw mut binaries).cast();
    let extensions = [c"VK_KHR_pipeline_binary", ash::khr::maintenance5::NAME];
    let device = Device::with_extras(&instance, Default::default(), &extensions, (&raw mut wide).cast())?;
    let handle = device.raw.handle();
    let stage =
        vk::PipelineShaderStageCreateInfo::default().stage(vk::ShaderStageFlags::COMPUTE).name(c"main");
    let (plain, code) =
        (vk::ComputePipelineCreateInfo::default().layout(layout(&device)?), spirv("emit.comp"));
    // SAFETY: each name stands beside its type, the structs outlive their calls, and the wild pointer is ignored.
    unsafe {
        let find = |name: &std::ffi::CStr| instance.raw.get_device_proc_addr(handle, name.as_ptr()).unwrap();
        let create: Create = mem::transmute(find(c"vkCreatePipelineBinariesKHR"));
        let destroy: Destroy = mem::transmute(find(c"vkDestroyPipelineBinaryKHR"));
        let build = |info: vk::ComputePipelineCreateInfo| {
            let pipeline = device.raw.create_compute_pipelines(vk::PipelineCache::null(), &[info], None);
            let pipeline = pipeline.map_err(|(_, error)| error)?[0];
            device.on_drop(move |device| device.raw.destroy_pipeline(pipeline, None));
            VkResult::Ok(pipeline)
        };
        let mut module = vk::ShaderModuleCreateInfo::default().code(&code);
        let mut wild = vk::ShaderModuleCreateInfo { p_code: WILD as _, ..module };
        let mut flags = vk::PipelineCreateFlags2CreateInfoKHR::default().flags(CAPTURE_DATA);
        let first = build(plain.stage(stage.push_next(&mut module)).push_next(&mut flags))?;

        let source = Binary(CREATE_INFO, null(), [0, vk::Handle::as_raw(first), 0]);
        let mut made = Binary(HANDLES_INFO, null(), Handles(0, null_mut()));
        create(handle, &source, null(), &mut made).result()?;
        let mut handles = vec![0; made.2.0 as usize];
        made.2.1 = handles.as_mut_ptr();
        create(handle, &source, null(), &mut made).result()?;

        let given = Binary(INFO, null(), made.2);
        let info = vk::ComputePipelineCreateInfo { p_next: (&raw const given).cast(), ..plain };
        build(info.stage(stage.push_next(&mut wild)))?;
        handles.into_iter().for_each(|binary| destroy(handle, binary, null()));
    }
    Ok(())
}

/// As a game's crash handler does.
fn exit_in_handler(_: &mut Args) -> VkResult<()> {
    extern "C" fn leave(_: i32) {
        // SAFETY: the fault is in no allocator and no stream.
        unsafe { libc::exit(7) }
    }
    let instance = Instance::new()?;
    let device = Device::new(&instance, Default::default())?;
    let label = vk::DebugUtilsLabelEXT { p_label_name: WILD as _, ..Default::default() };
    // SAFETY: the fault is the purpose.
    unsafe {
        libc::signal(libc::SIGSEGV, leave as *const () as _);
        device.debug_utils.queue_begin_debug_utils_label(device.queue(0)?.raw, &label);
    }
    Ok(())
}

fn leave_device(_: &mut Args) -> VkResult<()> {
    let print_threads = |when| {
        for task in fs::read_dir("/proc/self/task").unwrap() {
            // A thread may end meanwhile.
            if let Ok(name) = fs::read_to_string(task.unwrap().path().join("comm")) {
                print!("{when} {name}");
            }
        }
    };
    let instance = Instance::new()?;
    let device = Device::new(&instance, Default::default())?;
    // The host never learns that this is complete.
    device.queue(0)?.submit(&[], &[], &[])?;
    std::thread::sleep(std::time::Duration::from_millis(100));
    print_threads("before");
    mem::forget(device);
    drop(instance);
    std::thread::sleep(std::time::Duration::from_millis(100));
    print_threads("after");
    Ok(())
}

/// Mesa answers this invalid value by losing the device.
fn signal_zero(_: &mut Args) -> VkResult<()> {
    let instance = Instance::new()?;
    let mut timelines = vk::PhysicalDeviceTimelineSemaphoreFeatures::default().timeline_semaphore(true);
    let device = Device::with_extras(&instance, Default::default(), &[], (&raw mut timelines).cast())?;
    let mut kind = vk::SemaphoreTypeCreateInfo::default().semaphore_type(vk::SemaphoreType::TIMELINE);
    // SAFETY: the structs outlive their calls.
    let result = unsafe {
        let semaphore =
            device.raw.create_semaphore(&vk::SemaphoreCreateInfo::default().push_next(&mut kind), None)?;
        device.raw.signal_semaphore(&vk::SemaphoreSignalInfo::default().semaphore(semaphore))
    };
    assert_eq!(result, Err(vk::Result::ERROR_DEVICE_LOST));
    process::exit(3)
}
