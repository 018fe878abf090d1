//! A process that loaded the layer, and what its end deserves.

use super::Run;
use super::device::{Device, Next};
use super::dumps::Reason;
use crate::agent::collect;
use crate::format::model::{Exit, Facts, Gap, Process, Time};
use crate::journal::session::Greeting;
use crate::os::processes::{Life, Status};
use crate::os::supervise;

pub struct Client {
    process: Process,
    /// `None` if only its journals' locks tell whether it lives.
    life: Option<Life>,
    /// It has called exec, so its end will be another program's.
    replaced: bool,
    /// Oldest first, so that dumps are numbered in the order of the devices.
    devices: Vec<Device>,
    /// When it last made a device: a journal's serial is that time.
    last_creation: Time,
    last_loss: Option<Time>,
}

impl Client {
    pub fn new(greeting: Greeting) -> Self {
        Self {
            life: Life::of(greeting.process.pid, greeting.pid_namespace),
            process: Process { exit: None, ..greeting.process },
            replaced: false,
            devices: Vec::new(),
            last_creation: Time(0),
            last_loss: None,
        }
    }

    /// As the process itself knows it.
    pub fn pid(&self) -> u32 {
        self.process.pid
    }

    pub fn has_ended(&self) -> bool {
        self.process.exit.is_some()
    }

    pub fn has_devices(&self) -> bool {
        self.devices.iter().any(Device::is_in_use)
    }

    pub fn is_watched(&self) -> bool {
        !self.devices.is_empty()
    }

    pub fn add(&mut self, serial: u64, device: Device) {
        self.last_creation = self.last_creation.max(Time(serial));
        self.devices.push(device);
    }

    /// A process greets again only after an exec.
    pub fn yield_to(&mut self, later: &Self) {
        let pid = |client: &Self| client.life.as_ref().map(Life::pid);
        self.replaced |= pid(self).is_some() && pid(self) == pid(later);
    }

    /// Learns whether the process has ended, or has let go of a journal and runs on.
    pub fn observe(&mut self, ended: &[(u32, Exit)]) {
        // The locks come first: a process that runs after one has gone did not lose it by dying.
        self.devices.iter_mut().for_each(Device::check_lock);
        let left_a_device = self.devices.iter().any(Device::was_left_open);
        let status = match &self.life {
            Some(life) => match ended.iter().find(|(pid, _)| *pid == life.pid()) {
                Some(&(_, exit)) => Status::Ended(exit),
                None => life.status(),
            },
            None if left_a_device => Status::Ended(Exit::Unknown),
            None => Status::Running,
        };
        match status {
            // Its locks can go a moment before it is seen to end.
            Status::Running if left_a_device && !Life::CAN_BE_REPLACED => {}
            Status::Running => {
                self.replaced |=
                    left_a_device || self.life.as_ref().is_some_and(Life::runs_another_executable);
                self.devices.iter_mut().for_each(Device::note_process_running);
            }
            Status::Ending => {}
            Status::Ended(exit) => self.process.exit = Some(exit),
        }
    }

    /// Writes the dumps that are due, and says whether there is more to watch.
    pub fn advance(&mut self, run: &mut Run) -> bool {
        self.devices.retain_mut(|device| match device.advance(&self.process, run) {
            Next::Watch => true,
            Next::Forget => false,
            Next::Lost(time) => {
                self.last_loss = self.last_loss.max(Some(time));
                false
            }
        });
        if let Some(Exit::Code(code)) = self.process.exit
            && self.skipped_its_exit(run)
            && supervise::is_forced_exit(code, &self.process)
        {
            self.process.exit = Some(Exit::Forced(code as u32));
        }
        if let Some(exit) = self.process.exit {
            self.conclude(exit, run);
            // The folder goes in the end anyway.
            let _ = std::fs::remove_file(run.folder.taken_greeting(self.pid()));
        }
        !self.has_ended()
    }

    pub fn dump_on_request(&self, run: &mut Run) {
        for device in self.devices.iter().filter(|device| device.is_in_use()) {
            device.dump_now(Reason::Request, &self.process, run);
        }
    }

    /// Only a journal can show that no orderly exit had begun.
    fn skipped_its_exit(&self, run: &Run) -> bool {
        !run.stopping && !self.devices.is_empty() && !self.devices.iter().any(Device::saw_exit)
    }

    fn crashed(&self, exit: Exit, run: &Run) -> bool {
        if exit == Exit::Unknown { self.skipped_its_exit(run) } else { exit.is_crash() }
    }

    /// Each device that had a part in the end gets a dump. A crash in which none had gets one dump.
    fn conclude(&mut self, exit: Exit, run: &mut Run) {
        let crashed = self.crashed(exit, run);
        let reason = if crashed { Reason::Crash } else { Reason::EndWhileStalled };
        // Many programs abort over a loss, and its dump has told the story.
        let mut explained = !crashed || self.last_loss.is_some_and(|loss| loss >= self.last_creation);
        let mut idle = None;
        for mut device in std::mem::take(&mut self.devices) {
            if crashed || device.is_stalled() {
                let Some(mut facts) = device.read_crash(reason, &self.process, run) else { continue };
                let involved = device.confirm_stall(&mut facts, run)
                    || (crashed && (device.owes_fault() || facts.pending().next().is_some()));
                if involved {
                    device.save_crash(reason, facts, run);
                    explained = true;
                    continue;
                }
                idle = facts.device.is_some().then_some(facts).or(idle);
            }
            device.close(&self.process, run);
        }
        if !explained && let Some(facts) = idle.or_else(|| self.facts_without_device(run)) {
            run.dumps.save_crash(reason, facts, None);
        }
    }

    fn facts_without_device(&self, run: &Run) -> Option<Facts> {
        let capture = collect::capture(&run.settings, Reason::Crash.trigger(), self.process.clone());
        let gap = Gap::new("the device and its work", "no Vulkan device was on record when the process died");
        (!self.replaced).then(|| Facts { capture: Some(capture), gaps: vec![gap], ..Facts::default() })
    }
}
