//! What is known of each semaphore, event and fence, and which host threads wait for them.

use super::incident::{Incident, age};
use super::objects::{self, Objects, clip};
use crate::format::model::*;
use crate::report::{self, Hex};
use std::collections::HashMap;
use std::rc::Rc;

const MOST_THREADS: usize = 64;
const MOST_TARGETS: usize = 16;

pub type Key = (ObjectType, Handle);

pub struct SyncState<'a> {
    objects: Rc<Objects<'a>>,
    now: Time,
    /// The driver's latest answer.
    probes: HashMap<Key, &'a Probe>,
    /// The last value that the host or completed work gave it, and when.
    signals: HashMap<Key, (Time, u64)>,
}

impl<'a> SyncState<'a> {
    pub fn new(facts: &'a Facts, objects: Rc<Objects<'a>>, now: Time) -> Self {
        let mut this = Self { objects, now, probes: HashMap::new(), signals: HashMap::new() };
        for probe in &facts.probes {
            let key = (probe.state.object_type, probe.state.handle);
            if this.is_current(key, probe.time)
                && this.probes.get(&key).is_none_or(|old| old.time <= probe.time)
            {
                this.probes.insert(key, probe);
            }
        }
        for call in facts.host_calls.iter().filter(|call| is_signal(call)) {
            for target in &call.targets {
                let value = if call.call == "vkSetEvent" { 1 } else { target.value };
                this.note((target.object_type, target.handle), call.began, value);
            }
        }
        for submission in facts.submissions.iter().filter(|s| s.finished.or(s.signalled).is_some()) {
            for signal in &submission.signals {
                this.note((ObjectType::SEMAPHORE, signal.semaphore), submission.time, signal.value);
            }
        }
        this
    }

    fn note(&mut self, key: Key, time: Time, value: u64) {
        let supersedes =
            |old: &(Time, u64)| if key.0 == ObjectType::SEMAPHORE { value > old.1 } else { time >= old.0 };
        if self.is_current(key, time) && self.signals.get(&key).is_none_or(supersedes) {
            self.signals.insert(key, (time, value));
        }
    }

    /// Whether what was seen at `time` concerns the semaphore that has this handle now. Of other objects
    /// the dump knows only when they were named.
    fn is_current(&self, key: Key, time: Time) -> bool {
        key.0 != ObjectType::SEMAPHORE || self.object(key).is_none_or(|object| object.created <= time)
    }

    fn object(&self, (object_type, handle): Key) -> Option<&'a Object> {
        self.objects.at(object_type, handle, self.now)
    }

    pub fn is_probed(&self, key: Key) -> bool {
        self.probes.contains_key(&key)
    }

    /// Without a probe, a semaphore has at least this value, and an event had it last.
    pub fn value(&self, key: Key) -> u64 {
        let probed = self.probes.get(&key).map(|probe| (probe.time, probe.state.value));
        let seen = probed.into_iter().chain(self.signals.get(&key).copied());
        match self.object(key).map(|object| &object.detail) {
            Some(&ObjectDetail::Semaphore { initial_value, .. }) => {
                seen.map(|(_, value)| value).fold(initial_value, u64::max)
            }
            _ => seen.max().map_or(0, |(_, value)| value),
        }
    }

    /// Whether a submission is known to be over, given that the device was not lost.
    pub fn is_complete(&self, submission: &Submission) -> bool {
        let fence = self.probes.get(&(ObjectType::FENCE, submission.fence));
        submission.finished.or(submission.signalled).is_some()
            || fence.is_some_and(|probe| probe.time > submission.time && probe.state.value != 0)
    }

    pub fn describe(&self, key: Key, awaited: u64) -> report::Awaited {
        let detail = self.object(key).map(|object| &object.detail);
        let timeline = match detail {
            Some(&ObjectDetail::Semaphore { timeline, .. }) => timeline,
            _ => key.0 == ObjectType::SEMAPHORE && awaited > 0,
        };
        report::Awaited {
            object_type: if timeline { "timeline semaphore" } else { objects::type_noun(key.0) }.into(),
            name: self.objects.name_at(key.0, key.1, self.now),
            handle: Hex(key.1.0),
            value: timeline.then_some(Hex(awaited)),
            current: self.is_probed(key).then(|| Hex(self.value(key))),
            shared: matches!(detail, Some(ObjectDetail::Semaphore { shared: true, .. })),
        }
    }

    /// The threads that were inside a wait, longest first.
    pub fn host_waits(&self, facts: &Facts, incident: &Incident) -> Vec<report::HostWait> {
        let waits = facts.host_calls.iter().filter(|call| call.ended.is_none() && !is_signal(call));
        let mut waits: Vec<_> = waits.filter(|call| call.began <= incident.time).collect();
        waits.sort_by_key(|call| call.began);
        let target = |target: &SyncValue| self.describe((target.object_type, target.handle), target.value);
        let describe = |call: &HostCall| report::HostWait {
            thread: call.thread,
            call: clip(&call.call),
            waited_ms: age(call.began, incident.time) as f64 / 1e6,
            objects: call.targets.iter().take(MOST_TARGETS).map(target).collect(),
        };
        waits.into_iter().take(MOST_THREADS).map(describe).collect()
    }
}

pub fn is_signal(call: &HostCall) -> bool {
    ["vkSignalSemaphore", "vkSetEvent", "vkResetEvent"].iter().any(|name| call.call.starts_with(name))
        || is_acquire(call)
}

/// It signals a binary semaphore once its image is free.
pub fn is_acquire(call: &HostCall) -> bool {
    call.call.starts_with("vkAcquireNextImage")
}
