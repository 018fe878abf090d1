//! What the host does about work: it waits, signals, and learns that work is complete.

use super::{Work, satisfies};
use crate::format::model::{Handle, HostCall, ObjectType, SemaphoreValue, Submission, SyncValue, Time};
use crate::layer::state::objects::Key;
use crate::os::{clock, threads};
use ash::vk;

impl Work {
    /// Logs a wait that may block, and gives its id.
    pub fn begin_wait(&mut self, call: &str, targets: Vec<SyncValue>) -> u64 {
        let (id, record) = self.host_call(call, targets);
        self.log.pin(id, &record);
        self.blocked.insert(id, record);
        id
    }

    /// Logs the end of a wait, if it has an id, and takes in the states that it found reached.
    pub fn end_wait(
        &mut self,
        id: Option<u64>,
        result: vk::Result,
        reached: impl Iterator<Item = SyncValue>,
    ) {
        let mut began = Time(u64::MAX);
        if let Some((id, record)) = id.and_then(|id| self.blocked.remove_entry(&id)) {
            began = record.began;
            self.log.add(id, &HostCall { ended: Some((clock::now(), result.as_raw())), ..record });
        }
        reached.for_each(|state| self.reached_for(state, began));
    }

    /// Logs a signal from the host.
    pub fn note_signal(&mut self, call: &str, state: SyncValue) {
        let (id, record) = self.host_call(call, vec![state]);
        self.log.add(id, &HostCall { ended: Some((record.began, 0)), ..record });
    }

    fn host_call(&mut self, call: &str, targets: Vec<SyncValue>) -> (u64, HostCall) {
        self.last_host_call += 1;
        let record = HostCall {
            call: call.into(),
            thread: threads::thread_id(),
            began: clock::now(),
            ended: None,
            targets,
        };
        (self.last_host_call, record)
    }

    /// Notes a new timeline semaphore, or a new event that the host may read.
    pub fn add_readable(&mut self, object: Key) {
        self.readable.insert(object);
    }

    /// For a fence, semaphore or event that is about to be destroyed.
    pub fn forget(&mut self, (object_type, handle): Key) {
        self.readable.remove(&(object_type, handle));
        if object_type == ObjectType::FENCE {
            self.reached(SyncValue { object_type, handle, value: 1 });
        }
    }

    /// Exporting a fence can reset it, and importing replaces it, so its state no longer speaks for its work.
    pub fn disown_fence(&mut self, fence: Handle) {
        self.queues
            .iter_mut()
            .flat_map(|queue| &mut queue.pending)
            .for_each(|batch| batch.disown_fence(fence));
    }

    /// Takes in that a fence, a timeline semaphore, a queue or the device has reached a state.
    pub fn reached(&mut self, state: SyncValue) {
        self.reached_for(state, Time(u64::MAX));
    }

    /// The same, where a wait for idle speaks only for what was submitted before it `began`.
    fn reached_for(&mut self, state: SyncValue, began: Time) {
        let queue = self.queues.iter().position(|queue| queue.handle == state.handle);
        self.signalled(|work: &Submission| match state.object_type {
            ObjectType::FENCE => work.fence == state.handle && work.fence != Handle::default(),
            ObjectType::SEMAPHORE => {
                satisfies(work, SemaphoreValue { semaphore: state.handle, value: state.value }, None)
            }
            ObjectType::QUEUE => queue == Some(work.queue as usize) && work.time <= began,
            other => other == ObjectType::DEVICE && work.time <= began,
        });
    }
}
