//! What programs do once the device is lost.

use std::io;

use ash::prelude::VkResult;
use ash::vk;

use crate::args::Args;
use crate::gpu::{Device, Instance, Queue};
use crate::rig;
use crate::scene::{Bug, Plan, Scene};

const LOST: VkResult<()> = Err(vk::Result::ERROR_DEVICE_LOST);

/// Loses a device, and calls `react` before anything is destroyed.
fn after_loss(args: &mut Args, react: impl FnOnce(&Queue, &Scene) -> VkResult<()>) -> VkResult<()> {
    let instance = Instance::new()?;
    let device = Device::new(&instance, Default::default())?;
    let (queue, scene) = (device.queue(0)?, Scene::new(&device, Plan::from(args))?);
    assert_eq!(scene.play(&queue), LOST);
    react(&queue, &scene)?;
    LOST
}

pub fn abort(args: &mut Args) -> VkResult<()> {
    after_loss(args, |_, _| std::process::abort())
}

pub fn retry(args: &mut Args) -> VkResult<()> {
    after_loss(args, |queue, scene| {
        let next = queue.record(|commands| scene.next_frame(commands))?;
        for _ in 0..1000 {
            assert_eq!(queue.submit(&[&next], &[], &[]), LOST);
            assert_eq!(queue.wait_idle(), LOST);
        }
        Ok(())
    })
}

/// Keeps the lost device, and makes no more Vulkan calls until standard input ends.
pub fn carry_on(args: &mut Args) -> VkResult<()> {
    after_loss(args, |_, _| {
        println!("carrying on");
        io::copy(&mut io::stdin(), &mut io::sink()).expect("cannot read standard input");
        Ok(())
    })
}

/// Loses a device to `bug=` and a second one to a hang, then finishes on a third.
pub fn recreate(args: &mut Args) -> VkResult<()> {
    let plan = Plan::from(args);
    let instance = Instance::new()?;
    for (bug, expected) in [(plan.bug, LOST), (Bug::Hang, LOST), (Bug::None, Ok(()))] {
        rig::disarm();
        let device = Device::new(&instance, Default::default())?;
        assert_eq!(Scene::new(&device, Plan { bug, ..plan })?.play(&device.queue(0)?), expected);
    }
    Ok(())
}
