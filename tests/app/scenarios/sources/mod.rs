//! Programs that read fault data themselves. Each prints what it sees, so that runs can be compared.

mod checkpoints;
mod fault_info;
mod reports;
mod safety_critical;

use std::ffi::CStr;
use std::time::Duration;

use ash::prelude::VkResult;

use crate::args::Args;
use crate::gpu::{Device, Instance};
use crate::scene::{Plan, Scene};

pub const ALL: &[(&str, super::Scenario)] = &[
    ("checkpoints", checkpoints::run),
    ("fault-info", fault_info::run),
    ("leave", leave),
    ("paced", paced),
    ("reports", reports::run),
    ("sc", safety_critical::run),
];

/// A command that ash lacks.
///
/// # Safety
/// `F` is the command's type.
unsafe fn command<F>(device: &Device, name: &CStr) -> F {
    // SAFETY: the device is live, and the caller's promise.
    unsafe {
        let found = device.instance.raw.get_device_proc_addr(device.raw.handle(), name.as_ptr());
        std::mem::transmute_copy(&found.unwrap_or_else(|| panic!("the device lacks {name:?}")))
    }
}

fn number(args: &mut Args, key: &str, default: u64) -> u64 {
    args.value(key).map_or(default, |text| text.parse().expect("not a number"))
}

fn processor_time() -> Duration {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the call fills in the struct.
    unsafe { libc::clock_gettime(libc::CLOCK_PROCESS_CPUTIME_ID, &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

/// Renders the frame and then `frames=` innocent ones, each after a sleep of `pause=` milliseconds.
fn paced(args: &mut Args) -> VkResult<()> {
    let (frames, pause) = (number(args, "frames", 1), Duration::from_millis(number(args, "pause", 0)));
    let plan = Plan::from(args);
    let instance = Instance::new()?;
    let device = Device::new(&instance, Default::default())?;
    let (queue, scene) = (device.queue(0)?, Scene::new(&device, plan)?);
    let next = queue.record(|commands| scene.next_frame(commands))?;
    queue.run(&[&queue.record(|commands| scene.frame(commands))?])?;
    println!("the first wait succeeded");
    for _ in 0..frames {
        let before = processor_time();
        std::thread::sleep(pause);
        if pause >= Duration::from_secs(1) && processor_time() - before < pause / 2 {
            println!("the process rested");
        }
        queue.run(&[&next])?;
    }
    scene.print_sum()
}

/// Runs the frame and ends at once, `by=exit|_exit|abort`, with its device alive. It does not wait if `unwaited`.
fn leave(args: &mut Args) -> VkResult<()> {
    type End = fn() -> !;
    let endings: [(&str, End); 3] = [
        ("exit", || std::process::exit(0)),
        // SAFETY: it has no conditions.
        ("_exit", || unsafe { libc::_exit(0) }),
        ("abort", std::process::abort),
    ];
    let (end, is_unwaited, plan) = (args.choice("by", &endings), args.flag("unwaited"), Plan::from(args));
    let instance = Instance::new()?;
    let device = Device::new(&instance, Default::default())?;
    let (queue, scene) = (device.queue(0)?, Scene::new(&device, plan)?);
    let frame = queue.record(|commands| scene.frame(commands))?;
    let result = if is_unwaited { queue.submit(&[&frame], &[], &[]) } else { queue.run(&[&frame]) };
    println!("leaving after {result:?}");
    end()
}
