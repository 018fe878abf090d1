//! Follows push constants, arguments and bound buffers from a command to the site of a fault, and weighs every lead.

use crate::analysis::reconstruct::address_space::{Candidate, Fit, Level, Site};
use crate::analysis::reconstruct::bound_sets::{Entry, Reach};
use crate::analysis::reconstruct::objects::{self, Objects};
use crate::analysis::reconstruct::steps::{Call, Event, Value};
use crate::format::model::*;
use crate::report::Life;
use std::rc::Rc;

/// Anything lower is more likely a count or an index than a pointer.
const SMALLEST_POINTER: u64 = 1 << 20;
const PUSH_CONSTANT_BYTES: usize = 4096;
/// Per command buffer. Only values that lead to the site are kept, so real programs have a few.
const MOST_LEADS: usize = 32;
/// An overrun of a small range easily gets this far.
const SHORT_OVERRUN: u64 = 64 << 10;

/// One value that leads to the site.
#[derive(Clone)]
pub struct Lead<'a> {
    origin: Origin<'a>,
    /// `None` if the value is a handle.
    pointer: Option<u64>,
    /// An index into the site's candidates; `None` for a pointer to the faulting range and nothing else.
    pub candidate: Option<usize>,
    /// A candidate that the pointer fits as well, and that is alive if this one is not, or the reverse.
    pub rival: Option<usize>,
    through: Option<Rc<Through>>,
}

/// The descriptor that leads to the site, or to the uniform buffer with a pointer that does.
struct Through {
    entry: Entry,
    /// The offset and the size of what it binds of a buffer at the site.
    part: Option<(u64, u64)>,
    /// The fault is a write and the shaders only read there, or the reverse.
    has_wrong_direction: bool,
    /// How many nanoseconds after the submission was signalled the layer read it, if that is many.
    lateness: Option<u64>,
}

#[derive(Clone, Copy, PartialEq)]
enum Origin<'a> {
    Push {
        offset: usize,
    },
    Argument(&'a str),
    Bound(Slot, u64),
    Descriptor,
    /// In a uniform buffer.
    Stored {
        offset: u64,
    },
}

#[derive(Clone, Copy, PartialEq)]
enum Slot {
    Index,
    Vertex,
    TransformFeedback,
    Attachment,
    DescriptorBuffer,
    SamplerHeap,
    ResourceHeap,
}

impl Slot {
    fn of(command: &str) -> Self {
        let known = [
            ("vkCmdBindIndex", Self::Index),
            ("vkCmdBindVertex", Self::Vertex),
            ("vkCmdBindTransformFeedback", Self::TransformFeedback),
            ("vkCmdBindSamplerHeap", Self::SamplerHeap),
            ("vkCmdBindResourceHeap", Self::ResourceHeap),
        ];
        known
            .into_iter()
            .find(|(start, _)| command.starts_with(start))
            .map_or(Self::DescriptorBuffer, |k| k.1)
    }
}

/// How strongly a command's leads accuse it, most strongly first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Strength {
    /// To the faulting range, or to the resource that explains it best.
    Direct,
    /// The same, but the shaders do not use the descriptor in the way that failed.
    Unlikely,
    /// To another resource that touches the range.
    Adjacent,
    /// It would be direct, but the shaders do not use the descriptor.
    Unused,
    None,
}

