//! Waits and polls, which fail once the device is lost.
//!
//! A program takes a failed wait as leave to destroy what the work used. The real GPU may still be running
//! that work, so the real wait comes first.

use super::device::{Device, call};
use ash::vk;
use std::ffi::c_void;
use std::ptr::null;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

/// How often a waiting thread looks whether another has lost the device.
const SLICE: Duration = Duration::from_millis(100);
/// How long real work may take after the loss. What takes longer probably waits for a signal that the
/// program will no longer send.
const GRACE: Duration = Duration::from_secs(2);

/// Waits for `timeout` nanoseconds, but never for long on a lost device.
fn wait(device: &Device, timeout: u64, real_wait: impl Fn(u64) -> vk::Result) -> vk::Result {
    let (began, timeout) = (Instant::now(), Duration::from_nanos(timeout));
    while !device.is_lost() {
        let left = timeout.saturating_sub(began.elapsed());
        let result = real_wait(left.min(SLICE).as_nanos() as u64);
        if !device.is_lost() && (result != vk::Result::TIMEOUT || left <= SLICE) {
            return result;
        }
    }
    let grace = if device.gave_up_waiting.load(Ordering::Relaxed) { SLICE } else { GRACE };
    if real_wait(grace.as_nanos() as u64) == vk::Result::TIMEOUT {
        device.gave_up_waiting.store(true, Ordering::Relaxed);
    }
    device.answer(vk::Result::ERROR_DEVICE_LOST)
}

/// Lets the real work on a lost device's queue finish. A failed submission is leave to destroy, too.
///
/// # Safety
/// The caller has the queue to itself.
pub unsafe fn settle(device: &Device, queue: vk::Queue) -> Option<()> {
    let (next, handle, mut fence) = (&device.next, device.handle, vk::Fence::null());
    let (submit, real_wait, destroy) = (next.submit?, next.wait_fences?, next.destroy_fence?);
    // SAFETY: the caller's promise, and the fence is ours.
    unsafe {
        next.create_fence?(handle, &Default::default(), null(), &mut fence).result().ok()?;
        if submit(queue, 0, null(), fence) == vk::Result::SUCCESS {
            let _ = wait(device, 0, |timeout| real_wait(handle, 1, &fence, vk::TRUE, timeout));
            // A pending fence may not be destroyed, so it stays.
            real_wait(handle, 1, &fence, vk::TRUE, 0).result().ok()?;
        }
        destroy(handle, fence, null());
    }
    Some(())
}

pub unsafe extern "system" fn create_fence(
    handle: vk::Device,
    info: *const vk::FenceCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    created: *mut vk::Fence,
) -> vk::Result {
    // SAFETY: valid usage.
    unsafe {
        call(handle, |device| {
            let result = device.next.create_fence?(handle, info, allocator, created);
            if result == vk::Result::SUCCESS && device.is_lost() {
                device.update(|state| state.late_fences.insert(*created));
            }
            Some(result)
        })
    }
}

pub unsafe extern "system" fn fences(
    handle: vk::Device,
    count: u32,
    fences: *const vk::Fence,
    all: vk::Bool32,
    timeout: u64,
) -> vk::Result {
    // SAFETY: valid usage.
    unsafe {
        call(handle, |device| {
            let next = device.next.wait_fences?;
            Some(wait(device, timeout, |timeout| next(handle, count, fences, all, timeout)))
        })
    }
}

pub unsafe extern "system" fn fence_status(handle: vk::Device, fence: vk::Fence) -> vk::Result {
    // SAFETY: valid usage.
    unsafe {
        call(handle, |device| {
            let result = device.next.fence_status?(handle, fence);
            if !device.admits_loss() {
                return Some(result);
            }
            if device.update(|state| state.late_fences.contains(&fence)) != Some(true) {
                let _ = fences(handle, 1, &fence, vk::TRUE, 0);
            }
            Some(vk::Result::ERROR_DEVICE_LOST)
        })
    }
}

pub unsafe extern "system" fn semaphores(
    handle: vk::Device,
    info: *const vk::SemaphoreWaitInfo,
    timeout: u64,
) -> vk::Result {
    // SAFETY: valid usage.
    unsafe {
        call(handle, |device| {
            let next = device.next.wait_semaphores?;
            Some(wait(device, timeout, |timeout| next(handle, info, timeout)))
        })
    }
}

/// Declares hooks that make the real call and then fail if the device is lost.
macro_rules! failing_after_loss {
    ($($name:ident($handle:ident: $handle_type:ty $(, $argument:ident: $type:ty)*);)*) => {$(
        pub unsafe extern "system" fn $name($handle: $handle_type $(, $argument: $type)*) -> vk::Result {
            // SAFETY: valid usage.
            unsafe { call($handle, |device| Some(device.answer(device.next.$name?($handle $(, $argument)*)))) }
        }
    )*};
}

failing_after_loss! {
    queue_idle(queue: vk::Queue);
    device_idle(handle: vk::Device);
    semaphore_value(handle: vk::Device, semaphore: vk::Semaphore, value: *mut u64);
    event_status(handle: vk::Device, event: vk::Event);
    query_results(
        handle: vk::Device, pool: vk::QueryPool, first: u32, count: u32,
        size: usize, data: *mut c_void, stride: vk::DeviceSize, flags: vk::QueryResultFlags
    );
}
