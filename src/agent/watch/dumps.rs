//! The dumps of a run: writing them, taking them back, and telling the user.

use crate::agent::naming::Namer;
use crate::agent::output::{Output, Written};
use crate::agent::{tell, tell_lines};
use crate::format::model::{Facts, Trigger};
use crate::journal::session::Folder;
use crate::report::VerdictKind;
use crate::report::render;
use crate::{Dump, Report};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::time::Duration;

const CPU_STALL: &str = "the device is the CPU, so it may only be slow, or compiling a shader for its first use. \
                         The dump goes if the work finishes.";

#[derive(Clone, Copy, PartialEq)]
pub enum Reason {
    Loss,
    RecoveredFault,
    /// With the watchdog's limit.
    Stall(Duration),
    /// A stall has begun, which the machine may not survive.
    Provisional,
    Crash,
    EndWhileStalled,
    Request,
}

impl Reason {
    pub fn trigger(self) -> Trigger {
        match self {
            Self::Loss => Trigger::DeviceLost,
            Self::RecoveredFault => Trigger::RecoveredFault,
            Self::Stall(_) | Self::Provisional => Trigger::Watchdog,
            Self::Crash | Self::EndWhileStalled => Trigger::ProcessDied,
            Self::Request => Trigger::Requested,
        }
    }

    fn news(self, pid: u32) -> String {
        match self {
            Self::Loss => "the device was lost".into(),
            Self::RecoveredFault => "the driver reported a fault without losing the device".into(),
            Self::Stall(limit) => format!("submitted work has not advanced for {} s", limit.as_secs_f64()),
            Self::Provisional => "submitted work stands still".into(),
            Self::Crash => format!("process {pid} died"),
            Self::EndWhileStalled => format!("process {pid} ended while its work was stalled"),
            Self::Request => format!("a dump of process {pid} was requested"),
        }
    }
}

pub struct Dumps {
    output: Output,
    namer: Namer,
    quiet: bool,
    paths: Vec<PathBuf>,
    /// Those that were written or replaced since the last [`Self::take_fresh`].
    fresh: Vec<PathBuf>,
    /// Crashes that could not be written. They are tried once more at the end.
    unsaved: Vec<(Reason, Dump, Option<Written>)>,
    unreadable_crash: bool,
    /// The user has been told that a provisional dump could not be written.
    provisional_failed: bool,
}

impl Dumps {
    pub fn new(output: Output, quiet: bool) -> Self {
        Self {
            output,
            namer: Namer::default(),
            quiet,
            paths: Vec::new(),
            fresh: Vec::new(),
            unsaved: Vec::new(),
            unreadable_crash: false,
            provisional_failed: false,
        }
    }

    /// Writes a dump, in place of an `earlier` one if there is one. A failure is told.
    pub fn save(&mut self, reason: Reason, facts: Facts, earlier: Option<&Written>) -> Option<Written> {
        self.write(reason, &mut Dump::from_facts(facts), earlier)
    }

    /// It is neither announced nor uploaded.
    pub fn save_provisional(&mut self, facts: Facts, journal: &Path) -> Option<Written> {
        let written = self.output.write_provisional(&Dump::from_facts(facts), &Folder::provisional(journal));
        if let Err(error) = &written
            && !std::mem::replace(&mut self.provisional_failed, true)
        {
            tell(&format!("{}; cannot save a provisional dump: {error}", Reason::Provisional.news(0)));
        }
        written.ok()
    }

    /// As [`Self::save`], for what will not come again. It says whether the dump is on the disk.
    pub fn save_crash(&mut self, reason: Reason, facts: Facts, earlier: Option<Written>) -> bool {
        let mut dump = Dump::from_facts(facts);
        let saved = self.write(reason, &mut dump, earlier.as_ref()).is_some();
        if !saved {
            self.unsaved.push((reason, dump, earlier));
        }
        saved
    }

    pub fn note_unreadable_crash(&mut self) {
        self.unreadable_crash = true;
    }

    pub fn retract(&mut self, dump: Written, why: &str) {
        self.paths.retain(|path| *path != dump.path);
        self.fresh.retain(|path| *path != dump.path);
        let path = dump.path.display();
        match dump.remove() {
            _ if dump.is_provisional => {}
            Ok(()) if self.quiet => {}
            Ok(()) => tell(&format!("{why}; removed {path}")),
            Err(error) => tell(&format!("{why}; did not remove {path}: {error}")),
        }
    }

    pub fn take_fresh(&mut self) -> Vec<PathBuf> {
        std::mem::take(&mut self.fresh)
    }

    pub fn into_paths(self) -> Vec<PathBuf> {
        self.paths
    }

    /// Writes the crashes that failed before, and says whether one is still in no dump.
    pub fn retry(&mut self) -> bool {
        let mut unsaved = std::mem::take(&mut self.unsaved);
        unsaved.retain_mut(|(reason, dump, earlier)| self.write(*reason, dump, earlier.as_ref()).is_none());
        self.unreadable_crash || !unsaved.is_empty()
    }

    /// The dump is on the disk before any debug info is read, so naming its call stacks cannot lose it.
    fn add_names(&mut self, reason: Reason, written: Written, dump: &mut Dump) -> Written {
        let is_crash = matches!(reason, Reason::Loss | Reason::Crash | Reason::EndWhileStalled);
        dump.facts.call_names = self.namer.names(&dump.facts, is_crash);
        if dump.facts.call_names.is_empty() { written } else { written.overwrite(dump).unwrap_or(written) }
    }

    fn write(&mut self, reason: Reason, dump: &mut Dump, earlier: Option<&Written>) -> Option<Written> {
        let news = reason.news(dump.facts.capture.as_ref().map_or(0, |capture| capture.process.pid));
        let written = match earlier {
            Some(earlier) => self.output.replace(earlier, dump),
            None => self.output.write(dump),
        };
        let written =
            written.inspect_err(|error| tell(&format!("{news}; cannot save the dump: {error}"))).ok()?;
        let written = self.add_names(reason, written, dump);
        for list in
            [&mut self.paths, &mut self.fresh].into_iter().filter(|list| !list.contains(&written.path))
        {
            list.push(written.path.clone());
        }
        if !self.quiet {
            let is_update = earlier.is_some_and(|earlier| earlier.path == written.path);
            tell(&format!(
                "{news}; {} {}",
                if is_update { "updated" } else { "wrote" },
                written.path.display()
            ));
            // A mistake in the analysis must not cost later dumps, or the program's exit status.
            let headline = || match crate::analyze(dump, &crate::Options::default()) {
                report if matches!(reason, Reason::Stall(_)) && may_be_compiling(&report) => CPU_STALL.into(),
                report => render::headline(&report),
            };
            if let Ok(headline) = catch_unwind(AssertUnwindSafe(headline)) {
                tell_lines(&headline);
            }
        }
        Some(written)
    }
}

/// A CPU device compiles a shader inside the command that first runs it. Only a trace tells that from a hang.
pub fn may_be_compiling(report: &Report) -> bool {
    report.device.as_ref().is_some_and(|device| device.device_type == "cpu")
        && report.verdict.kind == VerdictKind::Hang
        && report.shader_trace.is_none()
}
