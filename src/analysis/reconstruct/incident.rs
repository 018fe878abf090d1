//! Decides what a dump is about, and which of the driver's reports belong to that.

use super::logged_crashes::Log;
use super::logged_faults::{self, Account};
use super::progress::is_cpu;
use crate::format::model::*;
use std::collections::{HashMap, HashSet};

/// An unflagged report that came this many nanoseconds before a loss may be part of it.
const SHORTLY_BEFORE: u64 = 1_000_000_000;
/// The layer polls every 20 ms, so a fault may be this much older than its report.
const POLL_DELAY: u64 = 50_000_000;
/// Healthy work pauses too. Unless the watchdog fired, a shorter pause is not called a stall.
const SHORTEST_STALL: u64 = 1_000_000_000;
pub const SC_CRITICAL: i32 = 1;
pub const SC_COMMAND_BUFFER_FULL: i32 = 5;
pub const SC_INVALID_API_USAGE: i32 = 6;
/// SIGILL, SIGBUS, SIGFPE and SIGSEGV: those that a bad instruction or address raises.
pub const FAULT_SIGNALS: [i32; 4] = [4, 7, 8, 11];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Occasion {
    Loss,
    /// The driver reported a fault at this time, and no loss.
    Fault(Time),
    /// The watchdog or the user asked for the state of a live program.
    Snapshot,
    Death,
}

/// One fault, however often and through whichever extensions it was reported.
pub struct Record {
    /// With the time of its last repeat.
    pub fault: Fault,
    pub count: u64,
    /// It is part of what the dump is about.
    pub belongs: bool,
    pub also_ext: bool,
}

pub struct Incident {
    pub occasion: Occasion,
    /// In the driver's order.
    pub records: Vec<Record>,
    /// The faults in the vendor binary and the kernel's log.
    pub accounts: Vec<Account>,
    pub log: Log,
    /// For how many nanoseconds work had stood still, if that is long enough to matter.
    pub stall: Option<u64>,
    /// When the failure was seen.
    pub time: Time,
}

impl Incident {
    /// `crash` is the user's choice among the crashes of an imported log.
    pub fn new(facts: &Facts, crash: Option<usize>) -> Self {
        let occasion = occasion(facts);
        let stall = facts.capture.as_ref().and_then(|capture| {
            let stalled_for = capture.progress.stalled_for;
            // At a death the agent, which knows whether its watchdog had fired, keeps only a stall that counts.
            let for_a_stall =
                capture.trigger == Trigger::Watchdog || (occasion == Occasion::Death && stalled_for > 0);
            let matters = for_a_stall || stalled_for >= SHORTEST_STALL;
            (matters && matches!(occasion, Occasion::Snapshot | Occasion::Death)).then_some(stalled_for)
        });
        let (log, time) = (Log::new(facts, crash), failure_time(facts));
        let mut incident = Self { occasion, records: Vec::new(), accounts: Vec::new(), log, stall, time };
        incident.records = incident.fold(facts);
        incident.merge_ext();
        incident.accounts = logged_faults::gather(facts, &incident);
        incident
    }

    /// The faults that the verdict may rest on.
    pub fn faults(&self) -> impl DoubleEndedIterator<Item = &Fault> + Clone {
        self.records.iter().filter(|record| record.belongs).map(|record| &record.fault)
    }

    /// Those from outside Vulkan that it may rest on too, and that the driver did not report.
    pub fn accounts(&self) -> impl Iterator<Item = &Account> {
        self.accounts.iter().filter(|account| account.belongs && account.twin.is_none())
    }

    /// The first of those that is not just what follows any failure.
    pub fn logged_cause(&self) -> Option<&Account> {
        self.accounts().find(|account| account.kind.is_cause())
    }

    /// The log's cause, if that is the GPU itself and the driver found no fault in the program's work.
    pub fn device_failure(&self) -> Option<&Account> {
        let names_work =
            |fault: &Fault| fault.addresses.iter().any(|a| a.address_type != FaultAddressType::None);
        let is_works =
            self.abort_messages().is_some() || self.main_access().is_some() || self.faults().any(names_work);
        self.logged_cause().filter(|account| account.kind.is_device_failure() && !is_works)
    }

