//! The verdict on a failed memory access.

use super::{Advice, Case, Conclusion};
use crate::analysis::blame::leads::Lead;
use crate::analysis::reconstruct::address_space::{Candidate, FaultRange, Fit, Level, Site};
use crate::analysis::reconstruct::bound_sets::Reach;
use crate::analysis::reconstruct::descriptions;
use crate::analysis::reconstruct::incident::is_import;
use crate::analysis::reconstruct::objects::{self, title};
use crate::format::model::{FaultAddress, FaultAddressType, ObjectDetail, ObjectType};
use crate::report::units::{bytes, duration, nanoseconds};
use crate::report::{Confidence, Life, Relation, VerdictKind};

/// No driver maps anything this low.
const NULL_PAGES: u64 = 64 << 10;
/// A null pointer plus an index can reach this far.
const NULL_REACH: u64 = 16 << 20;

struct Access<'a, 's> {
    case: &'s Case<'a, 's>,
    site: &'s Site<'a>,
    leads: &'s [Lead<'a>],
    fault: &'s FaultAddress,
    /// How the summary starts: `The GPU wrote to`.
    subject: &'static str,
}

/// The verdict, and the candidate that it blames.
pub fn judge<'a>(case: &Case<'a, '_>, fault: &FaultAddress, site: &Site<'a>) -> (Conclusion, Option<usize>) {
    let (subject, _) = words(fault);
    let leads = case.ranking.accused.first().map_or(&[][..], |first| &first.leads);
    let this = Access { case, site, leads, fault, subject };
    let blamed = this.blamed();
    let mut verdict = match blamed.map(|index| (index, &site.candidates[index])) {
        Some((index, candidate)) if candidate.life != Life::Alive => this.use_after_free(index, candidate),
        _ if fault.address_type == FaultAddressType::ExecuteInvalid => this.not_code(),
        Some((_, candidate @ Candidate { fit: Fit::Inside | Fit::InsideMemory, .. })) => {
            this.inside(candidate)
        }
        Some((index, candidate)) => this.out_of_bounds(index, candidate),
        None if case.logged_free(fault).is_some() => this.freed_by_log(),
        None if site.range.address < NULL_REACH => this.null(),
        None if is_import(case.facts) => this.unplaced(),
        None => this.nowhere(),
    };
    if let Some(reported) = case.incident.main_access() {
        add_witness(case, &mut verdict, reported);
    }
    (verdict, blamed)
}

/// How a summary starts, and the access as a noun.
fn words(fault: &FaultAddress) -> (&'static str, &'static str) {
    match fault.address_type {
        FaultAddressType::WriteInvalid => ("The GPU wrote to", "write"),
        FaultAddressType::ReadInvalid => ("The GPU read from", "read"),
        FaultAddressType::AccessInvalid => ("The GPU accessed", "access"),
        _ => ("The GPU tried to run code at", "instruction fetch"),
    }
}

/// Says who, other than the trail, reported the access.
fn add_witness(case: &Case, verdict: &mut Conclusion, fault: &FaultAddress) {
    let (_, access) = words(fault);
    let FaultRange { address, lower, upper } = FaultRange::new(fault);
    let place = match upper - lower {
        0 => format!("at {address:#x}"),
        width => format!("in the {} at {lower:#x}", bytes(width.saturating_add(1))),
    };
    let account = case.incident.account_of(fault);
    let witness =
        account.map_or("The driver reported".into(), |account| format!("{} has", account.witness()));
    verdict.evidence.insert(0, format!("{witness} an invalid {access} {place}."));
    if let Some(account) = account {
        case.weigh_account(verdict, account);
    }
}

