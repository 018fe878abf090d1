//! What the markers and the first suspect add to every verdict.

use super::{Advice, Case, Conclusion};
use crate::analysis::blame::implicit::Implicit;
use crate::analysis::reconstruct::commands;
use crate::analysis::reconstruct::incident::{self, Occasion, is_import};
use crate::analysis::reconstruct::objects::{result_name, title};
use crate::analysis::reconstruct::progress::is_cpu;
use crate::analysis::reconstruct::steps::{Event, Run, Standing, Step};
use crate::format::model::*;
use crate::report::units::{count, duration};
use crate::report::{Confidence, Position, VerdictKind, WorkState};

impl Case<'_, '_> {
    pub fn hang_advice(&self) -> Advice {
        use CommandClass::*;
        let implicit = self.first_step().and_then(Implicit::of).filter(|&work| {
            // A barrier after unfinished work only waits.
            work != Implicit::Transition
                || self.first_step().is_some_and(|step| step.standing == Standing::Front)
        });
        match implicit {
            Some(Implicit::Load | Implicit::Subpass | Implicit::Store) => return Advice::CheckAttachments,
            Some(Implicit::Transition) => return Advice::CheckImages,
            Some(Implicit::Bookkeeping) => return Advice::CheckQueries,
            None => {}
        }
        match self.first_step().and_then(Step::class) {
            Some(Draw | Dispatch | TraceRays | Generated) => Advice::FindLoop,
            Some(Barrier) => Advice::FindWait,
            _ => Advice::CheckSizes,
        }
    }

    fn first_state(&self) -> Option<WorkState> {
        self.first_step().map(|step| step.state)
    }

    /// Adds what the markers show, and lowers the confidence where they show little.
    pub fn add_progress(&self, verdict: &mut Conclusion) {
        // These two depend on which submission it was.
        if matches!(verdict.kind, VerdictKind::UseAfterFree | VerdictKind::OutOfBounds)
            && !is_import(self.facts)
        {
            verdict.confidence = verdict.confidence.min(match self.first_state() {
                Some(WorkState::InFlight) => Confidence::High,
                Some(_) => Confidence::Medium,
                None => Confidence::Low,
            });
        }
        let wants_a_culprit = match self.incident.occasion {
            _ if verdict.kind == VerdictKind::DeviceFailure => false,
            Occasion::Loss | Occasion::Fault(_) => !incident::lies_on_the_host(self.incident),
            Occasion::Snapshot | Occasion::Death => {
                !self.ranking.accused.is_empty() || verdict.evidence.is_empty()
            }
        };
        if wants_a_culprit {
            verdict.evidence.push(self.progress());
            verdict.evidence.extend(self.implicit_work());
            verdict.evidence.extend(self.finished_user());
            verdict.evidence.extend(self.caveats());
        }
        let Some(first) = self.ranking.accused.first() else {
            verdict.next_steps.retain(|step| !step.needs_a_suspect());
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
        let sparse = self
            .facts
            .device
            .as_ref()
            .is_some_and(|device| device.marker_mode != MarkerMode::Commands && !device.sources.sc_fault);
        if sparse && !matches!(self.incident.occasion, Occasion::Fault(_)) && self.ranking.ties > 1 {
            verdict.next_steps.insert(0, Advice::MarkCommands);
        }
    }

    fn progress(&self) -> String {
        let work = self.commands.work;
        let Some(first) = self.ranking.accused.first() else {
            let waiting = |run: &Run| {
                let accepted = run.submission.result.is_none_or(|result| result >= 0);
                accepted
                    && work.steps[run.steps.clone()].iter().any(|step| step.state == WorkState::NotStarted)
            };
            return String::from(if is_import(self.facts) {
                "The input tells nothing of commands or resources, so none can be blamed."
            } else if self.facts.submissions.is_empty() {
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
            _ if matches!(self.incident.occasion, Occasion::Fault(_)) => {
                "The first suspect was pending around the time of the fault. Work went on after that, so no marker \
                 shows what was running."
            }
            (WorkState::InFlight, Standing::Front) if self.caveats.reached_only => {
                "The first suspect follows the last marker that the GPU reached."
            }
            (WorkState::InFlight, _) if self.caveats.reached_only => {
                "The GPU reached a marker after the first suspect, which may still have been running."
            }
            (WorkState::InFlight, Standing::Front) if self.ranking.ties == 1 && step.marked => {
                "Markers show that the GPU reached the first suspect, finished all before it, and did not finish it."
            }
            (WorkState::InFlight, _) if step.marked => {
                "Markers show that the GPU reached the first suspect, and not that it finished."
            }
            (WorkState::InFlight, _) => {
                "The first suspect lies between the last marker that finished and the first that was not reached."
            }
            (_, Standing::Front) => {
                "The first suspect is the next work after the marker where progress stopped."
            }
            _ if self.facts.device.as_ref().is_some_and(|device| device.sources.sc_fault) => {
                "A Vulkan SC device has no markers, so nothing shows whether the first suspect ran."
            }
            _ if self.incident.occasion != Occasion::Loss
                && self
                    .facts
                    .device
                    .as_ref()
                    .is_some_and(|d| d.marker_method == MarkerMethod::Checkpoint) =>
            {
                "NV checkpoints can be read only after a loss, so nothing shows whether the first suspect ran."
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

    fn implicit_work(&self) -> Option<String> {
        if let Some(work) = Implicit::of(self.first_step()?) {
            return Some(format!(
                "It runs no shader of the program's, but there the driver {}.",
                work.phrase()
            ));
        }
        let rival = &self.commands.work.steps[self.ranking.implicit_rival?];
        let (command, work) = (commands::name(rival), Implicit::of(rival)?.phrase());
        Some(match rival.state {
            WorkState::Finished => format!(
                "However, in {command} the driver {work}, and may put that off until the first suspect."
            ),
            _ => format!(
                "However, in {command} the driver {work}, and no marker shows that this had finished."
            ),
        })
    }

    fn finished_user(&self) -> Option<String> {
        let (step, lead) = self.ranking.finished_user.as_ref()?;
        let command = self.commands.in_labels(&self.commands.work.steps[*step]);
        Some(format!(
            "However, a GPU can carry on after a bad access. An earlier {command} had finished, and there {lead}."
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
            let position = self.ranking.accused.first().map(|first| self.commands.position(first.step));
            notes.extend(position.and_then(transfer_position).map(String::from));
            // A CPU device runs its commands one by one.
            if !is_cpu(self.facts) {
                notes.push("This driver's markers show what was reached and not what finished.".into());
            }
        }
        notes
    }
}

fn transfer_position(position: Position) -> Option<&'static str> {
    match position {
        Position::Exact => {
            Some("The position is exact: outside render passes, each command has its own marker.")
        }
        Position::Pass => {
            Some("The position is per pass: this driver allows no marker inside a render pass.")
        }
        _ => None,
    }
}