    /// The account that `address` is part of, if it is not the driver's.
    pub fn account_of(&self, address: &FaultAddress) -> Option<&Account> {
        self.accounts().find(|account| account.address.as_ref().is_some_and(|own| std::ptr::eq(own, address)))
    }

    pub fn has_flag(&self, flag: u32) -> bool {
        self.faults().any(|fault| flags(fault) & flag != 0)
    }

    pub fn abort_messages(&self) -> Option<&[u8]> {
        self.faults().find_map(|fault| match &fault.origin {
            FaultOrigin::ShaderAbort { messages } => Some(&messages[..]),
            _ => None,
        })
    }

    /// The failed access that the verdict is about: that of the report that lost the device, or else the
    /// first, since later ones may only follow from it. The vendor binary and the kernel come after the driver.
    pub fn main_access(&self) -> Option<&FaultAddress> {
        let fatal = |fault: &Fault| match fault.origin {
            FaultOrigin::Khr { flags, .. } => flags & khr_flag::DEVICE_LOST != 0,
            _ => true,
        };
        let accesses = self.faults().filter_map(|f| Some((f, f.addresses.iter().find(|a| a.is_access())?)));
        let main = accesses.min_by_key(|(fault, _)| !fatal(fault));
        let logged = || {
            let accounts = self.accounts().filter(|account| account.address.is_some());
            accounts.min_by_key(|account| account.whose)?.address.as_ref()
        };
        main.map(|(_, address)| address).or_else(logged).filter(|_| self.abort_messages().is_none())
    }

    /// Whether the driver was asked about a loss and did answer, if only with nothing.
    pub fn is_answered(&self, facts: &Facts) -> bool {
        // KHR has no empty report: a driver with nothing to say returns none.
        let khr_only = facts.device.as_ref().is_some_and(|d| d.sources.khr_fault && !d.sources.ext_fault);
        let query_failed = facts.gaps.iter().any(Gap::loses_fault_account);
        (khr_only && facts.loss.is_some() && !query_failed)
            || self.faults().any(|fault| match fault.origin {
                // VK_SUCCESS from the fetching call says that it left nothing out, however the counting went.
                FaultOrigin::Ext { count_result, fetch_result } => {
                    fetch_result == 0 || (count_result >= 0 && fetch_result >= 0)
                }
                _ => matches!(fault.origin, FaultOrigin::Khr { .. }),
            })
    }

