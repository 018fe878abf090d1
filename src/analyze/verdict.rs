//! The verdict when no memory access failed, and the evidence that every verdict draws from the markers.

use super::address::Moment;
use super::commands::{self, Commands};
use super::faults::address_type;
use super::objects::{clip, result_name, title};
use super::progress::Caveats;
use super::suspects::Ranking;
use super::walk::{Event, Standing, Step};
use crate::format::model::*;
use crate::report::units::{count, duration};
use crate::report::{AddressType, Confidence, State, Verdict, VerdictKind};
use crate::vendor;

/// All that a verdict rests on.
pub struct Case<'a, 'w> {
    pub facts: &'a Facts,
    pub commands: Commands<'a, 'w>,
    pub ranking: &'w Ranking<'a>,
    pub caveats: &'w Caveats,
    pub moment: Moment,
    /// Every address range that the device ever had is in the dump.
    pub history_is_complete: bool,
}

fn verdict(kind: VerdictKind, confidence: Confidence, summary: impl Into<String>, next: &[&str]) -> Verdict {
    let next_steps = next.iter().map(|&step| step.into()).collect();
    Verdict { kind, confidence, summary: summary.into(), evidence: Vec::new(), next_steps }
}

const VALIDATE: &str = "Run with the Khronos validation layer, synchronization validation included.";
const KERNEL_LOG: &str = "Read the kernel's log (journalctl -k) for the GPU driver's own account.";
const FIND_LOOP: &str = "Look in the first suspect's shaders for a loop that may never end, and check its counts: \
                         work that merely takes seconds is reset too.";
const FIND_WAIT: &str =
    "The first suspect only waits. Look at the work before it, and for an event that is never set.";

impl Case<'_, '_> {
    pub fn without_access(&self) -> Verdict {
        use {Confidence::*, VerdictKind::*};
        let facts = self.facts;
        let has_address =
            |wanted| facts.faults.iter().flat_map(|f| &f.addresses).any(|a| address_type(a) == wanted);
        let mut vendor_records = facts.faults.iter().flat_map(|fault| &fault.vendor);
        let is_mali = facts.device.as_ref().is_some_and(|device| device.vendor_id == vendor::ARM);
        let timed_out = |fault: &Fault| matches!(fault.origin, FaultOrigin::Khr { flags, .. } if flags & khr_flag::WATCHDOG_TIMEOUT != 0);
        if facts.faults.iter().any(|fault| matches!(fault.origin, FaultOrigin::ShaderAbort { .. })) {
            let next = "Find the condition under which the first suspect's shaders abort.";
            verdict(ShaderAbort, High, "A shader aborted.", &[next])
        } else if is_mali && vendor_records.any(|record| record.code == vendor::MALI_OUT_OF_MEMORY) {
            let next = "Use less memory, or split the render pass that has the most geometry.";
            verdict(OutOfMemory, High, "The driver reported that the device ran out of memory.", &[next])
        } else if has_address(AddressType::InstructionPointerInvalid) {
            let next = "Check the first suspect's shaders with spirv-val. If they pass, suspect the driver.";
            verdict(InvalidInstruction, High, "The driver reported an invalid shader instruction.", &[next])
        } else if has_address(AddressType::InstructionPointerFault) {
            let summary = "A shader instruction faulted, and the driver does not say at which data address.";
            verdict(InvalidAccess, Low, summary, &[VALIDATE, KERNEL_LOG])
        } else if facts.faults.iter().any(timed_out) {
            verdict(Hang, High, "The driver reported that work timed out.", &[self.hang_advice()])
        } else {
            self.without_cause()
        }
    }

    /// The driver named no cause, so the verdict rests on why the dump was written.
    fn without_cause(&self) -> Verdict {
        use {Confidence::*, VerdictKind::*};
        let Some(capture) = &self.facts.capture else { return self.unexplained_loss() };
        match (capture.trigger, capture.process.exit) {
            (Trigger::Watchdog, _) => {
                let stalled = duration(capture.progress.stalled_for as f64 / 1e6);
                verdict(
                    Hang,
                    Medium,
                    format!("Submitted work stood still for {stalled}."),
                    &[self.hang_advice()],
                )
            }
            (Trigger::ProcessDied, exit) => {
                let summary = match exit {
                    Some(Exit::Signal(signal)) => format!("The process was killed by signal {signal}."),
                    _ => "The process died.".into(),
                };
                verdict(
                    ProcessCrash,
                    High,
                    summary,
                    &["Get the process's backtrace from a debugger or a core dump."],
                )
            }
            (Trigger::Requested, _) => {
                verdict(Unknown, Low, "The dump was requested, and shows no fault.", &[])
            }
            _ => self.unexplained_loss(),
        }
    }

