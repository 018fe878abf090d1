//! The hooks for fences, semaphores and events, and the layer's own questions about them.

use super::stall::SyncObject;
use super::waits::target;
use crate::format::model::{HostCall, Object, ObjectDetail, ObjectType, SyncValue};
use crate::layer::device::Device;
use crate::layer::dispatch::name_of;
use crate::layer::loss;
use crate::layer::objects::{blank, create_one, key};
use crate::layer::tracker::Tracker;
use crate::os::clock;
use crate::os::threads;
use crate::vulkan::{array, chain};
use ash::vk::{self, Handle};

/// Asks the driver about the objects that stalled work depends on.
pub fn probe(tracker: &Tracker) {
    // Under Vulkan SC the program's fault callback could run inside such a call, on the wrong thread.
    if tracker.sources.sc_fault {
        return;
    }
    let Ok(exclusive) = tracker.probing.try_write() else { return };
    let now = clock::now();
    // Once recording has stopped, the hooks no longer say which objects are gone.
    let objects = tracker.while_recording(|tracker| tracker.work().objects_to_probe(now)).unwrap_or_default();
    // SAFETY: every hook that ends or changes one of these objects waits for `exclusive`.
    let answers = objects.into_iter().map(|object| unsafe { ask(tracker, object) });
    let states: Result<Vec<_>, _> = answers.filter_map(Result::transpose).collect();
    states.iter().for_each(|states| tracker.work().probed(states, now));
    drop(exclusive);
    if let Err(call) = states {
        loss::save_once(tracker, call, vk::Result::ERROR_DEVICE_LOST);
    }
}

/// The error is the name of the call that found the device lost.
///
/// # Safety
/// The object is live and can be read by the host, and no thread is changing it.
unsafe fn ask(
    tracker: &Tracker,
    (object_type, handle): SyncObject,
) -> Result<Option<SyncValue>, &'static str> {
    let (driver, mut value) = (&tracker.driver, 0);
    // SAFETY: the caller's promise.
    let (call, result) = unsafe {
        match (object_type, driver.semaphore_value) {
            (ObjectType::FENCE, _) => (
                "vkGetFenceStatus",
                (driver.core.get_fence_status)(driver.device, vk::Fence::from_raw(handle.0)),
            ),
            (ObjectType::EVENT, _) => (
                "vkGetEventStatus",
                (driver.core.get_event_status)(driver.device, vk::Event::from_raw(handle.0)),
            ),
            (_, Some(get)) => (
                "vkGetSemaphoreCounterValue",
                get(driver.device, vk::Semaphore::from_raw(handle.0), &mut value),
            ),
            (_, None) => return Ok(None),
        }
    };
    let value = match result {
        vk::Result::SUCCESS if object_type == ObjectType::SEMAPHORE => value,
        vk::Result::SUCCESS | vk::Result::EVENT_SET => 1,
        vk::Result::NOT_READY | vk::Result::EVENT_RESET => 0,
        vk::Result::ERROR_DEVICE_LOST => return Err(call),
        _ => return Ok(None),
    };
    Ok(Some(SyncValue { object_type, handle, value }))
}

/// Notes a call, and makes it while the layer asks about no object.
///
/// # Safety
/// `owner` is live, and `Next` is the type of the slot's command.
unsafe fn undisturbed<Next: Copy, R>(
    slot: usize,
    owner: vk::Device,
    note: impl FnOnce(&Tracker),
    call: impl FnOnce(Next) -> R,
) -> R {
    // SAFETY: the caller's promise.
    let device = unsafe { Device::of(owner) };
    let tracker = device.tracker.as_ref().filter(|tracker| !tracker.is_inherited());
    let _shared = tracker.map(|tracker| tracker.keep_from_probing());
    device.track(note);
    // SAFETY: the caller's promise.
    call(unsafe { device.next(slot) })
}

/// The same, for a call that has a result.
///
/// # Safety
/// As for [`undisturbed`].
unsafe fn change<Next: Copy>(
    slot: usize,
    owner: vk::Device,
    note: impl FnOnce(&Tracker),
    call: impl FnOnce(Next) -> vk::Result,
) -> vk::Result {
    // SAFETY: the caller's promise.
    unsafe { Device::of(owner).noticed(name_of(slot), undisturbed(slot, owner, note, call)) }
}

/// Logs a signal from the host.
fn note_signal(tracker: &Tracker, slot: usize, state: SyncValue) {
    let now = clock::now();
    let call = HostCall {
        call: name_of(slot).into(),
        thread: threads::thread_id(),
        began: now,
        ended: Some((now, 0)),
        targets: vec![state],
    };
    let mut work = tracker.work();
    let id = work.next_host_call();
    work.log.add(id, &call);
}

// A program may reset or destroy a fence only when it has seen its work complete, in whatever way.

pub unsafe extern "system" fn reset_fences<const SLOT: usize>(
    owner: vk::Device,
    count: u32,
    fences: *const vk::Fence,
) -> vk::Result {
    // SAFETY: valid use.
    unsafe {
        let note = |tracker: &Tracker| {
            array(fences, count).iter().for_each(|&fence| tracker.work().reached(target(fence, 1)))
        };
        change(SLOT, owner, note, |next: vk::PFN_vkResetFences| next(owner, count, fences))
    }
}

