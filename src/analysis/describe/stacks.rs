//! Chooses the resource whose call stacks a report leads with, and says which stacks lack names.

use crate::analysis::blame::Blame;
use crate::analysis::reconstruct::{Scene, resources};
use crate::report::{Missing, Report, Resource};

/// `blamed` is the candidate at the failed access that the verdict blames.
pub fn blamed(scene: &Scene, blame: &Blame, blamed: Option<usize>) -> Option<Resource> {
    resources::at_site(scene, &blame.access.as_ref()?.site, Some(blamed?)).into_iter().next()
}

/// Only for the innermost call of the first screen's stacks. Further out there is always a stripped system library.
pub fn unnamed(report: &Report) -> Vec<Missing> {
    let resource = report.blamed_resource().map(|(details, _)| [&details.created_at, &details.destroyed_at]);
    let stacks =
        resource.into_iter().flatten().chain(report.suspects.first().map(|first| &first.recorded_at));
    let mut missing = Vec::new();
    for frame in stacks.filter_map(|frames| frames.first()).filter(|frame| frame.line.is_none()) {
        let Some(module) = &frame.module else { continue };
        let why = match &frame.build_id {
            Some(id) => format!(
                "the dump has no debug info for it; add `--symbols DIR`, with its debug file of build id {id} in DIR"
            ),
            None => {
                "the dump has no debug info for it, and it has no build id; build it with `-g -Wl,--build-id`"
                    .into()
            }
        };
        let entry = Missing::new(format!("the source lines of the calls in {module}"), why);
        if !missing.contains(&entry) {
            missing.push(entry);
        }
    }
    missing
}