    fn unexplained_loss(&self) -> Verdict {
        let facts = self.facts;
        let answered = facts.faults.iter().any(|fault| match fault.origin {
            FaultOrigin::Ext { count_result, fetch_result } => count_result >= 0 && fetch_result >= 0,
            _ => matches!(fault.origin, FaultOrigin::Khr { .. }),
        });
        let has_source = |Sources { ext_fault, khr_fault, sc_fault, .. }| ext_fault || khr_fault || sc_fault;
        let unreadable =
            facts.faults.iter().flat_map(|f| &f.addresses).any(|a| address_type(a) == AddressType::Other);
        let because = if let Some(record) = facts.faults.iter().flat_map(|fault| &fault.vendor).next() {
            format!(
                "the driver gave only a code of its own: {:#x} \"{}\"",
                record.code,
                clip(&record.description)
            )
        } else if unreadable {
            "the driver reported a kind of address that this vkfault does not know".into()
        } else if answered && !self.ranking.accused.is_empty() {
            return self.hang();
        } else if answered {
            "the driver reported no fault, and no recorded command was running".into()
        } else if !facts.faults.is_empty() {
            "the driver did not describe the fault when asked".into()
        } else if facts.device.as_ref().is_some_and(|device| !has_source(device.sources)) {
            "the driver has no way to report faults. A hang and a bad memory access look alike without one"
                .into()
        } else {
            "the dump holds no answer from the driver".into()
        };
        let summary = format!("The cause is unknown, because {because}.");
        verdict(VerdictKind::Unknown, Confidence::Low, summary, &[KERNEL_LOG, VALIDATE])
    }

    fn hang(&self) -> Verdict {
        let (confidence, summary) = match self.first_state() {
            Some(State::InFlight) if self.caveats.stale_by.is_none() => {
                (Confidence::Medium, "The GPU started work that it never finished")
            }
            Some(State::Unknown) if self.first_is_at_the_front() => {
                (Confidence::Medium, "The GPU stopped partway through its work")
            }
            _ => (Confidence::Low, "The device was lost with work pending"),
        };
        let summary = format!("{summary}, and the driver reported no bad memory access.");
        let mut hang = verdict(VerdictKind::Hang, confidence, summary, &[self.hang_advice(), KERNEL_LOG]);
        hang.evidence
            .push("The driver answered the fault query with no faulting address, as after a timeout. A fault that it failed to notice would look the same.".into());
        hang
    }

