//! The first suspect's bindings in the text report.

use super::faults::bound_resource;
use super::page::{Page, join};
use crate::report::units::{self, bytes};
use crate::report::{Binding, Suspect};

const MOST_BINDINGS: usize = 4;

/// Such as `decals (set 0, binding 2)`.
pub fn place(binding: &Binding) -> String {
    units::binding(
        binding.name.as_deref(),
        binding.set,
        binding.binding,
        binding.in_array.then_some(binding.element),
    )
}

/// Those that the verdict rests on, or else those that the shaders use.
pub fn first_bindings(page: &mut Page, suspect: &Suspect) {
    let guilty = Vec::from_iter(suspect.bindings.iter().filter(|binding| binding.at_fault));
    let mut used = Vec::from_iter(suspect.bindings.iter().filter(|binding| binding.used));
    used.sort_by_key(|binding| !binding.resource.as_ref().is_some_and(|resource| resource.destroyed));
    let (key, shown) = if guilty.is_empty() { ("Uses", used) } else { ("Binding", guilty) };
    for (index, binding) in shown.iter().take(MOST_BINDINGS).enumerate() {
        // The summary has named the resource at fault, so only what tells such bindings apart is added.
        let what = match (binding.at_fault, part(binding)) {
            (true, part) if shown.len() == 1 && part.is_empty() => String::new(),
            (true, part) => join(" ", [verb(binding), &part]),
            (false, part) => join(" ", [verb(binding), &join(" of ", [&part, &resource(binding)])]),
        };
        page.field(if index == 0 { key } else { "" }, &join(": ", [&place(binding), &what]));
    }
    page.more(shown.len(), MOST_BINDINGS, "more binding");
}

fn verb(binding: &Binding) -> &'static str {
    match (binding.reads, binding.writes) {
        (true, true) => "reads and writes",
        (true, false) => "reads",
        (false, true) => "writes",
        (false, false) => "",
    }
}

/// Empty if all of the resource is bound.
fn part(binding: &Binding) -> String {
    let size = binding.resource.as_ref().and_then(|resource| resource.size);
    let part = binding.offset.zip(binding.range).filter(|&(_, range)| Some(range) != size);
    part.map(|(offset, range)| format!("{} at +{offset}", bytes(range.0))).unwrap_or_default()
}

fn resource(binding: &Binding) -> String {
    binding.resource.as_ref().map_or_else(|| "no known resource".into(), bound_resource)
}
