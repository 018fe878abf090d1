//! Submissions, where the markers are written and the device is lost.
//!
//! All work goes on to the real driver, also after the loss, so that its fences and semaphores are
//! signalled. Acquiring and presenting keep their real results: programs such as vkcube retry a failed
//! acquire for ever.

use super::code::code;
use super::commands::label_text;
use super::device::{Bookkeeping, Device, call, run};
use super::process::{lock, plan, profile};
use super::waits::settle;
use crate::simulate::Scenario;
use crate::simulate::gpu::fault::{Access, Fault};
use crate::simulate::gpu::processor::{Batch, Processor};
use crate::simulate::profile::{Loss, Precision};
use crate::vulkan::array;
use ash::vk::{self, Handle};

/// Plays the batches, and gives the fault if one of their commands was guilty.
fn play(state: &mut Bookkeeping, queue: vk::Queue, batches: &[Batch]) -> Option<Fault> {
    let plan = plan()?;
    let processor = Processor {
        command_buffers: &state.command_buffers,
        labels: state.labels.entry(queue).or_default(),
        cue: &mut lock(&plan.cue),
        checkpoints: state.checkpoints.entry(queue).or_default(),
        due: state.progress.due(),
        recovers: plan.simulation.scenario.is_masked(),
    };
    let outcome = processor.run(batches);
    state.progress.submissions += 1;
    outcome.markers.iter().for_each(|marker| state.resources.write(marker));
    let Some(mut pointers) = outcome.guilty else { return state.storm };
    pointers.extend(state.sets.addresses(&outcome.sets));
    let mut fault = Fault::new(plan.simulation.scenario, &state.space, &pointers, state.invented_target);
    if profile().precision == Precision::Page {
        fault = fault.on_a_page(state.invented_target);
    }
    state.guilty_program = outcome.program;
    let start = outcome.program.and_then(|program| state.space.start_of(program));
    fault.instruction = start
        .zip(code())
        .map(|(start, code)| Access { address: start + code.offset, precision: code.precision });
    state.storm = (fault.scenario == Scenario::Storm).then_some(fault);
    Some(fault)
}

/// Makes the fault known through every source that the device has.
fn raise(device: &Device, fault: Fault) {
    let is_masked = fault.scenario.is_masked();
    if !is_masked {
        device.fault.get_or_init(|| fault);
    }
    if device.enabled.khr_reports && (device.enabled.masked_reports || !is_masked) {
        device.reports.add(fault.burst());
    }
    device.sc_faults.raise(fault.scenario);
    if !is_masked && matches!(profile().loss, Loss::AtOnce | Loss::AsUnknown) {
        device.lose();
    }
}

/// As on a real GPU, the guilty submission itself succeeds.
fn submit_batches(
    device: &Device,
    queue: vk::Queue,
    batches: &[Batch],
    forward: impl FnOnce() -> vk::Result,
) -> vk::Result {
    if device.fault.get().is_some() {
        let is_accepted =
            matches!(profile().loss, Loss::AfterNextSubmission | Loss::AtMapping) && !device.is_lost();
        if profile().loss != Loss::AtMapping {
            device.lose();
        }
        let result = forward();
        if is_accepted {
            return result;
        }
        // SAFETY: a submission has its queue to itself.
        unsafe { settle(device, queue) };
        return device.answer(result);
    }
    // The markers and the loss have to be in place before the real driver can signal anything.
    if let Some(fault) = device.update(|state| play(state, queue, batches)).flatten() {
        raise(device, fault);
    }
    forward()
}

pub unsafe extern "system" fn submit(
    queue: vk::Queue,
    count: u32,
    infos: *const vk::SubmitInfo,
    fence: vk::Fence,
) -> vk::Result {
    // SAFETY: valid usage.
    unsafe {
        call(queue, |device| {
            let next = device.next.submit?;
            let batches = Vec::from_iter(array(infos, count).iter().map(|info| {
                let commands = array(info.p_command_buffers, info.command_buffer_count);
                let command_buffers = commands.iter().map(|commands| commands.as_raw()).collect();
                Batch { waits: info.wait_semaphore_count > 0, command_buffers }
            }));
            Some(submit_batches(device, queue, &batches, || next(queue, count, infos, fence)))
        })
    }
}

pub unsafe extern "system" fn submit2(
    queue: vk::Queue,
    count: u32,
    infos: *const vk::SubmitInfo2,
    fence: vk::Fence,
) -> vk::Result {
    // SAFETY: valid usage.
    unsafe {
        call(queue, |device| {
            let next = device.next.submit2?;
            let batches = Vec::from_iter(array(infos, count).iter().map(|info| {
                let commands = array(info.p_command_buffer_infos, info.command_buffer_info_count);
                let command_buffers = commands.iter().map(|info| info.command_buffer.as_raw()).collect();
                Batch { waits: info.wait_semaphore_info_count > 0, command_buffers }
            }));
            Some(submit_batches(device, queue, &batches, || next(queue, count, infos, fence)))
        })
    }
}

pub unsafe extern "system" fn bind_sparse(
    queue: vk::Queue,
    count: u32,
    infos: *const vk::BindSparseInfo,
    fence: vk::Fence,
) -> vk::Result {
    // SAFETY: valid usage.
    unsafe { call(queue, |device| Some(device.answer(device.next.bind_sparse?(queue, count, infos, fence)))) }
}

pub unsafe extern "system" fn create_swapchain(
    handle: vk::Device,
    info: *const vk::SwapchainCreateInfoKHR,
    allocator: *const vk::AllocationCallbacks,
    created: *mut vk::SwapchainKHR,
) -> vk::Result {
    // SAFETY: valid usage.
    unsafe {
        call(handle, |device| {
            let result = device.next.create_swapchain?(handle, info, allocator, created);
            device.update(|state| state.progress.has_swapchain |= result == vk::Result::SUCCESS);
            Some(result)
        })
    }
}

pub unsafe extern "system" fn present(queue: vk::Queue, info: *const vk::PresentInfoKHR) -> vk::Result {
    // SAFETY: valid usage.
    unsafe {
        call(queue, |device| {
            device.update(|state| state.progress.frames += 1);
            Some(device.next.present?(queue, info))
        })
    }
}

pub unsafe extern "system" fn begin_label(queue: vk::Queue, label: *const vk::DebugUtilsLabelEXT) {
    // SAFETY: valid usage.
    unsafe {
        run(queue, |device| {
            let text = label_text((*label).p_label_name);
            device.update(|state| state.labels.entry(queue).or_default().of_queue.push(text));
            device.next.begin_queue_label.map(|next| next(queue, label))
        });
    }
}

pub unsafe extern "system" fn end_label(queue: vk::Queue) {
    // SAFETY: valid usage.
    unsafe {
        run(queue, |device| {
            device.update(|state| state.labels.entry(queue).or_default().of_queue.pop());
            device.next.end_queue_label.map(|next| next(queue))
        });
    }
}
