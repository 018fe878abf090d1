//! Parts of Vulkan whose rules limit what a layer may add, or what it can know.

mod implicit;
mod passes;
mod sparse;

use std::ffi::c_void;

use ash::prelude::VkResult;
use ash::{ext, vk};

use crate::args::Args;
use crate::gpu::{Buffer, Device, DeviceOptions, Instance};
use crate::rig;
use crate::scene::{GUILTY_COUNT, Plan, Scene};

pub const ALL: &[(&str, super::Scenario)] = &[
    ("hazard", hazard),
    ("implicit", implicit::run),
    ("messenger", messenger),
    ("multiview", passes::multiview),
    ("recover", recover),
    ("sparse", sparse::run),
    ("suspended", passes::suspended),
    ("upload", upload),
];

/// Reads what it has just written, with no barrier. Synchronization validation that says nothing is not running.
fn hazard(_: &mut Args) -> VkResult<()> {
    let instance = Instance::new()?;
    let device = Device::new(&instance, Default::default())?;
    let buffer = |name| Buffer::new(&device, name, 4);
    let (first, second, third) = (buffer("First")?, buffer("Second")?, buffer("Third")?);
    device.queue(0)?.record(|commands| {
        commands.copy(first.raw, second.raw, 4);
        commands.copy(second.raw, third.raw, 4);
    })?;
    Ok(())
}

/// Sends a message to a debug messenger of its own, and renders the frame.
fn messenger(args: &mut Args) -> VkResult<()> {
    unsafe extern "system" fn hear(
        _: vk::DebugUtilsMessageSeverityFlagsEXT,
        _: vk::DebugUtilsMessageTypeFlagsEXT,
        data: *const vk::DebugUtilsMessengerCallbackDataEXT,
        _: *mut c_void,
    ) -> vk::Bool32 {
        // SAFETY: the loader passes valid data.
        println!("heard {:?}", unsafe { (*data).message_as_c_str() }.unwrap_or_default());
        vk::FALSE
    }

    let instance = Instance::new()?;
    let utils = ext::debug_utils::Instance::new(&instance.entry, &instance.raw);
    let (severity, kind) =
        (vk::DebugUtilsMessageSeverityFlagsEXT::ERROR, vk::DebugUtilsMessageTypeFlagsEXT::PERFORMANCE);
    let info = vk::DebugUtilsMessengerCreateInfoEXT::default()
        .message_severity(severity)
        .message_type(kind)
        .pfn_user_callback(Some(hear));
    // SAFETY: the instance has the extension, and outlives the messenger.
    unsafe {
        let messenger = utils.create_debug_utils_messenger(&info, None)?;
        let data = vk::DebugUtilsMessengerCallbackDataEXT::default().message(c"hello");
        utils.submit_debug_utils_message(severity, kind, &data);
        let device = Device::new(&instance, Default::default())?;
        let outcome = Scene::new(&device, Plan::from(args))?.play(&device.queue(0)?);
        utils.destroy_debug_utils_messenger(messenger, None);
        outcome
    }
}

/// Renders the frame. If that loses the device, it renders a healthy one on a new device.
fn recover(args: &mut Args) -> VkResult<()> {
    let (plan, instance) = (Plan::from(args), Instance::new()?);
    let render = |plan| {
        let device = Device::new(&instance, Default::default())?;
        Scene::new(&device, plan)?.play(&device.queue(0)?)
    };
    match render(plan) {
        Err(vk::Result::ERROR_DEVICE_LOST) => {
            println!("starting again");
            rig::disarm();
            render(plan.healthy())
        }
        outcome => outcome,
    }
}

/// A transfer-only queue makes three copies, and then the frame follows. With `stuck`, the second never ends.
fn upload(args: &mut Args) -> VkResult<()> {
    let instance = Instance::new()?;
    let device = Device::new(&instance, DeviceOptions { transfer_queue: true, ..Default::default() })?;
    let (graphics, transfer) = (device.queue(0)?, device.queue(2)?);
    let scene = Scene::new(&device, Plan::from(args))?;
    let buffer = |name| Buffer::new(&device, name, 1 << 16);
    let staging = buffer("Staging")?;
    let mut parts = Vec::new();
    for (name, words) in [("Fonts", 6), ("Terrain", GUILTY_COUNT), ("Sounds", 9)] {
        parts.push((name, buffer(name)?, 4 * u64::from(words)));
    }
    let copies = transfer.record(|commands| {
        commands.label("Upload", || {
            for (name, buffer, size) in &parts {
                commands.label(name, || commands.copy(staging.raw, buffer.raw, *size));
            }
        });
    })?;
    if args.flag("stuck") {
        rig::arm(GUILTY_COUNT, None);
    }
    transfer.run(&[&copies])?;
    scene.play(&graphics)
}
