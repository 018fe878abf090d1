//! Writes one recording's markers.

use super::scope::Scope;
use crate::format::model::{MarkerMethod, RecordingId};
use crate::journal::layout::BLOCK_WORDS;
use crate::journal::stream::{BOTTOM_WORD, TOP_WORD, Tag};
use crate::journal::write::Stream;
use crate::layer::state::faults::checkpoints;
use crate::layer::state::markers::Blocks;
use crate::layer::state::tracker::Tracker;
use ash::vk::{self, PipelineStageFlags as Stage, QueueFlags};

/// Whether command buffers of this pool can take the device's kind of marker.
pub fn suits_pool(tracker: &Tracker, pool: &vk::CommandPoolCreateInfo) -> bool {
    let Some(family) = tracker.physical.families.get(pool.queue_family_index as usize) else { return false };
    let transfer_will_do = tracker.marker_method != MarkerMethod::Transfer
        || tracker.physical.api_version >= vk::API_VERSION_1_1;
    let is_capable = family.queue_flags.intersects(QueueFlags::GRAPHICS | QueueFlags::COMPUTE)
        || (family.queue_flags.contains(QueueFlags::TRANSFER) && transfer_will_do);
    // Protected work may not write to ordinary memory.
    is_capable && !pool.flags.contains(vk::CommandPoolCreateFlags::PROTECTED)
}

enum Command {
    BufferMarker(vk::PFN_vkCmdWriteBufferMarkerAMD),
    Checkpoint(vk::PFN_vkCmdSetCheckpointNV, RecordingId),
    Fill(vk::PFN_vkCmdFillBuffer),
}

pub struct Marking {
    command: Command,
    target: vk::CommandBuffer,
    buffer: vk::Buffer,
    /// `None` with checkpoints.
    pub blocks: Option<Blocks>,
    /// The offset in `buffer` of the first word that is free in the latest block.
    offset: u64,
    free_words: usize,
}

impl Marking {
    pub fn new(tracker: &Tracker, target: vk::CommandBuffer, id: RecordingId) -> Option<Self> {
        let command = match tracker.marker_method {
            MarkerMethod::BufferMarker => Command::BufferMarker(tracker.driver.write_buffer_marker?),
            // Two runs at once fill a word with the same value, so their order does not matter.
            MarkerMethod::Transfer => Command::Fill(tracker.driver.core.cmd_fill_buffer),
            MarkerMethod::Checkpoint => Command::Checkpoint(tracker.driver.set_checkpoint?, id),
            MarkerMethod::None => return None,
        };
        let memory = tracker.marker_memory.as_ref();
        // Checkpoints need no memory, and never use up this word.
        let free_words = usize::from(matches!(command, Command::Checkpoint(..)));
        Some(Self {
            command,
            target,
            buffer: vk::Buffer::null(),
            blocks: memory.map(Blocks::new),
            offset: 0,
            free_words,
        })
    }

    pub fn is_allowed_in(&self, scope: &Scope) -> bool {
        match self.command {
            Command::BufferMarker(_) | Command::Checkpoint(..) => scope.allows_vendor_marker(),
            Command::Fill(_) => scope.allows_transfer(),
        }
    }

    pub fn can_leave_out_the_top(&self) -> bool {
        matches!(self.command, Command::BufferMarker(_))
    }

    /// # Safety
    /// As for [`Self::write`], which has succeeded before.
    #[inline(always)]
    pub unsafe fn write_bottom(&self, marker: u32) {
        if let Command::BufferMarker(write) = self.command {
            let offset = self.offset + 4 * BOTTOM_WORD as u64;
            // SAFETY: the caller's promise, and the block lies in the buffer.
            unsafe { write(self.target, Stage::BOTTOM_OF_PIPE, self.buffer, offset, marker) };
        }
    }

    /// Says whether there was room for it.
    ///
    /// # Safety
    /// The command buffer is being recorded by this thread, in a scope that allows a marker.
    #[inline(always)]
    pub unsafe fn write(&mut self, marker: u32, stream: &mut Stream) -> bool {
        if self.free_words == 0 && !self.grow(stream) {
            return false;
        }
        let Self { target, buffer, offset, .. } = *self;
        // SAFETY: the caller's promise, and the block lies in the buffer.
        unsafe {
            match self.command {
                Command::BufferMarker(write) => {
                    write(target, Stage::TOP_OF_PIPE, buffer, offset + 4 * TOP_WORD as u64, marker);
                    write(target, Stage::BOTTOM_OF_PIPE, buffer, offset + 4 * BOTTOM_WORD as u64, marker);
                }
                Command::Checkpoint(set, recording) => match checkpoints::encode(recording, marker) {
                    Some(value) => set(target, value as *const _),
                    None => return false,
                },
                // Fills to one word would need barriers between them.
                Command::Fill(fill) => {
                    fill(target, buffer, offset, 4, marker);
                    self.offset += 4;
                    self.free_words -= 1;
                }
            }
        }
        true
    }

    #[cold]
    fn grow(&mut self, stream: &mut Stream) -> bool {
        let Some(block) = self.blocks.as_mut().and_then(Blocks::grow) else { return false };
        stream.words(Tag::MarkerBlock, 0, &[block.index]);
        (self.buffer, self.offset, self.free_words) = (block.buffer, block.offset, BLOCK_WORDS);
        true
    }
}
