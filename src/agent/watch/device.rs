//! One device's journal: its loss, its stalls and the faults that it recovered from.

use super::Run;
use super::dumps::{Reason, may_be_compiling};
use super::provisional::Provisional;
use crate::Dump;
use crate::agent::output::Written;
use crate::agent::{collect, tell};
use crate::format::model::{Facts, Process, Time};
use crate::journal::layout::{DeviceState, Field};
use crate::journal::read::{self, Header};
use crate::os::{clock, files};
use std::fs::File;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::time::{Duration, Instant};

/// How long a driver may take over its fault report before the dump is written without it.
pub const ASKING_PATIENCE: Duration = Duration::from_secs(3);
/// Work that has stood still for this long is a likely reason why the program was ended.
pub const STALL_AT_END: Duration = Duration::from_secs(1);
/// A driver can report a fault a moment before the loss that it causes.
pub const FAULT_GRACE: Duration = Duration::from_millis(300);
/// Or much earlier, if the kernel first waits for its own timeout.
pub const FAULT_CLAIM: Duration = Duration::from_secs(15);

pub struct Device {
    path: PathBuf,
    /// Open throughout, so that its last state can be read after the layer has unlinked it.
    file: File,
    header: Header,
    /// The user has been told that something spoilt the journal.
    is_spoilt: bool,
    hold: Hold,
    asking_since: Option<Instant>,
    /// Set once the driver's answer is overdue, with the dump if it could be written.
    early_dump: Option<Option<Written>>,
    provisional: Option<Provisional>,
    /// The stalled submission that gets the watchdog's limit for CPU devices.
    excused: Option<u64>,
    stall: Option<Stall>,
    /// How many recovered faults need no further dump.
    faults_handled: u64,
    /// The journal as it was at a recovered fault, until the grace is over.
    fault_snapshot: Option<(Instant, Facts)>,
    fault_dump: Option<(Instant, Written)>,
}

#[derive(Clone, Copy, PartialEq)]
enum Hold {
    Locked,
    /// The lock has gone, perhaps with the process.
    Unlocked,
    /// The process runs on without it.
    Released,
}

/// A stall that the watchdog has fired for.
struct Stall {
    submission: u64,
    dump: Option<Written>,
}

pub enum Next {
    Watch,
    Forget,
    /// The device was lost at this time, and needs no more watching.
    Lost(Time),
}

impl Device {
    pub fn open(path: PathBuf) -> io::Result<Self> {
        Ok(Self {
            file: files::open_regular(&path)?,
            path,
            header: Header::default(),
            is_spoilt: false,
            hold: Hold::Locked,
            asking_since: None,
            early_dump: None,
            provisional: None,
            excused: None,
            stall: None,
            faults_handled: 0,
            fault_snapshot: None,
            fault_dump: None,
        })
    }

    pub fn check_lock(&mut self) {
        // The layer locks the file before it sizes it, and unlinks one that it cannot size.
        let is_sized = Header::read(&self.file).is_ok();
        let unlocked = if is_sized { !files::is_held(&self.file) } else { !self.path.exists() };
        if unlocked && self.hold == Hold::Locked {
            self.hold = Hold::Unlocked;
        }
    }

    pub fn note_process_running(&mut self) {
        if self.hold == Hold::Unlocked {
            self.hold = Hold::Released;
        }
    }

    pub fn is_in_use(&self) -> bool {
        self.hold == Hold::Locked
    }

    /// Whether the lock went although the device was not destroyed, as only an exec or a death does it.
    pub fn was_left_open(&self) -> bool {
        let state = || Header::read(&self.file).ok()?.state();
        !self.is_in_use() && matches!(state(), Some(DeviceState::Live | DeviceState::Asking))
    }

    /// 0 if the header has been overwritten.
    fn field(&self, field: Field) -> u64 {
        self.header.state().map_or(0, |_| self.header.get(field))
    }

    pub fn saw_exit(&self) -> bool {
        self.field(Field::Exiting) != 0
    }

    fn has_stood_still(&self, time: Duration) -> bool {
        self.field(Field::StalledSubmission) != 0
            && Duration::from_nanos(self.field(Field::StalledFor)) >= time
    }

    pub fn is_stalled(&self) -> bool {
        self.stall.is_some() || self.has_stood_still(STALL_AT_END)
    }

    pub fn owes_fault(&self) -> bool {
        self.fault_snapshot.is_some() || self.field(Field::RecoveredFaults) > self.faults_handled
    }

