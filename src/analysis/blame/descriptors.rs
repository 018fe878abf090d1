//! Follows a command's descriptors to the site of a fault, and to resources that were destroyed.
//!
//! A table can have a million entries and be bound for thousands of commands. So each page is searched once for the
//! few descriptors that may matter, those are weighed once for each submission, and a command looks only at the best.

use super::leads::{Lead, Tracker};
use crate::analysis::reconstruct::Scene;
use crate::analysis::reconstruct::address_space::{self, Candidate, Fit, Level, Moment, Site};
use crate::analysis::reconstruct::bound_sets::{BoundSet, Entry};
use crate::analysis::reconstruct::descriptors::{Page, Target, target, viewed};
use crate::analysis::reconstruct::host_data::lateness;
use crate::analysis::reconstruct::steps::Step;
use crate::format::model::*;
use crate::report::Life;
use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;

const MOST_PER_BINDING: usize = 8;
const MOST_PER_SET: usize = 256;
const MOST_POINTERS: usize = 8;
const MOST_LINKS: usize = 32;
/// What it costs to look a descriptor's resource up.
const LOOK_UP: usize = 4;

/// A descriptor whose resource was gone while the command could use it.
#[derive(Clone)]
pub struct Stale<'a> {
    pub entry: Entry,
    pub resource: &'a Object,
    pub life: Life,
    pub since: Time,
}

/// What a command's descriptors lead to, the most telling first.
#[derive(Default)]
pub struct Links<'a> {
    pub leads: Vec<Lead<'a>>,
    pub stale: Vec<Stale<'a>>,
}

/// The descriptors of a table that matter in one submission.
#[derive(Default)]
struct Shortlist {
    descriptors: Vec<Descriptor>,
    uniforms: Vec<Descriptor>,
}

/// What is known of one submission.
struct Context<'a> {
    submission: &'a Submission,
    site: Option<Rc<Site<'a>>>,
    /// Worked out when the first set is met.
    moment: Option<Moment>,
    shortlists: HashMap<ContentsId, Rc<Shortlist>>,
    /// By buffer and offset: when that was read, and each pointer to the site with its place in it.
    pointers: HashMap<(ObjectId, u64), (Time, Pointers<'a>)>,
}

type Pointers<'a> = Vec<(u64, Lead<'a>)>;

pub struct Linker<'a, 's> {
    scene: &'s Scene<'a>,
    fault: Option<&'s FaultAddress>,
    /// The resources at any of the sites, each with how far the fault lies after its start.
    near: HashMap<ObjectId, u64>,
    /// By page.
    notable: HashMap<usize, Rc<[Descriptor]>>,
    context: Option<Context<'a>>,
}

