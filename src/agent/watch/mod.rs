//! Follows the processes and journals in a session folder, and decides when each deserves a dump.

mod client;
mod device;
mod dumps;
mod provisional;
mod ration;

use super::output::Output;
use super::{collect, tell};
use crate::format::model::{Exit, Process};
use crate::journal::session::{Entry, Folder, Greeting, Settings};
use crate::os::files;
use client::Client;
use ration::Ration;
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
use std::path::PathBuf;
use std::time::{Duration, Instant};
use std::{fs, io};

pub use device::{FAULT_CLAIM, STALL_AT_END};
pub use dumps::{Dumps, Reason};
pub use provisional::Provisional;

/// For how long submitted work may stand still before it gets a dump.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Watchdog {
    limit: Duration,
    /// For a CPU device that may be compiling a shader.
    cpu_limit: Duration,
}

impl Watchdog {
    pub const DEFAULT: Self = Self { limit: Duration::from_secs(10), cpu_limit: Duration::from_secs(120) };

    /// A limit that the user names holds for every device.
    pub fn exactly(limit: Duration) -> Self {
        Self { limit, cpu_limit: limit }
    }
}

pub struct Summary {
    pub dumps: Vec<PathBuf>,
    /// Those that [`Watcher::take_fresh_dumps`] has not given.
    pub fresh: Vec<PathBuf>,
    pub layer_loaded: bool,
    /// A crash is in no dump, and only its journal has it.
    pub unsaved: bool,
}

pub struct Watcher {
    run: Run,
    /// In the order of their greetings.
    clients: Vec<Client>,
    /// The pids and serials at the last scan. A journal that could not be removed must not be new again.
    known: BTreeSet<(u32, u64)>,
    layer_loaded: bool,
    /// The folders that have not been seen full, each with what that would cost.
    roomy: Vec<(PathBuf, &'static str)>,
}

/// What all processes and devices share.
struct Run {
    folder: Folder,
    settings: Settings,
    watchdog: Option<Watchdog>,
    dumps: Dumps,
    recovered_faults: Ration,
    /// The time of this poll.
    now: Instant,
    /// The user has just asked the program to stop.
    stopping: bool,
    /// No poll follows this one.
    last_chance: bool,
}

impl Watcher {
    pub fn new(
        folder: Folder,
        settings: Settings,
        watchdog: Option<Watchdog>,
        output: Output,
        quiet: bool,
    ) -> Self {
        let spool = files::read_link(folder.spool_link()).unwrap_or_default();
        let roomy = vec![(folder.0.clone(), "journals cannot grow"), (spool, "new shaders are not kept")];
        let run = Run {
            folder,
            settings,
            watchdog,
            dumps: Dumps::new(output, quiet),
            recovered_faults: Ration::default(),
            now: Instant::now(),
            stopping: false,
            last_chance: false,
        };
        Self { run, clients: Vec::new(), known: BTreeSet::new(), layer_loaded: false, roomy }
    }

    /// `ended` are the agent's children that have ended since the last poll.
    pub fn poll(&mut self, now: Instant, ended: &[(u32, Exit)], stopping: bool) {
        (self.run.now, self.run.stopping) = (now, stopping);
        self.scan();
        if self.has_devices() {
            self.tell_of_full_folders();
        }
        for client in &mut self.clients {
            client.observe(ended);
        }
        if self.clients.iter().any(Client::has_ended) {
            // It may have made a journal in its last moment.
            self.scan();
        }
        self.clients.retain_mut(|client| client.advance(&mut self.run));
    }

    /// Writes a dump of each live device.
    pub fn dump_on_request(&mut self) {
        if !self.has_devices() {
            tell("no process has a Vulkan device now, so there is nothing to dump");
        }
        self.clients.iter().for_each(|client| client.dump_on_request(&mut self.run));
    }

    /// The dumps that were written or replaced since the last call.
    pub fn take_fresh_dumps(&mut self) -> Vec<PathBuf> {
        self.run.dumps.take_fresh()
    }

    /// Whether some running process has a device.
    pub fn has_devices(&self) -> bool {
        self.clients.iter().any(Client::has_devices)
    }

    /// Whether some device may yet need a dump. That can be long after its process began to end.
    pub fn is_watching(&self) -> bool {
        self.clients.iter().any(Client::is_watched)
    }

    /// Writes every dump that is still owed.
    pub fn finish(mut self) -> Summary {
        self.run.last_chance = true;
        self.poll(self.run.now, &[], self.run.stopping);
        let unsaved = self.run.dumps.retry();
        let fresh = self.take_fresh_dumps();
        Summary { dumps: self.run.dumps.into_paths(), fresh, layer_loaded: self.layer_loaded, unsaved }
    }

    fn tell_of_full_folders(&mut self) {
        for (folder, cost) in self.roomy.extract_if(.., |(folder, _)| collect::is_full(folder)) {
            tell(&format!("{} is full, so {cost}", folder.parent().unwrap_or(&folder).display()));
        }
    }

    fn scan(&mut self) {
        let Ok(entries) = fs::read_dir(&self.run.folder.0) else { return };
        let mut journals = BTreeSet::new();
        for file in entries.flatten() {
            let Some(entry) = file.file_name().to_str().and_then(Entry::parse) else { continue };
            self.layer_loaded = true;
            match entry {
                Entry::Greeting { pid } => self.take_greeting(pid),
                Entry::Journal { pid, serial } => _ = journals.insert((pid, serial)),
                // Removing the file keeps it from being told twice.
                Entry::Failure { pid, errno } if fs::remove_file(file.path()).is_ok() => tell(&format!(
                    "process {pid} runs unrecorded, since it cannot make a journal in {}: {}",
                    self.run.folder.0.display(),
                    io::Error::from_raw_os_error(errno)
                )),
                Entry::Failure { .. } => {}
            }
        }
        // One that cannot be opened now is tried again.
        journals
            .retain(|&(pid, serial)| self.known.contains(&(pid, serial)) || self.adopt(pid, serial).is_ok());
        self.known = journals;
    }

    fn take_greeting(&mut self, pid: u32) {
        let Some(greeting) = collect::take_greeting(&self.run.folder, pid) else { return };
        let client = Client::new(greeting);
        self.clients.iter_mut().for_each(|earlier| earlier.yield_to(&client));
        self.clients.push(client);
    }

    fn adopt(&mut self, pid: u32, serial: u64) -> io::Result<()> {
        let path = self.run.folder.entry(&Entry::Journal { pid, serial });
        let device = device::Device::open(path)?;
        // A listing can miss a file that is made while it runs.
        self.take_greeting(pid);
        let index = self.clients.iter().rposition(|client| client.pid() == pid).unwrap_or_else(|| {
            let process = Process { pid, ..Process::default() };
            self.clients.push(Client::new(Greeting { process, ..Greeting::default() }));
            self.clients.len() - 1
        });
        self.clients[index].add(serial, device);
        Ok(())
    }
}

#[cfg(test)]
mod tests;