    /// If the process has ended, a device that is still to be watched was alive at that moment.
    pub fn advance(&mut self, process: &Process, run: &mut Run) -> Next {
        let stalled_before = self.field(Field::StalledSubmission);
        self.read_header(process.pid);
        let ended = process.exit.is_some();
        let left = self.hold == Hold::Released || (run.last_chance && !ended);
        let state = self.header.state();
        match state {
            Some(DeviceState::Lost) => return self.save_loss(process, run),
            Some(DeviceState::Asking) if ended || left => return self.save_loss(process, run),
            Some(DeviceState::Asking) => {
                self.await_answer(process, run);
                return Next::Watch;
            }
            Some(DeviceState::Live | DeviceState::Closed) => {
                let stalled = self.field(Field::StalledSubmission);
                if self.stall.as_ref().is_some_and(|stall| stall.submission != stalled) {
                    self.retract_stall(run);
                }
                self.review_provisional();
                // The two fields do not change at once, so a new id may come with the old one's time.
                let settled = stalled == stalled_before || left || state == Some(DeviceState::Closed);
                if settled && (!ended || state == Some(DeviceState::Closed)) {
                    self.watch_stall(process, run);
                }
            }
            // The layer has set the state since the header was overwritten.
            None if self.header.get(Field::State) == DeviceState::Lost as u64
                && read::has_loss(&self.file) =>
            {
                return self.save_loss(process, run);
            }
            // The header says nothing, so the records decide.
            None | Some(DeviceState::Starting) if ended || left => match read::facts(&self.file) {
                Ok((facts, _)) if facts.loss.is_some() => return self.save_loss(process, run),
                Ok((facts, _)) if state.is_none() || facts.device.is_some() => {}
                _ => return self.close(process, run),
            },
            None | Some(DeviceState::Starting) => {}
        }
        if left || state == Some(DeviceState::Closed) {
            return self.close(process, run);
        }
        if !ended {
            self.watch_faults(process, false, run);
        }
        Next::Watch
    }

    fn read_header(&mut self, pid: u32) {
        let had_begun = self.header.get(Field::Magic) != 0;
        let header = Header::read(&self.file);
        let damage = match &header {
            Err(_) if had_begun => Some("truncated"),
            Ok(header) if header.state().is_none() || (had_begun && header.get(Field::Magic) == 0) => {
                Some("overwrote")
            }
            _ => None,
        };
        if let Some(damage) = damage.filter(|_| !self.is_spoilt) {
            self.is_spoilt = true;
            tell(&format!(
                "something {damage} the journal of process {pid}, so a dump will lack what it held"
            ));
        }
        self.header = header.unwrap_or_default();
    }

    fn read(&self, reason: Reason, process: &Process, run: &Run) -> Option<Facts> {
        let capture = || collect::capture(&run.settings, reason.trigger(), process.clone());
        collect::facts(&run.folder, &self.path, &self.file, reason, capture)
            .inspect_err(|error| {
                tell(&format!("cannot read the journal of process {}: {error}", process.pid))
            })
            .ok()
    }

    pub fn dump_now(&self, reason: Reason, process: &Process, run: &mut Run) -> Option<Written> {
        run.dumps.save(reason, self.read(reason, process, run)?, None)
    }

    fn watch_stall(&mut self, process: &Process, run: &mut Run) {
        let Some(watchdog) = run.watchdog.filter(|_| self.stall.is_none()) else { return };
        let submission = self.field(Field::StalledSubmission);
        let limit = if self.excused == Some(submission) { watchdog.cpu_limit } else { watchdog.limit };
        if self.has_stood_still(limit) {
            let facts = self.read(Reason::Stall(limit), process, run);
            if limit < watchdog.cpu_limit && facts.as_ref().is_some_and(deserves_patience) {
                self.excused = Some(submission);
                return;
            }
            let earlier = self.provisional.as_ref().and_then(|provisional| provisional.dump.as_ref());
            let dump = facts.and_then(|facts| run.dumps.save(Reason::Stall(limit), facts, earlier));
            self.stall = Some(Stall { submission, dump });
        } else if self.provisional.is_none() && self.has_stood_still(Provisional::DUE) {
            let facts = self.read(Reason::Provisional, process, run);
            let dump = facts.and_then(|facts| run.dumps.save_provisional(facts, &self.path));
            self.provisional = Some(Provisional::new(submission, dump));
        }
    }

    fn review_provisional(&mut self) {
        let (stalled, stands_still) =
            (self.field(Field::StalledSubmission), self.has_stood_still(Provisional::DUE));
        if self.provisional.as_mut().is_some_and(|it| it.is_outdated(&self.file, stalled, stands_still)) {
            self.withdraw_provisional();
        }
    }

    fn withdraw_provisional(&mut self) {
        if let Some(dump) = self.provisional.take().and_then(|provisional| provisional.dump) {
            // A real dump may have replaced it, or the user have moved it to keep it.
            let _ = dump.remove();
        }
    }

    fn retract_stall(&mut self, run: &mut Run) {
        if let Some(dump) = self.stall.take().and_then(|stall| stall.dump) {
            run.dumps.retract(dump, "the stalled work has finished after all");
        }
    }

