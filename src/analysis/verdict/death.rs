//! The verdict on a process that died with no loss.

use super::{Advice, Case, Conclusion, verdict};
use crate::analysis::reconstruct::enum_names;
use crate::analysis::reconstruct::incident::{FAULT_SIGNALS, exception, signal, work_may_have_killed};
use crate::format::model::{Exit, Facts, Process};
use crate::report::units::nanoseconds;
use crate::report::{Confidence, VerdictKind};

const SIGABRT: i32 = 6;
const SIGKILL: i32 = 9;

fn crashed(facts: &Facts) -> bool {
    facts.capture.as_ref().and_then(|capture| capture.process.exit).is_some_and(Exit::is_crash)
}

impl Case<'_, '_> {
    pub fn death(&self) -> Conclusion {
        let process = self.facts.capture.as_ref().map(|capture| &capture.process);
        let (exit, exception) = (process.and_then(|process| process.exit), exception(self.facts));
        let is_inferred = exception.is_some() && process.is_some_and(Process::is_under_wine);
        let end = match exit {
            Some(Exit::Forced(code)) => match exception {
                Some(exception) if is_inferred => {
                    format!(
                        "The process ended abruptly with code {code}, which is how Wine reports {exception}"
                    )
                }
                Some(exception) => format!("The process died of {exception}"),
                None => format!("The process was terminated with code {code}"),
            },
            Some(Exit::Signal(signal)) => format!("The process was killed by {}", enum_names::signal(signal)),
            Some(Exit::Code(code)) => format!("The process exited with code {code}"),
            _ => "The process ended, and only its parent was told how".into(),
        };
        // A process that exits or is asked to stop has not crashed, so its stall is the failure. SIGKILL is
        // how people end a program that no longer answers.
        let crashed = crashed(self.facts);
        let was_terminated = matches!(exit, Some(Exit::Forced(_))) && exception.is_none();
        if self.incident.stall.is_some()
            && (!crashed || was_terminated || signal(self.facts) == Some(SIGKILL))
        {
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
        let confidence = match crashed {
            // A program can also terminate itself, with any code.
            true if is_inferred || was_terminated => Confidence::Medium,
            true => Confidence::High,
            false => Confidence::Low,
        };
        let mut death = verdict(VerdictKind::ProcessCrash, confidence, summary, &[]);
        let Conclusion { evidence, next_steps, .. } = &mut death;
        if blames_work {
            evidence.push(
                "On a CPU device, a bad address in a shader or a copy kills the process. The dump does not show \
                 which thread crashed, so the program's own code may have."
                    .into(),
            );
            next_steps.push(Advice::CheckAddresses);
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
                next_steps.push(self.hang_advice());
            }
        } else if !blames_work && !self.commands.work.runs.is_empty() {
            evidence.push("That work is context: nothing shows that it caused the death.".into());
        }
        next_steps.extend(signal(self.facts).and_then(advice));
        next_steps.extend(exception.map(|_| Advice::CatchException));
        next_steps.extend(was_terminated.then_some(Advice::FindTerminator));
        death
    }
}

fn advice(signal: i32) -> Option<Advice> {
    match signal {
        SIGKILL => Some(Advice::FindSender),
        SIGABRT => Some(Advice::FindAssertion),
        _ => FAULT_SIGNALS.contains(&signal).then_some(Advice::GetBacktrace),
    }
}