/// Declares hooks of the shape `vkDestroyX(device, object, allocator)`.
macro_rules! destruction_hooks {
    ($($hook:ident($handle:ident) = $next:ident;)*) => {$(
        pub unsafe extern "system" fn $hook<const SLOT: usize>(owner: vk::Device, object: vk::$handle, allocator: *const vk::AllocationCallbacks) {
            // SAFETY: valid use.
            unsafe { undisturbed(SLOT, owner, |tracker| forget(tracker, key(object)), |next: vk::$next| next(owner, object, allocator)) }
        }
    )*};
}

destruction_hooks! {
    destroy_fence(Fence) = PFN_vkDestroyFence;
    destroy_semaphore(Semaphore) = PFN_vkDestroySemaphore;
    destroy_event(Event) = PFN_vkDestroyEvent;
}

fn forget(tracker: &Tracker, (object_type, handle): SyncObject) {
    tracker.objects().destroy(object_type, handle);
    let mut work = tracker.work();
    work.readable.remove(&(object_type, handle));
    if object_type == ObjectType::FENCE {
        work.reached(SyncValue { object_type, handle, value: 1 });
    }
}

/// Exporting a fence can reset it, and importing replaces it, so its state no longer speaks for its work.
fn disown_fence(tracker: &Tracker, fence: vk::Fence) {
    let mut work = tracker.work();
    work.queues
        .iter_mut()
        .flat_map(|queue| &mut queue.pending)
        .for_each(|batch| batch.disown_fence(key(fence).1));
}

pub unsafe extern "system" fn export_fence<const SLOT: usize>(
    owner: vk::Device,
    info: &vk::FenceGetFdInfoKHR,
    descriptor: *mut i32,
) -> vk::Result {
    // SAFETY: valid use.
    unsafe {
        change(
            SLOT,
            owner,
            |tracker| disown_fence(tracker, info.fence),
            |next: vk::PFN_vkGetFenceFdKHR| next(owner, info, descriptor),
        )
    }
}

pub unsafe extern "system" fn import_fence<const SLOT: usize>(
    owner: vk::Device,
    info: &vk::ImportFenceFdInfoKHR,
) -> vk::Result {
    // SAFETY: valid use.
    unsafe {
        change(
            SLOT,
            owner,
            |tracker| disown_fence(tracker, info.fence),
            |next: vk::PFN_vkImportFenceFdKHR| next(owner, info),
        )
    }
}

pub unsafe extern "system" fn import_semaphore<const SLOT: usize>(
    owner: vk::Device,
    info: &vk::ImportSemaphoreFdInfoKHR,
) -> vk::Result {
    let note = |tracker: &Tracker| {
        tracker.objects().update(key(info.semaphore), |object| match &mut object.detail {
            ObjectDetail::Semaphore { shared, .. } => !std::mem::replace(shared, true),
            _ => false,
        });
    };
    // SAFETY: valid use.
    unsafe { change(SLOT, owner, note, |next: vk::PFN_vkImportSemaphoreFdKHR| next(owner, info)) }
}

pub unsafe extern "system" fn signal_semaphore<const SLOT: usize>(
    owner: vk::Device,
    info: &vk::SemaphoreSignalInfo,
) -> vk::Result {
    let note = |tracker: &Tracker| note_signal(tracker, SLOT, target(info.semaphore, info.value));
    // SAFETY: valid use.
    unsafe { change(SLOT, owner, note, |next: vk::PFN_vkSignalSemaphore| next(owner, info)) }
}

/// Sets or resets an event.
pub unsafe extern "system" fn change_event<const SLOT: usize>(
    owner: vk::Device,
    event: vk::Event,
) -> vk::Result {
    let note =
        |tracker: &Tracker| note_signal(tracker, SLOT, target(event, (name_of(SLOT) == "vkSetEvent").into()));
    // SAFETY: valid use.
    unsafe { change(SLOT, owner, note, |next: vk::PFN_vkSetEvent| next(owner, event)) }
}

pub unsafe extern "system" fn create_event<const SLOT: usize>(
    owner: vk::Device,
    info: &vk::EventCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    created: *mut vk::Event,
) -> vk::Result {
    // SAFETY: valid use.
    unsafe {
        let device = Device::of(owner);
        let result = device.next::<vk::PFN_vkCreateEvent>(SLOT)(owner, info, allocator, created);
        if result == vk::Result::SUCCESS && !info.flags.contains(vk::EventCreateFlags::DEVICE_ONLY) {
            device.track(|tracker| tracker.work().readable.insert(key(*created)));
        }
        device.noticed(name_of(SLOT), result)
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
        let result = create_one(device, SLOT, call, |_| Object { detail, ..blank(*created) });
        if result == vk::Result::SUCCESS && timeline.is_some() {
            device.track(|tracker| tracker.work().readable.insert(key(*created)));
        }
        result
    }
}
