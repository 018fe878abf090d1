//! The program and its descendants: who gets a signal, and when the run is over.

use super::wine;
use crate::agent::tell;
use crate::format::model::Exit;
use crate::os::processes;
use crate::os::supervise::{self, Reaped, Supervisor};
use std::io;
use std::process::Command;
use std::time::{Duration, Instant};

/// How long descendants may outlive the program before the agent explains its wait, or gives it up.
const PATIENCE: Duration = Duration::from_secs(2);
/// How long a request to stop may take to reach the last descendant.
const TIME_TO_STOP: Duration = Duration::from_secs(10);

const BETWEEN_LOOKS: Duration = Duration::from_millis(250);

pub struct DumpRequest;

pub struct Family<'a> {
    supervisor: &'a Supervisor,
    program: u32,
    /// When the program ended, and its exit code.
    end: Option<(Instant, i32)>,
    has_children: bool,
    asked_to_stop: Option<Instant>,
    should_explain_wait: bool,
    /// When it was last seen that more than Wine's services are left.
    last_look: Option<Instant>,
}

impl<'a> Family<'a> {
    pub fn start(supervisor: &'a Supervisor, command: Command, quiet: bool) -> io::Result<Self> {
        Ok(Self {
            supervisor,
            program: supervisor.spawn(command)?,
            end: None,
            has_children: true,
            asked_to_stop: None,
            should_explain_wait: !quiet,
            last_look: None,
        })
    }

    pub fn program(&self) -> u32 {
        self.program
    }

    pub fn has_members(&self) -> bool {
        self.has_children
    }

    /// Waits until something happens. A signal goes to the program or, after it, to those it left behind.
    pub fn wait(&mut self, timeout: Duration) -> Option<DumpRequest> {
        let signal = self.supervisor.wait(timeout)?;
        if signal.asks_for_dump() {
            return Some(DumpRequest);
        }
        if signal.asks_to_stop() {
            self.asked_to_stop = Some(Instant::now());
        }
        match self.end {
            None => signal.forward_to(self.program),
            Some(_) => processes::children().into_iter().for_each(|(pid, _)| signal.forward_to(pid)),
        }
        None
    }

    /// Whether a process that ends now has probably been asked to.
    pub fn is_stopping(&self) -> bool {
        self.asked_to_stop.is_some_and(|asked| asked.elapsed() < TIME_TO_STOP)
    }

    /// The children that have ended since the last call.
    pub fn reap(&mut self) -> Vec<(u32, Exit)> {
        let mut ended = Vec::new();
        loop {
            match supervise::reap() {
                Reaped::Child(pid, status) => {
                    if pid == self.program && self.end.is_none() {
                        self.end = Some((Instant::now(), supervise::exit_code(status)));
                    }
                    ended.push((pid, supervise::exit_of(status)));
                }
                Reaped::AllRunning => return ended,
                Reaped::NoChildren => {
                    self.has_children = false;
                    return ended;
                }
            }
        }
    }

    fn has_only_services(&mut self) -> bool {
        if self.last_look.is_some_and(|last| last.elapsed() < BETWEEN_LOOKS) {
            return false;
        }
        self.last_look = Some(Instant::now());
        // Twice, since a launcher can start its game and end between the listing and the look at its name.
        let look = || {
            let mut descendants = processes::Descendants::default();
            let pids = descendants.pids();
            let is_service = |&pid: &u32| processes::name(pid).is_some_and(|name| wine::is_service(&name));
            !pids.is_empty() && pids.iter().all(is_service)
        };
        look() && look()
    }

    /// The program's exit code, once there is nobody left to wait for.
    pub fn finished(&mut self, has_devices: bool) -> Option<i32> {
        let (ended, exit_code) = self.end?;
        if !self.has_children {
            return (self.supervisor.sees_all_descendants() || !has_devices).then_some(exit_code);
        }
        if !has_devices && self.has_only_services() {
            return Some(exit_code);
        }
        if has_devices || ended.elapsed() < PATIENCE {
            return None;
        }
        // A daemon that ignores Ctrl-C must not hold the agent for ever.
        if let Some(asked) = self.asked_to_stop {
            return (asked.elapsed() >= PATIENCE).then_some(exit_code);
        }
        if std::mem::take(&mut self.should_explain_wait) {
            let children = processes::children();
            let names: Vec<_> = children
                .iter()
                .filter(|(_, name)| !wine::is_service(name))
                .map(|(pid, name)| format!("{name} ({pid})"))
                .collect();
            let names = if names.is_empty() { "what it started".into() } else { names.join(", ") };
            tell(&format!("the program has ended; still watching {names}. Ctrl-C stops."));
        }
        None
    }
}
