//! Finds the resources in and beside a faulting range, as they stood at one submission.

use super::descriptors::viewed;
use super::incident::failure_time;
use super::objects::Objects;
use crate::format::model::*;
use crate::report::{Life, Relation};
use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};

const PAGE: u64 = 4096;
const KIB: u64 = 1024;
const MIB: u64 = 1024 * KIB;
const MOST_OVERLAPPING: usize = 16;
/// An overrun can jump over its neighbours, so more than the nearest one is kept.
const MOST_BELOW: usize = 8;
/// Besides those, of the resources that some descriptor leads to.
const MOST_BOUND_BELOW: usize = 32;
/// How many buffers that start below an address are tried for it.
const MOST_HOLDERS: usize = 64;
const MOST_LISTED: usize = 6;
const FARTHEST_NEIGHBOUR: u64 = 1 << 32;

/// Where a fault may have been, as the driver reported it.
#[derive(Clone, Copy)]
pub struct FaultRange {
    pub address: u64,
    pub lower: u64,
    pub upper: u64,
}

impl FaultRange {
    pub fn new(fault: &FaultAddress) -> Self {
        let (lower, upper) = fault.bounds();
        Self { address: fault.address.0, lower, upper }
    }

    pub fn masked(self) -> Self {
        let [address, lower, upper] =
            [self.address, self.lower, self.upper].map(|value| value & ADDRESS_MASK);
        Self { address, lower, upper }
    }
}

/// The span of host time in which a submission could use resources.
#[derive(Clone, Copy)]
pub struct Moment {
    pub submitted: Time,
    /// From then on the program was entitled to destroy them.
    pub released: Time,
}

impl Moment {
    pub fn of(submission: &Submission, facts: &Facts) -> Self {
        // A queue completes in order, so a wait for later work covers this submission too.
        let from_here =
            facts.submissions.iter().filter(|s| s.queue == submission.queue && s.id >= submission.id);
        let signalled = from_here.filter_map(|later| later.signalled).min();
        Self {
            submitted: submission.time,
            released: signalled.unwrap_or(Time(u64::MAX)).min(failure_time(facts)),
        }
    }

    /// For a fault that no submission can be blamed for.
    pub fn at(time: Time) -> Self {
        Self { submitted: time, released: time }
    }

    /// Milliseconds from the submission to `time`.
    pub fn until(self, time: Time) -> f64 {
        (i128::from(time.0) - i128::from(self.submitted.0)) as f64 / 1e6
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level {
    /// A buffer, an image or an acceleration structure.
    Resource,
    Memory,
    /// What the driver allocated for pipelines, pools and itself.
    Driver,
}

/// Addresses that one object held for a time.
#[derive(Clone, Copy)]
pub struct Extent<'a> {
    pub object: &'a Object,
    pub level: Level,
    pub base: GpuAddress,
    pub start: u64,
    pub end: u64,
    pub since: Time,
    /// When the object, or else what it is built on, was destroyed or the range unbound.
    ends: [Option<Time>; 3],
    has_memory: bool,
    /// It is a buffer over its whole memory block, in which tighter resources lie. Allocators make such buffers.
    pub spans_block: bool,
    in_a_descriptor: bool,
    /// If it is one binding of a sparse resource, the range of all of that.
    whole: Option<&'a AddressRange>,
}

impl Extent<'_> {
    pub fn size(&self) -> u64 {
        self.end - self.start
    }

    /// A binding decides whether an address was usable, but sizes and offsets are those of its resource.
    fn widened(self) -> Self {
        let Some(whole) = self.whole else { return self };
        let (start, end) = span(self.object, whole);
        Self { base: whole.base, start, end, ..self }
    }

    /// Whether it was usable throughout `moment` and, if not, why and since when.
    fn life(&self, moment: Moment) -> (Life, Option<Time>) {
        life_from(self.ends, moment)
    }

    /// Whether the memory beneath it is known to have stayed allocated throughout `moment`.
    pub fn kept_its_memory(&self, moment: Moment) -> bool {
        self.has_memory && self.ends[1].is_none_or(|freed| freed >= moment.released)
    }
}

fn life_from(ends: [Option<Time>; 3], moment: Moment) -> (Life, Option<Time>) {
    let causes = || ends.into_iter().zip([Life::Destroyed, Life::MemoryFreed, Life::Unbound]);
    let before = |limit: Time| causes().find(|(time, _)| time.is_some_and(|time| time < limit));
    match before(moment.submitted.min(moment.released)).or_else(|| before(moment.released)) {
        Some((time, life)) => (life, time),
        None => (Life::Alive, ends.into_iter().flatten().min()),
    }
}

