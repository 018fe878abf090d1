//! The last frames, as the host saw them.

use super::{Hex, WorkState};
use serde::Serialize;
use std::fmt;

/// The frames around the failure. Every time is in milliseconds of host time from the moment when the failure
/// was seen, and negative is earlier. None says when or for how long the GPU ran anything.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Timeline {
    /// One for each queue that has a listed submission, in order of `queue`.
    pub lanes: Vec<Lane>,
    /// How many of the dump's submissions are not listed.
    pub more_batches: u64,
    /// In order of time. Those without a time come first.
    pub events: Vec<Event>,
    /// How many further faults, kernel events and host calls of these frames are not listed.
    pub more_events: u64,
}

impl Timeline {
    /// Every lane's batches, each with its lane.
    pub(crate) fn batches(&self) -> impl Iterator<Item = (&Lane, &Batch)> + Clone {
        self.lanes.iter().flat_map(|lane| lane.batches.iter().map(move |batch| (lane, batch)))
    }
}

/// What one queue was given.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Lane {
    /// The `id` of the queue.
    pub queue: u32,
    /// Its debug name.
    pub name: Option<String>,
    /// Its submissions, in order.
    pub batches: Vec<Batch>,
}

impl Lane {
    /// Such as `queue 1 "Compute"`.
    pub(crate) fn title(&self) -> String {
        match &self.name {
            Some(name) => format!("queue {} \"{name}\"", self.queue),
            None => format!("queue {}", self.queue),
        }
    }
}

/// A submission of any kind, finished or not.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Batch {
    /// Its place in the order of all the device's submissions.
    pub id: u64,
    /// What was submitted.
    pub kind: BatchKind,
    /// The number of presents before it.
    pub frame: u64,
    /// How far it had come at the failure. Nothing tells that of a present.
    pub state: WorkState,
    /// The `VkResult` of the call, if that is an error.
    pub error: Option<String>,
    /// The labels around its commands, in order. Of many, those where progress stopped or else the last.
    pub label_paths: Vec<LabelPath>,
    /// It has, or may have, label paths that are not listed.
    pub more_label_paths: bool,
    /// The index in `suspects` of its likeliest suspect.
    pub suspect: Option<u32>,
    /// When the program made the call.
    pub submitted_host_ms: f64,
    /// When the host first saw it complete, which may be long after it was. A driver also signals the work
    /// that it resets, so only `state` says whether it finished.
    pub seen_complete_host_ms: Option<f64>,
    /// The first semaphores that it waits for.
    pub waits: Vec<SemaphoreWait>,
    /// The first semaphores that it signals.
    pub signals: Vec<Semaphore>,
}

/// What a batch holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum BatchKind {
    /// Command buffers, or only waits and signals.
    Commands,
    /// Bindings of sparse memory.
    SparseBinding,
    /// A present.
    Present,
}

/// Consecutive commands under the same labels.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct LabelPath {
    /// Outermost first, starting with the queue's own. It is never empty.
    pub labels: Vec<String>,
    /// How far those commands came.
    pub state: WorkState,
}

/// A semaphore as one batch uses it.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Semaphore {
    /// Its debug name.
    pub name: Option<String>,
    /// Its handle as the program saw it.
    pub handle: Hex,
    /// The value awaited or signalled; null for a binary semaphore.
    pub value: Option<Hex>,
}

/// Such as `"Upload" = 7`.
impl fmt::Display for Semaphore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.name {
            Some(name) => write!(f, "\"{name}\"")?,
            None => write!(f, "semaphore {}", self.handle)?,
        }
        self.value.map_or(Ok(()), |value| write!(f, " = {}", value.0))
    }
}

/// A batch's wait, with the signal that ends it. The dump may show none.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct SemaphoreWait {
    /// What it waits for.
    pub semaphore: Semaphore,
    /// The `id` of the submission that signals it, or would. That one may not be listed.
    pub signaller: Option<u64>,
    /// The index in `events` of the host call that signalled it.
    pub host_signal: Option<u32>,
    /// That call acquired an image of a swapchain, which signals it once the image is free.
    pub acquired: bool,
}

/// Something that happened outside the queues.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Event {
    /// What kind of thing.
    pub kind: EventKind,
    /// What happened, as a phrase.
    pub text: String,
    /// When it began, or when vkfault learnt of it; null if that is not on the dump's clock.
    pub host_ms: Option<f64>,
    /// When a host wait or a stall ended; 0 for one that had not. It is null for other kinds.
    pub end_host_ms: Option<f64>,
    /// The id of the thread that made the call.
    pub thread: Option<u32>,
}

/// A kind of event.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum EventKind {
    /// An object at the fault, or one that a suspect uses, was created.
    Created,
    /// Such an object was destroyed.
    Destroyed,
    /// A host thread waited for the device.
    HostWait,
    /// The host signalled a semaphore or acquired an image with one, or set or reset an event.
    HostSignal,
    /// The driver reported a fault, and the device went on working.
    RecoveredFault,
    /// The driver reported any other fault.
    Fault,
    /// The kernel logged a fault, a timeout or a reset.
    Kernel,
    /// Pending work stood still.
    Stall,
    /// A call showed the device lost.
    Loss,
    /// The process was found dead.
    Death,
    /// The dump was taken of a running program.
    Snapshot,
}
