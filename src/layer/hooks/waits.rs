//! The hooks through which the host waits for work, or learns that it is complete.

use super::name_of;
use crate::format::model::SyncValue;
use crate::layer::state::device::Device;
use crate::layer::state::faults::khr;
use crate::layer::state::host_data;
use crate::layer::state::objects::key;
use crate::layer::state::tracker::Tracker;
use crate::layer::state::work::Suspicion;
use crate::vulkan::array;
use ash::vk;

const MOST_TARGETS: usize = 256;

pub fn target(object: impl vk::Handle, value: u64) -> SyncValue {
    let (object_type, handle) = key(object);
    SyncValue { object_type, handle, value }
}

struct Wait<Targets> {
    targets: Targets,
    /// Success means that every target was reached.
    is_for_all: bool,
    /// A poll is not logged.
    may_block: bool,
}

/// Makes a call that waits, so that a dump shows the thread inside it.
///
/// # Safety
/// `owner` is a live device or queue, and `Next` is the type of the slot's command.
unsafe fn follow<Next: Copy>(
    slot: usize,
    owner: impl vk::Handle,
    wait: Wait<impl Iterator<Item = SyncValue> + Clone>,
    call: impl FnOnce(Next) -> vk::Result,
) -> vk::Result {
    // SAFETY: the caller's promise.
    let device = unsafe { Device::of(owner) };
    let begin = |tracker: &Tracker| {
        let targets = wait.targets.clone().take(MOST_TARGETS).collect();
        tracker.work().begin_wait(name_of(slot), targets)
    };
    let logged = wait.may_block.then(|| device.track(begin)).flatten();
    // SAFETY: the caller's promise.
    let result = call(unsafe { device.next(slot) });
    let is_reached = result == vk::Result::SUCCESS && wait.is_for_all;
    if is_reached || logged.is_some() {
        device.track(|tracker| tracker.work().end_wait(logged, result, wait.targets.filter(|_| is_reached)));
    }
    if is_reached {
        device.track(|tracker| host_data::save(tracker, Suspicion::Signalled));
    }
    if is_reached && wait.may_block && device.hears_masked_faults {
        // The program may be about to end in a way that runs no exit handler.
        device.track(khr::poll);
    }
    device.noticed(name_of(slot), result)
}

fn one(target: SyncValue, may_block: bool) -> Wait<std::iter::Once<SyncValue>> {
    Wait { targets: std::iter::once(target), is_for_all: true, may_block }
}

pub unsafe extern "system" fn queue_wait_idle<const SLOT: usize>(queue: vk::Queue) -> vk::Result {
    // SAFETY: valid use.
    unsafe { follow(SLOT, queue, one(target(queue, 0), true), |next: vk::PFN_vkQueueWaitIdle| next(queue)) }
}

pub unsafe extern "system" fn device_wait_idle<const SLOT: usize>(owner: vk::Device) -> vk::Result {
    // SAFETY: valid use.
    unsafe { follow(SLOT, owner, one(target(owner, 0), true), |next: vk::PFN_vkDeviceWaitIdle| next(owner)) }
}

pub unsafe extern "system" fn get_fence_status<const SLOT: usize>(
    owner: vk::Device,
    fence: vk::Fence,
) -> vk::Result {
    // SAFETY: valid use.
    unsafe {
        follow(SLOT, owner, one(target(fence, 1), false), |next: vk::PFN_vkGetFenceStatus| next(owner, fence))
    }
}

pub unsafe extern "system" fn wait_for_fences<const SLOT: usize>(
    owner: vk::Device,
    count: u32,
    fences: *const vk::Fence,
    all: vk::Bool32,
    timeout: u64,
) -> vk::Result {
    // SAFETY: valid use.
    unsafe {
        let targets = array(fences, count).iter().map(|&fence| target(fence, 1));
        let wait = Wait { targets, is_for_all: all != vk::FALSE || count == 1, may_block: timeout > 0 };
        follow(SLOT, owner, wait, |next: vk::PFN_vkWaitForFences| next(owner, count, fences, all, timeout))
    }
}

pub unsafe extern "system" fn wait_semaphores<const SLOT: usize>(
    owner: vk::Device,
    info: &vk::SemaphoreWaitInfo,
    timeout: u64,
) -> vk::Result {
    // SAFETY: valid use.
    unsafe {
        let pairs = array(info.p_semaphores, info.semaphore_count)
            .iter()
            .zip(array(info.p_values, info.semaphore_count));
        let wait = Wait {
            targets: pairs.map(|(&semaphore, &value)| target(semaphore, value)),
            is_for_all: !info.flags.contains(vk::SemaphoreWaitFlags::ANY) || info.semaphore_count == 1,
            may_block: timeout > 0,
        };
        follow(SLOT, owner, wait, |next: vk::PFN_vkWaitSemaphores| next(owner, info, timeout))
    }
}

pub unsafe extern "system" fn get_semaphore_value<const SLOT: usize>(
    owner: vk::Device,
    semaphore: vk::Semaphore,
    value: *mut u64,
) -> vk::Result {
    // SAFETY: valid use.
    unsafe {
        let device = Device::of(owner);
        let result = device.next::<vk::PFN_vkGetSemaphoreCounterValue>(SLOT)(owner, semaphore, value);
        if result == vk::Result::SUCCESS {
            device.track(|tracker| {
                tracker.work().reached(target(semaphore, *value));
                host_data::save(tracker, Suspicion::Signalled);
            });
        }
        device.noticed(name_of(SLOT), result)
    }
}
