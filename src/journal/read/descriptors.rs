//! Turns the descriptors in recordings and pages into a dump's, which name objects and not handles.

use super::is_unfinished;
use super::log::Records;
use crate::format::model::*;
use crate::journal::descriptors::{Contents, Entry, Page, slot_count, target_type, unpack};
use crate::journal::stream::SetRecord;
use std::collections::{BTreeMap, HashMap, HashSet};

const EVER: SubmissionId = SubmissionId(u64::MAX);

/// Descriptors, each with its slot.
pub type Slots = Vec<(u32, Entry)>;

#[derive(PartialEq, Eq, Hash)]
enum Key {
    Recorded(Vec<Descriptor>),
    Table(u64),
    Buffer(u64, LayoutId),
}

pub struct Descriptors {
    /// The ids of the objects that have had each handle, rising.
    objects: HashMap<(ObjectType, Handle), Vec<ObjectId>>,
    /// Each with the first slot of each binding.
    layouts: HashMap<LayoutId, (SetLayout, Vec<u32>)>,
    contents: HashMap<Key, ContentsId>,
    /// The small sets of the recording that is being decoded, by handle.
    given: HashMap<u64, ContentsId>,
}

impl Descriptors {
    pub fn new(objects: &[Object], log: &Records) -> Self {
        let mut by_handle: HashMap<_, Vec<_>> = HashMap::new();
        objects.iter().for_each(|object| {
            by_handle.entry((object.object_type, object.handle)).or_default().push(object.id)
        });
        let with_starts = |layout: SetLayout| {
            let start = |next: &mut u32, binding| {
                Some(std::mem::replace(next, next.saturating_add(slot_count(binding))))
            };
            let starts = layout.bindings.iter().scan(0, start).collect();
            (layout.id, (layout, starts))
        };
        let layouts = log.all().into_iter().map(with_starts).collect();
        Self { objects: by_handle, layouts, contents: HashMap::new(), given: HashMap::new() }
    }

    pub fn begin_recording(&mut self) {
        self.given.clear();
    }

    /// `slots` are the descriptors that came just before the record.
    pub fn binding(
        &mut self,
        contents: Contents,
        set: SetRecord,
        offsets: &[u32],
        mut slots: Slots,
    ) -> SetBinding {
        // Of two pushes to one slot, the later counts.
        slots.reverse();
        slots.sort_by_key(|slot| slot.0);
        slots.dedup_by_key(|slot| slot.0);
        let mut recorded = || self.id(Key::Recorded(self.describe(set.set_layout, slots.drain(..))));
        let (source, id) = match contents {
            Contents::Unknown => (SetSource::Unknown, None),
            Contents::Given => {
                let id = recorded();
                self.given.insert(set.key, id);
                (SetSource::Set, Some(id))
            }
            Contents::Pushed => (SetSource::Pushed, Some(recorded())),
            Contents::AsBefore => (SetSource::Set, self.given.get(&set.key).copied()),
            Contents::Table => (SetSource::Set, Some(self.id(Key::Table(set.key)))),
            Contents::Buffer => (SetSource::Buffer, Some(self.id(Key::Buffer(set.key, set.set_layout)))),
        };
        let id = id.filter(|_| self.layouts.contains_key(&set.set_layout));
        SetBinding {
            bind_point: set.bind_point,
            number: set.number,
            layout: set.layout,
            source: if id.is_some() { source } else { SetSource::Unknown },
            contents: id.unwrap_or_default(),
            dynamic_offsets: offsets.to_vec(),
        }
    }

    fn id(&mut self, key: Key) -> ContentsId {
        let next = ContentsId(self.contents.len() as u64 + 1);
        *self.contents.entry(key).or_insert(next)
    }

    fn describe(&self, layout: LayoutId, slots: impl Iterator<Item = (u32, Entry)>) -> Vec<Descriptor> {
        let mut descriptors: Vec<Descriptor> = Vec::new();
        let Some((layout, starts)) = self.layouts.get(&layout) else { return descriptors };
        for (slot, entry) in slots {
            let Some(descriptor_type) = entry.descriptor_type() else { continue };
            let (Some(object_type), Some(index)) =
                (target_type(descriptor_type), starts.partition_point(|&start| start <= slot).checked_sub(1))
            else {
                continue;
            };
            let is_address = entry.offset == Entry::BY_ADDRESS;
            let new = Descriptor {
                binding: layout.bindings[index].binding,
                element: slot - starts[index],
                count: 1,
                descriptor_type,
                target: match entry.target {
                    0 => DescriptorTarget::Null,
                    address if is_address => DescriptorTarget::Address(GpuAddress(address)),
                    handle => self.object(object_type, Handle(handle), entry.stamp as u32),
                },
                offset: if is_address { 0 } else { entry.offset },
                range: entry.range,
            };
            match descriptors.last_mut() {
                Some(last)
                    if (Descriptor { element: last.element.wrapping_add(last.count), count: 1, ..*last })
                        == new =>
                {
                    last.count += 1
                }
                _ => descriptors.push(new),
            }
        }
        descriptors
    }

