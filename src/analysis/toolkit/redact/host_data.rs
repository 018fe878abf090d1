//! Buffers hold the program's data. The analysis needs only indirect arguments, and the pointers among the rest.

use super::pushes::{FILLER, KnownAddresses};
use crate::analysis::reconstruct::Scene;
use crate::analysis::reconstruct::host_data::indirect;
use crate::format::model::HostData;
use std::collections::HashSet;

/// The dump's data, with every other byte overwritten.
pub fn to_keep(scene: &Scene, known: &KnownAddresses) -> Vec<HostData> {
    let steps = scene.work.runs.iter().flat_map(|run| {
        scene.work.steps[run.steps.clone()]
            .iter()
            .filter(|step| step.is_suspect())
            .map(|step| (run.submission, step))
    });
    let sources = steps
        .filter_map(|(submission, step)| indirect(scene, submission, step))
        .flat_map(|read| read.sources);
    let arguments: HashSet<_> = sources.flat_map(|(place, bytes)| bytes.map(move |at| (place, at))).collect();
    let censor = |(place, data): (usize, &HostData)| {
        let HostData { submission, buffer, offset, read, ref bytes } = *data;
        let is_pointer = |at: usize| {
            bytes[at & !7..].first_chunk().is_some_and(|&word| known.has(u64::from_le_bytes(word)))
        };
        let stays = |at: usize| is_pointer(at) || arguments.contains(&(place, at));
        let last = (0..bytes.len()).rfind(|&at| stays(at))?;
        let bytes = (0..=last).map(|at| if stays(at) { bytes[at] } else { FILLER }).collect();
        Some(HostData { submission, buffer, offset, read, bytes })
    };
    scene.facts.host_data.iter().enumerate().filter_map(censor).collect()
}
