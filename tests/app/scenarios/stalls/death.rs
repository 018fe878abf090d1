//! Programs that wait to be killed.

use std::io::{self, PipeWriter, Read, Write};
use std::time::Duration;
use std::{mem, process, thread};

use ash::prelude::VkResult;

use super::control;
use crate::args::Args;
use crate::gpu::{Buffer, Device, Instance};
use crate::scene::{Plan, Scene};

const LONGEST_DELAY_MICROSECONDS: u64 = 20_000;

/// Makes `devices=` devices that each render a frame, and awaits orders. `destroyed` first destroys them.
pub fn hold(args: &mut Args) -> VkResult<()> {
    let (count, plan) = (args.choice("devices", &[("1", 1), ("0", 0), ("2", 2)]), Plan::from(args));
    let instance = Instance::new()?;
    let mut devices = Vec::new();
    for _ in 0..count {
        let device = Device::new(&instance, Default::default())?;
        Scene::new(&device, plan)?.play(&device.queue(0)?)?;
        devices.push(device);
    }
    if args.flag("destroyed") {
        devices.clear();
    }
    control::obey(|| Ok(()))
}

/// Forks `count=` busy programs in turn, and sends each SIGKILL at a moment that `seed=` decides: one in
/// four while it starts, and the others in their frame loop. It prints `killed PID starting|busy`.
pub fn kills(args: &mut Args) -> VkResult<()> {
    let mut number = |key| -> u64 { args.value(key).and_then(|text| text.parse().ok()).expect(key) };
    let (count, mut random) = (number("count"), number("seed"));
    let plan = Plan::from(args);
    // The children inherit the loaded driver, which saves most of their start.
    let _instance = Instance::new()?;
    for index in 0..count {
        let (mut milestones, writer) = io::pipe().unwrap();
        // SAFETY: the only other threads are the driver's idle ones, which hold no lock.
        let child = unsafe { libc::fork() };
        assert!(child >= 0, "cannot fork");
        if child == 0 {
            eprintln!("the child failed: {:?}", be_busy(plan, writer));
            process::abort();
        }
        drop(writer);
        let (phase, passed) = if index % 4 == 0 { ("starting", 1) } else { ("busy", 2) };
        milestones.read_exact(&mut [0; 2][..passed]).expect("the child ended by itself");
        // Knuth's linear congruential generator.
        random = random.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        thread::sleep(Duration::from_micros((random >> 33) % LONGEST_DELAY_MICROSECONDS));
        // SAFETY: the child is ours, and zero is a valid `siginfo_t`.
        unsafe {
            libc::kill(child, libc::SIGKILL);
            // Left as a zombie, it shows its signal on any kernel.
            libc::waitid(libc::P_PID, child as _, &mut mem::zeroed(), libc::WEXITED | libc::WNOWAIT);
        }
        println!("killed {child} {phase}");
    }
    Ok(())
}

/// Writes one byte when it has an instance, and another after its first frame.
fn be_busy(plan: Plan, mut milestones: PipeWriter) -> VkResult<()> {
    let instance = Instance::new()?;
    milestones.write_all(&[0]).unwrap();
    let device = Device::new(&instance, Default::default())?;
    let (queue, scene) = (device.queue(0)?, Scene::new(&device, plan)?);
    let frame = queue.record(|commands| scene.frame(commands))?;
    queue.run(&[&frame])?;
    milestones.write_all(&[0]).unwrap();
    thread::scope(|threads| {
        threads.spawn(|| while Buffer::new(&device, "Streamed", 0x1000).is_ok() {});
        loop {
            frame.record(|commands| scene.frame(commands)).and_then(|()| queue.run(&[&frame])).unwrap();
        }
    })
}