    /// The last object with this handle that was created up to the one with the id `latest`, modulo 2^32.
    fn object(&self, object_type: ObjectType, handle: Handle, latest: u32) -> DescriptorTarget {
        let ids = self.objects.get(&(object_type, handle)).map_or(&[][..], Vec::as_slice);
        let before = ids.partition_point(|id| latest.wrapping_sub(id.0 as u32) as i32 >= 0);
        ids[..before].last().map_or(DescriptorTarget::Absent(handle), |&id| DescriptorTarget::Object(id))
    }

    /// Adds the pages that the dump's recordings need, and all layouts.
    pub fn add_to(mut self, facts: &mut Facts, recordings: &Records, objects: &Records) {
        let commands = facts.recordings.iter().flat_map(|recording| &recording.commands);
        let bindings = commands.filter_map(|command| match command {
            Command::BindSet(binding) => Some(binding),
            _ => None,
        });
        let used: HashSet<_> = bindings.map(|binding| binding.contents).collect();

        let unfinished: Vec<_> =
            facts.submissions.iter().filter(|work| is_unfinished(work)).map(|work| work.id).collect();
        facts.descriptor_pages = self.stored_pages(recordings.all(), &used, &unfinished);
        let unknown = facts.descriptor_pages.iter().any(|page| page.read.is_none() && page.unknown > 0);
        if unknown {
            let why = "the journal had no room for them; capture with a larger --journal-size";
            facts.gaps.push(Gap::new("some descriptors of large sets", why));
        }
        for (key, contents) in self.contents.drain().filter(|(_, id)| used.contains(id)) {
            if let Key::Recorded(descriptors) = key {
                facts.descriptor_pages.push(DescriptorPage {
                    contents,
                    until: EVER,
                    descriptors,
                    ..Default::default()
                });
            }
        }
        facts.descriptor_pages.sort_by_key(|page| page.contents);

        // Work that was read more than once keeps its last reading.
        let data =
            recordings.all::<HostData>().into_iter().filter(|data| unfinished.contains(&data.submission));
        let data: BTreeMap<_, _> =
            data.map(|data| ((data.submission, data.buffer, data.offset), data)).collect();
        facts.host_data = data.into_values().collect();

        (facts.program_layouts, facts.pipeline_layouts, facts.set_layouts) =
            (objects.all(), objects.all(), objects.all());
    }

    /// The versions that unfinished submissions saw. `pages` are in the order in which they were written.
    fn stored_pages(
        &self,
        pages: Vec<Page>,
        used: &HashSet<ContentsId>,
        unfinished: &[SubmissionId],
    ) -> Vec<DescriptorPage> {
        let mut versions = BTreeMap::new();
        for page in pages {
            let key =
                if page.read.is_some() { Key::Buffer(page.key, page.layout) } else { Key::Table(page.key) };
            if let Some(&contents) = self.contents.get(&key).filter(|id| used.contains(id)) {
                versions.insert((contents, page.first_slot, page.since), page);
            }
        }
        let mut versions = versions.into_iter().peekable();
        let mut found = Vec::new();
        while let Some(((contents, first_slot, since), page)) = versions.next() {
            let later =
                versions.peek().map(|next| next.0).filter(|next| (next.0, next.1) == (contents, first_slot));
            let until = match page.read {
                Some(_) => SubmissionId(since.0.saturating_add(1)),
                None => later.map_or(EVER, |next| next.2),
            };
            if unfinished.get(unfinished.partition_point(|&id| id < since)).is_some_and(|&id| id < until) {
                let descriptors =
                    self.describe(page.layout, (first_slot..=u32::MAX).zip(unpack(&page.entries)));
                found.push(DescriptorPage {
                    contents,
                    since,
                    until,
                    read: page.read,
                    unknown: page.unknown,
                    descriptors,
                });
            }
        }
        found
    }
}
