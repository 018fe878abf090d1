//! Finds what a set held in a submission, and the resource behind a descriptor.

use super::Scene;
use super::address_space::Moment;
use super::budget::Budget;
use super::objects::Objects;
use crate::format::model::*;
use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

/// How many descriptors, pages and sets may be looked at, beyond a share for each descriptor and command.
const SPARE_BUDGET: usize = 16_000_000;

pub struct Descriptors<'a> {
    set_layouts: HashMap<LayoutId, &'a SetLayout>,
    pipeline_layouts: HashMap<LayoutId, &'a PipelineLayout>,
    program_layouts: HashMap<ObjectId, LayoutId>,
    histories: HashMap<ContentsId, History<'a>>,
    /// By contents, and by how many changes came before.
    tables: RefCell<HashMap<(ContentsId, usize), Rc<Table<'a>>>>,
    pub budget: Budget,
}

#[derive(Default)]
struct History<'a> {
    /// In the order of their first descriptors.
    pages: Vec<Page<'a>>,
    /// The submissions at which a page starts or stops to hold, rising.
    changes: Vec<SubmissionId>,
}

#[derive(Clone, Copy)]
pub struct Page<'a> {
    /// Among the dump's pages.
    pub index: usize,
    pub facts: &'a DescriptorPage,
    elements: u64,
}

/// A set's contents in one submission.
#[derive(Default)]
pub struct Table<'a> {
    /// In the order of their first descriptors, with the empty ones first.
    pub pages: Vec<Page<'a>>,
    pub elements: u64,
    /// How many more may have been written.
    pub unknown: u64,
    /// When it was read from a descriptor buffer.
    pub read: Option<Time>,
}

/// Where a descriptor points.
#[derive(Clone, Copy)]
pub struct Target<'a> {
    pub resource: &'a Object,
    /// The offset and the size of the part of a buffer that is bound.
    pub part: Option<(u64, u64)>,
}

impl<'a> Descriptors<'a> {
    pub fn new(facts: &'a Facts) -> Self {
        let mut histories: HashMap<_, History> = HashMap::new();
        for (index, page) in facts.descriptor_pages.iter().enumerate() {
            let history = histories.entry(page.contents).or_default();
            let elements = page.descriptors.iter().map(|descriptor| u64::from(descriptor.count)).sum();
            history.pages.push(Page { index, facts: page, elements });
            history.changes.extend([page.since, page.until]);
        }
        for History { pages, changes } in histories.values_mut() {
            pages.sort_by_key(Page::start);
            changes.sort_unstable();
            changes.dedup();
        }
        let size: usize = facts.descriptor_pages.iter().map(|page| page.descriptors.len()).sum();
        let commands: usize = facts.recordings.iter().map(|recording| recording.commands.len()).sum();
        Self {
            set_layouts: facts.set_layouts.iter().map(|layout| (layout.id, layout)).collect(),
            pipeline_layouts: facts.pipeline_layouts.iter().map(|layout| (layout.id, layout)).collect(),
            program_layouts: facts
                .program_layouts
                .iter()
                .map(|known| (known.program, known.layout))
                .collect(),
            histories,
            tables: RefCell::default(),
            budget: Budget::new(4 * size + 32 * commands + SPARE_BUDGET),
        }
    }

    pub fn table(&self, contents: ContentsId, submission: SubmissionId) -> Rc<Table<'a>> {
        let Some(History { pages, changes }) = self.histories.get(&contents) else { return Rc::default() };
        let gather = || {
            /// A table stays in memory, so it costs more than a look.
            const PAGE_COST: usize = 4;
            let pages = if self.budget.spend(PAGE_COST * pages.len()) { &pages[..] } else { &[] };
            let pages = Vec::from_iter(pages.iter().filter(|page| page.facts.holds_for(submission)).copied());
            Rc::new(Table {
                elements: pages.iter().map(|page| page.elements).sum(),
                unknown: pages.iter().map(|page| u64::from(page.facts.unknown)).sum(),
                read: pages.iter().filter_map(|page| page.facts.read).max(),
                pages,
            })
        };
        let version = changes.partition_point(|&change| change <= submission);
        self.tables.borrow_mut().entry((contents, version)).or_insert_with(gather).clone()
    }

    pub fn pipeline_layout(&self, id: LayoutId) -> Option<&'a PipelineLayout> {
        self.pipeline_layouts.get(&id).copied()
    }

    pub fn layout_of(&self, program: &Object) -> Option<&'a PipelineLayout> {
        self.pipeline_layout(*self.program_layouts.get(&program.id)?)
    }

    pub fn set_layout(&self, binding: &SetBinding) -> Option<&'a SetLayout> {
        self.set_layouts
            .get(self.pipeline_layout(binding.layout)?.sets.get(binding.number as usize)?)
            .copied()
    }
}

impl Page<'_> {
    fn start(&self) -> Option<(u32, u32)> {
        self.facts.descriptors.first().map(|first| (first.binding, first.element))
    }
}

impl Table<'_> {
    pub fn get(&self, binding: u32, element: u32) -> Option<Descriptor> {
        let started = self.pages.partition_point(|page| page.start() <= Some((binding, element)));
        find(&self.pages[..started].last()?.facts.descriptors, binding, element)
    }
}

/// One element, among descriptors that are in order.
pub fn find(descriptors: &[Descriptor], binding: u32, element: u32) -> Option<Descriptor> {
    let started = descriptors.partition_point(|known| (known.binding, known.element) <= (binding, element));
    let run = descriptors[..started].last().filter(|run| run.binding == binding)?;
    (element.wrapping_sub(run.element) < run.count).then_some(Descriptor { element, count: 1, ..*run })
}

/// The buffer or image behind a view, or else the object itself.
pub fn viewed<'a>(objects: &Objects<'a>, id: ObjectId) -> Option<&'a Object> {
    let object = objects.get(id)?;
    match object.object_type {
        ObjectType::IMAGE_VIEW | ObjectType::BUFFER_VIEW => objects.get(object.parents.first()?.id),
        _ => Some(object),
    }
}

/// `None` for a null descriptor, and for one whose resource the dump lacks.
pub fn target<'a>(scene: &Scene<'a>, descriptor: &Descriptor, moment: Moment) -> Option<Target<'a>> {
    let (resource, offset) = match descriptor.target {
        DescriptorTarget::Null | DescriptorTarget::Absent(_) => return None,
        DescriptorTarget::Object(id) => {
            let resource = viewed(&scene.objects, id)?;
            (resource, (resource.id == id).then_some(descriptor.offset))
        }
        DescriptorTarget::Address(address) => {
            let (resource, offset) = scene.space.holder(address, moment)?;
            (resource, Some(offset.saturating_add(descriptor.offset)))
        }
    };
    let size = |offset| match descriptor.range {
        u64::MAX => resource.size.saturating_sub(offset),
        range => range,
    };
    let offset = offset.filter(|_| resource.object_type == ObjectType::BUFFER);
    Some(Target { resource, part: offset.map(|offset| (offset, size(offset))) })
}