impl Lead<'_> {
    /// A descriptor of the resource that is `candidate`.
    pub fn bound(
        entry: Entry,
        part: Option<(u64, u64)>,
        candidate: usize,
        fault: &FaultAddress,
        lateness: Option<u64>,
    ) -> Self {
        let has_wrong_direction = match fault.address_type {
            FaultAddressType::WriteInvalid => entry.reads && !entry.writes,
            FaultAddressType::ReadInvalid => entry.writes && !entry.reads,
            _ => false,
        };
        let through = Some(Rc::new(Through { entry, part, has_wrong_direction, lateness }));
        Self { origin: Origin::Descriptor, pointer: None, candidate: Some(candidate), rival: None, through }
    }

    /// This pointer, as found at `offset` in the uniform buffer that `entry` binds.
    pub fn stored_in(&self, entry: Entry, offset: u64, lateness: Option<u64>) -> Self {
        let through = Some(Rc::new(Through { entry, part: None, has_wrong_direction: false, lateness }));
        Self { origin: Origin::Stored { offset }, through, ..*self }
    }

    /// The descriptor that it goes through.
    pub fn entry(&self) -> Option<&Entry> {
        self.through.as_ref().map(|through| &through.entry)
    }

    /// The same, if that binds the resource at the site itself.
    pub fn bound_entry(&self) -> Option<&Entry> {
        self.entry().filter(|_| self.origin == Origin::Descriptor)
    }

    pub fn is_unused(&self) -> bool {
        self.entry().is_some_and(|entry| entry.reach == Reach::Never)
    }

    pub fn has_wrong_direction(&self) -> bool {
        self.through.as_ref().is_some_and(|through| through.has_wrong_direction)
    }

    pub fn lateness(&self) -> Option<u64> {
        self.through.as_ref()?.lateness
    }

    pub fn is_telling(&self, site: &Site) -> bool {
        self.strength(site) != Strength::None
    }

    /// How far the fault lies outside what it gives a shader of its candidate, and the size of that.
    fn miss(&self, site: &Site) -> Option<(u64, u64)> {
        let extent = site.candidates[self.candidate?].extent;
        let (offset, size) =
            self.through.as_ref().and_then(|through| through.part).unwrap_or((0, extent.size()));
        let start = extent.start.saturating_add(offset);
        let beyond = site.range.lower.saturating_add(1).saturating_sub(start.saturating_add(size));
        Some((beyond.max(start.saturating_sub(site.range.upper)), size))
    }

    /// How many times its size the fault lies outside that. A large resource explains a distance better than a small one.
    pub fn overshoot(&self, site: &Site) -> u64 {
        self.miss(site).map_or(0, |(distance, size)| distance / size.max(1))
    }

    /// Whether it is a descriptor whose range holds the fault.
    pub fn covers(&self, site: &Site) -> bool {
        self.bound_entry().is_some() && self.miss(site).is_some_and(|(distance, _)| distance == 0)
    }

    pub fn strength(&self, site: &Site) -> Strength {
        let by_address = match self.candidate.filter(|_| self.origin == Origin::Descriptor) {
            Some(index) => self.strength_of_descriptor(site.candidates[index].fit, site),
            None => self.strength_of_value(site),
        };
        match by_address {
            Strength::Direct if self.is_unused() => Strength::Unused,
            _ if self.is_unused() => Strength::None,
            Strength::Direct if self.has_wrong_direction() => Strength::Unlikely,
            other => other,
        }
    }

    /// Programs bind parts of a few large buffers, so the part counts and not just the buffer.
    fn strength_of_descriptor(&self, fit: Fit, site: &Site) -> Strength {
        let best = site.candidates[0].fit;
        let is_short = self.miss(site).is_some_and(|(distance, size)| distance <= size.max(SHORT_OVERRUN));
        match fit {
            Fit::Freed if self.covers(site) => Strength::Direct,
            Fit::Freed => Strength::Unlikely,
            Fit::Inside | Fit::InsideMemory | Fit::Past if !is_short => Strength::None,
            Fit::JustPast | Fit::Past if fit == best => Strength::Direct,
            Fit::Inside if fit == best && self.covers(site) => Strength::Direct,
            Fit::JustPast | Fit::Inside | Fit::InsideMemory => Strength::Adjacent,
            Fit::Past if best == Fit::JustPast => Strength::Adjacent,
            _ => Strength::None,
        }
    }

    fn strength_of_value(&self, site: &Site) -> Strength {
        let Some(index) = self.candidate else { return Strength::Direct };
        match site.candidates[index].fit {
            Fit::Freed => Strength::Direct,
            _ if index == 0 => Strength::Direct,
            Fit::JustPast | Fit::Inside => Strength::Adjacent,
            // Innocent commands use the neighbours all the time.
            _ => Strength::None,
        }
    }

    pub fn is_attachment(&self) -> bool {
        matches!(self.origin, Origin::Bound(Slot::Attachment, _))
    }

    /// Whether it leads to a resource at the fault that was gone before the submission.
    pub fn is_dangling(&self, site: &Site) -> bool {
        let candidate = self.candidate.map(|index| &site.candidates[index]);
        !self.is_unused()
            && candidate.is_some_and(|c| c.fit == Fit::Freed && c.until < Some(site.moment.submitted))
    }

    pub fn describe(&self, site: &Site) -> String {
        let entry = self.entry().map(Entry::to_string).unwrap_or_default();
        let entry = if self.is_unused() { format!("the unused {entry}") } else { entry };
        let origin = match self.origin {
            Origin::Descriptor => entry,
            Origin::Stored { offset } => format!("the value at offset {offset} of {entry}"),
            Origin::Push { offset } => format!("the push constant at offset {offset}"),
            Origin::Argument(name) => format!("the argument {}", objects::clip(name)),
            Origin::Bound(Slot::Index, _) => "the index buffer".into(),
            Origin::Bound(Slot::Vertex, binding) => format!("vertex buffer {binding}"),
            Origin::Bound(Slot::TransformFeedback, binding) => format!("transform feedback buffer {binding}"),
            Origin::Bound(Slot::Attachment, _) => "an attachment".into(),
            Origin::Bound(Slot::DescriptorBuffer, binding) => format!("descriptor buffer {binding}"),
            Origin::Bound(Slot::SamplerHeap, _) => "the sampler heap".into(),
            Origin::Bound(Slot::ResourceHeap, _) => "the resource heap".into(),
        };
        let Some(extent) = self.candidate.map(|index| site.candidates[index].extent) else {
            return format!("{origin} points into the faulting range");
        };
        let title = objects::title(extent.object);
        match self.pointer.map(|pointer| pointer - extent.start) {
            Some(0) => format!("{origin} points to {title}"),
            Some(offset) => format!("{origin} points to {title} +{offset:#x}"),
            None => format!("{origin} is {title}"),
        }
    }
}

