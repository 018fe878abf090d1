//! Several threads, queues, devices and instances, of which one is guilty.

use std::sync::Mutex;
use std::thread;

use ash::prelude::VkResult;

use crate::args::Args;
use crate::gpu::{Buffer, Commands, Device, DeviceOptions, Instance};
use crate::scene::{Plan, Scene};

/// Workers record, submit and make buffers at once. One more thread records the guilty frame
/// meanwhile, and the main thread submits it.
pub fn threads(args: &mut Args) -> VkResult<()> {
    let instance = Instance::new()?;
    let device = Device::new(&instance, Default::default())?;
    let queue = Mutex::new(device.queue(0)?);
    let scene = Scene::new(&device, Plan::from(args))?;

    let work = |worker: usize| -> VkResult<()> {
        let commands = Commands::primary(&device, 0)?;
        for round in 0..50 {
            let _staging = Buffer::new(&device, &format!("Staging {worker}.{round}"), 0x1000)?;
            commands.record(|commands| {
                commands.label(&format!("Worker {worker}"), || scene.simulate(commands))
            })?;
            queue.lock().unwrap().run(&[&commands])?;
        }
        Ok(())
    };
    let frame = Commands::primary(&device, 0)?;
    thread::scope(|scope| {
        let mut threads: Vec<_> = (0..4).map(|worker| scope.spawn(move || work(worker))).collect();
        threads.push(scope.spawn(|| frame.record(|commands| scene.frame(commands))));
        threads.into_iter().try_for_each(|thread| thread.join().unwrap())
    })?;
    scene.strike(&queue.lock().unwrap(), &[&frame])
}

/// The guilty dispatch runs on the compute queue, after a semaphore from the graphics queue, which
/// has a label open. The graphics queue is the one that reports the loss.
pub fn queues(args: &mut Args) -> VkResult<()> {
    let instance = Instance::new()?;
    let options = DeviceOptions { compute_queue: true, submit2: args.flag("submit2"), ..Default::default() };
    let device = Device::new(&instance, options)?;
    let (graphics, compute) = (device.queue(0)?, device.queue(1)?);
    let scene = Scene::new(&device, Plan::from(args))?;
    let (ready, done) = (device.semaphore()?, device.semaphore()?);

    let shadows = graphics.record(|commands| {
        commands.begin_label("Graphics");
        scene.simulate(commands);
    })?;
    let frame = compute.record(|commands| scene.frame(commands))?;
    let lighting = graphics.record(|commands| {
        scene.simulate(commands);
        commands.end_label();
    })?;
    scene.arm();
    graphics.submit(&[&shadows], &[], &[ready])?;
    compute.submit(&[&frame], &[ready], &[done])?;
    graphics.submit(&[&lighting], &[done], &[])?;
    graphics.wait_idle()
}

/// Two devices of one instance.
pub fn devices(args: &mut Args) -> VkResult<()> {
    let instance = Instance::new()?;
    beside_a_healthy_device(&instance, &instance, Plan::from(args))
}

/// Instances come and go, which unloads every layer each time. Then two live side by side.
pub fn instances(args: &mut Args) -> VkResult<()> {
    let plan = Plan::from(args);
    for round in 0..8 {
        let instance = Instance::new()?;
        if round % 2 == 1 {
            let device = Device::new(&instance, Default::default())?;
            Scene::new(&device, plan.healthy())?.play(&device.queue(0)?)?;
        }
    }
    beside_a_healthy_device(&Instance::new()?, &Instance::new()?, plan)
}

/// The healthy device works before and after the other one is lost.
fn beside_a_healthy_device(first: &Instance, second: &Instance, plan: Plan) -> VkResult<()> {
    let (healthy, guilty) =
        (Device::new(first, Default::default())?, Device::new(second, Default::default())?);
    let (queue, bystander) = (healthy.queue(0)?, Scene::new(&healthy, plan.healthy())?);
    let work = queue.record(|commands| commands.label("Other device", || bystander.simulate(commands)))?;
    queue.run(&[&work])?;
    let outcome = Scene::new(&guilty, plan)?.play(&guilty.queue(0)?);
    queue.run(&[&work]).expect("the healthy device failed");
    outcome
}
