//! The hooks through which the host waits for work, or learns that it is complete.

use super::{Work, satisfies};
use crate::format::model::{
    Handle, HostCall, Object, ObjectDetail, ObjectType, SemaphoreValue, Submission, SyncValue,
};
use crate::journal::clock;
use crate::layer::device::Device;
use crate::layer::dispatch::name_of;
use crate::layer::objects::{blank, create_one, key};
use crate::layer::{handle, os};
use crate::vulkan::{array, chain};
use ash::vk;

const MOST_TARGETS: usize = 256;

fn target(object: impl vk::Handle, value: u64) -> SyncValue {
    let (object_type, handle) = key(object);
    SyncValue { object_type, handle, value }
}

impl Work {
    /// Takes in that a fence, a timeline semaphore, a queue or the device has reached a state.
    fn reached(&mut self, state: SyncValue) {
        let queue = self.queues.iter().position(|queue| queue.handle == state.handle);
        self.signalled(|work: &Submission| match state.object_type {
            ObjectType::FENCE => work.fence == state.handle && work.fence != Handle::default(),
            ObjectType::SEMAPHORE => {
                satisfies(work, SemaphoreValue { semaphore: state.handle, value: state.value })
            }
            ObjectType::QUEUE => queue == Some(work.queue as usize),
            other => other == ObjectType::DEVICE,
        });
    }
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
    let begin = |tracker: &crate::layer::tracker::Tracker| {
        let targets = wait.targets.clone().take(MOST_TARGETS).collect();
        let record = HostCall {
            call: name_of(slot).into(),
            thread: os::thread_id(),
            began: clock::now(),
            ended: None,
            targets,
        };
        let mut work = tracker.work();
        work.last_host_call += 1;
        let id = work.last_host_call;
        work.log.pin(id, &record);
        (id, record)
    };
    let logged = wait.may_block.then(|| device.track(begin)).flatten();
    // SAFETY: the caller's promise.
    let result = call(unsafe { device.next(slot) });
    let is_reached = result == vk::Result::SUCCESS && wait.is_for_all;
    if is_reached || logged.is_some() {
        device.track(|tracker| {
            let mut work = tracker.work();
            if let Some((id, record)) = logged {
                work.log.add(id, &HostCall { ended: Some((clock::now(), result.as_raw())), ..record });
            }
            wait.targets.filter(|_| is_reached).for_each(|state| work.reached(state));
        });
    }
    device.checked(name_of(slot), result)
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
            device.track(|tracker| tracker.work().reached(target(semaphore, *value)));
        }
        device.checked(name_of(SLOT), result)
    }
}

// A program may reset or destroy a fence only when it has seen its work complete, in whatever way.

pub unsafe extern "system" fn reset_fences<const SLOT: usize>(
    owner: vk::Device,
    count: u32,
    fences: *const vk::Fence,
) -> vk::Result {
    // SAFETY: valid use.
    unsafe {
        let device = Device::of(owner);
        device.track(|tracker| {
            array(fences, count).iter().for_each(|&fence| tracker.work().reached(target(fence, 1)))
        });
        device.next::<vk::PFN_vkResetFences>(SLOT)(owner, count, fences)
    }
}

pub unsafe extern "system" fn destroy_fence<const SLOT: usize>(
    owner: vk::Device,
    fence: vk::Fence,
    allocator: *const vk::AllocationCallbacks,
) {
    // SAFETY: valid use.
    unsafe {
        let device = Device::of(owner);
        device.track(|tracker| {
            tracker.work().reached(target(fence, 1));
            tracker.objects().destroy(ObjectType::FENCE, handle(fence));
        });
        device.next::<vk::PFN_vkDestroyFence>(SLOT)(owner, fence, allocator);
    }
}

pub unsafe extern "system" fn create_semaphore<const SLOT: usize>(
    owner: vk::Device,
    info: &vk::SemaphoreCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    created: *mut vk::Semaphore,
) -> vk::Result {
    // SAFETY: valid use.
    unsafe {
        let device = Device::of(owner);
        let timeline = chain::find::<vk::SemaphoreTypeCreateInfo>(info.p_next)
            .filter(|kind| kind.semaphore_type == vk::SemaphoreType::TIMELINE);
        let detail = ObjectDetail::Semaphore {
            timeline: timeline.is_some(),
            initial_value: timeline.map_or(0, |timeline| timeline.initial_value),
            shared: chain::find::<vk::ExportSemaphoreCreateInfo>(info.p_next)
                .is_some_and(|export| !export.handle_types.is_empty()),
        };
        let call = || device.next::<vk::PFN_vkCreateSemaphore>(SLOT)(owner, info, allocator, created);
        let result = create_one(device, call, |_| Object { detail, ..blank(*created) });
        if result == vk::Result::SUCCESS && timeline.is_some() {
            device.track(|tracker| tracker.work().timelines.insert(handle(*created)));
        }
        result
    }
}

pub unsafe extern "system" fn destroy_semaphore<const SLOT: usize>(
    owner: vk::Device,
    semaphore: vk::Semaphore,
    allocator: *const vk::AllocationCallbacks,
) {
    // SAFETY: valid use.
    unsafe {
        let device = Device::of(owner);
        device.track(|tracker| {
            tracker.work().timelines.remove(&handle(semaphore));
            tracker.objects().destroy(ObjectType::SEMAPHORE, handle(semaphore));
        });
        device.next::<vk::PFN_vkDestroySemaphore>(SLOT)(owner, semaphore, allocator);
    }
}