/// The state of one command buffer while its steps are replayed.
pub struct Tracker<'a, 's> {
    site: &'s Site<'a>,
    objects: &'s Objects<'a>,
    recorded: Time,
    pushed: Vec<u8>,
    standing: Vec<Lead<'a>>,
    /// The last event ended a pass. It still used the attachments.
    pass_ended: bool,
}

impl<'a, 's> Tracker<'a, 's> {
    pub fn new(site: &'s Site<'a>, objects: &'s Objects<'a>, recorded: Time) -> Self {
        Self { site, objects, recorded, pushed: Vec::new(), standing: Vec::new(), pass_ended: false }
    }

    pub fn apply(&mut self, event: Event<'a>) {
        if std::mem::take(&mut self.pass_ended) {
            self.standing.retain(|lead| !lead.is_attachment());
        }
        match event {
            Event::Push { offset, data } => self.push(offset as usize, data),
            Event::Binding(call) => self.bind(Slot::of(&call.command_type.name), call),
            Event::Action { call, .. } => match call.command_type.class {
                CommandClass::BeginPass => self.bind(Slot::Attachment, call),
                CommandClass::EndPass => self.pass_ended = true,
                _ => {}
            },
            _ => {}
        }
    }

    /// The leads of an action at this point. `stopped_here` says that all before it had finished.
    pub fn leads(&self, call: Call<'a>, stopped_here: bool) -> impl Iterator<Item = Lead<'a>> {
        use CommandClass::*;
        let CommandType { class, name, .. } = call.command_type;
        let draws = matches!(class, Draw | Generated);
        let runs_shaders = draws || matches!(class, Dispatch | TraceRays);
        let applies = move |lead: &&Lead| match lead.origin {
            Origin::Bound(Slot::Index, _) => {
                *class == Generated
                    || name.starts_with("vkCmdDrawIndexed")
                    || name.starts_with("vkCmdDrawMultiIndexed")
            }
            Origin::Bound(Slot::Vertex | Slot::TransformFeedback, _) => draws,
            Origin::Bound(Slot::Attachment, _) => {
                draws
                    || name == "vkCmdClearAttachments"
                    || (stopped_here && matches!(class, NextPass | EndPass))
            }
            _ => runs_shaders,
        };
        // A barrier touches only images, and only once the work before it is done.
        let is_image = |value: &Value| value.parameter.value_type == ValueType::Handle(ObjectType::IMAGE);
        let own = call.values().filter(move |value| *class != Barrier || (stopped_here && is_image(value)));
        let own = own.filter_map(|value| self.follow(Origin::Argument(&value.parameter.name), &value));
        own.chain(self.standing.iter().filter(applies).cloned()).take(MOST_LEADS)
    }

    fn push(&mut self, offset: usize, data: &[u8]) {
        let end = offset.saturating_add(data.len()).min(PUSH_CONSTANT_BYTES);
        if offset >= end {
            return;
        }
        self.pushed.resize(self.pushed.len().max(end), 0);
        self.pushed[offset..end].copy_from_slice(&data[..end - offset]);
        // A pointer may be pushed in halves, and scalar layout aligns a pair of words to only 4 bytes.
        let changed = (offset & !3).saturating_sub(4)..end;
        self.standing
            .retain(|lead| !matches!(lead.origin, Origin::Push { offset } if changed.contains(&offset)));
        for offset in changed.step_by(4) {
            let Some(&bytes) = self.pushed[offset..].first_chunk() else { break };
            let value = u64::from_le_bytes(bytes);
            // Two small words that straddle an 8-byte boundary look like a low address too easily.
            let lead = self.follow_pointer(Origin::Push { offset }, value);
            self.keep(lead.filter(|_| offset % 8 == 0 || value as u32 != 0 || value >> 40 != 0));
        }
    }

    fn bind(&mut self, slot: Slot, call: Call<'a>) {
        let first = call.values().find(|value| value.parameter.name == "firstBinding").map_or(0, |v| v.value);
        let is_target =
            |value: &Value| matches!(value.parameter.value_type, ValueType::Address | ValueType::Handle(_));
        for (index, value) in call.values().filter(is_target).enumerate() {
            let origin = Origin::Bound(slot, first.wrapping_add(index as u64));
            self.standing.retain(|lead| lead.origin != origin);
            self.keep(self.follow(origin, &value));
        }
    }

    fn keep(&mut self, lead: Option<Lead<'a>>) {
        if self.standing.len() < MOST_LEADS {
            self.standing.extend(lead);
        }
    }

    fn follow(&self, origin: Origin<'a>, value: &Value) -> Option<Lead<'a>> {
        match value.parameter.value_type {
            ValueType::Address => self.follow_pointer(origin, value.value),
            ValueType::Handle(object_type) => {
                let named = self.objects.at(object_type, Handle(value.value), self.recorded)?;
                let lineage = self.objects.lineage(named);
                // Sharing an allocation with the faulting resource is no lead.
                let (index, _) = self.plausible().find(|(_, Candidate { extent, .. })| {
                    extent.level != Level::Memory
                        && lineage.iter().any(|object| object.id == extent.object.id)
                })?;
                Some(Lead { origin, pointer: None, candidate: Some(index), rival: None, through: None })
            }
            _ => None,
        }
    }

    /// A value from a buffer's contents. See [`Lead::stored_in`].
    pub fn follow_stored(&self, value: u64) -> Option<Lead<'a>> {
        self.follow_pointer(Origin::Stored { offset: 0 }, value)
    }

    fn follow_pointer(&self, origin: Origin<'a>, value: u64) -> Option<Lead<'a>> {
        let pointer = value & ADDRESS_MASK;
        if pointer < SMALLEST_POINTER || !matches!(value >> 48, 0 | 0xffff) {
            return None;
        }
        let holders = || {
            self.plausible().filter(|(_, c)| {
                c.fit != Fit::InsideMemory && (c.extent.start..c.extent.end).contains(&pointer)
            })
        };
        // Addresses are reused. A program mostly pushes the start of a buffer that it has at the time.
        let owner = holders().min_by_key(|&(index, Candidate { extent, life, .. })| {
            (extent.since > self.recorded, extent.level, extent.start != pointer, *life != Life::Alive, index)
        });
        let Some((index, owner)) = owner else {
            let range = self.site.range;
            let direct = (range.lower..=range.upper).contains(&pointer);
            return direct.then_some(Lead {
                origin,
                pointer: Some(pointer),
                candidate: None,
                rival: None,
                through: None,
            });
        };
        let rival = holders().find(|(_, other)| {
            other.extent.level == Level::Resource
                && (other.life == Life::Alive) != (owner.life == Life::Alive)
        });
        Some(Lead {
            origin,
            pointer: Some(pointer),
            candidate: Some(index),
            rival: rival.map(|(index, _)| index),
            through: None,
        })
    }

    fn plausible(&self) -> impl Iterator<Item = (usize, &'s Candidate<'a>)> + use<'a, 's> {
        self.site.candidates.iter().enumerate().filter(|(_, candidate)| candidate.fit != Fit::Remote)
    }
}