impl<'a, 's> Linker<'a, 's> {
    /// `sites` are all those that will be passed to [`Linker::begin`].
    pub fn new(scene: &'s Scene<'a>, fault: Option<&'s FaultAddress>, sites: &[Rc<Site<'a>>]) -> Self {
        let near = sites.iter().flat_map(|site| {
            let plausible = site.candidates.iter().filter(|candidate| candidate.fit != Fit::Remote);
            plausible.map(|Candidate { extent, .. }| {
                (extent.object.id, site.range.address.saturating_sub(extent.start))
            })
        });
        Self { scene, fault, near: near.collect(), notable: HashMap::new(), context: None }
    }

    pub fn begin(&mut self, submission: &'a Submission, site: Option<Rc<Site<'a>>>) {
        let (shortlists, pointers) = Default::default();
        self.context = Some(Context { submission, site, moment: None, shortlists, pointers });
    }

    pub fn links(&mut self, step: &Step, sets: &[BoundSet<'a>]) -> Links<'a> {
        let mut links = Links::default();
        let Some(mut context) = self.context.take_if(|_| !sets.is_empty()) else { return links };
        if let Some(moment) = context.moment.or_else(|| self.prepare(&mut context)) {
            sets.iter().for_each(|set| self.add_set(&mut links, &mut context, moment, step, set));
        }
        if let Some(site) = &context.site {
            links
                .leads
                .sort_by_key(|lead| (lead.strength(site), lead.entry().map(|e| e.reach), lead.candidate));
        }
        links.stale.sort_by_key(|stale| (stale.entry.reach, stale.entry.is_partially_bound, stale.since));
        links.leads.truncate(MOST_LINKS);
        links.stale.truncate(MOST_LINKS);
        self.context = Some(context);
        links
    }

    fn prepare(&self, context: &mut Context<'a>) -> Option<Moment> {
        let Scene { facts, incident, objects, descriptors, saved, .. } = self.scene;
        let submission = context.submission;
        let mut moment =
            descriptors.budget.spend(facts.submissions.len() / 16).then(|| Moment::of(submission, facts))?;
        // What a program tears down once its work stands still did not make that stand still.
        if let Some(stall) = incident.stall {
            moment.released =
                moment.released.min(Time(incident.time.0.saturating_sub(stall)).max(moment.submitted));
        }
        context.moment = Some(moment);
        let Some(site) = &context.site else { return Some(moment) };
        let tracker = Tracker::new(site, objects, submission.time);
        for data in saved.of(submission.id).take_while(|data| descriptors.budget.spend(data.bytes.len() / 8))
        {
            let words = (0..).step_by(8).zip(data.bytes.as_chunks().0);
            let mut found = Vec::from_iter(
                words.filter_map(|(at, &word)| Some((at, tracker.follow_stored(u64::from_le_bytes(word))?))),
            );
            found.sort_by_key(|(_, lead)| (lead.strength(site), lead.candidate));
            found.truncate(MOST_POINTERS);
            if !found.is_empty() {
                context.pointers.insert((data.buffer, data.offset), (data.read, found));
            }
        }
        Some(moment)
    }

    fn add_set(
        &mut self,
        links: &mut Links<'a>,
        context: &mut Context<'a>,
        moment: Moment,
        step: &Step,
        set: &BoundSet<'a>,
    ) {
        let scene = self.scene;
        let site = context.site.as_deref();
        let shortlist = match set.command.source {
            SetSource::Pushed => Rc::new(self.shortlist(set.pushed.iter(), site, moment)),
            SetSource::Unknown => return,
            SetSource::Set | SetSource::Buffer => {
                let of_table = || {
                    let pages = set.table.pages.iter().take_while(|_| scene.descriptors.budget.spend(1));
                    let notable = Vec::from_iter(pages.map(|page| self.notable(page)));
                    Rc::new(self.shortlist(notable.iter().flat_map(|page| page.iter()), site, moment))
                };
                context.shortlists.entry(set.command.contents).or_insert_with(of_table).clone()
            }
        };
        let uniforms = if context.pointers.is_empty() { &[][..] } else { &shortlist.uniforms };
        if shortlist.descriptors.is_empty() && uniforms.is_empty() {
            return;
        }
        let uses = scene.uses.of(scene.commands(), step);
        // A dynamic offset takes a pass over the layout.
        let dynamic = set.layout.filter(|_| !set.command.dynamic_offsets.is_empty());
        let cost = LOOK_UP + dynamic.map_or(0, |layout| layout.bindings.len() / 16);
        let is_affordable = |_: &Descriptor| scene.descriptors.budget.spend(cost);
        if !scene.descriptors.budget.spend(uses.bindings.len()) {
            return;
        }
        // The shortlist may lack the very element that the shader names.
        let mut descriptors =
            Vec::from_iter(set.named(&uses).take(MOST_PER_SET).chain(shortlist.descriptors.iter().copied()));
        descriptors.sort_by_key(|descriptor| (descriptor.binding, descriptor.element));
        descriptors.dedup_by_key(|descriptor| (descriptor.binding, descriptor.element));
        let late = |read| lateness(scene, moment, read);
        for descriptor in descriptors.into_iter().take_while(is_affordable) {
            let entry = set.entry(&descriptor, &uses);
            let Some(target) = target(scene, &entry.descriptor, moment) else { continue };
            if let Some((candidate, fault)) =
                site.and_then(|site| self.candidate(site, target)).zip(self.fault)
            {
                let late = set.table.read.and_then(late);
                links.leads.push(Lead::bound(entry.clone(), target.part, candidate, fault, late));
            }
            if let (life @ (Life::Destroyed | Life::MemoryFreed), Some(since)) =
                address_space::life(&scene.objects, target.resource, moment)
            {
                links.stale.push(Stale { entry, resource: target.resource, life, since });
            }
        }
        for descriptor in uniforms.iter().copied().take_while(is_affordable) {
            let entry = set.entry(&descriptor, &uses);
            let Some(Target { resource, part: Some((offset, size)) }) =
                target(scene, &entry.descriptor, moment)
            else {
                continue;
            };
            let Some((read, pointers)) = context.pointers.get(&(resource.id, offset)) else { continue };
            let inside = pointers.iter().filter(|(at, _)| at + 8 <= size);
            links.leads.extend(inside.map(|(at, lead)| lead.stored_in(entry.clone(), *at, late(*read))));
        }
    }

    /// Those of a page that may matter in some submission. Of neighbours in one buffer, the nearest stands for all.
    fn notable(&mut self, page: &Page<'a>) -> Rc<[Descriptor]> {
        let (objects, near) = (&self.scene.objects, &self.near);
        let search = || {
            let mut found: Vec<Descriptor> = Vec::new();
            let mut last = None;
            for descriptor in &page.facts.descriptors {
                let id = match descriptor.target {
                    DescriptorTarget::Object(id) if !is_uniform(descriptor) => id,
                    DescriptorTarget::Null | DescriptorTarget::Absent(_) => continue,
                    _ => {
                        found.push(*descriptor);
                        continue;
                    }
                };
                let (matters, fault) = match last {
                    Some((known, verdict)) if known == id => verdict,
                    _ => {
                        let lineage =
                            viewed(objects, id).map(|resource| objects.lineage(resource)).unwrap_or_default();
                        let is_near = |object: &Object| {
                            object.object_type != ObjectType::MEMORY && near.contains_key(&object.id)
                        };
                        let matters =
                            lineage.iter().any(|object| object.destroyed.is_some() || is_near(object));
                        last.insert((id, (matters, near.get(&id).copied().unwrap_or(0)))).1
                    }
                };
                let gap = |descriptor: &Descriptor| gap((descriptor.offset, descriptor.range), fault);
                match found.last_mut() {
                    _ if !matters => {}
                    Some(twin) if (twin.binding, twin.target) == (descriptor.binding, descriptor.target) => {
                        *twin = std::cmp::min_by_key(*twin, *descriptor, gap);
                    }
                    _ => found.push(*descriptor),
                }
            }
            Rc::from(found)
        };
        self.notable.entry(page.index).or_insert_with(search).clone()
    }

    fn shortlist<'d>(
        &self,
        descriptors: impl Iterator<Item = &'d Descriptor>,
        site: Option<&Site<'a>>,
        moment: Moment,
    ) -> Shortlist {
        let scene = self.scene;
        let (mut best, mut uniforms) = (BTreeMap::<u32, Vec<_>>::new(), Vec::new());
        for descriptor in descriptors.take_while(|_| scene.descriptors.budget.spend(LOOK_UP)) {
            let Some(target) = target(scene, descriptor, moment) else { continue };
            if is_uniform(descriptor) && uniforms.len() < MOST_PER_SET {
                uniforms.push(*descriptor);
            }
            let candidate = site.and_then(|site| self.candidate(site, target));
            if candidate.is_none()
                && address_space::life(&scene.objects, target.resource, moment).0 == Life::Alive
            {
                continue;
            }
            let fault = self.near.get(&target.resource.id).copied();
            let rank = (
                candidate.unwrap_or(usize::MAX),
                target.part.zip(fault).map(|(part, fault)| gap(part, fault)),
            );
            let list = best.entry(descriptor.binding).or_default();
            list.insert(list.partition_point(|(other, _)| *other <= rank), (rank, *descriptor));
            list.truncate(MOST_PER_BINDING);
        }
        let mut all = Vec::from_iter(best.into_values().flatten());
        all.sort_by_key(|(rank, _)| *rank);
        Shortlist {
            descriptors: all.into_iter().take(MOST_PER_SET).map(|(_, found)| found).collect(),
            uniforms,
        }
    }

    /// Sharing an allocation with the faulting resource is no lead.
    fn candidate(&self, site: &Site, Target { resource, .. }: Target) -> Option<usize> {
        let buffer = resource.parents.first().map(|parent| parent.id);
        site.candidates.iter().position(|Candidate { extent, fit, .. }| {
            (*fit != Fit::Remote && extent.level == Level::Resource)
                && (extent.object.id == resource.id || Some(extent.object.id) == buffer)
        })
    }
}

fn is_uniform(descriptor: &Descriptor) -> bool {
    matches!(
        descriptor.descriptor_type,
        DescriptorType::UNIFORM_BUFFER | DescriptorType::UNIFORM_BUFFER_DYNAMIC
    )
}

/// How far `fault` lies outside a part of a buffer; 0 if it is inside.
fn gap((offset, size): (u64, u64), fault: u64) -> u64 {
    offset.saturating_sub(fault).max(fault.saturating_add(1).saturating_sub(offset.saturating_add(size)))
}
