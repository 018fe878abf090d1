//! Follows the journals in a session folder, and decides when each deserves a dump.

use super::output::{Output, Written};
use super::{collect, os, tell, tell_lines};
use crate::format::model::{Exit, Process, Trigger};
use crate::journal::layout::State;
use crate::journal::read::Header;
use crate::journal::session::{Entry, Folder, Greeting, Settings};
use crate::{Dump, render};
use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{fs, io};

/// How long a driver may take over its fault report before the dump is written without it.
const ASKING_PATIENCE: Duration = Duration::from_secs(3);
/// A process loses its lock a moment before its parent learns how it ended.
const EXIT_PATIENCE: Duration = Duration::from_millis(50);

pub struct Summary {
    pub dumps: Vec<PathBuf>,
    pub layer_loaded: bool,
    /// A crash is in no dump, and only its journal has it.
    pub unsaved: bool,
}

pub struct Watcher {
    folder: Folder,
    settings: Settings,
    output: Output,
    quiet: bool,
    /// By pid and serial, so that a process's dumps are numbered in the order of its devices.
    journals: BTreeMap<(u32, u64), Journal>,
    summary: Summary,
}

struct Journal {
    path: PathBuf,
    greeting: Greeting,
    /// How its process ended, if the agent was told.
    exit: Option<Exit>,
    asking_since: Option<Instant>,
    abandoned_since: Option<Instant>,
    /// The dump that was written while the driver was still being asked.
    early_dump: Option<Written>,
    standing: Standing,
}

#[derive(Clone, Copy, PartialEq)]
enum Standing {
    Watched,
    /// Its dump could not be written. It is tried once more at the end.
    Unsaved,
    /// It stays on the list for as long as its file exists, or it would be found and dumped again.
    Done,
}

#[derive(Clone, Copy, PartialEq)]
enum Step {
    Wait,
    /// Write what there is, and watch on.
    DumpEarly,
    Dump,
    /// The header says nothing, so the records decide.
    DumpIfLost,
    Discard,
}

impl Watcher {
    pub fn new(folder: Folder, settings: Settings, output: Output, quiet: bool) -> Self {
        let summary = Summary { dumps: Vec::new(), layer_loaded: false, unsaved: false };
        Self { folder, settings, output, quiet, journals: BTreeMap::new(), summary }
    }

    /// `ended` are the agent's children that have ended since the last poll.
    pub fn poll(&mut self, ended: &[(u32, Exit)]) {
        self.scan();
        for &(pid, exit) in ended {
            for (_, journal) in self.journals.range_mut((pid, 0)..=(pid, u64::MAX)) {
                if journal.shares_pids() {
                    journal.exit.get_or_insert(exit);
                }
            }
        }
        self.advance(false);
    }

    /// Whether some running process has a device.
    pub fn has_devices(&self) -> bool {
        self.journals
            .values()
            .any(|journal| journal.standing == Standing::Watched && journal.abandoned_since.is_none())
    }

    /// Writes every dump that is still owed.
    pub fn finish(mut self) -> Summary {
        self.scan();
        self.advance(true);
        self.summary.unsaved = self.journals.values().any(|journal| journal.standing == Standing::Unsaved);
        self.summary
    }

    fn scan(&mut self) {
        for file in fs::read_dir(&self.folder.0).into_iter().flatten().flatten() {
            let Some(entry) = file.file_name().to_str().and_then(Entry::parse) else { continue };
            self.summary.layer_loaded = true;
            match entry {
                Entry::Greeting { .. } => {}
                Entry::Journal { pid, serial } => {
                    let new = || Journal::new(file.path(), pid, collect::greeting(&self.folder, pid));
                    self.journals.entry((pid, serial)).or_insert_with(new);
                }
                // Removing the file keeps it from being told twice.
                Entry::Failure { pid, errno } if fs::remove_file(file.path()).is_ok() => tell(&format!(
                    "process {pid} runs unrecorded, since it cannot make a journal in {}: {}",
                    self.folder.0.display(),
                    io::Error::from_raw_os_error(errno)
                )),
                Entry::Failure { .. } => {}
            }
        }
    }

    fn advance(&mut self, last_chance: bool) {
        let mut journals = std::mem::take(&mut self.journals);
        journals.retain(|_, journal| {
            if journal.standing == Standing::Watched || (journal.standing == Standing::Unsaved && last_chance)
            {
                let step = journal.next_step(last_chance);
                journal.standing = self.take(step, journal).unwrap_or_else(|error| {
                    tell(&format!(
                        "cannot save the crash of process {}: {error}",
                        journal.greeting.process.pid
                    ));
                    Standing::Unsaved
                });
            }
            journal.standing != Standing::Done || !journal.remove(&self.folder)
        });
        self.journals = journals;
    }

