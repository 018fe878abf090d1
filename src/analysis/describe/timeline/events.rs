//! Lists what happened beside the queues.

use super::Sources;
use crate::analysis::reconstruct::incident::{Occasion, Record};
use crate::analysis::reconstruct::logged_crashes::Whose;
use crate::analysis::reconstruct::logged_faults::Account;
use crate::analysis::reconstruct::objects::{self, clip};
use crate::analysis::reconstruct::sync::{is_acquire, is_signal};
use crate::analysis::reconstruct::{descriptions, enum_names};
use crate::format::model::*;
use crate::report::{Event, EventKind, FaultSource, Relation, units};
use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};

const MOST_OBJECTS: usize = 16;
/// Of the driver's, and again of the kernel's.
const MOST_FAULTS: usize = 32;
/// Beside the signals that a listed batch waits for.
const MOST_HOST_CALLS: usize = 64;
const MOST_TARGETS: usize = 3;

pub struct Events {
    pub listed: Vec<Event>,
    pub left_out: u64,
    /// Where each listed host call is, by its index in the facts.
    pub places: HashMap<usize, u32>,
}

/// The last `most`, and how many came before them.
fn last<T>(items: impl Iterator<Item = T>, most: usize) -> (Vec<T>, usize) {
    let mut items: Vec<_> = items.collect();
    let earlier = items.len().saturating_sub(most);
    (items.split_off(earlier), earlier)
}

fn repeated(text: String, count: u64) -> String {
    if count > 1 { format!("{text} ({count} times)") } else { text }
}

