//! Decides whose each of the kernel's faults is, and finds those that the driver reported too.

use super::incident::{Incident, Occasion, is_import};
use crate::analysis::vendor::kernel::{self, Access, Event, Finding, Kind, Owner, PAGE, lines};
use crate::format::model::*;
use crate::report::FaultSource;
use std::collections::{HashMap, HashSet};

/// How far the log's clock is taken to lag the dump's at most, in nanoseconds.
const CLOCK_DRIFT: u64 = 1_000_000_000;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Whose {
    Own,
    /// Nothing names a process, and nothing speaks against this one.
    Unnamed,
    /// Another process's, or another GPU's.
    Other,
}

/// One fault, however often it was logged.
pub struct Account {
    pub source: FaultSource,
    /// The kernel's log has the vendor binary's fault too.
    pub also_kernel: bool,
    pub kind: Kind,
    pub description: String,
    pub meaning: String,
    pub address: Option<FaultAddress>,
    pub owner: Option<Owner>,
    pub whose: Whose,
    pub time: Option<Time>,
    pub count: u64,
    /// It is part of what the dump is about.
    pub belongs: bool,
    /// The incident's record of the same fault.
    pub twin: Option<usize>,
}

impl Account {
    pub fn witness(&self) -> &'static str {
        if self.source == FaultSource::Kernel { "The kernel's log" } else { "The vendor binary" }
    }
}

/// No more lines than vkfault would have stored.
pub fn newest(log: &KernelLog) -> &[KernelLine] {
    &log.lines[log.lines.len().saturating_sub(2 * lines::MOST_LINES)..]
}

/// The vendor binary's fault, then the kernel's in the order of its log.
pub fn gather(facts: &Facts, incident: &Incident) -> Vec<Account> {
    let mut accounts: Vec<_> = from_vendor_binary(facts).into_iter().collect();
    accounts.extend(super::redacted::accounts(facts));
    for account in from_kernel(facts, incident) {
        let is_same = |first: &&mut Account| {
            first.source == FaultSource::VendorBinary
                && account.whose != Whose::Other
                && first.address.map(page) == account.address.map(page)
        };
        match accounts.first_mut().filter(is_same) {
            Some(first) => (first.also_kernel, first.owner) = (true, account.owner),
            None => accounts.push(account),
        }
    }
    let mut pages = HashMap::new();
    for (place, record) in incident.records.iter().enumerate() {
        // A later record is the likelier to be of the failure.
        pages.extend(record.fault.addresses.iter().filter(|a| a.is_access()).map(|&a| (page(a), place)));
    }
    for account in accounts.iter_mut().filter(|account| account.whose != Whose::Other) {
        account.twin = account.address.and_then(|address| pages.get(&page(address)).copied());
        if let Some(twin) = account.twin {
            account.belongs = incident.records[twin].belongs;
        }
    }
    accounts
}

fn page(address: FaultAddress) -> u64 {
    (address.address.0 & ADDRESS_MASK) / PAGE
}

fn from_vendor_binary(facts: &Facts) -> Option<Account> {
    let (mut address, description) = crate::analysis::vendor::radv::page_fault(&facts.vendor_binary)?;
    if !address.is_access() {
        address.address_type = FaultAddressType::AccessInvalid;
    }
    Some(Account {
        source: FaultSource::VendorBinary,
        also_kernel: false,
        kind: Kind::BadAccess,
        description,
        meaning: String::new(),
        address: Some(address),
        owner: None,
        whose: Whose::Own,
        time: None,
        count: 1,
        belongs: true,
        twin: None,
    })
}