    /// Whether the work was still stalled at the end. If not, a mere pause is taken out of `facts`.
    pub fn confirm_stall(&mut self, facts: &mut Facts, run: &mut Run) -> bool {
        // The header can be a tick behind the records.
        let id = self.field(Field::StalledSubmission);
        let finished = facts.submissions.iter().any(|work| work.id.0 == id && work.finished.is_some());
        if finished {
            self.retract_stall(run);
        }
        let is_stalled = !finished && self.is_stalled();
        if let Some(capture) = facts.capture.as_mut().filter(|_| !is_stalled) {
            capture.progress.stalled_for = 0;
        }
        is_stalled
    }

    /// Nothing is put off on the `last` call.
    fn watch_faults(&mut self, process: &Process, last: bool, run: &mut Run) {
        let count = self.field(Field::RecoveredFaults);
        if self.fault_snapshot.is_none() && self.owes_fault() && run.recovered_faults.take(run.now, last) {
            self.faults_handled = count;
            self.fault_snapshot =
                self.read(Reason::RecoveredFault, process, run).map(|facts| (run.now, facts));
        }
        let is_due = |(taken, _): &mut (Instant, Facts)| last || run.now >= *taken + FAULT_GRACE;
        let Some((_, mut facts)) = self.fault_snapshot.take_if(is_due) else { return };
        // One fault can come as several reports.
        if count > self.faults_handled
            && let Ok((mut later, _)) = read::facts(&self.file)
        {
            later.gaps.retain(|gap| !facts.gaps.contains(gap));
            facts.gaps.extend(later.gaps);
            (facts.faults, self.faults_handled) = (later.faults, count);
        }
        self.fault_dump = run.dumps.save(Reason::RecoveredFault, facts, None).map(|dump| (run.now, dump));
    }

    fn await_answer(&mut self, process: &Process, run: &mut Run) {
        let overdue = run.now > *self.asking_since.get_or_insert(run.now) + ASKING_PATIENCE;
        if overdue && self.early_dump.is_none() {
            let facts = self.read(Reason::Loss, process, run);
            let earlier = facts.as_ref().and_then(|_| self.superseded(Reason::Loss, run));
            self.early_dump =
                Some(facts.and_then(|facts| run.dumps.save(Reason::Loss, facts, earlier.as_ref())));
        }
    }

    fn save_loss(&mut self, process: &Process, run: &mut Run) -> Next {
        let facts = self.read_crash(Reason::Loss, process, run);
        let time = facts.as_ref().and_then(|facts| facts.loss.as_ref()).map(|loss| loss.time);
        if let Some(facts) = facts {
            self.save_crash(Reason::Loss, facts, run);
        }
        Next::Lost(time.unwrap_or_else(clock::now))
    }

    /// The journal stays if it cannot be read.
    pub fn read_crash(&self, reason: Reason, process: &Process, run: &mut Run) -> Option<Facts> {
        let facts = self.read(reason, process, run);
        if facts.is_none() {
            run.dumps.note_unreadable_crash();
        }
        facts
    }

    /// Writes the device's last dump, in place of those that announced the same trouble.
    pub fn save_crash(&mut self, reason: Reason, facts: Facts, run: &mut Run) {
        let earlier = self.superseded(reason, run);
        if run.dumps.save_crash(reason, facts, earlier) {
            while let Some(dump) = self.superseded(reason, run) {
                run.dumps.retract(dump, "a later dump covers the same fault");
            }
            collect::remove_journal(&run.folder, &self.path);
        }
    }

    /// Takes one of the dumps that a crash makes needless.
    fn superseded(&mut self, reason: Reason, run: &Run) -> Option<Written> {
        let is_claimed =
            |(written, _): &mut (Instant, _)| reason == Reason::Loss && run.now <= *written + FAULT_CLAIM;
        (self.early_dump.as_mut().and_then(Option::take))
            .or_else(|| self.stall.as_mut()?.dump.take())
            .or_else(|| self.provisional.take()?.dump)
            .or_else(|| Some(self.fault_dump.take_if(is_claimed)?.1))
    }

    /// For a device that went without a crash.
    pub fn close(&mut self, process: &Process, run: &mut Run) -> Next {
        self.watch_faults(process, true, run);
        self.withdraw_provisional();
        collect::remove_journal(&run.folder, &self.path);
        Next::Forget
    }
}

fn deserves_patience(facts: &Facts) -> bool {
    let report = || crate::analyze(&Dump::from_facts(facts.clone()), &crate::Options::default());
    // A mistake in the analysis must not cost the dump.
    facts
        .device
        .as_ref()
        .is_some_and(|device| device.device_type == ash::vk::PhysicalDeviceType::CPU.as_raw())
        && catch_unwind(AssertUnwindSafe(report)).is_ok_and(|report| may_be_compiling(&report))
}