    fn take(&mut self, step: Step, journal: &mut Journal) -> io::Result<Standing> {
        match step {
            Step::Wait => Ok(journal.standing),
            Step::DumpEarly => self.save(journal, step).map(|()| Standing::Watched),
            Step::Dump | Step::DumpIfLost => self.save(journal, step).map(|()| Standing::Done),
            Step::Discard => Ok(Standing::Done),
        }
    }

    fn save(&mut self, journal: &mut Journal, step: Step) -> io::Result<()> {
        let exit = journal.exit.or_else(|| journal.has_vanished().then_some(Exit::Unknown));
        let process = Process { exit, ..journal.greeting.process.clone() };
        let facts =
            collect::facts(&self.folder, &self.settings, &journal.path, Trigger::DeviceLost, process)?;
        if step == Step::DumpIfLost && facts.loss.is_none() {
            return Ok(());
        }
        let dump = Dump::from_facts(facts);
        let written = match &journal.early_dump {
            Some(earlier) => self.output.replace(earlier, &dump)?,
            None => self.output.write(&dump)?,
        };
        let is_update = journal.early_dump.as_ref().is_some_and(|earlier| earlier.path == written.path);
        if !is_update {
            self.summary.dumps.push(written.path.clone());
        }
        if !self.quiet {
            announce(if is_update { "updated" } else { "the device was lost; wrote" }, &written.path, &dump);
        }
        journal.early_dump = Some(written);
        Ok(())
    }
}

fn announce(deed: &str, path: &Path, dump: &Dump) {
    tell(&format!("{deed} {}", path.display()));
    // A mistake in the analysis must not cost later dumps, or the program's exit status.
    let headline = || render::headline(&crate::analyze(dump, &crate::Options::default()));
    if let Ok(headline) = catch_unwind(AssertUnwindSafe(headline)) {
        tell_lines(&headline);
    }
}

impl Journal {
    fn new(path: PathBuf, pid: u32, greeting: Option<Greeting>) -> Self {
        let nameless = || Greeting { process: Process { pid, ..Process::default() }, ..Greeting::default() };
        Self {
            path,
            greeting: greeting.unwrap_or_else(nameless),
            exit: None,
            asking_since: None,
            abandoned_since: None,
            early_dump: None,
            standing: Standing::Watched,
        }
    }

    /// In a container, the same number is another process.
    fn shares_pids(&self) -> bool {
        self.greeting.pid_namespace == os::pid_namespace()
    }

    fn has_vanished(&self) -> bool {
        self.abandoned_since.is_some() || (self.shares_pids() && !os::exists(self.greeting.process.pid))
    }

    /// The state, and whether the writer has gone. It fails until the layer has locked and sized the file.
    fn look(&self) -> io::Result<(Option<State>, bool)> {
        let file = os::open_regular(&self.path)?;
        Header::read(&file)?;
        // In this order, the state of an abandoned journal is its last.
        let abandoned = !os::has_writer(&file);
        Ok((Header::read(&file)?.state(), abandoned))
    }

    fn next_step(&mut self, last_chance: bool) -> Step {
        let (state, abandoned) = match self.look() {
            Ok(seen) => seen,
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Step::Discard,
            Err(_) => return Step::Wait,
        };
        // A lost device's lock also goes when the program destroys it, and its dump waits for nothing.
        if abandoned && state != Some(State::Lost) {
            let since = self.abandoned_since.get_or_insert_with(Instant::now);
            if self.exit.is_none() && since.elapsed() < EXIT_PATIENCE && !last_chance {
                return Step::Wait;
            }
        }
        let is_over = abandoned || last_chance;
        match state {
            Some(State::Lost) => Step::Dump,
            Some(State::Asking) if is_over => Step::Dump,
            Some(State::Asking) => {
                let overdue = self.asking_since.get_or_insert_with(Instant::now).elapsed() > ASKING_PATIENCE;
                if overdue && self.early_dump.is_none() { Step::DumpEarly } else { Step::Wait }
            }
            None | Some(State::Starting) if is_over => Step::DumpIfLost,
            Some(State::Live | State::Closed) if abandoned => Step::Discard,
            _ => Step::Wait,
        }
    }

    /// Frees its memory, and says whether it is gone.
    fn remove(&self, folder: &Folder) -> bool {
        for path in folder.vendor_binary(&self.path).iter().chain([&self.path]) {
            let _ = fs::remove_file(path);
        }
        !self.path.exists()
    }
}

#[cfg(test)]
mod tests;
