//! What was submitted, how far it came, and who was waiting for it.

use super::{Handle, ObjectType, RecordingId, Time};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct SubmissionId(pub u64);

/// One batch: a `VkSubmitInfo`, a `VkBindSparseInfo` or a present. The batches of one call share its
/// `time` and its `fence`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Submission {
    pub id: SubmissionId,
    pub kind: SubmissionKind,
    /// An index into [`Device::queues`](super::Device::queues).
    pub queue: u32,
    /// The number of presents before it.
    pub frame: u64,
    pub thread: u32,
    pub time: Time,
    /// The labels open on the queue itself, outermost first.
    pub queue_labels: Vec<String>,
    /// The labels that earlier command buffers on this queue left open.
    pub open_labels: Vec<String>,
    pub waits: Vec<SemaphoreValue>,
    pub signals: Vec<SemaphoreValue>,
    pub fence: Handle,
    /// Its primary command buffers, in order. Id 0 stands for one that the layer did not record.
    pub recordings: Vec<RecordingId>,
    /// The `VkResult` of the call; `None` if the call had not returned. A driver that checks its own
    /// submissions returns `VK_ERROR_DEVICE_LOST` for the guilty one, so a failed one may have run.
    pub result: Option<i32>,
    /// The last reading for each of its recordings that has markers, secondaries included. It is empty
    /// with checkpoints, and once `finished` is set.
    pub markers: Vec<MarkerReading>,
    /// When the host first saw it complete, by a fence, a semaphore or a wait for idle. A driver also
    /// signals the work that it resets, so this proves nothing.
    pub signalled: Option<Time>,
    /// When the layer saw it truly finished: by its last marker or, where markers cannot tell, because
    /// the driver accepted more work after signalling it.
    pub finished: Option<Time>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum SubmissionKind {
    #[default]
    Commands,
    SparseBinding,
    /// Nothing tells when a present is done, so its `finished` is never set.
    Present,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct SemaphoreValue {
    pub semaphore: Handle,
    /// Meaningless for a binary semaphore.
    pub value: u64,
}

/// How far one recording came in one submission.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct MarkerReading {
    pub recording: RecordingId,
    /// The last marker that the GPU reached; 0 for none.
    pub top: u32,
    /// The last marker before which all work had finished; 0 for none, and always 0 with
    /// [`MarkerMethod::Transfer`](super::MarkerMethod::Transfer).
    pub bottom: u32,
    /// The recording was pending more than once at a time, and all those runs wrote to one place. The
    /// reading may be of any of them, and `top` may be of a later run than `bottom`.
    pub shared: bool,
}

/// The last NV checkpoint that one pipeline stage of a queue had passed at the loss.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Checkpoint {
    pub queue: u32,
    /// `VkPipelineStageFlags2`.
    pub stage: u64,
    /// The recording and the number of the layer's marker; `None` if the checkpoint is not the layer's.
    pub marker: Option<(RecordingId, u32)>,
    /// The program's own last checkpoint at that point. It is opaque, and may not be a pointer.
    pub program_value: Option<u64>,
}

impl Checkpoint {
    /// Whether its stage is the bottom of the pipe, which tells what had finished.
    pub fn is_at_bottom(&self) -> bool {
        const BOTTOM_OF_PIPE: u64 = 0x2000;
        self.stage == BOTTOM_OF_PIPE
    }
}

/// A call in which a host thread waits for the device, or signals it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct HostCall {
    pub call: String,
    pub thread: u32,
    pub began: Time,
    /// With its `VkResult`; `None` if the thread was still inside.
    pub ended: Option<(Time, i32)>,
    /// The fences, semaphores, event or queue that it names.
    pub targets: Vec<SyncValue>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct SyncValue {
    pub object_type: ObjectType,
    pub handle: Handle,
    /// A timeline semaphore's value; for a fence or an event, 1 if it is signalled.
    pub value: u64,
}

/// The state of a fence, timeline semaphore or event, as the driver gave it while work stood still.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Probe {
    pub time: Time,
    pub state: SyncValue,
}