    fn hang_advice(&self) -> &'static str {
        use CommandClass::*;
        match self.first_step().and_then(Step::class) {
            Some(Draw | Dispatch | TraceRays | Generated) => FIND_LOOP,
            Some(Barrier) => FIND_WAIT,
            _ => "Check the sizes and counts that the first suspect was given.",
        }
    }

    fn first_step(&self) -> Option<&Step<'_>> {
        self.ranking.accused.first().map(|first| &self.commands.work.steps[first.step])
    }

    fn first_state(&self) -> Option<State> {
        self.first_step().map(|step| step.state)
    }

    fn first_is_at_the_front(&self) -> bool {
        self.first_step().is_some_and(|step| step.standing == Standing::Front)
    }

    /// Adds what the markers show, and lowers the confidence where they show little.
    pub fn add_progress(&self, verdict: &mut Verdict) {
        // These two depend on which submission it was.
        if matches!(verdict.kind, VerdictKind::UseAfterFree | VerdictKind::OutOfBounds) {
            verdict.confidence = verdict.confidence.min(match self.first_state() {
                Some(State::InFlight) => Confidence::High,
                Some(_) => Confidence::Medium,
                None => Confidence::Low,
            });
        }
        verdict.evidence.push(self.progress());
        verdict.evidence.extend(self.finished_user());
        verdict.evidence.extend(self.caveats());
        let Some(first) = self.ranking.accused.first() else {
            verdict.next_steps.retain(|step| !step.contains("first suspect"));
            return;
        };
        if let Some(result) = first.submission.result.filter(|&result| result < 0) {
            let result = result_name(result);
            verdict.evidence.push(format!(
                "Its own submission returned {result}: some drivers run the work before they return."
            ));
        }
        let mut used = self.commands.used(&self.commands.work.steps[first.step]);
        used.retain(|object| object.destroyed.is_some_and(|time| time < self.moment.released));
        if verdict.kind != VerdictKind::UseAfterFree
            && let Some(object) = used.first()
        {
            verdict
                .evidence
                .push(format!("It uses {}, which was destroyed before it had finished.", title(object)));
        }
        let sparse =
            self.facts.device.as_ref().is_some_and(|device| device.marker_mode != MarkerMode::Commands);
        if sparse && self.ranking.ties > 1 {
            verdict
                .next_steps
                .insert(0, "Capture again with --markers commands to single out the command.".into());
        }
    }

    fn progress(&self) -> String {
        let work = self.commands.work;
        let Some(first) = self.ranking.accused.first() else {
            let waiting = |run: &super::walk::Run| {
                let accepted = run.submission.result.is_none_or(|result| result >= 0);
                accepted && work.steps[run.steps.clone()].iter().any(|step| step.state == State::NotStarted)
            };
            return String::from(if self.facts.submissions.is_empty() {
                "The dump holds no submissions, so no command can be blamed."
            } else if work.runs.iter().any(waiting) {
                "No command was running: the pending ones had not started. None can be blamed."
            } else {
                "Every command that the driver accepted had finished, so none can be blamed. The fault may have \
                 come from finished work, from a present or from another program."
            });
        };
        let step = &work.steps[first.step];
        let mut text = String::from(match (step.state, step.standing) {
            _ if matches!(step.event, Event::Unrecorded(_)) => {
                "The dump lacks the commands that were unfinished."
            }
            (State::InFlight, Standing::Front) if self.caveats.reached_only => {
                "The first suspect follows the last marker that the GPU reached."
            }
            (State::InFlight, _) if self.caveats.reached_only => {
                "The GPU reached a marker after the first suspect, which may still have been running."
            }
            (State::InFlight, Standing::Front) if self.ranking.ties == 1 && step.marked => {
                "Markers show that the GPU reached the first suspect, finished all before it, and did not finish it."
            }
            (State::InFlight, _) if step.marked => {
                "Markers show that the GPU reached the first suspect, and not that it finished."
            }
            (State::InFlight, _) => {
                "The first suspect lies between the last marker that finished and the first that was not reached."
            }
            (_, Standing::Front) => {
                "The first suspect is the next work after the marker where progress stopped."
            }
            _ => "No marker shows whether the first suspect ran.",
        });
        if self.ranking.ties > 1 {
            text += &format!(
                " It is the earliest of {} that fit equally well.",
                count(self.ranking.ties, "command")
            );
        }
        text
    }

    fn finished_user(&self) -> Option<String> {
        let (step, lead) = self.ranking.finished_user.as_ref()?;
        let step = &self.commands.work.steps[*step];
        let labels = self.commands.labels(step).join(" / ");
        let place = if labels.is_empty() { labels } else { format!(" in {labels}") };
        Some(format!(
            "However, a GPU can carry on after a bad access. An earlier {}{place} had finished, and there {lead}.",
            commands::name(step)
        ))
    }

    fn caveats(&self) -> Vec<String> {
        let mut notes = Vec::new();
        if let Some(age) = self.caveats.stale_by {
            let age = duration(age as f64 / 1e6);
            notes.push(format!("The markers were last read {age} earlier, so work may have gone further."));
        }
        if self.caveats.unflushed {
            notes.push(
                "The markers show nothing started, but a fault can strand them in the GPU's caches.".into(),
            );
        }
        if self.caveats.shared {
            notes.push(
                "A command buffer was pending more than once, and its markers may be of any run.".into(),
            );
        }
        if self.caveats.reached_only {
            notes.push(
                "This driver's markers show what was reached and not what finished, and cannot tell the commands \
                 of one render pass apart."
                    .into(),
            );
        }
        notes
    }
}