    /// The submissions that may have been running at the failure.
    pub fn submissions<'a>(&self, facts: &'a Facts) -> Vec<&'a Submission> {
        let has_commands = |s: &&Submission| s.kind == SubmissionKind::Commands && !s.recordings.is_empty();
        let all = facts.submissions.iter().filter(has_commands);
        match self.occasion {
            Occasion::Loss => all.filter(|s| s.finished.is_none()).collect(),
            Occasion::Fault(time) => {
                let earlier = all.filter(|s| s.time <= time);
                let over = |s: &Submission| {
                    s.finished.into_iter().chain(s.signalled).any(|end| age(end, time) > POLL_DELAY)
                };
                let around: Vec<_> = earlier.clone().filter(|s| !over(s)).collect();
                if around.is_empty() { earlier.max_by_key(|s| s.id).into_iter().collect() } else { around }
            }
            _ => facts.pending().filter(has_commands).collect(),
        }
    }

    fn fold(&self, facts: &Facts) -> Vec<Record> {
        let belongs = self.membership(facts);
        let mut records: Vec<Record> = Vec::new();
        let mut places = HashMap::new();
        for fault in &facts.faults {
            let belongs = belongs(fault);
            let origin = match fault.origin {
                FaultOrigin::Khr { flags, .. } => &FaultOrigin::Khr { flags, group: 0 },
                ref other => other,
            };
            let key = format!("{:?}", (belongs, origin, &fault.description, &fault.addresses, &fault.vendor));
            let place = *places.entry(key).or_insert_with(|| {
                records.push(Record { fault: fault.clone(), count: 0, belongs, also_ext: false });
                records.len() - 1
            });
            records[place].count += 1;
            records[place].fault.time = fault.time;
        }
        records
    }

    fn membership(&self, facts: &Facts) -> impl Fn(&Fault) -> bool {
        let decisive = match self.occasion {
            Occasion::Fault(_) => trigger_fault(facts),
            _ => facts.faults.iter().find(|fault| flags(fault) & khr_flag::DEVICE_LOST != 0),
        };
        let decisive_group = decisive.and_then(group);
        let accepted = facts.submissions.iter().filter(|s| !s.recordings.is_empty());
        let accepted = accepted.filter(|s| s.result.is_none_or(|result| result >= 0));
        let oldest_unfinished = accepted.clone().filter(|s| s.finished.is_none()).map(|s| s.time).min();
        let newest_finished = accepted.filter(|s| s.finished.is_some()).map(|s| s.time).max();
        move |fault| {
            // A kernel may let faulted work stand for many seconds before it resets the device.
            let work_never_finished = oldest_unfinished.is_some_and(|time| time <= fault.time);
            let later_work_finished = newest_finished.is_some_and(|time| time > fault.time);
            let age = age(fault.time, self.time);
            match self.occasion {
                Occasion::Death => false,
                _ if is_fatal(fault) || (decisive_group.is_some() && group(fault) == decisive_group) => true,
                Occasion::Loss => work_never_finished || (age <= SHORTLY_BEFORE && !later_work_finished),
                Occasion::Fault(_) => age <= POLL_DELAY,
                Occasion::Snapshot => work_never_finished && self.stall.is_some(),
            }
        }
    }

    /// Folds EXT's answer into the KHR report of the same fault, which then also has what only EXT told.
    fn merge_ext(&mut self) {
        let is_ext = |record: &Record| matches!(record.fault.origin, FaultOrigin::Ext { .. });
        let is_khr = |record: &Record| matches!(record.fault.origin, FaultOrigin::Khr { .. });
        let Some(place) = self.records.iter().position(is_ext) else { return };
        let told: HashSet<_> = items(&self.records[place].fault).collect();
        let is_twin = |record: &Record| {
            let shares = items(&record.fault).any(|item| told.contains(&item));
            is_khr(record) && (shares || (told.is_empty() && record.belongs))
        };
        let twins = self.records.iter().enumerate().filter(|(_, record)| is_twin(record));
        let Some((twin, _)) = twins.max_by_key(|(_, record)| record.belongs) else { return };
        let ext = self.records.remove(place);
        let twin = twin - usize::from(twin > place);
        self.records[twin].belongs |= ext.belongs;
        let shown = self.records.iter().filter(|record| is_khr(record) && record.belongs);
        let shown: HashSet<_> = shown.flat_map(|record| items(&record.fault)).collect();
        let Record { fault, also_ext, .. } = &mut self.records[twin];
        *also_ext = true;
        fault.addresses.extend(ext.fault.addresses.iter().filter(|a| !shown.contains(&address_item(a))));
        fault
            .vendor
            .extend(ext.fault.vendor.into_iter().filter(|v| !shown.contains(&Item::Vendor(v.code, v.data))));
        if fault.description.is_empty() {
            fault.description = ext.fault.description;
        }
    }
}

impl Record {
    /// Whether the device went on working after it.
    pub fn is_recovered(&self, occasion: Occasion) -> bool {
        !is_fatal(&self.fault) && (!self.belongs || matches!(occasion, Occasion::Fault(_)))
    }
}

/// What two reports of one fault have in common.
#[derive(PartialEq, Eq, Hash)]
enum Item {
    Address(FaultAddressType, u64),
    Vendor(u64, u64),
}

fn address_item(address: &FaultAddress) -> Item {
    Item::Address(address.address_type, address.address.0 & ADDRESS_MASK)
}

fn items(fault: &Fault) -> impl Iterator<Item = Item> {
    let addresses = fault.addresses.iter().filter(|address| address.address_type != FaultAddressType::None);
    addresses
        .map(address_item)
        .chain(fault.vendor.iter().map(|record| Item::Vendor(record.code, record.data)))
}

fn occasion(facts: &Facts) -> Occasion {
    let Some(capture) = facts.capture.as_ref().filter(|_| facts.loss.is_none()) else {
        return Occasion::Loss;
    };
    match capture.trigger {
        Trigger::DeviceLost | Trigger::Imported => Occasion::Loss,
        Trigger::RecoveredFault => {
            Occasion::Fault(trigger_fault(facts).map_or(capture.time, |fault| fault.time))
        }
        Trigger::Watchdog | Trigger::Requested => Occasion::Snapshot,
        Trigger::ProcessDied => Occasion::Death,
    }
}

