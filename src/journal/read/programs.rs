//! Chooses the pipelines, shaders and layouts that go into a dump. A game has tens of thousands.

use super::is_unfinished;
use crate::format::model::*;
use std::collections::{BTreeSet, HashMap, HashSet};

/// Of the programs that one imprecise address spans. Two live ones already show that it names none.
const MOST_SPANNED: usize = 8;

/// Those that a fault points into or recent work bound, with their libraries, the most telling first.
fn in_use(facts: &Facts) -> Vec<&Object> {
    let programs =
        || facts.objects.iter().filter(|object| matches!(object.detail, ObjectDetail::Program { .. }));
    let mut by_handle: HashMap<Handle, Vec<&Object>> = HashMap::new();
    programs().for_each(|program| by_handle.entry(program.handle).or_default().push(program));
    let by_id: HashMap<_, _> = programs().map(|program| (program.id, program)).collect();
    let mut recordings: HashMap<_, _> =
        facts.recordings.iter().map(|recording| (recording.id, recording)).collect();

    let addresses: HashSet<GpuAddress> =
        facts.faults.iter().flat_map(|fault| &fault.addresses).map(|found| found.address).collect();
    let is_hit = |program: &&Object| {
        program.ranges.iter().any(|range| addresses.iter().any(|&address| range.contains(address)))
    };
    let mut found: Vec<&Object> = programs().filter(is_hit).collect();

    let reported = facts.faults.iter().flat_map(|fault| &fault.addresses);
    let imprecise: BTreeSet<_> =
        reported.filter(|found| found.is_instruction() && found.precision > 1).collect();
    let mut spanned: Vec<&Object> = Vec::new();
    for address in imprecise {
        let mut holders: Vec<_> =
            programs().filter(|program| program.ranges.iter().any(|range| range.overlaps(address))).collect();
        holders.sort_by_key(|program| program.destroyed.is_some());
        spanned.extend(holders.into_iter().take(MOST_SPANNED));
    }

    let (unfinished, finished): (Vec<_>, Vec<_>) =
        facts.submissions.iter().partition(|work| is_unfinished(work));
    for &primary in unfinished.into_iter().chain(finished.into_iter().rev()).flat_map(|work| &work.recordings)
    {
        let mut waiting = vec![primary];
        while let Some(id) = waiting.pop() {
            for command in recordings.remove(&id).iter().flat_map(|recording| &recording.commands) {
                match command {
                    Command::Execute(secondaries) => waiting.extend(secondaries),
                    Command::BindPipeline { pipeline: handle, .. }
                    | Command::BindShader { shader: handle, .. } => {
                        found.extend(by_handle.remove(handle).unwrap_or_default());
                    }
                    _ => {}
                }
            }
        }
    }

    found.extend(spanned);

    let (mut seen, mut with_libraries) = (HashSet::new(), Vec::new());
    found.reverse();
    while let Some(program) = found.pop() {
        if seen.insert(program.id) {
            with_libraries.push(program);
            found.extend(program.parents.iter().filter_map(|library| by_id.get(&library.id)));
        }
    }
    with_libraries
}

pub fn drop_unused(facts: &mut Facts) {
    let used: HashSet<ObjectId> = in_use(facts).iter().map(|program| program.id).collect();
    facts
        .objects
        .retain(|object| !matches!(object.detail, ObjectDetail::Program { .. }) || used.contains(&object.id));
    facts.program_layouts.retain(|link| used.contains(&link.program));
    let mut layouts: HashSet<_> = facts.program_layouts.iter().map(|link| link.layout).collect();
    for command in facts.recordings.iter().flat_map(|recording| &recording.commands) {
        if let Command::BindSet(binding) = command {
            layouts.insert(binding.layout);
        }
    }
    facts.pipeline_layouts.retain(|layout| layouts.contains(&layout.id));
    let sets: HashSet<_> = facts.pipeline_layouts.iter().flat_map(|layout| &layout.sets).collect();
    facts.set_layouts.retain(|layout| sets.contains(&layout.id));
}

/// Each once, the most telling first.
pub fn shaders_in_use(facts: &Facts) -> Vec<ShaderHash> {
    let mut seen = HashSet::new();
    let stages = in_use(facts).into_iter().flat_map(Object::stages);
    stages.filter_map(|stage| stage.shader).filter(|&hash| seen.insert(hash)).collect()
}
