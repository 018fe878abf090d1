//! The verdict on a process that died with no loss.

use super::names;
use super::progress::is_cpu;
use super::verdict::{Case, verdict};
use crate::format::model::{Exit, Facts};
use crate::report::units::nanoseconds;
use crate::report::{Confidence, Verdict, VerdictKind};

const SIGABRT: i32 = 6;
const SIGKILL: i32 = 9;
/// SIGILL, SIGBUS, SIGFPE and SIGSEGV: those that a bad instruction or address raises.
const FAULT_SIGNALS: [i32; 4] = [4, 7, 8, 11];

pub fn signal(facts: &Facts) -> Option<i32> {
    match facts.capture.as_ref()?.process.exit? {
        Exit::Signal(signal) => Some(signal),
        _ => None,
    }
}

fn crashed(facts: &Facts) -> bool {
    facts.capture.as_ref().and_then(|capture| capture.process.exit).is_some_and(Exit::is_crash)
}

/// Only a device that runs its commands inside the process can kill it.
pub fn work_may_have_killed(facts: &Facts) -> bool {
    is_cpu(facts) && signal(facts).is_some_and(|signal| FAULT_SIGNALS.contains(&signal))
}

impl Case<'_, '_> {
    pub fn death(&self) -> Verdict {
        let end = match self.facts.capture.as_ref().and_then(|capture| capture.process.exit) {
            Some(Exit::Signal(signal)) => format!("The process was killed by {}", names::signal(signal)),
            Some(Exit::Code(code)) => format!("The process exited with code {code}"),
            _ => "The process ended, and only its parent was told how".into(),
        };
        // A process that exits or is asked to stop has not crashed, so its stall is the failure. SIGKILL is
        // how people end a program that no longer answers.
        let crashed = crashed(self.facts);
        if self.incident.stall.is_some() && (!crashed || signal(self.facts) == Some(SIGKILL)) {
            let mut stall = self.snapshot();
            stall.summary += &format!(" {end}.");
            return stall;
        }
        let blames_work = work_may_have_killed(self.facts) && !self.ranking.accused.is_empty();
        let summary = match self.incident.stall {
            _ if blames_work => format!("{end} while a CPU device had work to run inside it."),
            Some(stall) => {
                format!("{end}, after its submitted work had stood still for {}.", nanoseconds(stall))
            }
            None => format!("{end}."),
        };
        let confidence = if crashed { Confidence::High } else { Confidence::Low };
        let mut death = verdict(VerdictKind::ProcessCrash, confidence, summary, &[]);
        let Verdict { evidence, next_steps, .. } = &mut death;
        if blames_work {
            evidence.push(
                "On a CPU device, a bad address in a shader or a copy kills the process. The dump does not show \
                 which thread crashed, so the program's own code may have."
                    .into(),
            );
            next_steps.push(
                "Check the buffer addresses, descriptors and indices that the first suspect uses.".into(),
            );
        } else {
            evidence.push(self.pending_work());
        }
        if self.incident.stall.is_some() {
            evidence.extend(self.waits());
            if self.blocks.is_deadlock() {
                evidence.push("That is a deadlock, unless the host was still going to signal.".into());
            } else if !blames_work && !self.ranking.accused.is_empty() {
                evidence.push(
                    "The first suspect is where the work stood still, and not what ended the process.".into(),
                );
                next_steps.push(self.hang_advice().into());
            }
        } else if !blames_work && !self.commands.work.runs.is_empty() {
            evidence.push("That work is context: nothing shows that it caused the death.".into());
        }
        next_steps.extend(signal(self.facts).and_then(advice).map(String::from));
        death
    }
}

fn advice(signal: i32) -> Option<&'static str> {
    match signal {
        SIGKILL => {
            Some("Find who sent the signal. The kernel's log (journalctl -k) tells if memory ran out.")
        }
        SIGABRT => Some(
            "Read the program's last output for a failed assertion, and get a backtrace from a core dump.",
        ),
        _ => FAULT_SIGNALS
            .contains(&signal)
            .then_some("Get the process's backtrace from a debugger or a core dump."),
    }
}