/// The fault for which a dump without a loss was written.
fn trigger_fault(facts: &Facts) -> Option<&Fault> {
    facts.faults.iter().max_by_key(|fault| is_fatal(fault))
}

/// When the failure was seen.
pub fn failure_time(facts: &Facts) -> Time {
    match (&facts.loss, &facts.capture) {
        (Some(loss), _) => loss.time,
        (None, Some(capture)) if capture.trigger == Trigger::RecoveredFault => {
            trigger_fault(facts).map_or(capture.time, |fault| fault.time)
        }
        (None, Some(capture)) => capture.time,
        (None, None) => facts.faults.last().map_or(Time(u64::MAX), |fault| fault.time),
    }
}

/// The nanoseconds from `then` to `now`; 0 if `then` is later.
pub fn age(then: Time, now: Time) -> u64 {
    now.0.saturating_sub(then.0)
}

/// Whether the report itself rules out a recovery. EXT and abort messages can be read only after a loss.
fn is_fatal(fault: &Fault) -> bool {
    match fault.origin {
        FaultOrigin::Khr { flags, .. } => flags & khr_flag::DEVICE_LOST != 0,
        FaultOrigin::Sc { level, .. } => level == SC_CRITICAL,
        FaultOrigin::Ext { .. } | FaultOrigin::ShaderAbort { .. } => true,
    }
}

pub fn flags(fault: &Fault) -> u32 {
    match fault.origin {
        FaultOrigin::Khr { flags, .. } => flags,
        _ => 0,
    }
}

/// A driver that does not group its reports leaves the id 0.
fn group(fault: &Fault) -> Option<u64> {
    match fault.origin {
        FaultOrigin::Khr { group, .. } if group != 0 => Some(group),
        _ => None,
    }
}

/// Whether the driver says that it dropped other faults.
pub fn follows_dropped_faults(fault: &Fault) -> bool {
    flags(fault) & khr_flag::OVERFLOW != 0 || matches!(fault.origin, FaultOrigin::Sc { unrecorded: true, .. })
}

/// Whether the facts are another tool's output, which tells nothing of commands or resources.
pub fn is_import(facts: &Facts) -> bool {
    let Facts { capture, device, loss, faults, submissions, objects, .. } = facts;
    (capture.is_none() && device.is_none() && loss.is_none())
        && (faults.is_empty() && submissions.is_empty() && objects.is_empty())
        && (facts.kernel_log.is_some() || !facts.vendor_binary.is_empty() || facts.redaction.is_some())
}

pub fn signal(facts: &Facts) -> Option<i32> {
    match facts.capture.as_ref()?.process.exit? {
        Exit::Signal(signal) => Some(signal),
        _ => None,
    }
}

pub fn exception(facts: &Facts) -> Option<Exception> {
    facts.capture.as_ref()?.process.exception()
}

/// Only a device that runs its commands inside the process can kill it.
pub fn work_may_have_killed(facts: &Facts) -> bool {
    is_cpu(facts)
        && (signal(facts).is_some_and(|signal| FAULT_SIGNALS.contains(&signal))
            || exception(facts).is_some_and(|exception| exception.code == Exception::ACCESS_VIOLATION))
}

/// The level and type of the Vulkan SC fault that says most: a critical one, and of a type that names a cause.
pub fn sc_fault(incident: &Incident) -> Option<(i32, i32)> {
    let faults = incident.faults().filter_map(|fault| match fault.origin {
        FaultOrigin::Sc { level, fault_type, .. } => Some((level, fault_type)),
        _ => None,
    });
    faults.min_by_key(|&(level, fault_type)| (level != SC_CRITICAL, !is_hosts_doing(fault_type)))
}

fn is_hosts_doing(fault_type: i32) -> bool {
    matches!(fault_type, SC_COMMAND_BUFFER_FULL | SC_INVALID_API_USAGE)
}

/// Whether the fault lay in a call of the program's, so that pending work has no part in it.
pub fn lies_on_the_host(incident: &Incident) -> bool {
    incident.occasion != Occasion::Loss && sc_fault(incident).is_some_and(|(_, kind)| is_hosts_doing(kind))
}
