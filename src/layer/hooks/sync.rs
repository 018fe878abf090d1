//! The hooks for fences, semaphores and events.

use super::name_of;
use super::resources::create_one;
use super::waits::target;
use crate::format::model::{Object, ObjectDetail};
use crate::layer::state::device::Device;
use crate::layer::state::handle;
use crate::layer::state::objects::{Key, blank, key};
use crate::layer::state::tracker::Tracker;
use crate::vulkan::{array, chain};
use ash::vk;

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
    let _shared = device.own_tracker().map(Tracker::keep_from_probing);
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

fn forget(tracker: &Tracker, object: Key) {
    tracker.objects().destroy(object.0, object.1);
    tracker.work().forget(object);
}

pub unsafe extern "system" fn export_fence<const SLOT: usize>(
    owner: vk::Device,
    info: &vk::FenceGetFdInfoKHR,
    descriptor: *mut i32,
) -> vk::Result {
    let note = |tracker: &Tracker| tracker.work().disown_fence(handle(info.fence));
    // SAFETY: valid use.
    unsafe { change(SLOT, owner, note, |next: vk::PFN_vkGetFenceFdKHR| next(owner, info, descriptor)) }
}

pub unsafe extern "system" fn import_fence<const SLOT: usize>(
    owner: vk::Device,
    info: &vk::ImportFenceFdInfoKHR,
) -> vk::Result {
    let note = |tracker: &Tracker| tracker.work().disown_fence(handle(info.fence));
    // SAFETY: valid use.
    unsafe { change(SLOT, owner, note, |next: vk::PFN_vkImportFenceFdKHR| next(owner, info)) }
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
    let note =
        |tracker: &Tracker| tracker.work().note_signal(name_of(SLOT), target(info.semaphore, info.value));
    // SAFETY: valid use.
    unsafe { change(SLOT, owner, note, |next: vk::PFN_vkSignalSemaphore| next(owner, info)) }
}

/// Sets or resets an event.
pub unsafe extern "system" fn change_event<const SLOT: usize>(
    owner: vk::Device,
    event: vk::Event,
) -> vk::Result {
    let note = |tracker: &Tracker| {
        tracker.work().note_signal(name_of(SLOT), target(event, (name_of(SLOT) == "vkSetEvent").into()))
    };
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
            device.track(|tracker| tracker.work().add_readable(key(*created)));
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
            device.track(|tracker| tracker.work().add_readable(key(*created)));
        }
        result
    }
}
