//! The verdict on a traced access through a bad descriptor.

use super::{Advice, Case, Conclusion, verdict};
use crate::analysis::blame::elements::Flaw;
use crate::analysis::reconstruct::descriptions;
use crate::analysis::reconstruct::objects::{name, title};
use crate::format::model::{Object, StepKind};
use crate::report::units::{count, duration};
use crate::report::{Confidence, Life, VerdictKind};

impl<'a> Case<'a, '_> {
    /// A fault address in a destroyed resource says more than the descriptor does, and is judged as such.
    pub fn bad_element(&self) -> Option<Conclusion> {
        let (spot, held) = self.trail.bad_descriptor()?;
        let (subject, way) = match spot.step.kind.plain() {
            StepKind::Read => ("The GPU read", "from"),
            _ => ("The GPU wrote", "to"),
        };
        let place = self.trail.guilty_steps.values().next()?;
        let (kind, summary, advice) = match held.flaw? {
            Flaw::Destroyed { .. } if self.access.is_some() => return None,
            Flaw::Destroyed { life, time, is_view, .. } => {
                let resource = self.traced_resource()?;
                let what = descriptions::among(self.commands.objects, resource);
                let what = name(resource).map_or_else(|| what.clone(), |name| format!("{what} \"{name}\""));
                let how = match life {
                    _ if is_view => "whose view was destroyed",
                    Life::MemoryFreed => "whose memory was freed",
                    _ => "destroyed",
                };
                let (after, name) = (held.moment.until(time), title(resource));
                let when = if after > 0.0 { "after" } else { "before" };
                let advice = match life {
                    Life::MemoryFreed => Advice::KeepMemory { name },
                    _ if after > 0.0 => Advice::WaitBeforeDestroying { name },
                    _ => Advice::UpdateReferences { name },
                };
                let summary = format!(
                    "{subject} {way} the {what}, {how} {} {when} the submission and still in {place}.",
                    duration(after)
                );
                (VerdictKind::UseAfterFree, summary, advice)
            }
            Flaw::Beyond { count: elements } => {
                let elements = count(elements.into(), "element");
                let summary = format!("{subject} through {place}, but that binding has {elements}.");
                (VerdictKind::OutOfBounds, summary, Advice::CheckDescriptorIndex)
            }
            Flaw::Unwritten => {
                let summary = format!("{subject} through {place}, which was never written.");
                (VerdictKind::InvalidAccess, summary, Advice::CheckDescriptorIndex)
            }
        };
        let mut conclusion = verdict(kind, Confidence::High, summary, &[advice, Advice::ValidateOnGpu]);
        if let Some(reported) = self.incident.main_access() {
            conclusion.confidence = Confidence::Medium;
            conclusion.evidence.push(format!(
                "The fault at {:#x} is in no live resource. That fits such a descriptor, but does not prove it.",
                reported.address.0
            ));
        }
        if matches!(held.flaw, Some(Flaw::Destroyed { has_memory: true, .. })) {
            conclusion.confidence = Confidence::Medium;
            let doubt =
                "However, its memory was still allocated, and most GPUs fault only once that is freed.";
            conclusion.evidence.push(doubt.into());
        }
        if !held.is_unanimous {
            conclusion.confidence = Confidence::Medium;
            conclusion.evidence.push(
                "However, the trail does not tell the command, and that element may be sound in another that runs the \
                 same shader."
                    .into(),
            );
        }
        Some(conclusion)
    }

    /// The resource behind the bad descriptor that the trail blames.
    pub fn traced_resource(&self) -> Option<&'a Object> {
        self.commands.objects.get(self.trail.bad_descriptor()?.1.resource?)
    }
}
