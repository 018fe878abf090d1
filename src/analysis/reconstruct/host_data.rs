//! Reads the bytes that the layer saved of host-visible buffers: indirect arguments and uniform buffers.

use super::Scene;
use super::address_space::Moment;
use super::steps::{Event, Step};
use crate::format::model::*;
use std::collections::BTreeMap;
use std::ops::Range;

/// Nanoseconds. The layer reads as it passes a signal on, and the program needs longer than this to act on it.
const SOON_AFTER: u64 = 50_000_000;
const MOST_DRAWS: u64 = 12;
/// Groups, rays or vertices. A fast GPU takes about a second for so many, even if they do next to nothing.
const HUGE: u128 = 1 << 30;
const GROUPS: &[&str] = &["groupCountX", "groupCountY", "groupCountZ"];
const RAYS: &[&str] = &["width", "height", "depth"];

/// The arguments of one kind of indirect command.
struct Shape {
    /// How the command's name starts.
    command: &'static str,
    /// Where its 32-bit fields start.
    offset: usize,
    fields: &'static [&'static str],
    /// How many of the first fields give the amount of work, when multiplied.
    factors: usize,
    unit: &'static str,
}

const fn shape(
    command: &'static str,
    fields: &'static [&'static str],
    factors: usize,
    unit: &'static str,
) -> Shape {
    Shape { command, offset: 0, fields, factors, unit }
}

/// The first that fits counts.
const SHAPES: [Shape; 10] = [
    shape("vkCmdDispatchIndirect", GROUPS, 3, "groups"),
    shape("vkCmdDrawIndirectByteCount", &["byteCount"], 1, "bytes of vertices"),
    shape(
        "vkCmdDrawIndirect",
        &["vertexCount", "instanceCount", "firstVertex", "firstInstance"],
        2,
        "vertices",
    ),
    shape(
        "vkCmdDrawIndexedIndirect",
        &["indexCount", "instanceCount", "firstIndex", "vertexOffset", "firstInstance"],
        2,
        "vertices",
    ),
    shape("vkCmdDrawMeshTasksIndirectNV", &["taskCount", "firstTask"], 1, "groups"),
    shape("vkCmdDrawMeshTasksIndirectCountNV", &["taskCount", "firstTask"], 1, "groups"),
    shape("vkCmdDrawMeshTasksIndirect", GROUPS, 3, "groups"),
    shape("vkCmdDrawClusterIndirect", GROUPS, 3, "groups"),
    Shape { offset: 88, ..shape("vkCmdTraceRaysIndirect2", RAYS, 3, "rays") },
    shape("vkCmdTraceRaysIndirect", RAYS, 3, "rays"),
];

/// By submission, buffer and offset, each with its place in the dump.
pub struct Saved<'a>(BTreeMap<(SubmissionId, ObjectId, u64), (usize, &'a HostData)>);

/// What an indirect command read.
pub struct Indirect {
    pub count: Option<u32>,
    /// The fields of its one dispatch, or of its first draws.
    pub records: Vec<Vec<(&'static str, i64)>>,
    /// The most work that one of them asks for.
    pub amount: u128,
    pub unit: &'static str,
    pub read: Time,
    /// The bytes that these came from, each with the place of their [`HostData`].
    pub sources: Vec<(usize, Range<usize>)>,
}

impl Indirect {
    pub fn is_huge(&self) -> bool {
        self.amount >= HUGE
    }
}

impl<'a> Saved<'a> {
    pub fn new(facts: &'a Facts) -> Self {
        let keyed = |(place, data): (usize, &'a HostData)| {
            ((data.submission, data.buffer, data.offset), (place, data))
        };
        Self(facts.host_data.iter().enumerate().map(keyed).collect())
    }

    pub fn of(&self, submission: SubmissionId) -> impl Iterator<Item = &'a HostData> {
        let all = (submission, ObjectId(0), 0)..=(submission, ObjectId(u64::MAX), u64::MAX);
        self.0.range(all).map(|(_, &(_, data))| data)
    }
}

/// For how many nanoseconds the program had been free to rewrite what was read at `read`, if that is long.
pub fn lateness(scene: &Scene, moment: Moment, read: Time) -> Option<u64> {
    let was_signalled = moment.released < scene.incident.time;
    Some(read.0.saturating_sub(moment.released.0)).filter(|&late| was_signalled && late > SOON_AFTER)
}

pub fn indirect(scene: &Scene, submission: &Submission, step: &Step) -> Option<Indirect> {
    let Event::Action { call, .. } = step.event else { return None };
    scene.saved.of(submission.id).next()?;
    let name = &call.command_type.name;
    let shape = SHAPES.iter().find(|shape| name.starts_with(shape.command))?;
    let values = Vec::from_iter(call.values().take(32));
    let number =
        |suffix: &str| Some(values.iter().find(|value| value.parameter.name.ends_with(suffix))?.value);

    // It names its arguments, and then its count, by a buffer and an offset or by an address.
    let mut places =
        values.iter().enumerate().filter_map(|(index, value)| match value.parameter.value_type {
            ValueType::Handle(ObjectType::BUFFER) => {
                let buffer =
                    scene.objects.at(ObjectType::BUFFER, Handle(value.value), scene.work.recorded(step));
                let key = buffer
                    .zip(values.get(index + 1))
                    .map(|(buffer, offset)| (submission.id, buffer.id, offset.value));
                Some(key.and_then(|key| scene.saved.0.get(&key).copied()))
            }
            ValueType::Address => Some(at_address(scene, submission, GpuAddress(value.value))),
            _ => None,
        });
    let (place, data) = places.next()??;
    let word = |data: &HostData, at: usize| Some(u32::from_le_bytes(*data.bytes.get(at..)?.first_chunk()?));
    let mut found = Indirect {
        count: None,
        records: Vec::new(),
        amount: 0,
        unit: shape.unit,
        read: data.read,
        sources: Vec::new(),
    };
    let mut draws = number("drawCount").unwrap_or(1);
    if let Some(most) =
        number("maxDrawCount").or(number("drawCount")).filter(|_| name.contains("IndirectCount"))
    {
        // Without the count, nothing shows that any of the records was read.
        let (place, data) = places.next()??;
        let count = word(data, 0)?;
        (found.count, draws) = (Some(count), most.min(count.into()));
        found.sources.push((place, 0..4));
    }
    let stride = number("stride").filter(|_| draws > 1).map_or(0, |stride| stride as u32 as usize);
    for start in (0..draws.min(MOST_DRAWS) as usize).map(|draw| shape.offset + draw * stride) {
        let field = |(index, &name): (usize, &&'static str)| {
            let value = word(data, start + 4 * index)?;
            Some((name, if name == "vertexOffset" { (value as i32).into() } else { i64::from(value) }))
        };
        let Some(record) = shape.fields.iter().enumerate().map(field).collect::<Option<Vec<_>>>() else {
            break;
        };
        found.amount =
            found.amount.max(record[..shape.factors].iter().map(|field| field.1 as u128).product());
        found.sources.push((place, start..start + 4 * record.len()));
        found.records.push(record);
    }
    (!found.sources.is_empty()).then_some(found)
}

fn at_address<'a>(
    scene: &Scene<'a>,
    submission: &Submission,
    address: GpuAddress,
) -> Option<(usize, &'a HostData)> {
    // Buffers can alias, and the layer may have read through any of them.
    let key =
        |(buffer, offset): (&Object, u64)| scene.saved.0.get(&(submission.id, buffer.id, offset)).copied();
    scene.space.holders(address, Moment::at(submission.time)).into_iter().find_map(key)
}
