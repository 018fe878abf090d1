//! `VK_NV_device_diagnostic_checkpoints`.

use super::commands::record;
use super::device::run;
use super::output::hand_out;
use super::process::profile;
use crate::simulate::gpu::processor::{Checkpoints, Packet};
use crate::simulate::profile::Markers;
use ash::vk::{self, PipelineStageFlags as Stage};
use std::ffi::c_void;

pub const STAGES: Stage = Stage::from_raw(Stage::TOP_OF_PIPE.as_raw() | Stage::BOTTOM_OF_PIPE.as_raw());

pub fn widen(stage: Stage) -> vk::PipelineStageFlags2 {
    vk::PipelineStageFlags2::from_raw(stage.as_raw().into())
}

pub unsafe extern "system" fn set(commands: vk::CommandBuffer, marker: *const c_void) {
    // SAFETY: valid usage.
    unsafe { record(commands, Packet::Checkpoint(marker as usize), |_| Some(())) }
}

/// # Safety
/// As for `vkGetQueueCheckpointDataNV`.
unsafe fn query<T>(queue: vk::Queue, count: *mut u32, data: *mut T, write: fn(&mut T, Stage, *mut c_void)) {
    // SAFETY: the caller's promise.
    unsafe {
        run(queue, |device| {
            let Checkpoints { top, bottom } =
                device.update(|state| state.checkpoints.get(&queue).copied().unwrap_or_default())?;
            let top = if profile().markers == Markers::EqualCheckpoints { bottom } else { top };
            let stages = [(Stage::TOP_OF_PIPE, top), (Stage::BOTTOM_OF_PIPE, bottom)];
            let passed = Vec::from_iter(stages.into_iter().filter_map(|(stage, last)| Some((stage, last?))));
            let _ = hand_out(count.as_mut()?, data, passed.into_iter(), |target, (stage, marker)| {
                write(target, stage, marker as *mut c_void)
            });
            Some(())
        });
    }
}

pub unsafe extern "system" fn data(queue: vk::Queue, count: *mut u32, data: *mut vk::CheckpointDataNV) {
    // SAFETY: valid usage.
    unsafe {
        query(queue, count, data, |target, stage, marker| {
            (target.stage, target.p_checkpoint_marker) = (stage, marker);
        });
    }
}

pub unsafe extern "system" fn data2(queue: vk::Queue, count: *mut u32, data: *mut vk::CheckpointData2NV) {
    // SAFETY: valid usage.
    unsafe {
        query(queue, count, data, |target, stage, marker| {
            (target.stage, target.p_checkpoint_marker) = (widen(stage), marker);
        });
    }
}
