//! Timeline semaphores, events and fences. Each lives as long as its device.

use ash::prelude::VkResult;
use ash::vk;

use crate::gpu::{Commands, Device, Instance, Queue};

/// A timeline semaphore and one of its values.
pub type Point = (vk::Semaphore, u64);

pub fn device(instance: &Instance) -> VkResult<Device<'_>> {
    let core = Device::core_features();
    let mut newer =
        vk::PhysicalDeviceVulkan12Features::default().buffer_device_address(true).timeline_semaphore(true);
    let features = vk::DeviceCreateInfo::default().enabled_features(&core).push_next(&mut newer);
    Device::with_features(instance, Default::default(), &[], features)
}

pub fn timeline(device: &Device, name: &str, value: u64) -> VkResult<vk::Semaphore> {
    let mut kind = vk::SemaphoreTypeCreateInfo::default()
        .semaphore_type(vk::SemaphoreType::TIMELINE)
        .initial_value(value);
    let info = vk::SemaphoreCreateInfo::default().push_next(&mut kind);
    // SAFETY: the device has the feature.
    let semaphore = unsafe { device.raw.create_semaphore(&info, None)? };
    // SAFETY: it is destroyed once, with the idle device.
    device.on_drop(move |device| unsafe { device.raw.destroy_semaphore(semaphore, None) });
    device.name(semaphore, name).map(|()| semaphore)
}

pub fn event(device: &Device, name: &str) -> VkResult<vk::Event> {
    // SAFETY: the default info is valid.
    let event = unsafe { device.raw.create_event(&Default::default(), None)? };
    // SAFETY: it is destroyed once, with the idle device.
    device.on_drop(move |device| unsafe { device.raw.destroy_event(event, None) });
    device.name(event, name).map(|()| event)
}

pub fn fence(device: &Device, name: &str) -> VkResult<vk::Fence> {
    // SAFETY: the default info is valid.
    let fence = unsafe { device.raw.create_fence(&Default::default(), None)? };
    // SAFETY: it is destroyed once, with the idle device.
    device.on_drop(move |device| unsafe { device.raw.destroy_fence(fence, None) });
    device.name(fence, name).map(|()| fence)
}

pub fn signal(device: &Device, (semaphore, value): Point) -> VkResult<()> {
    // SAFETY: the semaphore is a timeline of this device.
    unsafe {
        device.raw.signal_semaphore(&vk::SemaphoreSignalInfo::default().semaphore(semaphore).value(value))
    }
}

pub fn wait(device: &Device, (semaphore, value): Point) -> VkResult<()> {
    let (semaphores, values) = ([semaphore], [value]);
    let info = vk::SemaphoreWaitInfo::default().semaphores(&semaphores).values(&values);
    // SAFETY: the semaphore is a timeline of this device.
    unsafe { device.raw.wait_semaphores(&info, u64::MAX) }
}

pub fn submit(
    queue: &Queue,
    commands: &Commands,
    waits: &[Point],
    signals: &[Point],
    fence: vk::Fence,
) -> VkResult<()> {
    let (waits, wait_values): (Vec<_>, Vec<_>) = waits.iter().copied().unzip();
    let (signals, signal_values): (Vec<_>, Vec<_>) = signals.iter().copied().unzip();
    let mut values = vk::TimelineSemaphoreSubmitInfo::default()
        .wait_semaphore_values(&wait_values)
        .signal_semaphore_values(&signal_values);
    let (buffers, stages) = ([commands.raw], vec![vk::PipelineStageFlags::ALL_COMMANDS; waits.len()]);
    let batch = vk::SubmitInfo::default()
        .push_next(&mut values)
        .wait_semaphores(&waits)
        .wait_dst_stage_mask(&stages)
        .command_buffers(&buffers)
        .signal_semaphores(&signals);
    // SAFETY: all that `batch` points to outlives the call.
    unsafe { commands.device.raw.queue_submit(queue.raw, &[batch], fence) }
}
