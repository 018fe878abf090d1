//! The layer's own questions about fences, semaphores and events.

use super::stall::SyncObject;
use crate::format::model::{ObjectType, SyncValue};
use crate::layer::state::loss;
use crate::layer::state::tracker::Tracker;
use crate::os::clock;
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