impl<'a> Sources<'a, '_> {
    /// Host calls that ended before `start` are of no interest, unless they are `awaited`.
    pub(super) fn events(&self, start: Time, awaited: &HashSet<usize>) -> Events {
        let says_something = |Record { fault, .. }: &&Record| {
            let is_empty = fault.addresses.is_empty() && fault.vendor.is_empty();
            !(is_empty && matches!(fault.origin, FaultOrigin::Ext { .. }))
        };
        let (records, more_records) = last(self.incident.records.iter().filter(says_something), MOST_FAULTS);
        let logged = self.incident.accounts.iter().filter(|a| a.source.is_log() || a.also_kernel);
        let (accounts, more_accounts) = last(logged, MOST_FAULTS);

        let is_recent = |call: &HostCall| call.ended.is_none_or(|(end, _)| end >= start);
        let calls = self.facts.host_calls.iter().enumerate();
        let mut calls: Vec<_> =
            calls.filter(|(index, call)| is_recent(call) || awaited.contains(index)).collect();
        calls.sort_by_key(|(index, call)| {
            (
                !awaited.contains(index),
                call.ended.is_some(),
                call.began.0.abs_diff(self.incident.time.0),
                Reverse(*index),
            )
        });
        let more_calls = calls.len().saturating_sub(MOST_HOST_CALLS + awaited.len());
        calls.truncate(calls.len() - more_calls);

        let others = (self.involved().into_iter().flat_map(|object| self.life(object)))
            .chain(records.into_iter().map(|record| self.fault(record)))
            .chain(accounts.into_iter().map(|account| self.kernel(account)))
            .chain(self.stall())
            .chain(self.end());
        let calls = calls.into_iter().map(|(index, call)| (Some(index), self.host_call(call)));
        let mut all: Vec<_> = calls.chain(others.map(|event| (None, event))).collect();
        let time = |event: &Event| event.host_ms.unwrap_or(f64::NEG_INFINITY);
        all.sort_by(|a, b| time(&a.1).total_cmp(&time(&b.1)));
        Events {
            places: all.iter().zip(0..).filter_map(|((call, _), place)| Some(((*call)?, place))).collect(),
            listed: all.into_iter().map(|(_, event)| event).collect(),
            left_out: (more_records + more_accounts + more_calls) as u64,
        }
    }

    fn event(&self, kind: EventKind, time: Time, text: String) -> Event {
        Event { kind, text, host_ms: Some(self.host_ms(time)), end_host_ms: None, thread: None }
    }

    /// The resources at the fault and those that the suspects use, with the memory that was freed beneath them.
    fn involved(&self) -> Vec<&'a Object> {
        let at_fault = self.site.into_iter().flat_map(|(site, blamed)| {
            let holders = site.candidates.iter().filter(|candidate| candidate.relation == Relation::Contains);
            blamed.map(|index| &site.candidates[index]).into_iter().chain(holders).map(|c| c.extent.object)
        });
        let steps = &self.commands.work.steps;
        let used = self.ranking.accused.iter().flat_map(|accused| self.commands.used(&steps[accused.step]));
        let with_freed = at_fault.chain(used).flat_map(|object| {
            let beneath = self.commands.objects.lineage(object).into_iter().skip(1);
            [object].into_iter().chain(beneath.filter(|parent| parent.destroyed.is_some()))
        });
        let mut seen = HashSet::new();
        with_freed.filter(|object| seen.insert(object.id)).take(MOST_OBJECTS).collect()
    }

    fn life(&self, object: &Object) -> impl Iterator<Item = Event> {
        let title = match objects::name(object) {
            Some(name) => format!("{} \"{name}\"", objects::noun(object)),
            None => format!("{} {:#x}", descriptions::among(self.commands.objects, object), object.handle.0),
        };
        let created = self.event(EventKind::Created, object.created, format!("{title} created"));
        let destroyed = |time| self.event(EventKind::Destroyed, time, format!("{title} destroyed"));
        [created].into_iter().chain(object.destroyed.map(destroyed))
    }

    fn fault(&self, record: &Record) -> Event {
        let fault = &record.fault;
        let (kind, what) = match fault.origin {
            FaultOrigin::ShaderAbort { .. } => (EventKind::Fault, "shader abort"),
            _ if record.is_recovered(self.incident.occasion) => {
                (EventKind::RecoveredFault, "recovered fault")
            }
            _ => (EventKind::Fault, "fault"),
        };
        let mut text = format!("{what} reported");
        if let Some(access) = fault.addresses.iter().find(|address| address.is_access()) {
            text += &format!(" at {:#x}", access.address.0);
        }
        if !fault.description.is_empty() {
            text += &format!(": {}", clip(&fault.description));
        }
        self.event(kind, fault.time, repeated(text, record.count))
    }

    fn kernel(&self, account: &Account) -> Event {
        let whose = if account.whose == Whose::Other { ", of another process or GPU" } else { "" };
        let writer = if account.source == FaultSource::ProgramLog { "program" } else { "kernel" };
        Event {
            kind: EventKind::Kernel,
            text: repeated(format!("{writer}{whose}: {}", clip(&account.description)), account.count),
            host_ms: self.failure().and(account.time).map(|time| self.host_ms(time)),
            end_host_ms: None,
            thread: None,
        }
    }

    fn host_call(&self, call: &HostCall) -> Event {
        let target = |target: &SyncValue| {
            let name = self.commands.objects.name_at(target.object_type, target.handle, call.began);
            let title = match (name, target.object_type) {
                (Some(name), _) => format!("\"{name}\""),
                (None, ObjectType::DEVICE) => "the device".into(),
                (None, other) => format!("{} {:#x}", objects::type_noun(other), target.handle.0),
            };
            if target.object_type == ObjectType::SEMAPHORE && !is_acquire(call) {
                format!("{title} = {}", target.value)
            } else {
                title
            }
        };
        let mut targets: Vec<_> = call.targets.iter().take(MOST_TARGETS).map(target).collect();
        targets.extend((call.targets.len() > MOST_TARGETS).then(|| "...".into()));
        let mut text = format!("{}({})", clip(&call.call), targets.join(", "));
        match call.ended {
            None if !is_signal(call) => text += " had not returned",
            Some((_, result)) if result != 0 => {
                text += &format!(" returned {}", objects::result_name(result))
            }
            _ => {}
        }
        let kind = if is_signal(call) { EventKind::HostSignal } else { EventKind::HostWait };
        let end = call.ended.map_or(0.0, |(end, _)| self.host_ms(end)).max(self.host_ms(call.began));
        Event {
            end_host_ms: (kind == EventKind::HostWait).then_some(end),
            thread: Some(call.thread),
            ..self.event(kind, call.began, text)
        }
    }

    fn stall(&self) -> Option<Event> {
        let length = self.incident.stall?;
        let began = Time(self.incident.time.0.saturating_sub(length));
        let text = format!("pending work stood still for {}", units::nanoseconds(length));
        Some(Event { end_host_ms: Some(0.0), ..self.event(EventKind::Stall, began, text) })
    }

    /// What the times count from, unless that is a fault.
    fn end(&self) -> Option<Event> {
        if let Some(loss) = &self.facts.loss {
            let text = format!("{} showed the device lost", clip(&loss.call));
            return Some(Event { thread: Some(loss.thread), ..self.event(EventKind::Loss, loss.time, text) });
        }
        let capture = self.facts.capture.as_ref()?;
        let (kind, text) = match (self.incident.occasion, capture.process.exit) {
            (Occasion::Death, Some(Exit::Signal(signal))) => {
                (EventKind::Death, format!("the process was found killed by {}", enum_names::signal(signal)))
            }
            (Occasion::Death, _) => (EventKind::Death, "the process was found to have ended".into()),
            (Occasion::Snapshot, _) => (EventKind::Snapshot, "the dump was taken".into()),
            (Occasion::Loss | Occasion::Fault(_), _) => return None,
        };
        Some(self.event(kind, capture.time, text))
    }
}
