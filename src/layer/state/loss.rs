//! Notices the loss of a device, and saves the crash before the program hears of it.

use super::trace::Occasion;
use super::tracker::Tracker;
use super::{contained, faults, lock};
use crate::format::model::Loss;
use crate::journal::layout::DeviceState;
use crate::os::{clock, threads};
use ash::vk;
use std::ptr::null;
use std::sync::{Condvar, Mutex};
use std::time::Duration;

/// How long other threads hold back their own errors, so that they do not abort before the crash is saved.
const LONGEST_WAIT: Duration = Duration::from_secs(3);

/// Lets the first thread save the crash, once.
#[derive(Default)]
pub struct Gate {
    stage: Mutex<Stage>,
    saved: Condvar,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Stage {
    #[default]
    Healthy,
    Saving,
    Done,
}

impl Gate {
    pub fn has_opened(&self) -> bool {
        *lock(&self.stage) != Stage::Healthy
    }

    fn once(&self, save: impl FnOnce()) {
        let mut stage = lock(&self.stage);
        if *stage == Stage::Healthy {
            *stage = Stage::Saving;
            drop(stage);
            contained(save);
        } else {
            drop(self.saved.wait_timeout_while(stage, LONGEST_WAIT, |stage| *stage == Stage::Saving));
        }
        // Also after a wait in vain, so that a stuck driver does not slow every later call.
        *lock(&self.stage) = Stage::Done;
        self.saved.notify_all();
    }
}

/// Saves the crash if the result of a call shows one.
pub fn notice_error(tracker: &Tracker, call: &str, result: vk::Result) {
    if !matches!(result, vk::Result::ERROR_DEVICE_LOST | vk::Result::ERROR_UNKNOWN) || tracker.is_inherited()
    {
        return;
    }
    if result == vk::Result::ERROR_DEVICE_LOST || tracker.loss.has_opened() || is_lost(tracker) {
        save_once(tracker, call, result);
    }
}

/// Saves the crash of a device that is known to be lost, unless that has been done.
pub fn save_once(tracker: &Tracker, call: &str, result: vk::Result) {
    tracker.loss.once(|| save(tracker, call, result));
}

/// Some drivers answer a loss with `VK_ERROR_UNKNOWN`. A fence of our own gives a second opinion.
fn is_lost(tracker: &Tracker) -> bool {
    // A Vulkan SC program has reserved no fence for us.
    if tracker.sources.sc_fault {
        return false;
    }
    let (core, device) = (&tracker.driver.core, tracker.driver.device);
    let mut fence = vk::Fence::null();
    // SAFETY: the device is live, and the fence is ours.
    unsafe {
        let mut status = (core.create_fence)(device, &Default::default(), null(), &mut fence);
        if status == vk::Result::SUCCESS {
            status = (core.get_fence_status)(device, fence);
            (core.destroy_fence)(device, fence, null());
        }
        status == vk::Result::ERROR_DEVICE_LOST
    }
}

fn save(tracker: &Tracker, call: &str, result: vk::Result) {
    tracker.stop_recording();
    let frame = tracker.work().frame;
    let loss = Loss {
        time: clock::now(),
        call: call.into(),
        result: result.as_raw(),
        thread: threads::thread_id(),
        frame,
    };
    tracker.facts().log.pin(0, &loss);
    contained(|| {
        tracker.work().freeze(&tracker.mapping);
        tracker.note_overflows();
    });
    tracker.save_trail(Occasion::Loss);
    // The driver comes last, since the process may not survive the question.
    tracker.set_state(DeviceState::Asking);
    faults::collect(tracker);
}
