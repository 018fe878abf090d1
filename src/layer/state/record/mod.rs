//! Follows command buffers while they are recorded. This is the program's hot path: a command costs one
//! lookup without a lock and one append, and allocates nothing.

mod marking;
pub mod pools;
mod recorder;
mod scope;
mod sealed;
pub mod sets;

pub use recorder::{MOST_BOTTOM_MARKERS, Recorder};
pub use scope::Effect;
pub use sealed::Sealed;

use super::device::Device;
use super::lock;
use super::table::Table;
use super::tracker::Tracker;
use ash::vk::{self, Handle};
use std::cell::UnsafeCell;
use std::sync::{Arc, Mutex};

static BUFFERS: Table<CommandBuffer, 16384> = Table::new();

/// Aligned so that threads recording neighbouring buffers share no cache line.
#[repr(align(64))]
struct CommandBuffer {
    device: &'static Device,
    tracker: Arc<Tracker>,
    secondary: bool,
    /// Its pool's queue family and flags allow the layer's markers.
    takes_markers: bool,
    /// `Some` between `vkBeginCommandBuffer` and `vkEndCommandBuffer`.
    recorder: UnsafeCell<Option<Recorder>>,
    /// What it was last recorded with. Submissions share it, so it outlives a reset.
    sealed: Mutex<Option<Arc<Sealed>>>,
    /// The memory of its last recording, for the next one.
    spare: UnsafeCell<Vec<u32>>,
}

// SAFETY: Vulkan lets only one thread at a time record into a command buffer.
unsafe impl Sync for CommandBuffer {}

impl CommandBuffer {
    /// # Safety
    /// The command buffer is live, and the result does not outlive it.
    #[inline(always)]
    unsafe fn of(handle: vk::CommandBuffer) -> Option<&'static Self> {
        // SAFETY: the caller's promise.
        unsafe { BUFFERS.get(handle.as_raw()) }
    }

    /// Lets go of what it holds. Pending work has its own copy of the commands, in the journal.
    ///
    /// # Safety
    /// No other thread is using the command buffer.
    unsafe fn reset(&self, releases_memory: bool) {
        let words = lock(&self.sealed).take().map(|sealed| sealed.take_words());
        // SAFETY: the caller's promise.
        let (recorder, spare) = unsafe { (&mut *self.recorder.get(), &mut *self.spare.get()) };
        *recorder = None;
        if releases_memory {
            *spare = Vec::new();
        } else if let Some(words) = words {
            *spare = words;
        }
    }
}

/// Runs `work` on a command buffer's recorder, if it has one, and gives its device.
///
/// # Safety
/// The command buffer is live, and no other thread is recording into it.
#[inline(always)]
pub unsafe fn record(handle: vk::CommandBuffer, work: impl FnOnce(&mut Recorder)) -> &'static Device {
    // SAFETY: the caller's promise.
    unsafe {
        record_with(
            handle,
            #[inline(always)]
            |_, recorder| work(recorder),
        )
    }
}

/// # Safety
/// As for [`record`].
#[inline(always)]
pub unsafe fn record_with(
    handle: vk::CommandBuffer,
    work: impl FnOnce(&Tracker, &mut Recorder),
) -> &'static Device {
    // SAFETY: the caller's promise.
    unsafe {
        let Some(buffer) = CommandBuffer::of(handle) else { return Device::of(handle) };
        buffer.tracker.while_recording(
            #[inline(always)]
            |tracker| {
                if let Some(recorder) = &mut *buffer.recorder.get() {
                    work(tracker, recorder);
                }
            },
        );
        buffer.device
    }
}

/// # Safety
/// The command buffer is live, and no other thread is using it.
pub unsafe fn reset(handle: vk::CommandBuffer, releases_memory: bool) {
    // SAFETY: the caller's promise.
    unsafe {
        let Some(buffer) = CommandBuffer::of(handle) else { return };
        buffer.tracker.while_recording(|_| buffer.reset(releases_memory));
    }
}

/// Drops the last recording, and starts another if the driver has.
///
/// # Safety
/// As above, and `info` is valid for the command buffer.
pub unsafe fn begin(handle: vk::CommandBuffer, info: &vk::CommandBufferBeginInfo, has_begun: bool) {
    // SAFETY: the caller's promise.
    unsafe {
        let Some(buffer) = CommandBuffer::of(handle) else { return };
        buffer.tracker.while_recording(|_| {
            buffer.reset(false);
            *buffer.recorder.get() = has_begun.then(|| Recorder::begin(buffer, handle, info));
        });
    }
}

/// # Safety
/// This thread is recording the command buffer.
pub unsafe fn end(handle: vk::CommandBuffer) {
    // SAFETY: the caller's promise.
    unsafe {
        let Some(buffer) = CommandBuffer::of(handle) else { return };
        buffer.tracker.while_recording(|_| {
            let sealed = (*buffer.recorder.get()).take().map(|recorder| recorder.end().into());
            *lock(&buffer.sealed) = sealed;
        });
    }
}

/// What a command buffer holds.
///
/// # Safety
/// The command buffer is live.
pub unsafe fn sealed(handle: vk::CommandBuffer) -> Option<Arc<Sealed>> {
    // SAFETY: the caller's promise.
    lock(&unsafe { CommandBuffer::of(handle) }?.sealed).clone()
}
