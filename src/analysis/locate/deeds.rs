//! Says what the instruction at a location does, for a shader whose source is not at hand.

use super::library::Library;
use crate::analysis::reconstruct::objects::{clip, stage_name};
use crate::format::model::Stage;
use crate::report::Location;

/// Fills in the description of each location that is in this stage and goes through a descriptor.
pub fn describe(library: &Library, stage: &Stage, locations: &mut [Location]) {
    let Some(module) = library.module(stage) else { return };
    let (hash, name) = (stage.shader.map(|hash| hash.to_string()), Some(stage_name(stage.stage)));
    let mut bindings = None;
    for location in locations.iter_mut().filter(|location| location.shader == hash && location.stage == name)
    {
        let bindings =
            bindings.get_or_insert_with(|| module.reached_bindings(&stage.entry_point, stage.stage));
        let deed = bindings
            .as_ref()
            .zip(location.spirv_offset)
            .and_then(|(bindings, offset)| module.deed(bindings, offset));
        location.description = deed.as_deref().map(clip).or(location.description.take());
    }
}