/// Whether a resource was usable throughout `moment` and, if not, why and since when. It need have no address.
pub fn life(objects: &Objects, object: &Object, moment: Moment) -> (Life, Option<Time>) {
    let freed =
        beneath(objects, object).into_iter().flatten().filter_map(|(parent, _)| parent.destroyed).min();
    life_from([object.destroyed, freed, None], moment)
}

/// What a resource cannot outlive: its memory, or its buffer and that buffer's memory.
fn beneath<'a>(objects: &Objects<'a>, object: &Object) -> [Option<(&'a Object, Parent)>; 2] {
    // A sparse resource outlives the memory that is bound to it.
    let sole_parent = |object: &Object| match object.parents[..] {
        [parent] if !is_sparse(object) => Some((objects.get(parent.id)?, parent)),
        _ => None,
    };
    let parent = sole_parent(object);
    [parent, parent.and_then(|(parent, _)| sole_parent(parent))]
}

/// How a resource would explain a fault, most convincing first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fit {
    /// It held the address, and is gone.
    Freed,
    /// It is alive, and ends in the faulting page or the one before.
    JustPast,
    /// It is alive and holds the address.
    Inside,
    /// Memory of the driver's held the address, and is gone.
    FreedByDriver,
    /// It is alive, and ends not far below.
    Past,
    /// It is live memory that holds the address, but no resource in it does.
    InsideMemory,
    /// It is close enough to blame only if the command is known to use it.
    InReach,
    /// It is a neighbour and no more.
    Remote,
}

#[derive(Clone, Copy)]
pub struct Candidate<'a> {
    pub extent: Extent<'a>,
    pub life: Life,
    /// When it lost its addresses. One that counts as alive may have lost them later.
    pub until: Option<Time>,
    pub relation: Relation,
    pub distance: u64,
    pub fit: Fit,
}

/// A faulting range with its surroundings.
pub struct Site<'a> {
    /// Modulo 2^48, unless it is exact and its top bits are garbage.
    pub range: FaultRange,
    pub moment: Moment,
    /// Most likely first, judged by the address alone.
    pub candidates: Vec<Candidate<'a>>,
}

impl<'a> Site<'a> {
    /// The blamed candidate, then those that overlap the range, and the nearest on each side.
    pub fn notable(&self, blamed: Option<usize>) -> Vec<&Candidate<'a>> {
        let indices = || 0..self.candidates.len();
        let of = |relation| indices().filter(move |&index| self.candidates[index].relation == relation);
        let nearest = |relation| of(relation).min_by_key(|&index| self.candidates[index].distance);
        let mut listed: Vec<usize> = of(Relation::Contains).take(MOST_LISTED).chain(blamed).collect();
        // Beside an address that a resource explains, only close neighbours are of interest.
        let neighbours = [nearest(Relation::Before), nearest(Relation::After)].into_iter().flatten();
        listed.extend(neighbours.filter(|&index| match (blamed, &self.candidates[index]) {
            (Some(_), neighbour) => neighbour.fit <= Fit::Past,
            (None, neighbour) => neighbour.distance <= FARTHEST_NEIGHBOUR,
        }));
        listed.sort_by_key(|&index| (Some(index) != blamed, index));
        listed.dedup();
        listed.into_iter().map(|index| &self.candidates[index]).collect()
    }
}

pub struct AddressSpace<'a> {
    extents: Vec<Extent<'a>>,
    /// The extents that a descriptor can name by address, in the order of their starts. Each comes with the one that
    /// ends last among those up to it.
    addressable: Vec<(usize, usize)>,
    /// The bits above [`ADDRESS_MASK`] that a valid address can have.
    top_bits: HashSet<u64>,
}

/// A set of addresses that is quick to search.
pub struct Coverage<'s> {
    /// In order, each start with the furthest end of the ranges up to it.
    reach: Vec<(u64, u64)>,
    top_bits: &'s HashSet<u64>,
}

impl Coverage<'_> {
    pub fn contains(&self, address: GpuAddress) -> bool {
        let low = address.0 & ADDRESS_MASK;
        let started = &self.reach[..self.reach.partition_point(|&(start, _)| start <= low)];
        started.last().is_some_and(|&(_, end)| low < end)
            && self.top_bits.contains(&(address.0 & !ADDRESS_MASK))
    }
}