fn from_kernel(facts: &Facts, incident: &Incident) -> Vec<Account> {
    let lines = facts.kernel_log.as_ref().map_or(&[][..], newest);
    let events = kernel::events(lines);
    let subject = Subject::new(facts, &events);
    let finished = facts.submissions.iter().filter(|s| s.finished.is_some() && !s.recordings.is_empty());
    let newest_finished = finished.map(|submission| submission.time).max();
    let can_explain =
        matches!(incident.occasion, Occasion::Loss | Occasion::Fault(_)) || incident.stall.is_some();
    let outlived = |time: Time| match incident.occasion {
        Occasion::Fault(fault) => fault.0 > time.0.saturating_add(CLOCK_DRIFT),
        _ => newest_finished.is_some_and(|later| later.0 > time.0.saturating_add(CLOCK_DRIFT)),
    };
    let captured: HashSet<_> = events.iter().filter(|e| e.time.is_some()).map(|e| &e.finding).collect();

    let mut accounts: Vec<Account> = Vec::new();
    let mut places = HashMap::new();
    for (index, event @ Event { finding, time, .. }) in events.iter().enumerate() {
        // A log that the user adds repeats what the agent had collected.
        if time.is_none() && captured.contains(finding) {
            continue;
        }
        let whose = subject.whose(&events, index);
        let belongs = whose != Whose::Other && can_explain && !time.is_some_and(outlived);
        let place = *places.entry((finding, whose, belongs)).or_insert_with(|| {
            accounts.push(Account {
                source: FaultSource::Kernel,
                also_kernel: false,
                kind: finding.kind,
                description: event.description(lines),
                meaning: finding.meaning.join(", "),
                address: address(finding),
                owner: finding.owner.clone(),
                whose,
                time: None,
                count: 0,
                belongs,
                twin: None,
            });
            accounts.len() - 1
        });
        accounts[place].count += 1;
        accounts[place].time = *time;
    }
    accounts
}

fn address(finding: &Finding) -> Option<FaultAddress> {
    let address_type = match finding.access {
        Some(Access::Read) => FaultAddressType::ReadInvalid,
        Some(Access::Write) => FaultAddressType::WriteInvalid,
        Some(Access::Execute) => FaultAddressType::ExecuteInvalid,
        None => FaultAddressType::AccessInvalid,
    };
    let precision = if finding.is_exact { 1 } else { PAGE };
    Some(FaultAddress { address_type, address: GpuAddress(finding.address?), precision })
}

/// The process that the report is about.
struct Subject {
    /// Its pid and those of its threads, which some drivers print instead.
    ids: HashSet<u32>,
    name: Option<String>,
    vendor_id: Option<u32>,
}

impl Subject {
    /// Without a captured process, it is the last that the log names.
    fn new(facts: &Facts, events: &[Event]) -> Self {
        let vendor_id = facts.device.as_ref().map(|device| device.vendor_id);
        let threads = facts.submissions.iter().map(|submission| submission.thread);
        let threads = threads.chain(facts.host_calls.iter().map(|call| call.thread));
        let mut ids: HashSet<_> = threads.chain(facts.loss.iter().map(|loss| loss.thread)).collect();
        let last = events.iter().rev().find_map(|event| event.finding.owner.as_ref());
        let (pid, name) = match (&facts.capture, last) {
            (Some(Capture { process, .. }), _) => (Some(process.pid), Some(process.name.clone())),
            (None, Some(last)) if is_import(facts) => (last.pid, last.name.clone()),
            _ => (None, None),
        };
        ids.extend(pid);
        Self { ids, name, vendor_id }
    }

    fn is(&self, owner: &Owner) -> bool {
        match owner.pid {
            Some(pid) => self.ids.contains(&pid),
            None => self.name.as_ref().is_some_and(|name| owner.is_named(name)),
        }
    }

    fn whose(&self, events: &[Event], index: usize) -> Whose {
        let Event { finding, time, driver, .. } = &events[index];
        // Only the agent's lines have a time, and it has left out the other processes.
        let is_own = |owner| time.is_some() || self.is(owner);
        match &finding.owner {
            Some(owner) if is_own(owner) => Whose::Own,
            Some(_) => Whose::Other,
            None if self.vendor_id.is_some_and(|id| id != driver.vendor_id()) => Whose::Other,
            None if kernel::likely_owner(events, index).is_none_or(is_own) => Whose::Unnamed,
            None => Whose::Other,
        }
    }
}
