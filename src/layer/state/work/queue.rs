//! One queue: its pending work and its labels.

use super::Work;
use super::pending::Pending;
use crate::format::model::{Handle, SubmissionKind};
use crate::layer::state::record::Sealed;
use crate::layer::state::text;
use ash::vk;
use std::collections::VecDeque;
use std::time::Duration;

const DEEPEST_LABEL: usize = 32;

#[derive(Default)]
pub struct QueueState {
    pub handle: Handle,
    pub pending: VecDeque<Pending>,
    pub labels: Vec<String>,
    /// How many labels are open beyond those that are kept.
    deeper_labels: usize,
    /// The labels that its command buffers have left open.
    pub open_labels: Vec<String>,
    /// For how long it has had work and shown no progress.
    pub still_for: Duration,
}

impl QueueState {
    pub fn unsignalled(&self) -> impl Iterator<Item = &Pending> {
        self.pending
            .iter()
            .filter(|batch| batch.record.signalled.is_none() && batch.record.kind != SubmissionKind::Present)
    }

    pub fn follow_labels(&mut self, recording: &Sealed) {
        let labels = &mut self.open_labels;
        labels.truncate(labels.len().saturating_sub(recording.effects.closed_labels));
        labels.extend_from_slice(&recording.effects.opened_labels);
        // So many are left over from a program that never closes them, and the latest say more.
        labels.drain(..labels.len().saturating_sub(DEEPEST_LABEL));
    }
}

impl Work {
    /// `index` is the queue's place in the device's list.
    pub fn set_queue_handle(&mut self, index: usize, queue: Handle) {
        self.queues[index].handle = queue;
    }

    pub fn begin_label(&mut self, queue: vk::Queue, name: &[u8]) {
        let Some(state) = self.queue_index(queue).map(|index| &mut self.queues[index]) else { return };
        match state.labels.len() {
            DEEPEST_LABEL => state.deeper_labels += 1,
            _ => state.labels.push(text(name)),
        }
    }

    pub fn end_label(&mut self, queue: vk::Queue) {
        let Some(state) = self.queue_index(queue).map(|index| &mut self.queues[index]) else { return };
        match state.deeper_labels {
            0 => drop(state.labels.pop()),
            _ => state.deeper_labels -= 1,
        }
    }
}