impl<'a> AddressSpace<'a> {
    pub fn new(facts: &'a Facts, objects: &Objects<'a>) -> Self {
        let mut extents = Vec::new();
        let (described, addresses) = descriptor_targets(facts, objects);
        let mut smallest_in: HashMap<ObjectId, u64> = HashMap::new();
        for object in &facts.objects {
            if let [parent] = object.parents[..] {
                let smallest = smallest_in.entry(parent.id).or_insert(object.size);
                *smallest = object.size.min(*smallest);
            }
        }
        for object in &facts.objects {
            let level = match object.object_type {
                _ if object.detail == (ObjectDetail::Reported { internal: true }) => Level::Driver,
                ObjectType::BUFFER
                | ObjectType::IMAGE
                | ObjectType::ACCELERATION_STRUCTURE
                | ObjectType::ACCELERATION_STRUCTURE_NV => Level::Resource,
                ObjectType::MEMORY => Level::Memory,
                _ => Level::Driver,
            };
            let beneath = if level == Level::Resource { beneath(objects, object) } else { [None; 2] };
            let parent = beneath[0];
            let freed = beneath.into_iter().flatten().filter_map(|(parent, _)| parent.destroyed).min();
            let has_memory =
                beneath.into_iter().flatten().any(|(parent, _)| parent.object_type == ObjectType::MEMORY);
            let inherited = parent.filter(|_| object.ranges.is_empty()).and_then(|(parent, link)| {
                let whole = parent.ranges.first()?;
                let base = GpuAddress(whole.base.0.wrapping_add(link.offset));
                Some(AddressRange { base, size: object.size, bound: link.bound, ..*whole })
            });
            let spans_block = object.object_type == ObjectType::BUFFER
                && parent.is_some_and(|(memory, link)| {
                    (link.offset == 0 && memory.size > 0 && object.size >= memory.size - memory.size / 16)
                        && smallest_in.get(&memory.id).is_some_and(|&smallest| smallest < object.size / 2)
                });
            let largest = object.ranges.iter().max_by_key(|range| range.size).filter(|_| is_sparse(object));
            for range in object.ranges.iter().chain(&inherited) {
                let (start, end) = span(object, range);
                let whole = largest.filter(|largest| {
                    let (first, last) = span(object, largest);
                    largest.size > range.size && first <= start && end <= last
                });
                // An address that the program asked for was the object's before it asked.
                let since = if range.reported { range.bound } else { object.created };
                let ends = [object.destroyed, freed, range.unbound];
                let next_address = addresses.get(addresses.partition_point(|&address| address < start));
                let in_a_descriptor =
                    described.contains(&object.id) || next_address.is_some_and(|&address| address < end);
                extents.push(Extent {
                    spans_block,
                    in_a_descriptor,
                    object,
                    level,
                    base: range.base,
                    start,
                    end,
                    since,
                    ends,
                    has_memory,
                    whole,
                });
            }
        }
        extents.retain(|extent| extent.size() > 0);
        let bases = extents.iter().map(|extent| extent.base.0).chain([0, u64::MAX]);
        Self {
            top_bits: bases.map(|base| base & !ADDRESS_MASK).collect(),
            addressable: addressable(&extents),
            extents,
        }
    }

    /// The buffers and acceleration structures that held an address, each with the offset of that in it. The live ones
    /// come first, and among them the tightest.
    pub fn holders(&self, address: GpuAddress, moment: Moment) -> Vec<(&'a Object, u64)> {
        let address = address.0 & ADDRESS_MASK;
        let started = &self.addressable
            [..self.addressable.partition_point(|&(at, _)| self.extents[at].start <= address)];
        let open = started.iter().rev().take_while(|&&(_, furthest)| address < self.extents[furthest].end);
        let tried =
            open.take(MOST_HOLDERS).map(|&(at, _)| at).chain(started.last().map(|&(_, furthest)| furthest));
        let holds = |extent: &&Extent| address < extent.end && extent.since <= moment.submitted;
        let mut found = Vec::from_iter(tried.map(|at| &self.extents[at]).filter(holds));
        found.sort_by_key(|extent| {
            let (life, until) = extent.life(moment);
            let freed = until.filter(|_| life != Life::Alive);
            (freed.is_some(), extent.spans_block, Reverse(freed), extent.size())
        });
        found.into_iter().map(|extent| (extent.object, address - extent.widened().start)).collect()
    }