impl<'a> Access<'a, '_> {
    /// The best candidate that the first suspect leads to, or else the best that needs no lead.
    fn blamed(&self) -> Option<usize> {
        let candidates = &self.site.candidates;
        if self.site.range.address < NULL_PAGES {
            return candidates.iter().position(|c| c.relation == Relation::Contains && c.fit <= Fit::Inside);
        }
        // What once lay at an address cannot explain a fault there while something else is mapped to it.
        let occupant =
            candidates.iter().position(|c| c.fit == Fit::Inside && candidates[0].fit == Fit::Freed);
        let unaided = occupant.or(candidates.first().filter(|best| best.fit < Fit::InReach).map(|_| 0));
        let plausible = || self.used_leads().filter(|&(index, lead)| !self.is_far_fetched(index, lead));
        if plausible().all(|(_, lead)| lead.bound_entry().is_none()) {
            return plausible().map(|(index, _)| index).min().or(unaided);
        }
        // A command has many resources bound, and several may lie below the fault.
        let rank = |&(index, lead): &(usize, &Lead)| {
            let Candidate { fit, relation, .. } = candidates[index];
            let distance = (fit >= Fit::Past).then(|| {
                (relation == Relation::After, lead.has_wrong_direction(), lead.overshoot(self.site))
            });
            (fit.min(Fit::Past), distance, index)
        };
        plausible().min_by_key(rank).map(|(index, _)| index)
    }

    /// Each with its candidate.
    fn used_leads(&self) -> impl Iterator<Item = (usize, &Lead<'a>)> {
        self.leads.iter().filter(|lead| !lead.is_unused()).filter_map(|lead| Some((lead.candidate?, lead)))
    }

    /// Whether the best candidate explains the fault better than the one that `lead` leads to.
    fn is_far_fetched(&self, index: usize, lead: &Lead) -> bool {
        let (led, best) = (&self.site.candidates[index], &self.site.candidates[0]);
        if led.extent.spans_block && !best.extent.spans_block && best.fit <= Fit::Inside {
            return !lead.covers(self.site);
        }
        match (lead.bound_entry(), best.fit) {
            // Using some buffer far below does not outweigh a freed resource at the very address.
            (None, fit) => led.fit == Fit::InReach && fit <= Fit::JustPast,
            (Some(_), Fit::Freed | Fit::Inside) => {
                led.relation != Relation::Contains && (led.fit >= Fit::Past || lead.has_wrong_direction())
            }
            (Some(_), fit) => led.relation == Relation::After && fit == Fit::JustPast,
        }
    }

    /// How far a lead through a descriptor can be trusted. It adds the reasons for doubt.
    fn weigh_descriptor(&self, index: usize, lead: &Lead, evidence: &mut Vec<String>) -> Confidence {
        let candidates = &self.site.candidates;
        let mut confidence = Confidence::High;
        let mut doubt = |limit: Confidence, reason: String| {
            confidence = confidence.min(limit);
            evidence.push(format!("However, {reason}."));
        };
        if let Some(late) = lead.lateness() {
            let late = nanoseconds(late);
            doubt(
                Confidence::Medium,
                format!("that is doubtful: it was read {late} after the submission was signalled"),
            );
        }
        let Some(entry) = lead.bound_entry() else { return confidence };
        if lead.has_wrong_direction() {
            let only = if entry.reads { "reads" } else { "writes" };
            doubt(Confidence::Medium, format!("the shader only {only} that binding"));
        }
        let is_distant = candidates[index].fit >= Fit::Past;
        let is_rival = |&(other, rival): &(usize, &Lead)| {
            let fit = candidates[other].fit;
            let is_close =
                fit == Fit::JustPast && (entry.reach != Reach::Certain || candidates[index].fit == fit);
            (other != index
                && candidates[other].relation != Relation::After
                && candidates[other].life == Life::Alive)
                && (!rival.has_wrong_direction() && (is_distant || is_close))
        };
        if let Some((_, rival)) =
            self.used_leads().filter(is_rival).min_by_key(|(_, rival)| rival.overshoot(self.site))
        {
            let is_as_good = is_distant && rival.overshoot(self.site) / 2 <= lead.overshoot(self.site);
            let limit = if is_as_good { Confidence::Low } else { Confidence::Medium };
            doubt(
                limit,
                format!("{}, and the address lies past the end of that too", rival.describe(self.site)),
            );
        } else if is_distant && candidates[0].fit == Fit::JustPast {
            doubt(Confidence::Medium, self.alternative(&candidates[0]));
        }
        if is_distant && !lead.is_telling(self.site) {
            confidence.min(Confidence::Medium)
        } else {
            confidence
        }
    }

    /// How sure it is that candidate `index` is to blame, with the reasons.
    fn weigh(&self, index: usize) -> (Confidence, Vec<String>) {
        let candidates = &self.site.candidates;
        let blamed = &candidates[index];
        let leads = self.used_leads().filter(|&(led, _)| led == index).map(|(_, lead)| lead);
        let lead =
            leads.min_by_key(|lead| (lead.rival.is_some(), lead.has_wrong_direction(), lead.lateness()));
        let unused = self.leads.iter().find(|lead| lead.is_unused() && lead.candidate == Some(index));
        let disagrees = |other: &&Candidate| {
            other.fit <= Fit::Inside
                && other.extent.object.id != blamed.extent.object.id
                && other.fit != blamed.fit
        };
        let rival = candidates.iter().find(disagrees);
        let mut evidence = Vec::new();
        let confidence = match (lead, rival) {
            (Some(lead), _) => {
                evidence.push(format!("In the first suspect, {}.", lead.describe(self.site)));
                // Live memory at the address should not have faulted, whatever pointed there.
                let doubt = lead.rival.map(|index| &candidates[index]);
                let doubt =
                    doubt.or(candidates.iter().filter(disagrees).find(|other| other.fit == Fit::Inside));
                evidence.extend(doubt.map(|other| format!("However, {}.", self.alternative(other))));
                let distant = blamed.fit == Fit::InReach || (blamed.fit == Fit::Past && rival.is_some());
                let limit = if doubt.is_some() || distant { Confidence::Medium } else { Confidence::High };
                limit.min(self.weigh_descriptor(index, lead, &mut evidence))
            }
            (None, Some(other)) => {
                evidence.push(format!(
                    "However, {}, and no pointer decides between them.",
                    self.alternative(other)
                ));
                Confidence::Low
            }
            (None, None) => {
                let name = title(blamed.extent.object);
                evidence.push(match unused {
                    Some(lead) => format!("In the first suspect, {}. Nothing else links it to that.", lead.describe(self.site)),
                    None if self.case.facts.pipeline_layouts.is_empty() => format!(
                        "No push constant, argument or bound buffer links an unfinished command to {name}. Descriptors \
                         and pointers stored in memory are not recorded."
                    ),
                    None => format!(
                        "No push constant, argument, descriptor or bound buffer links the first suspect to {name}. Most \
                         pointers that are stored in memory are not recorded."
                    ),
                });
                if blamed.fit <= Fit::JustPast { Confidence::Medium } else { Confidence::Low }
            }
        };
        if blamed.extent.since > self.site.moment.submitted {
            evidence.push("However, it got its address only after the submission.".into());
            return (confidence.min(Confidence::Medium), evidence);
        }
        (confidence, evidence)
    }

    fn alternative(&self, other: &Candidate) -> String {
        let name = title(other.extent.object);
        match other.fit {
            Fit::Freed => format!("the address also lay in {name}, {}", self.death(other)),
            Fit::Inside => format!("the address lies in {name}, which was alive"),
            _ => format!("the address is also past the end of {name}, which was alive"),
        }
    }

    /// Such as `destroyed 4 ms before the submission`.
    fn death(&self, candidate: &Candidate) -> String {
        let how = match candidate.life {
            Life::MemoryFreed => "whose memory was freed",
            Life::Unbound => "unbound",
            _ if candidate.extent.level == Level::Memory => "freed",
            _ => "destroyed",
        };
        let after = candidate.until.map_or(0.0, |time| self.site.moment.until(time));
        match self.case.ranking.accused.first() {
            None => format!("{how} {} before the fault was seen", duration(after)),
            Some(_) if after <= 0.0 => format!("{how} {} before the submission", duration(after)),
            Some(_) => {
                format!("{how} {} after the submission, while that was still pending", duration(after))
            }
        }
    }

    /// Such as `"Pool" +0x3000, a 1 MiB buffer`, or `offset 0x3000 of a 1 MiB storage buffer`.
    fn place(&self, candidate: &Candidate) -> String {
        let offset = self.site.range.address.saturating_sub(candidate.extent.start);
        let object = candidate.extent.object;
        // An image's layout is the driver's, so an offset in it tells nothing.
        let is_in_image = object.object_type == ObjectType::IMAGE && candidate.relation == Relation::Contains;
        match objects::name(object) {
            Some(name) => format!("\"{name}\" +{offset:#x}, {}", kind(candidate)),
            None if is_in_image => kind(candidate),
            None => format!("offset {offset:#x} of {}", kind(candidate)),
        }
    }

    fn use_after_free(&self, index: usize, candidate: &Candidate) -> Conclusion {
        let (mut confidence, mut evidence) = self.weigh(index);
        if candidate.life == Life::Destroyed && candidate.extent.kept_its_memory(self.site.moment) {
            evidence.push(
                "However, its memory was still allocated, and most GPUs fault only once that is freed."
                    .into(),
            );
            confidence = confidence.min(Confidence::Medium);
        }
        let name = title(candidate.extent.object);
        let pending = candidate.until.is_some_and(|time| time > self.site.moment.submitted);
        let advice = match candidate.life {
            Life::MemoryFreed => Advice::KeepMemory { name },
            _ if pending => Advice::WaitBeforeDestroying { name },
            _ => Advice::UpdateReferences { name },
        };
        let is_bound = self.used_leads().any(|(led, lead)| led == index && lead.bound_entry().is_some());
        let held = if is_bound && !pending { " and still in a descriptor set" } else { "" };
        // After a name, the description that follows has its comma already.
        let pause = if candidate.extent.object.name.is_empty() { "," } else { "" };
        let summary =
            format!("{} {}{pause} {}{held}.", self.subject, self.place(candidate), self.death(candidate));
        Conclusion {
            kind: VerdictKind::UseAfterFree,
            confidence,
            summary,
            evidence,
            next_steps: vec![advice, Advice::ValidateOnGpu],
        }
    }

    fn out_of_bounds(&self, index: usize, candidate: &Candidate) -> Conclusion {
        let (mut confidence, mut evidence) = self.weigh(index);
        let name = title(candidate.extent.object);
        let whole = match objects::name(candidate.extent.object) {
            Some(_) => format!("{name}, {}", kind(candidate)),
            None => kind(candidate),
        };
        let summary = match (candidate.relation, candidate.distance) {
            (Relation::Before, 0) => {
                format!("{} {}, just past its end.", self.subject, self.place(candidate))
            }
            (Relation::Before, gap) => {
                format!("{} {}, {} past its end.", self.subject, self.place(candidate), bytes(gap))
            }
            (Relation::After, _) => {
                let gap = bytes(candidate.extent.start - self.site.range.address);
                format!("{} an address {gap} before the start of {whole}.", self.subject)
            }
            (Relation::Contains, _) => {
                evidence
                    .push("The driver does not say whether the access was before or after that end.".into());
                confidence = confidence.min(Confidence::Medium);
                format!("{} the page that holds the end of {whole}.", self.subject)
            }
        };
        let advice = Advice::CheckBounds { name, size: candidate.extent.size() };
        Conclusion {
            kind: VerdictKind::OutOfBounds,
            confidence,
            summary,
            evidence,
            next_steps: vec![advice, Advice::ValidateOnGpu],
        }
    }

    fn inside(&self, candidate: &Candidate) -> Conclusion {
        let mut evidence =
            vec!["Memory that is alive should not fault, so the address does not show the cause.".into()];
        let freed = self.site.candidates.iter().find(|other| other.fit == Fit::Freed);
        evidence.extend(freed.map(|other| format!("Before that, {}.", self.alternative(other))));
        Conclusion {
            kind: VerdictKind::InvalidAccess,
            confidence: Confidence::Medium,
            summary: format!("{} {} that was alive.", self.subject, self.place(candidate)),
            evidence,
            next_steps: vec![Advice::CheckBinding, Advice::ValidateOnGpu],
        }
    }

    fn null(&self) -> Conclusion {
        let address = self.site.range.address;
        let summary = match address {
            0 if self.site.range.upper == 0 => format!("{} address 0.", self.subject),
            0 => format!("{} the page at address 0.", self.subject),
            _ => format!("{} address {address:#x}, {} above null.", self.subject, bytes(address)),
        };
        Conclusion {
            kind: VerdictKind::NullPointer,
            confidence: match self.site.range.upper {
                ..NULL_PAGES => Confidence::High,
                NULL_PAGES..NULL_REACH if self.case.history_is_complete => Confidence::Medium,
                _ => Confidence::Low,
            },
            summary,
            evidence: vec![
                "No known resource lies that low, so a pointer or descriptor was probably zero.".into(),
            ],
            next_steps: vec![Advice::CheckAddressesAreSet, Advice::ValidateOnGpu],
        }
    }

    fn nowhere(&self) -> Conclusion {
        let complete = self.case.history_is_complete;
        let mut evidence = vec![String::from(if complete && self.case.trail.access.is_some() {
            "The dump holds every buffer address that the program was given, and no buffer held this one or ended just below it."
        } else if complete {
            "The driver reported every address range, and at the submission none held this address or ended just below it."
        } else {
            "The dump does not hold every address range, so a resource may have been there."
        })];
        let direct = self.leads.iter().find(|lead| lead.candidate.is_none());
        evidence.extend(direct.map(|lead| format!("In the first suspect, {}.", lead.describe(self.site))));
        Conclusion {
            kind: if complete { VerdictKind::WildPointer } else { VerdictKind::InvalidAccess },
            confidence: if complete { Confidence::Medium } else { Confidence::Low },
            summary: format!("{} {:#x}, where no known resource lies.", self.subject, self.fault.address.0),
            evidence,
            next_steps: vec![Advice::FindWildPointer, Advice::ValidateOnGpu],
        }
    }

    /// With no resources to go by.
    fn unplaced(&self) -> Conclusion {
        Conclusion {
            kind: VerdictKind::InvalidAccess,
            confidence: Confidence::Medium,
            summary: format!("{} {:#x}, and that caused a page fault.", self.subject, self.fault.address.0),
            evidence: Vec::new(),
            next_steps: vec![Advice::ValidateOnGpu],
        }
    }

    fn freed_by_log(&self) -> Conclusion {
        Conclusion {
            kind: VerdictKind::UseAfterFree,
            summary: format!("{} {:#x}, in memory that had been freed.", self.subject, self.fault.address.0),
            ..self.unplaced()
        }
    }

    fn not_code(&self) -> Conclusion {
        Conclusion {
            kind: VerdictKind::InvalidInstruction,
            confidence: Confidence::Medium,
            summary: format!("{} {:#x}, which is not executable.", self.subject, self.fault.address.0),
            evidence: Vec::new(),
            next_steps: vec![Advice::FindDestroyedCode, Advice::ValidateOnGpu],
        }
    }
}

/// Such as `a 1 MiB buffer`. An image, or one that has no name, is described in full.
fn kind(candidate: &Candidate) -> String {
    let object = candidate.extent.object;
    let is_image = matches!(object.detail, ObjectDetail::Image { .. });
    descriptions::with_article(
        &match (object.name.is_empty() || is_image) && descriptions::is_telling(object) {
            true => descriptions::of(object),
            false => {
                format!(
                    "{} {}",
                    bytes(candidate.extent.size()).replace(" bytes", "-byte"),
                    objects::noun(object)
                )
            }
        },
    )
}
