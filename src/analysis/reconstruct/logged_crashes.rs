//! Decides which of a log's crashes the report is about, and whose each of its events is.

use super::Scene;
use super::incident::is_import;
use crate::analysis::input::dump::Dump;
use crate::analysis::vendor::logs::{self, Crash, Event, Owner, Source};
use crate::format::model::{Facts, KernelLine, KernelLog};
use std::collections::HashSet;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Whose {
    Own,
    /// Nothing names a process, and nothing speaks against this one.
    Unnamed,
    /// Another process's, or another GPU's.
    Other,
}

pub struct Log {
    pub events: Vec<Event>,
    pub crashes: Vec<Crash>,
    /// Among the crashes that the user gave, the one that the report is about. The agent's are judged by their times.
    pub chosen: Option<usize>,
    /// `None` if the input is only a log.
    captured: Option<Captured>,
}

/// The process and the GPU of a dump.
struct Captured {
    /// Its pid and those of its threads, which some drivers print instead.
    ids: HashSet<u32>,
    name: Option<String>,
    vendor_id: Option<u32>,
}

pub fn lines(facts: &Facts) -> &[KernelLine] {
    facts.kernel_log.as_ref().map_or(&[], |log| logs::newest(&log.lines))
}

/// Each crash of a log that is analysed by itself, as if the log had no other.
pub fn each_alone<'a>(Scene { facts, incident, .. }: &'a Scene) -> impl Iterator<Item = Dump> + 'a {
    let (all, log) = (lines(facts), &incident.log);
    log.crashes.iter().filter(|_| is_import(facts)).map(move |crash| {
        let lines = crash.lines(all, &log.events).into_iter().map(|line| all[line].clone()).collect();
        Dump::from_facts(Facts {
            kernel_log: Some(KernelLog { lines, ..KernelLog::default() }),
            ..Facts::default()
        })
    })
}

impl Log {
    pub fn new(facts: &Facts, choice: Option<usize>) -> Self {
        let events = logs::events(lines(facts));
        let crashes = logs::crashes(lines(facts), &events);
        let mut captured = (!is_import(facts)).then(|| Captured::new(facts));
        let mut imported = (0..crashes.len()).filter(|&place| crashes[place].is_imported(&events));
        let asked_for = choice.and_then(|choice| imported.nth(choice));
        // In a container, the pids in the log are not those in the dump.
        if let Some((captured, place)) = captured.as_mut().zip(asked_for) {
            captured.ids.extend(crashes[place].owner(&events).and_then(|owner| owner.pid));
        }
        let latest = |fits: &dyn Fn(&Event) -> bool| {
            let has_one = |crash: &Crash| crash.events.iter().any(|&event| fits(&events[event]));
            logs::latest(&crashes, &events, |crash| crash.is_imported(&events) && has_one(crash))
        };
        let chosen = asked_for.or_else(|| match &captured {
            Some(captured) => {
                latest(&|event| event.finding.owner.as_ref().is_some_and(|owner| captured.is(owner)))
                    .or_else(|| latest(&|event| captured.may_have_logged(event)))
            }
            None => latest(&|_| true),
        });
        Self { events, crashes, chosen, captured }
    }

    pub fn chosen(&self) -> Option<&Crash> {
        self.crashes.get(self.chosen?)
    }

    /// The one whose recovery the report tells of.
    pub fn last_in_play(&self) -> Option<&Crash> {
        self.chosen().or_else(|| self.crashes.iter().rfind(|crash| !crash.is_imported(&self.events)))
    }

    pub fn whose(&self, log: &[KernelLine], crash: &Crash, index: usize) -> Whose {
        let event = &self.events[index];
        let Some(captured) = &self.captured else { return self.whose_in_import(crash, index) };
        // Only the agent's lines have a time, and it has left out the other processes.
        let is_own = |owner| event.time.is_some() || captured.is(owner);
        match &event.finding.owner {
            Some(owner) if is_own(owner) => Whose::Own,
            Some(_) => Whose::Other,
            None if !captured.may_have_logged(event) => Whose::Other,
            None if logs::likely_owner(log, &self.events, index).is_none_or(is_own) => Whose::Unnamed,
            None => Whose::Other,
        }
    }

    /// With no dump, the report is about the process that caused the chosen crash.
    fn whose_in_import(&self, crash: &Crash, index: usize) -> Whose {
        let (event, chosen) = (&self.events[index], self.chosen().unwrap_or(crash));
        let is_named = event.finding.owner.is_some();
        let named =
            if is_named { Some(index) } else { crash.named_in.filter(|_| !std::ptr::eq(crash, chosen)) };
        if named.is_some_and(|named| chosen.is_bystanders(&self.events, named))
            || !chosen.may_be_on_gpu_of(&self.events, event)
        {
            Whose::Other
        } else if is_named || event.source() != Source::Kernel {
            Whose::Own
        } else {
            Whose::Unnamed
        }
    }
}

impl Captured {
    fn new(facts: &Facts) -> Self {
        let process = facts.capture.as_ref().map(|capture| &capture.process);
        let threads = facts.submissions.iter().map(|submission| submission.thread);
        let threads = threads.chain(facts.host_calls.iter().map(|call| call.thread));
        let threads = threads.chain(facts.loss.iter().map(|loss| loss.thread));
        Self {
            ids: threads.chain(process.map(|process| process.pid)).collect(),
            name: process.map(|process| process.name.clone()),
            vendor_id: facts.device.as_ref().map(|device| device.vendor_id),
        }
    }

    fn is(&self, owner: &Owner) -> bool {
        match owner.pid {
            Some(pid) => self.ids.contains(&pid),
            None => self.name.as_ref().is_some_and(|name| owner.is_named(name)),
        }
    }

    fn may_have_logged(&self, event: &Event) -> bool {
        self.vendor_id.zip(event.vendor_id()).is_none_or(|(own, logged)| own == logged)
    }
}