    pub fn holder(&self, address: GpuAddress, moment: Moment) -> Option<(&'a Object, u64)> {
        self.holders(address, moment).first().copied()
    }

    /// The addresses that objects of one level had got by `time`, and kept throughout `moment`.
    pub fn coverage(&self, level: Level, moment: Moment, time: Time) -> Coverage<'_> {
        let is_live = |e: &&Extent| e.level == level && e.since <= time && e.life(moment).0 == Life::Alive;
        let mut reach: Vec<_> = self.extents.iter().filter(is_live).map(|e| (e.start, e.end)).collect();
        reach.sort_unstable();
        let mut furthest = 0;
        for (_, end) in &mut reach {
            furthest = furthest.max(*end);
            *end = furthest;
        }
        Coverage { reach, top_bits: &self.top_bits }
    }

    pub fn locate(&self, fault: &FaultAddress, moment: Moment) -> Site<'a> {
        let range = FaultRange::new(fault);
        // Cut to 48 bits, a pointer of garbage could pass for null or for a resource's.
        if fault.precision == 1 && !self.top_bits.contains(&(range.address & !ADDRESS_MASK)) {
            return Site { range, moment, candidates: Vec::new() };
        }
        let range = range.masked();
        let site = self.survey(range, moment, |candidate| candidate.extent.since <= moment.submitted);
        if site.candidates.first().is_some_and(|best| best.fit <= Fit::Inside) {
            return site;
        }
        // Work that waits can be handed a resource after its submission. One that holds the address
        // and is alive would not have faulted, so it came after the fault.
        self.survey(range, moment, |Candidate { extent, life, relation, .. }| {
            let successor = (*life, *relation) == (Life::Alive, Relation::Contains);
            extent.since <= moment.submitted || (extent.since < moment.released && !successor)
        })
    }

    fn survey(&self, range: FaultRange, moment: Moment, admit: impl Fn(&Candidate) -> bool) -> Site<'a> {
        let (mut overlapping, mut below, mut above) = (Vec::new(), Vec::new(), Vec::new());
        let mut bound_below = Vec::new();
        for candidate in
            self.extents.iter().map(|&extent| Candidate::new(extent, range, moment)).filter(admit)
        {
            let Extent { level, whole, in_a_descriptor, .. } = candidate.extent;
            let neighbour = candidate.life == Life::Alive && level != Level::Driver && whole.is_none();
            match candidate.relation {
                Relation::Contains => keep_best(&mut overlapping, candidate, MOST_OVERLAPPING),
                Relation::Before if neighbour => {
                    keep_best(&mut below, candidate, MOST_BELOW);
                    if in_a_descriptor && candidate.fit != Fit::Remote {
                        keep_best(&mut bound_below, candidate, MOST_BOUND_BELOW);
                    }
                }
                Relation::After if neighbour => keep_best(&mut above, candidate, 1),
                _ => {}
            }
        }
        bound_below.retain(|bound| below.iter().all(|near| near.extent.object.id != bound.extent.object.id));
        let mut candidates = [overlapping, below, bound_below, above].concat();
        // Beside a tighter resource, a buffer over the whole block says no more than the block does.
        let block = |c: &Candidate| c.extent.object.parents.first().map(|parent| parent.id);
        let is_tight = |c: &&Candidate| c.fit <= Fit::Inside && !c.extent.spans_block;
        let explained: HashSet<_> = candidates.iter().filter(is_tight).filter_map(block).collect();
        for candidate in candidates.iter_mut().filter(|c| c.extent.spans_block && c.fit == Fit::Inside) {
            if block(candidate).is_some_and(|block| explained.contains(&block)) {
                candidate.fit = Fit::InsideMemory;
            }
        }
        candidates.sort_by_key(Candidate::rank);
        // A resource says more than the memory beneath it, when both lie on the same side.
        let parents = |c: &Candidate<'a>| {
            let relation = c.relation as u8;
            c.extent.object.parents.first().map(|parent| (parent.id, relation))
        };
        let covered: HashSet<_> = candidates.iter().filter_map(parents).collect();
        candidates.retain(|c| {
            c.extent.level != Level::Memory || !covered.contains(&(c.extent.object.id, c.relation as u8))
        });
        Site { range, moment, candidates }
    }
}

