//! The verdict on a live program: a hang, a deadlock, or nothing wrong.

use super::{Advice, Case, Conclusion, verdict};
use crate::analysis::reconstruct::blocked_waits::{Ahead, Block};
use crate::analysis::reconstruct::incident::Occasion;
use crate::analysis::reconstruct::progress::{is_cpu, is_work};
use crate::report::units::{count, nanoseconds};
use crate::report::{Confidence, VerdictKind, WorkState};

const MOST_BLOCKS: usize = 4;

impl Case<'_, '_> {
    pub fn snapshot(&self) -> Conclusion {
        let mut found = match self.incident.stall {
            Some(stall) if self.blocks.is_deadlock() => self.deadlock(stall),
            Some(stall) => self.stalled(stall),
            None => {
                let summary = "The dump was requested, and shows no failure.";
                let mut healthy = verdict(VerdictKind::Unknown, Confidence::Low, summary, &[]);
                healthy.evidence = [vec![self.pending_work()], self.waits()].concat();
                healthy
            }
        };
        // A second is too short to be sure of anything.
        if self.facts.provisional.is_some() {
            found.confidence = found.confidence.min(Confidence::Medium);
        }
        found
    }

    fn stalled(&self, stall: u64) -> Conclusion {
        let stall = nanoseconds(stall);
        let (confidence, summary) = match self.first_step().map(|step| step.state) {
            Some(WorkState::InFlight) => {
                (Confidence::Medium, format!("Work that had started stood still for {stall}."))
            }
            Some(_) => (Confidence::Low, format!("Submitted work was not seen to advance for {stall}.")),
            None => {
                (Confidence::Low, format!("Submitted work stood still for {stall}, with no command running."))
            }
        };
        let mut hang = verdict(VerdictKind::Hang, confidence, summary, &[self.hang_advice()]);
        hang.evidence.push(String::from(if self.ranking.accused.is_empty() {
            "No wait on a timeline semaphore or an event explains it. The work may wait for a swapchain image, \
             for another program or for the driver."
        } else {
            "The driver had reported no failure, so the work may only be very slow."
        }));
        hang.evidence.extend(self.waits());
        // Only a traced loop tells a shader that runs from one that is being compiled.
        if is_cpu(self.facts) && self.trail.spots.is_empty() && !self.ranking.accused.is_empty() {
            hang.confidence = Confidence::Low;
            hang.summary +=
                " The device is the CPU, so it may only be slow, or compiling a shader for its first use.";
        }
        hang
    }

    fn deadlock(&self, stall: u64) -> Conclusion {
        let blocks = &self.blocks.list;
        let root = self.root_block();
        let cause = root.unwrap_or(&blocks[0]);
        let (waiter, awaited) = (self.waiter(cause), &cause.awaited);
        let summary = match root {
            Some(_) => format!("{waiter} waits for {awaited}, and no pending work will signal it."),
            None if self.is_behind_itself(cause) => {
                let id = cause.signaller.map_or(0, |signaller| signaller.id.0);
                format!(
                    "{waiter} waits for {awaited}, and only work behind that wait will signal it: submission {id}."
                )
            }
            None => format!("Queues wait on each other. {waiter} waits for {awaited}."),
        };
        let mut evidence = vec![format!("No work advanced for {}.", nanoseconds(stall))];
        if blocks.len() > 1 {
            evidence.extend(self.waits());
        }
        let is_host_blocked = self.host_waits.iter().any(|wait| wait.thread == cause.submission.thread);
        let mut confidence =
            if is_host_blocked || root.is_none() { Confidence::High } else { Confidence::Medium };
        evidence.push(String::from(match () {
            () if self.incident.occasion == Occasion::Death => "The host could have signalled it, but ended first.",
            () if is_host_blocked => {
                "The host could still signal it, but the thread that submitted the work is blocked in a wait itself."
            }
            () if root.is_none() => "The host could still signal it, but the submitted work alone can never go on.",
            () => "The host could still signal it, so the program may only be late.",
        }));
        let doubts = [
            (
                awaited.shared,
                Confidence::Low,
                "The semaphore is shared, so another process or API can signal it from outside.",
            ),
            (
                awaited.current.is_none() && (awaited.value.is_some() || cause.step.is_some()),
                Confidence::Medium,
                "Its current state was not read from the driver, and is inferred from the signals in the dump.",
            ),
            (
                self.blocks.ahead == Ahead::Unknown,
                Confidence::Low,
                "No marker shows that the other pending work has finished, so that may be hanging instead.",
            ),
        ];
        for (_, most, doubt) in doubts.into_iter().filter(|doubt| doubt.0) {
            confidence = confidence.min(most);
            evidence.push(doubt.into());
        }
        let advice = match root {
            Some(_) => Advice::FindSignaller { name: awaited.title() },
            None => Advice::SignalFirst,
        };
        Conclusion { evidence, ..verdict(VerdictKind::Deadlock, confidence, summary, &[advice]) }
    }

    /// The first wait that nothing pending would end. Without one, the waits form a cycle.
    pub fn root_block(&self) -> Option<&Block<'_>> {
        self.blocks.list.iter().find(|block| block.signaller.is_none())
    }

    fn is_behind_itself(&self, block: &Block) -> bool {
        block.signaller.is_some_and(|signaller| signaller.queue == block.submission.queue)
    }

    /// Such as `Submission 3 on queue 0`.
    fn waiter(&self, block: &Block) -> String {
        format!(
            "Submission {} on {}",
            block.submission.id.0,
            self.commands.queue_title(self.facts, block.submission.queue)
        )
    }

    /// A sentence for each blocked queue.
    pub fn waits(&self) -> Vec<String> {
        let sentence = |block: &Block| {
            let rescue = match block.signaller {
                None => "No pending work will signal it.".into(),
                Some(signaller) => {
                    let place = match self.is_behind_itself(block) {
                        true => "behind that wait".into(),
                        false => format!("on {}", self.commands.queue_title(self.facts, signaller.queue)),
                    };
                    format!("Submission {} would signal it, but is held up {place}.", signaller.id.0)
                }
            };
            format!("{} waits for {}. {rescue}", self.waiter(block), block.awaited)
        };
        self.blocks.list.iter().take(MOST_BLOCKS).map(sentence).collect()
    }

    /// What the device had to do, for a verdict that blames none of it.
    pub fn pending_work(&self) -> String {
        let work = self.commands.work;
        let running =
            work.steps.iter().filter(|step| step.class().is_some() && step.state == WorkState::InFlight);
        let running = running.min_by_key(|step| !step.class().is_some_and(is_work));
        let pending = count(work.runs.len().max(self.blocks.list.len()) as u64, "submission");
        match running {
            _ if self.facts.device.is_none() => "The dump holds no Vulkan device.".into(),
            _ if work.runs.is_empty() && self.blocks.list.is_empty() => {
                "No submitted work was pending.".into()
            }
            Some(step) => {
                format!("The device had {pending} pending, with {} in flight.", self.commands.in_labels(step))
            }
            None => format!("The device had {pending} pending, and no marker shows a command in flight."),
        }
    }
}
