//! Lists what a suspect had bound and what it read from indirect buffers, and says what could not be followed.

use crate::analysis::blame::suspects::Accused;
use crate::analysis::reconstruct::address_space::Moment;
use crate::analysis::reconstruct::bound_sets::{BoundSet, Entry, Reach};
use crate::analysis::reconstruct::descriptors::target;
use crate::analysis::reconstruct::host_data::Indirect;
use crate::analysis::reconstruct::{Scene, resources};
use crate::format::model::{Descriptor, DescriptorTarget, DescriptorType, SetSource};
use crate::report::units::count;
use crate::report::{Argument, Binding, Hex, Missing, Suspect};
use std::collections::HashSet;

const MOST_BINDINGS: usize = 64;
/// Of a longer array, only the elements that matter are listed.
const SHORT_ARRAY: u32 = 8;
/// Single descriptors come before the tables in real layouts, or are named by the shader.
const MOST_SCANNED: usize = 1024;

/// `guilty` are the descriptors that the verdict rests on.
pub fn add<'a>(suspect: &mut Suspect, scene: &Scene<'a>, accused: &Accused<'a>, guilty: &[Entry]) {
    if let Some(indirect) = &accused.indirect {
        add_arguments(suspect, indirect);
    }
    if accused.sets.is_empty() {
        return;
    }
    let moment = Moment::of(accused.submission, scene.facts);
    let entries = entries(scene, accused, guilty);
    let is_written = |entry: &&Entry| {
        let [number, binding, element] = entry.place();
        accused.sets.iter().any(|set| set.command.number == number && set.get(binding, element).is_some())
    };
    let total: u64 = accused.sets.iter().map(BoundSet::elements).sum();
    suspect.more_bindings = total.saturating_sub(entries.iter().filter(is_written).count() as u64);
    let describe = |entry: &Entry| {
        let [set, binding, element] = entry.place();
        let target = target(scene, &entry.descriptor, moment);
        let (used, part) = (entry.reach <= Reach::Possible, target.and_then(|target| target.part));
        Binding {
            set,
            binding,
            element,
            in_array: entry.in_array,
            name: entry.name.as_deref().map(Into::into),
            descriptor_type: type_name(entry.descriptor.descriptor_type),
            used,
            reads: used && entry.reads,
            writes: used && entry.writes,
            at_fault: guilty.contains(entry),
            offset: part.map(|(offset, _)| Hex(offset)),
            range: part.map(|(_, size)| Hex(size)),
            resource: target.map(|target| resources::bound(scene, target.resource, moment)),
        }
    };
    suspect.bindings = entries.iter().map(describe).collect();
}

/// The guilty ones, and then the others in order. Those that matter least are the first to be left out.
fn entries<'a>(scene: &Scene<'a>, accused: &Accused<'a>, guilty: &[Entry]) -> Vec<Entry> {
    let uses = scene.uses.of(scene.commands(), &scene.work.steps[accused.step]);
    let site = accused.site.as_deref();
    let leads = accused.leads.iter().filter(|lead| site.is_some_and(|site| lead.is_telling(site)));
    let mut entries = guilty.to_vec();
    entries.extend(
        leads.filter_map(|lead| lead.entry()).chain(accused.stale.iter().map(|stale| &stale.entry)).cloned(),
    );
    let mut plain = Vec::new();
    for set in &accused.sets {
        let is_short = |binding| set.declared(binding).is_none_or(|known| known.count <= SHORT_ARRAY);
        let short =
            set.descriptors().take(MOST_SCANNED).filter(|run| is_short(run.binding)).flat_map(|run| {
                (0..run.count.min(SHORT_ARRAY))
                    .map(|index| Descriptor { element: run.element.wrapping_add(index), ..*run })
            });
        // Even with no descriptor known, the shader's name for the binding is.
        let lacking = uses.used_in(set.command.number).take(MOST_SCANNED).filter_map(|how| {
            let known = set.declared(how.binding).filter(|known| known.count == 1)?;
            let (binding, descriptor_type) = (how.binding, known.descriptor_type);
            let blank = Descriptor { binding, descriptor_type, ..Descriptor::default() };
            let has_resource =
                !matches!(descriptor_type, DescriptorType::SAMPLER | DescriptorType::INLINE_UNIFORM_BLOCK);
            has_resource.then(|| set.get(binding, 0).unwrap_or(blank))
        });
        let all = set
            .named(&uses)
            .take(MOST_BINDINGS)
            .chain(lacking.take(MOST_BINDINGS))
            .chain(short.take(MOST_BINDINGS));
        plain.extend(all.map(|descriptor| set.entry(&descriptor, &uses)));
    }
    plain.sort_by_key(|entry| entry.reach);
    entries.append(&mut plain);
    let mut seen = HashSet::new();
    entries.retain(|entry| seen.insert(entry.place()));
    entries.truncate(MOST_BINDINGS);
    entries.sort_by_key(|entry| {
        (guilty.iter().position(|one| one == entry).unwrap_or(usize::MAX), entry.place())
    });
    entries
}

