//! Ties each wait for a semaphore to the signal that ends it.

use crate::analysis::reconstruct::objects::{self, ERROR_DEVICE_LOST, Objects};
use crate::analysis::reconstruct::sync::{is_acquire, is_signal};
use crate::format::model::*;
use crate::report::{Hex, Semaphore};
use std::collections::{BTreeMap, HashMap};

#[derive(Clone, Copy)]
pub enum Signaller {
    Submission(SubmissionId),
    /// An index into the host calls.
    Host(usize),
    /// Likewise, for a call that acquired a swapchain's image.
    Acquire(usize),
}

/// Drivers reuse handles.
type Identity = (Handle, Option<ObjectId>);

pub struct Links<'a, 'o> {
    facts: &'a Facts,
    objects: &'o Objects<'a>,
    /// By the index of the submission, and of the wait in it.
    binary: HashMap<(usize, usize), Signaller>,
    /// By the value signalled.
    timelines: HashMap<Identity, BTreeMap<u64, Signaller>>,
}

impl<'a, 'o> Links<'a, 'o> {
    pub fn new(facts: &'a Facts, objects: &'o Objects<'a>) -> Self {
        let mut this = Self { facts, objects, binary: HashMap::new(), timelines: HashMap::new() };
        // A binary semaphore's signal is submitted before its wait, which uses it up.
        let mut unused = HashMap::new();
        let mut acquires: Vec<_> =
            facts.host_calls.iter().enumerate().filter(|(_, call)| is_acquire(call)).collect();
        acquires.sort_by_key(|(_, call)| call.began);
        let mut acquires = acquires.into_iter().peekable();
        for (index, submission) in facts.submissions.iter().enumerate() {
            while let Some((place, call)) = acquires.next_if(|(_, call)| call.began <= submission.time) {
                for target in &call.targets {
                    unused.insert(this.identity(target.handle, call.began), Signaller::Acquire(place));
                }
            }
            for (place, wait) in submission.waits.iter().enumerate() {
                if let Some(signaller) = unused.remove(&this.identity(wait.semaphore, submission.time)) {
                    this.binary.insert((index, place), signaller);
                }
            }
            if submission.result.is_some_and(|result| result < 0 && result != ERROR_DEVICE_LOST) {
                continue;
            }
            for &signal in &submission.signals {
                if this.is_timeline(signal, submission.time) {
                    this.add(signal, submission.time, Signaller::Submission(submission.id));
                } else {
                    unused.insert(
                        this.identity(signal.semaphore, submission.time),
                        Signaller::Submission(submission.id),
                    );
                }
            }
        }
        for (index, call) in
            facts.host_calls.iter().enumerate().filter(|(_, call)| is_signal(call) && !is_acquire(call))
        {
            for target in call.targets.iter().filter(|target| target.object_type == ObjectType::SEMAPHORE) {
                let signal = SemaphoreValue { semaphore: target.handle, value: target.value };
                this.add(signal, call.began, Signaller::Host(index));
            }
        }
        this
    }

    fn add(&mut self, signal: SemaphoreValue, time: Time, signaller: Signaller) {
        let signals = self.timelines.entry(self.identity(signal.semaphore, time)).or_default();
        signals.entry(signal.value).or_insert(signaller);
    }

    /// The waits of the submission with this index.
    pub fn waits(&self, index: usize) -> impl Iterator<Item = (SemaphoreValue, Option<Signaller>)> {
        let submission = &self.facts.submissions[index];
        submission.waits.iter().enumerate().map(move |(place, &wait)| {
            let signaller = match self.is_timeline(wait, submission.time) {
                true => self.first_to_reach(wait, submission.time),
                false => self.binary.get(&(index, place)).copied(),
            };
            (wait, signaller)
        })
    }

    fn first_to_reach(&self, wait: SemaphoreValue, time: Time) -> Option<Signaller> {
        let object = self.object(wait.semaphore, time);
        if let Some(&ObjectDetail::Semaphore { initial_value, .. }) = object.map(|object| &object.detail)
            && initial_value >= wait.value
        {
            return None;
        }
        let signals = self.timelines.get(&self.identity(wait.semaphore, time))?;
        let (&value, &signaller) = signals.range(wait.value..).next()?;
        // A higher value ends the wait only if no signal that is too old for the dump did.
        let oldest = self.facts.submissions.first()?;
        let is_first = value == wait.value
            || signals.range(..wait.value).next().is_some()
            || oldest.id <= SubmissionId(1)
            || object.is_some_and(|object| object.created >= oldest.time);
        is_first.then_some(signaller)
    }

    pub fn describe(&self, used: SemaphoreValue, time: Time) -> Semaphore {
        Semaphore {
            name: self.object(used.semaphore, time).and_then(objects::name),
            handle: Hex(used.semaphore.0),
            value: self.is_timeline(used, time).then_some(Hex(used.value)),
        }
    }

    fn is_timeline(&self, used: SemaphoreValue, time: Time) -> bool {
        match self.object(used.semaphore, time).map(|object| &object.detail) {
            Some(&ObjectDetail::Semaphore { timeline, .. }) => timeline,
            _ => used.value > 0,
        }
    }

    fn identity(&self, handle: Handle, time: Time) -> Identity {
        (handle, self.object(handle, time).map(|object| object.id))
    }

    fn object(&self, handle: Handle, time: Time) -> Option<&'a Object> {
        self.objects.at(ObjectType::SEMAPHORE, handle, time)
    }
}
