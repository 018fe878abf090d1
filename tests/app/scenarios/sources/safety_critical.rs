//! A program that uses Vulkan SC's fault callback and `vkGetFaultData`.

use std::ptr;

use ash::prelude::VkResult;
use ash::vk;

use super::command;
use crate::args::Args;
use crate::gpu::{Device, Instance, Naming, Pipeline};

/// `VkFaultData`.
#[repr(C)]
#[derive(Clone, Copy)]
struct Fault {
    s_type: i32,
    p_next: usize,
    level: i32,
    kind: i32,
}

/// The simulated driver's own struct for the chain of a `VkFaultData`.
#[repr(C)]
#[derive(Clone, Copy)]
struct Detail {
    s_type: i32,
    p_next: usize,
    code: i32,
}

/// `VkFaultCallbackInfo`.
#[repr(C)]
struct CallbackInfo {
    s_type: i32,
    p_next: usize,
    fault_count: u32,
    faults: *mut Fault,
    callback: unsafe extern "system" fn(vk::Bool32, u32, *const Fault),
}

type Query = unsafe extern "system" fn(vk::Device, i32, *mut vk::Bool32, *mut u32, *mut Fault) -> vk::Result;

unsafe extern "system" fn callback(unrecorded: vk::Bool32, count: u32, faults: *const Fault) {
    let thread = std::thread::current();
    // SAFETY: the driver passes that many.
    for fault in unsafe { std::slice::from_raw_parts(faults, count as usize) } {
        let name = thread.name().unwrap_or("another thread");
        println!("called back on {name}: level {} type {} unrecorded {unrecorded}", fault.level, fault.kind);
    }
}

/// Prints one answer, and gives its count. No room asks for the count alone.
fn ask(device: &Device, room: u32) -> u32 {
    let mut details = vec![Detail { s_type: 2_000_000_000, p_next: 0, code: -1 }; room as usize];
    let blank =
        |detail| Fault { s_type: 1_000_298_007, p_next: ptr::from_mut(detail) as usize, level: -1, kind: -1 };
    let mut faults = Vec::from_iter(details.iter_mut().map(blank));
    let (mut unrecorded, mut count) = (u32::MAX, room);
    let array = if room == 0 { ptr::null_mut() } else { faults.as_mut_ptr() };
    // SAFETY: that is the command's type, and the array has `count` entries.
    let result = unsafe {
        command::<Query>(device, c"vkGetFaultData")(
            device.raw.handle(),
            0,
            &mut unrecorded,
            &mut count,
            array,
        )
    };
    println!("room {room}: {result:?}, count {count}, unrecorded {unrecorded}");
    for (fault, detail) in faults.iter().zip(details).take(count as usize) {
        println!("queried with room {room}: level {} type {}", fault.level, fault.kind);
        println!("detail with room {room}: {}", detail.code);
    }
    count
}

/// A guilty dispatch that needs nothing beyond Vulkan 1.0.
fn strike(device: &Device) -> VkResult<()> {
    let (queue, pipeline) = (device.queue(0)?, Pipeline::compute(device, "EmitParticles", "idle.comp")?);
    let frame = queue.record(|commands| {
        pipeline.bind(commands, &[]);
        commands.label("Particles", || commands.dispatch(1));
    })?;
    queue.run(&[&frame])
}

/// Takes `no-callback` and `no-version`. After the frame it asks for the count, for one fault, for all, and again.
pub fn run(args: &mut Args) -> VkResult<()> {
    let version = if args.flag("no-version") { 0 } else { vk::API_VERSION_1_2 };
    let info =
        CallbackInfo { s_type: 1_000_298_008, p_next: 0, fault_count: 0, faults: ptr::null_mut(), callback };
    let chain = if args.flag("no-callback") { ptr::null() } else { (&raw const info).cast() };
    let instance = Instance::with(version, Naming::DebugUtils)?;
    let features = vk::DeviceCreateInfo { p_next: chain, ..Default::default() };
    let device = Device::with_features(&instance, Default::default(), &[], features)?;
    ask(&device, 1);
    let result = strike(&device);
    let count = ask(&device, 0);
    for room in [1, count, count] {
        ask(&device, room);
    }
    result
}
