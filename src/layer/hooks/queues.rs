//! The hooks for queues and what is submitted to them.

use super::name_of;
use crate::format::model::{Queue, SemaphoreValue, SubmissionKind};
use crate::layer::state::device::Device;
use crate::layer::state::work::Batch;
use crate::layer::state::{handle, record};
use crate::vulkan::{array, chain, string_bytes};
use ash::vk;
use std::ffi::c_void;

fn note_queue(device: &Device, family: u32, index: u32, queue: vk::Queue) {
    device.track(|tracker| {
        let mut facts = tracker.facts();
        let queues = &mut facts.device.queues;
        if queues.iter().any(|known| known.handle == handle(queue)) {
            return;
        }
        // A family may be listed twice, for its protected queues and the others.
        let is_free = |known: &Queue| (known.family, known.index, known.handle.0) == (family, index, 0);
        if let Some(position) = queues.iter().position(is_free) {
            queues[position].handle = handle(queue);
            tracker.work().set_queue_handle(position, handle(queue));
            facts.save_device();
        }
    });
}

pub unsafe extern "system" fn get_queue<const SLOT: usize>(
    owner: vk::Device,
    family: u32,
    index: u32,
    queue: *mut vk::Queue,
) {
    // SAFETY: valid use.
    unsafe {
        let device = Device::of(owner);
        device.next::<vk::PFN_vkGetDeviceQueue>(SLOT)(owner, family, index, queue);
        note_queue(device, family, index, *queue);
    }
}

pub unsafe extern "system" fn get_queue2<const SLOT: usize>(
    owner: vk::Device,
    info: &vk::DeviceQueueInfo2,
    queue: *mut vk::Queue,
) {
    // SAFETY: valid use.
    unsafe {
        let device = Device::of(owner);
        device.next::<vk::PFN_vkGetDeviceQueue2>(SLOT)(owner, info, queue);
        note_queue(device, info.queue_family_index, info.queue_index, *queue);
    }
}

pub unsafe extern "system" fn begin_queue_label<const SLOT: usize>(
    queue: vk::Queue,
    label: &vk::DebugUtilsLabelEXT,
) {
    // SAFETY: valid use.
    unsafe {
        let device = Device::of(queue);
        device.track(|tracker| tracker.work().begin_label(queue, string_bytes(label.p_label_name)));
        device.next_if_any::<vk::PFN_vkQueueBeginDebugUtilsLabelEXT>(SLOT).inspect(|next| next(queue, label));
    }
}

pub unsafe extern "system" fn end_queue_label<const SLOT: usize>(queue: vk::Queue) {
    // SAFETY: valid use.
    unsafe {
        let device = Device::of(queue);
        device.track(|tracker| tracker.work().end_label(queue));
        device.next_if_any::<vk::PFN_vkQueueEndDebugUtilsLabelEXT>(SLOT).inspect(|next| next(queue));
    }
}

/// Makes one call to the driver for the program's one, with its batches logged before and after.
///
/// # Safety
/// `queue` is live, and `Next` is the type of the slot's command.
unsafe fn follow<Next: Copy>(
    slot: usize,
    queue: vk::Queue,
    kind: SubmissionKind,
    fence: vk::Fence,
    batches: impl Iterator<Item = Batch>,
    call: impl FnOnce(Next) -> vk::Result,
) -> vk::Result {
    // SAFETY: the caller's promise.
    let device = unsafe { Device::of(queue) };
    let ticket = device.track(|tracker| {
        let mut batches = joined(batches.collect());
        // A call with no batch still signals its fence.
        batches.resize_with(batches.len().max(1), Batch::default);
        tracker.work().begin(queue, kind, batches, handle(fence))
    });
    // SAFETY: the caller's promise.
    let result = call(unsafe { device.next(slot) });
    if let Some(ticket) = ticket.flatten() {
        device.track(|tracker| tracker.work().end(ticket, result));
    }
    device.noticed(name_of(slot), result)
}

/// In a call with very many batches, joins those that no semaphore separates. To the queue they are one.
fn joined(mut batches: Vec<Batch>) -> Vec<Batch> {
    const MOST_SEPARATE: usize = 256;
    if batches.len() > MOST_SEPARATE {
        batches.dedup_by(|later, earlier| {
            let is_joined = earlier.signals.is_empty() && later.waits.is_empty();
            if is_joined {
                earlier.recordings.append(&mut later.recordings);
                earlier.signals.append(&mut later.signals);
            }
            is_joined
        });
    }
    batches
}