fn add_arguments(suspect: &mut Suspect, indirect: &Indirect) {
    let argument =
        |name, value: i64| Argument { name, value: value.to_string(), description: None, indirect: true };
    suspect.arguments.extend(indirect.count.map(|count| argument("drawCount".into(), count.into())));
    for (draw, record) in indirect.records.iter().enumerate() {
        let path = if draw == 0 { String::new() } else { format!("draws[{draw}].") };
        suspect
            .arguments
            .extend(record.iter().map(|&(name, value)| argument(format!("{path}{name}"), value)));
    }
    if let Some(first) = indirect.records.first() {
        let values = Vec::from_iter(first.iter().map(|(_, value)| value.to_string())).join(", ");
        let more = if indirect.records.len() > 1 { "; ..." } else { "" };
        let space = if suspect.argument_summary.is_empty() { "" } else { " " };
        suspect.argument_summary += &format!("{space}-> {values}{more}");
    }
}

/// What is not known of the first suspect's descriptors.
pub fn missing<'a>(scene: &Scene<'a>, first: Option<&Accused<'a>>) -> Vec<Missing> {
    let mut missing = Vec::new();
    if scene.descriptors.budget.is_spent() {
        missing.push(Missing::new("some commands' descriptors", "there are too many to follow"));
    }
    // A dump from before descriptors were recorded has no layouts.
    let Some(first) =
        first.filter(|first| !first.sets.is_empty() || !scene.facts.pipeline_layouts.is_empty())
    else {
        return missing;
    };
    let uses = scene.uses.of(scene.commands(), &scene.work.steps[first.step]);
    if !uses.is_complete && !first.sets.is_empty() {
        let why = "the dump lacks the code of one of its shaders, or the command chooses its own";
        missing.push(Missing::new("which bindings the first suspect uses", why));
    }
    let mut used =
        Vec::from_iter(uses.bindings.values().filter(|one| one.how.is_used).map(|one| one.how.set));
    used.dedup();
    let unbound =
        used.into_iter().filter(|&number| first.sets.iter().all(|set| set.command.number != number));
    missing.extend(unbound.take(MOST_BINDINGS).map(|number| {
        let why = "its shaders use that set, but none with a compatible layout was bound; a descriptor heap is not followed";
        Missing::new(format!("the first suspect's set {number}"), why)
    }));
    for set in first.sets.iter().filter(|set| uses.may_use(set.command.number)) {
        let whole = format!("the first suspect's set {}", set.command.number);
        let part = |number| format!("{} of {whole}", count(number, "descriptor"));
        let is_absent = |run: &&Descriptor| matches!(run.target, DescriptorTarget::Absent(_));
        let absent: u64 = set.descriptors().filter(is_absent).map(|run| u64::from(run.count)).sum();
        if absent > 0 {
            let why = "the resource was destroyed too long ago, or the journal had no room for it";
            missing.push(Missing::new(format!("the resource behind {}", part(absent)), why));
        }
        let (what, why) = match (set.command.source, set.table.unknown) {
            (SetSource::Unknown, _) => {
                (whole, "the set was null, or the layer did not know it or its layout")
            }
            (SetSource::Buffer, _) if set.table.pages.is_empty() => (
                whole,
                "it lies in a descriptor buffer that the layer could not read, such as one that is not host-visible",
            ),
            (_, 0) => continue,
            (SetSource::Buffer, unknown) => {
                (part(unknown), "the layer could not read or recognise them in the descriptor buffer")
            }
            (_, unknown) => {
                (part(unknown), "the journal had no room for them; capture with a larger --journal-size")
            }
        };
        missing.push(Missing::new(what, why));
    }
    missing
}

fn type_name(descriptor_type: DescriptorType) -> String {
    String::from(match descriptor_type {
        DescriptorType::SAMPLER => "sampler",
        DescriptorType::COMBINED_IMAGE_SAMPLER => "combined_image_sampler",
        DescriptorType::SAMPLED_IMAGE => "sampled_image",
        DescriptorType::STORAGE_IMAGE => "storage_image",
        DescriptorType::UNIFORM_TEXEL_BUFFER => "uniform_texel_buffer",
        DescriptorType::STORAGE_TEXEL_BUFFER => "storage_texel_buffer",
        DescriptorType::UNIFORM_BUFFER => "uniform_buffer",
        DescriptorType::STORAGE_BUFFER => "storage_buffer",
        DescriptorType::UNIFORM_BUFFER_DYNAMIC => "uniform_buffer_dynamic",
        DescriptorType::STORAGE_BUFFER_DYNAMIC => "storage_buffer_dynamic",
        DescriptorType::INPUT_ATTACHMENT => "input_attachment",
        DescriptorType::INLINE_UNIFORM_BLOCK => "inline_uniform_block",
        DescriptorType::ACCELERATION_STRUCTURE | DescriptorType::ACCELERATION_STRUCTURE_NV => {
            "acceleration_structure"
        }
        DescriptorType::MUTABLE => "mutable",
        DescriptorType::SAMPLE_WEIGHT_IMAGE => "sample_weight_image",
        DescriptorType::BLOCK_MATCH_IMAGE => "block_match_image",
        DescriptorType(other) => return other.to_string(),
    })
}
