//! Lists what could not be collected, read or analysed.

use super::bindings;
use super::faults::MOST_LOCATED;
use crate::analysis::blame::Blame;
use crate::analysis::blame::trail::{Findings, may_have_faulted};
use crate::analysis::reconstruct::incident::follows_dropped_faults;
use crate::analysis::reconstruct::{Scene, abort_messages};
use crate::report::units::count;
use crate::report::{Missing, Position, VerdictKind};

pub fn list<'a>(
    scene: &Scene<'a>,
    blame: &Blame<'a>,
    verdict: VerdictKind,
    trees_are_cut: bool,
) -> Vec<Missing> {
    let Scene { facts, incident, work, caveats, .. } = scene;
    let overflowed = facts.faults.iter().any(follows_dropped_faults);
    let many_messages = incident.abort_messages().is_some_and(|data| abort_messages::messages(data).1);
    let many_addresses =
        incident.faults().map(|fault| fault.addresses.len()).sum::<usize>() > MOST_LOCATED + 1;
    let position = blame.ranking.accused.first().map(|first| scene.commands().position(first.step));
    let unmarked_pass = caveats.reached_only && position == Some(Position::Pass);
    let own = [
        (overflowed, "earlier faults", "the driver had no room to keep them"),
        (many_messages, "later shader abort messages", "there are too many to list"),
        (many_addresses, "resources at the later fault addresses", "there are too many addresses to look up"),
        (work.cut_short, "some commands", "command buffers repeat too often or nest too deeply to follow"),
        (trees_are_cut, "part of the command tree", "it is too large to list; suspects come from all of it"),
        (unmarked_pass, "progress inside the render pass", "this driver has no marker extension"),
    ];
    let gaps = scene.gaps().map(|gap| Missing::new(&gap.what, &gap.why));
    gaps.chain(own.into_iter().filter(|entry| entry.0).map(|(_, what, why)| Missing::new(what, why)))
        .chain(bindings::missing(scene, blame.ranking.accused.first()))
        .chain(from_trail(scene, &blame.trail, verdict))
        .collect()
}

fn from_trail(
    Scene { facts, incident, .. }: &Scene,
    findings: &Findings,
    verdict: VerdictKind,
) -> Vec<Missing> {
    let Some(trail) = &facts.trail else { return Vec::new() };
    let mut missing = Vec::new();
    if trail.unrecorded > 0 {
        let what = format!("{} of the shader trail", count(trail.unrecorded.into(), "open step"));
        missing.push(Missing::new(what, "the trail had no room; trace fewer shaders"));
    }
    let is_unexplained = findings.guilty(verdict).is_empty();
    if is_unexplained && verdict == VerdictKind::Hang {
        let why =
            "no traced loop is to blame: the work may be slow without one, or its shader was not traced";
        missing.push(Missing::new("the stuck loop in the shader trail", why));
    } else if is_unexplained && may_have_faulted(facts, incident) {
        let why = "its shader may not have been traced, an access through a descriptor shows no address, and a GPU \
                   may finish an access that faults";
        missing.push(Missing::new("the faulting access in the shader trail", why));
    }
    missing
}
