//! A finished recording.

use crate::format::model::{Handle, MarkerMethod, RecordingId};
use crate::journal::stream::{BOTTOM_WORD, TOP_WORD, buffer_markers};
use crate::journal::write::Recordings;
use crate::layer::state::descriptors::tables::DescriptorTable;
use crate::layer::state::lock;
use crate::layer::state::markers::Blocks;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::sync::{Arc, Mutex};

/// While it is held, its markers stay its own.
pub struct Sealed {
    pub id: RecordingId,
    pub action_count: u32,
    pub last_marker: u32,
    /// It may be pending more than once at a time.
    pub is_simultaneous: bool,
    pub effects: Effects,
    /// The tables that it binds.
    pub tables: Vec<Arc<DescriptorTable>>,
    pub(super) was_submitted: AtomicBool,
    pub(super) blocks: Option<Blocks>,
    /// How many pending submissions run it. Only the holder of the work's lock changes this.
    pub(super) holders: AtomicU32,
    /// Its encoded commands, until the command buffer is reset, and their number of words.
    pub(super) words: Mutex<Vec<u32>>,
    pub(super) length: usize,
}

/// What a recording means to those around it.
#[derive(Default)]
pub struct Effects {
    pub secondaries: Vec<Arc<Sealed>>,
    /// The first few events that it or its secondaries wait for.
    pub awaited_events: Vec<Handle>,
    /// How many labels of earlier command buffers it closes.
    pub closed_labels: usize,
    pub opened_labels: Vec<String>,
    /// Its first action resumes a suspended pass.
    pub resumes: bool,
    pub suspends: bool,
}

impl Effects {
    pub fn await_events(&mut self, events: impl IntoIterator<Item = Handle>) {
        const MOST_EVENTS: usize = 64;
        let room = MOST_EVENTS - self.awaited_events.len();
        self.awaited_events.extend(events.into_iter().take(room));
    }
}

impl Sealed {
    /// Keeps its commands in the journal for one more pending submission.
    pub fn hold(&self, journal: &mut Recordings) {
        self.holders.fetch_add(1, Relaxed);
        journal.hold(self.id, &lock(&self.words));
    }

    pub fn release(&self, journal: &mut Recordings) {
        if self.holders.fetch_sub(1, Relaxed) == 1 {
            journal.release(self.id, self.length);
        }
    }

    /// For a reset, after which it cannot be submitted again.
    pub(super) fn take_words(&self) -> Vec<u32> {
        std::mem::take(&mut lock(&self.words))
    }

    /// Says whether it has been submitted before.
    pub fn note_submitted(&self) -> bool {
        self.was_submitted.swap(true, Relaxed)
    }

    pub fn has_markers_in_memory(&self) -> bool {
        self.blocks.is_some() && self.last_marker > 0
    }

    /// A marker follows its last action.
    pub fn has_end_marker(&self) -> bool {
        self.has_markers_in_memory() && self.last_marker > self.action_count
    }

    /// The top and the bottom marker.
    pub fn read(&self, method: MarkerMethod) -> (u32, u32) {
        let mut blocks = self.blocks.iter().flat_map(Blocks::iter);
        if method == MarkerMethod::Transfer {
            let top = blocks
                .rev()
                .flat_map(|block| block.iter().rev())
                .map(|word| word.load(Relaxed))
                .find(|&word| word != 0);
            return (top.unwrap_or(0), 0);
        }
        blocks.next().map_or((0, 0), |block| {
            // In this order, so that work which advances meanwhile cannot put the bottom past the top.
            let bottom = block[BOTTOM_WORD].load(Relaxed);
            buffer_markers(block[TOP_WORD].load(Relaxed), bottom, self.is_simultaneous)
        })
    }

    pub fn clear_markers(&self) {
        self.blocks.iter().flat_map(Blocks::iter).flatten().for_each(|word| word.store(0, Relaxed));
    }
}