fn with_values(semaphores: &[vk::Semaphore], values: &[u64]) -> Vec<SemaphoreValue> {
    let values = values.iter().copied().chain(std::iter::repeat(0));
    semaphores
        .iter()
        .zip(values)
        .map(|(&semaphore, value)| SemaphoreValue { semaphore: handle(semaphore), value })
        .collect()
}

/// A batch whose timeline values are in its chain.
///
/// # Safety
/// `head` is a valid chain.
unsafe fn batch(head: *const c_void, waits: &[vk::Semaphore], signals: &[vk::Semaphore]) -> Batch {
    // SAFETY: the caller's promise.
    unsafe {
        let values = chain::find::<vk::TimelineSemaphoreSubmitInfo>(head).copied().unwrap_or_default();
        Batch {
            waits: with_values(
                waits,
                array(values.p_wait_semaphore_values, values.wait_semaphore_value_count),
            ),
            signals: with_values(
                signals,
                array(values.p_signal_semaphore_values, values.signal_semaphore_value_count),
            ),
            recordings: Vec::new(),
        }
    }
}

pub unsafe extern "system" fn submit<const SLOT: usize>(
    queue: vk::Queue,
    count: u32,
    infos: *const vk::SubmitInfo,
    fence: vk::Fence,
) -> vk::Result {
    // SAFETY: valid use.
    unsafe {
        let batches = array(infos, count).iter().map(|info| Batch {
            recordings: array(info.p_command_buffers, info.command_buffer_count)
                .iter()
                .map(|&buffer| record::sealed(buffer))
                .collect(),
            ..batch(
                info.p_next,
                array(info.p_wait_semaphores, info.wait_semaphore_count),
                array(info.p_signal_semaphores, info.signal_semaphore_count),
            )
        });
        follow(SLOT, queue, SubmissionKind::Commands, fence, batches, |next: vk::PFN_vkQueueSubmit| {
            next(queue, count, infos, fence)
        })
    }
}

pub unsafe extern "system" fn submit2<const SLOT: usize>(
    queue: vk::Queue,
    count: u32,
    infos: *const vk::SubmitInfo2,
    fence: vk::Fence,
) -> vk::Result {
    let values = |infos: &[vk::SemaphoreSubmitInfo]| {
        infos
            .iter()
            .map(|info| SemaphoreValue { semaphore: handle(info.semaphore), value: info.value })
            .collect()
    };
    // SAFETY: valid use.
    unsafe {
        let batches = array(infos, count).iter().map(|info| {
            let buffers = array(info.p_command_buffer_infos, info.command_buffer_info_count);
            Batch {
                waits: values(array(info.p_wait_semaphore_infos, info.wait_semaphore_info_count)),
                signals: values(array(info.p_signal_semaphore_infos, info.signal_semaphore_info_count)),
                recordings: buffers.iter().map(|info| record::sealed(info.command_buffer)).collect(),
            }
        });
        follow(SLOT, queue, SubmissionKind::Commands, fence, batches, |next: vk::PFN_vkQueueSubmit2| {
            next(queue, count, infos, fence)
        })
    }
}

pub unsafe extern "system" fn bind_sparse<const SLOT: usize>(
    queue: vk::Queue,
    count: u32,
    infos: *const vk::BindSparseInfo,
    fence: vk::Fence,
) -> vk::Result {
    // SAFETY: valid use.
    unsafe {
        let batches = array(infos, count).iter().map(|info| {
            let waits = array(info.p_wait_semaphores, info.wait_semaphore_count);
            batch(info.p_next, waits, array(info.p_signal_semaphores, info.signal_semaphore_count))
        });
        follow(
            SLOT,
            queue,
            SubmissionKind::SparseBinding,
            fence,
            batches,
            |next: vk::PFN_vkQueueBindSparse| next(queue, count, infos, fence),
        )
    }
}

pub unsafe extern "system" fn present<const SLOT: usize>(
    queue: vk::Queue,
    info: &vk::PresentInfoKHR,
) -> vk::Result {
    // SAFETY: valid use.
    unsafe {
        let batches = std::iter::once_with(|| {
            batch(std::ptr::null(), array(info.p_wait_semaphores, info.wait_semaphore_count), &[])
        });
        follow(
            SLOT,
            queue,
            SubmissionKind::Present,
            vk::Fence::null(),
            batches,
            |next: vk::PFN_vkQueuePresentKHR| next(queue, info),
        )
    }
}