/// The resources that descriptors name, and in order the addresses that they name.
fn descriptor_targets(facts: &Facts, objects: &Objects) -> (HashSet<ObjectId>, Vec<u64>) {
    let (mut resources, mut addresses) = (HashSet::new(), Vec::new());
    for run in
        facts.descriptor_pages.iter().flat_map(|page| page.descriptors.chunk_by(|a, b| a.target == b.target))
    {
        match run[0].target {
            DescriptorTarget::Object(id) => resources.extend(viewed(objects, id).map(|resource| resource.id)),
            DescriptorTarget::Address(address) => addresses.push(address.0 & ADDRESS_MASK),
            DescriptorTarget::Null | DescriptorTarget::Absent(_) => {}
        }
    }
    addresses.sort_unstable();
    (resources, addresses)
}

fn addressable(extents: &[Extent]) -> Vec<(usize, usize)> {
    let fits = |&at: &usize| {
        extents[at].level == Level::Resource && extents[at].object.object_type != ObjectType::IMAGE
    };
    let mut order = Vec::from_iter((0..extents.len()).filter(fits));
    order.sort_by_key(|&at| extents[at].start);
    let mut furthest = order.first().copied().unwrap_or(0);
    let with_furthest = |at| {
        furthest = std::cmp::max_by_key(furthest, at, |&one| extents[one].end);
        (at, furthest)
    };
    order.into_iter().map(with_furthest).collect()
}

/// The start and the end of one of the object's ranges.
fn span(object: &Object, range: &AddressRange) -> (u64, u64) {
    // Drivers report a buffer's size rounded up to its alignment.
    let exact = object.object_type == ObjectType::BUFFER && object.size > 0;
    let size = if exact { range.size.min(object.size) } else { range.size };
    let start = range.base.0 & ADDRESS_MASK;
    (start, start + size.min(ADDRESS_MASK))
}

fn is_sparse(object: &Object) -> bool {
    const SPARSE_BINDING: u32 = 1;
    matches!(object.detail, ObjectDetail::Buffer { flags, .. } | ObjectDetail::Image { flags, .. } if flags & SPARSE_BINDING != 0)
}

/// Adds `new` to a sorted list of at most `limit` candidates, with each object once.
fn keep_best<'a>(list: &mut Vec<Candidate<'a>>, new: Candidate<'a>, limit: usize) {
    let rank = new.rank();
    if list.len() == limit && list.last().is_some_and(|worst| worst.rank() <= rank) {
        return;
    }
    if let Some(twin) = list.iter().position(|old| old.extent.object.id == new.extent.object.id) {
        if list[twin].rank() <= rank {
            return;
        }
        list.remove(twin);
    }
    list.insert(list.partition_point(|old| old.rank() <= rank), new);
    list.truncate(limit);
}

impl<'a> Candidate<'a> {
    fn new(extent: Extent<'a>, range: FaultRange, moment: Moment) -> Self {
        let (life, until) = extent.life(moment);
        // A driver that reports more bits than it promises, as Mali does, means them.
        let exact = range.address != range.lower;
        let (lower, upper) = if exact { (range.address, range.address) } else { (range.lower, range.upper) };
        let (relation, distance) = match () {
            () if extent.end <= lower => (Relation::Before, lower - extent.end),
            () if extent.start > upper => (Relation::After, extent.start - upper - 1),
            () => (Relation::Contains, 0),
        };
        let size = extent.size();
        let fit = match (relation, extent.level) {
            (Relation::Contains, Level::Driver) if life != Life::Alive => Fit::FreedByDriver,
            (Relation::Contains, _) if life != Life::Alive => Fit::Freed,
            (Relation::Contains, Level::Resource) if extent.end <= upper => Fit::JustPast,
            (Relation::Contains, Level::Resource) => Fit::Inside,
            (Relation::Contains, _) => Fit::InsideMemory,
            (Relation::Before, Level::Resource) if distance < PAGE => Fit::JustPast,
            (Relation::Before, _) if distance <= size.clamp(64 * KIB, 16 * MIB) => Fit::Past,
            (Relation::Before, _) if distance <= (4 * size).max(16 * MIB) => Fit::InReach,
            (Relation::After, _) if distance <= 64 * KIB => Fit::InReach,
            _ => Fit::Remote,
        };
        Self { extent: extent.widened(), life, until, relation, distance, fit }
    }

    fn rank(&self) -> impl Ord + use<> {
        let Extent { object, level, end, spans_block, .. } = self.extent;
        // Of those that held an address in turn, the last is likeliest to be remembered by a pointer.
        let freed = self.until.filter(|_| self.life != Life::Alive);
        (self.fit, level, spans_block, self.distance, Reverse(freed), object.name.is_empty(), Reverse(end))
    }
}
