//! Submitting and waiting.

use ash::prelude::VkResult;
use ash::vk;

use super::{Commands, Device};

/// Threads that share a queue must lock it.
pub struct Queue<'a> {
    device: &'a Device<'a>,
    fence: vk::Fence,
    pub raw: vk::Queue,
    pub family: u32,
}

impl<'a> Queue<'a> {
    pub(super) fn new(device: &'a Device<'a>, family: u32) -> VkResult<Self> {
        // SAFETY: the fence is destroyed once, with the idle device.
        unsafe {
            let fence = device.raw.create_fence(&Default::default(), None)?;
            device.on_drop(move |device| device.raw.destroy_fence(fence, None));
            Ok(Self { device, fence, raw: device.raw.get_device_queue(family, 0), family })
        }
    }

    /// A new primary command buffer for this queue, holding `body`.
    pub fn record(&self, body: impl FnOnce(&Commands)) -> VkResult<Commands<'a>> {
        let commands = Commands::primary(self.device, self.family)?;
        commands.record(|commands| body(commands))?;
        Ok(commands)
    }

    /// Submits one batch and waits for it.
    pub fn run(&self, commands: &[&Commands]) -> VkResult<()> {
        self.submit_batch(commands, &[], &[], self.fence)?;
        // SAFETY: the fence belongs to this queue, and was just submitted.
        unsafe {
            self.device.raw.wait_for_fences(&[self.fence], true, u64::MAX)?;
            self.device.raw.reset_fences(&[self.fence])
        }
    }

    /// Submits one batch with binary semaphores, and does not wait.
    pub fn submit(
        &self,
        commands: &[&Commands],
        wait: &[vk::Semaphore],
        signal: &[vk::Semaphore],
    ) -> VkResult<()> {
        self.submit_batch(commands, wait, signal, vk::Fence::null())
    }

    fn submit_batch(
        &self,
        commands: &[&Commands],
        wait: &[vk::Semaphore],
        signal: &[vk::Semaphore],
        fence: vk::Fence,
    ) -> VkResult<()> {
        if self.device.options.submit2 {
            let semaphores = |list: &[vk::Semaphore]| -> Vec<_> {
                let info =
                    vk::SemaphoreSubmitInfo::default().stage_mask(vk::PipelineStageFlags2::ALL_COMMANDS);
                list.iter().map(|&semaphore| info.semaphore(semaphore)).collect()
            };
            let (wait, signal) = (semaphores(wait), semaphores(signal));
            let buffers: Vec<_> = commands
                .iter()
                .map(|each| vk::CommandBufferSubmitInfo::default().command_buffer(each.raw))
                .collect();
            let batch = vk::SubmitInfo2::default()
                .command_buffer_infos(&buffers)
                .wait_semaphore_infos(&wait)
                .signal_semaphore_infos(&signal);
            // SAFETY: all that `batch` points to outlives the call.
            return unsafe { self.device.synchronization2.queue_submit2(self.raw, &[batch], fence) };
        }
        let buffers: Vec<_> = commands.iter().map(|each| each.raw).collect();
        let stages = vec![vk::PipelineStageFlags::ALL_COMMANDS; wait.len()];
        let batch = vk::SubmitInfo::default()
            .command_buffers(&buffers)
            .wait_semaphores(wait)
            .wait_dst_stage_mask(&stages)
            .signal_semaphores(signal);
        // SAFETY: all that `batch` points to outlives the call.
        unsafe { self.device.raw.queue_submit(self.raw, &[batch], fence) }
    }

    pub fn wait_idle(&self) -> VkResult<()> {
        // SAFETY: the queue belongs to the device.
        unsafe { self.device.raw.queue_wait_idle(self.raw) }
    }

    /// Needs `Naming::DebugUtils`.
    pub fn label<T>(&self, name: &str, body: impl FnOnce() -> T) -> T {
        let name = super::names::debug_name(name);
        let label = vk::DebugUtilsLabelEXT::default().label_name(&name);
        // SAFETY: the label outlives the call.
        unsafe { self.device.debug_utils.queue_begin_debug_utils_label(self.raw, &label) };
        let result = body();
        // SAFETY: the label began above.
        unsafe { self.device.debug_utils.queue_end_debug_utils_label(self.raw) };
        result
    }
}
