//! Lists the faults of a log and of a vendor binary, and finds those that the driver reported too.

use super::incident::{Incident, Occasion, is_import};
use super::logged_crashes::{self, Whose};
use crate::analysis::vendor::logs::{Access, Event, Finding, Kind, Owner, PAGE, Source};
use crate::format::model::*;
use crate::report::FaultSource;
use std::collections::{HashMap, HashSet};

/// How far the log's clock is taken to lag the dump's at most, in nanoseconds.
const CLOCK_DRIFT: u64 = 1_000_000_000;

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
    /// The index of its crash in the log.
    pub crash: Option<usize>,
    pub is_consequence: bool,
    /// Further evidence, as sentences.
    pub remarks: Vec<String>,
}

impl Account {
    pub fn blank(source: FaultSource, kind: Kind) -> Self {
        Self {
            source,
            also_kernel: false,
            kind,
            description: String::new(),
            meaning: String::new(),
            address: None,
            owner: None,
            whose: Whose::Own,
            time: None,
            count: 1,
            belongs: true,
            twin: None,
            crash: None,
            is_consequence: false,
            remarks: Vec::new(),
        }
    }

    pub fn witness(&self) -> &'static str {
        match self.source {
            FaultSource::Kernel => "The kernel's log",
            FaultSource::CrashFile => "The kernel's crash file",
            FaultSource::ProgramLog => "The program's log",
            _ => "The vendor binary",
        }
    }
}

/// The vendor binary's fault, then the kernel's in the order of its log.
pub fn gather(facts: &Facts, incident: &Incident) -> Vec<Account> {
    let mut accounts: Vec<_> = from_vendor_binary(facts).into_iter().collect();
    accounts.extend(super::redacted::accounts(facts));
    for account in from_log(facts, incident) {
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

pub fn page(address: FaultAddress) -> u64 {
    (address.address.0 & ADDRESS_MASK) / PAGE
}

fn from_vendor_binary(facts: &Facts) -> Option<Account> {
    let (mut address, description) = crate::analysis::vendor::radv::page_fault(&facts.vendor_binary)?;
    if !address.is_access() {
        address.address_type = FaultAddressType::AccessInvalid;
    }
    Some(Account {
        description,
        address: Some(address),
        ..Account::blank(FaultSource::VendorBinary, Kind::BadAccess)
    })
}

fn from_log(facts: &Facts, incident: &Incident) -> Vec<Account> {
    let (lines, log) = (logged_crashes::lines(facts), &incident.log);
    let finished = facts.submissions.iter().filter(|s| s.finished.is_some() && !s.recordings.is_empty());
    let newest_finished = finished.map(|submission| submission.time).max();
    let can_explain =
        matches!(incident.occasion, Occasion::Loss | Occasion::Fault(_)) || incident.stall.is_some();
    let outlived = |time: Time| match incident.occasion {
        Occasion::Fault(fault) => fault.0 > time.0.saturating_add(CLOCK_DRIFT),
        _ => newest_finished.is_some_and(|later| later.0 > time.0.saturating_add(CLOCK_DRIFT)),
    };
    let captured: HashSet<_> = log.events.iter().filter(|e| e.time.is_some()).map(|e| &e.finding).collect();
    let crashes = log.crashes.iter().enumerate();
    let mut faults = Vec::from_iter(
        crashes.flat_map(|(place, crash)| crash.faults(&log.events).map(move |index| (index, place))),
    );
    faults.sort_unstable();

    let mut accounts: Vec<Account> = Vec::new();
    let mut places = HashMap::new();
    for (index, place) in faults {
        let (event @ Event { finding, time, .. }, crash) = (&log.events[index], &log.crashes[place]);
        // A log that the user adds repeats what the agent had collected.
        if time.is_none() && captured.contains(finding) {
            continue;
        }
        let (whose, is_consequence) =
            (log.whose(lines, crash, index), crash.is_consequence(&log.events, index));
        let is_in_play = time.map_or(log.chosen == Some(place), |time| !outlived(time));
        let belongs = whose != Whose::Other && can_explain && is_in_play && !is_consequence;
        // Only in a log by itself do the crashes have numbers.
        let crash = is_import(facts).then_some(place);
        let known = *places.entry((finding, whose, belongs, crash)).or_insert_with(|| {
            let source = match event.source() {
                Source::Kernel => FaultSource::Kernel,
                Source::CrashFile => FaultSource::CrashFile,
                Source::Program => FaultSource::ProgramLog,
            };
            accounts.push(Account {
                description: event.description(lines),
                meaning: finding.meaning.join(", "),
                address: address(finding),
                owner: finding.owner.clone(),
                whose,
                count: 0,
                belongs,
                crash,
                is_consequence: is_consequence && is_in_play,
                remarks: finding.remarks.clone(),
                ..Account::blank(
                    source,
                    if finding.is_doubtful { Kind::DoubtfulAccess } else { finding.kind },
                )
            });
            accounts.len() - 1
        });
        accounts[known].count += 1;
        accounts[known].time = *time;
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
