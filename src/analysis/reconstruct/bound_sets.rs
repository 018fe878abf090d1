//! Replays the commands that bind descriptor sets, by the specification's "Pipeline Layout Compatibility".

use super::Scene;
use super::descriptors::{self, Descriptors, Table};
use super::shader_uses::Uses;
use super::steps::{Event, Step};
use crate::format::model::*;
use std::collections::BTreeMap;
use std::fmt;
use std::rc::Rc;

/// More than any device has.
const MOST_SETS: u32 = 64;
const MOST_PUSHED: usize = 1024;
/// `VkPipelineBindPoint`.
const GRAPHICS: i32 = 0;
const COMPUTE: i32 = 1;
const RAY_TRACING: i32 = 1_000_165_000;
/// `VkDescriptorBindingFlagBits`.
const PARTIALLY_BOUND: u32 = 0x4;

#[derive(Clone)]
pub struct BoundSet<'a> {
    /// The last command that bound it, or pushed to it.
    pub command: &'a SetBinding,
    pub layout: Option<&'a SetLayout>,
    /// Empty for a set that was pushed.
    pub table: Rc<Table<'a>>,
    /// What all the pushes that still hold have written, one element each and in order.
    pub pushed: Rc<Vec<Descriptor>>,
}

/// Whether a command's shaders reach a descriptor, the surest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reach {
    /// Their code reads or writes this very element.
    Certain,
    /// They use its binding, but compute the index or only ask for a size.
    Possible,
    /// Their code is not known.
    Unknown,
    Never,
}

/// A descriptor of a bound set, with what the command's shaders do with it.
#[derive(Clone, PartialEq)]
pub struct Entry {
    pub set: u32,
    /// One element, with its dynamic offset added.
    pub descriptor: Descriptor,
    pub name: Option<Rc<str>>,
    pub reach: Reach,
    pub reads: bool,
    pub writes: bool,
    pub in_array: bool,
    /// It need not be valid unless a shader really gets to the access.
    pub is_partially_bound: bool,
}

/// The sets that are bound while one submission's steps are replayed.
pub struct Binder<'a, 's> {
    scene: &'s Scene<'a>,
    submission: SubmissionId,
    /// By bind point and number.
    sets: BTreeMap<(i32, u32), BoundSet<'a>>,
}

impl<'a, 's> Binder<'a, 's> {
    pub fn new(scene: &'s Scene<'a>, submission: SubmissionId) -> Self {
        Self { scene, submission, sets: BTreeMap::new() }
    }

    pub fn apply(&mut self, event: Event<'a>) {
        match event {
            // A command buffer inherits nothing, and a secondary one leaves its primary nothing.
            Event::Enter | Event::Leave => self.sets.clear(),
            Event::Binding(call) if call.command_type.name.starts_with("vkCmdBindResourceHeap") => {
                self.sets.clear()
            }
            Event::BindSet(command) => self.bind(command),
            _ => {}
        }
    }

    /// The sets that a step's shaders can see.
    pub fn sets(&self, step: &Step) -> Vec<BoundSet<'a>> {
        let descriptors = &self.scene.descriptors;
        if self.sets.is_empty() || !descriptors.budget.spend(self.sets.len()) {
            return Vec::new();
        }
        let programs = self.scene.commands().programs(step);
        let point = match step.class() {
            Some(CommandClass::Draw) => GRAPHICS,
            Some(CommandClass::Dispatch) => COMPUTE,
            Some(CommandClass::TraceRays) => RAY_TRACING,
            Some(CommandClass::Generated) => {
                match programs.first().and_then(|program| program.stages().first()).map(|first| first.stage) {
                    Some(0x20) => COMPUTE,
                    Some(0x100..=0x2000) => RAY_TRACING,
                    _ => GRAPHICS,
                }
            }
            _ => return Vec::new(),
        };
        let fits = |set: &&BoundSet| {
            let bound_with = descriptors.pipeline_layout(set.command.layout);
            let fits_program = |program: &&Object| {
                let both = bound_with.zip(descriptors.layout_of(program));
                both.is_none_or(|(one, other)| have_same_sets(one, other, set.command.number))
            };
            programs.is_empty() || programs.iter().any(fits_program)
        };
        self.sets.range((point, 0)..=(point, u32::MAX)).map(|(_, set)| set).filter(fits).cloned().collect()
    }

    fn bind(&mut self, command: &'a SetBinding) {
        let descriptors = &self.scene.descriptors;
        let (point, number) = (command.bind_point, command.number);
        if !matches!(point, GRAPHICS | COMPUTE | RAY_TRACING) || number >= MOST_SETS {
            return;
        }
        if !descriptors.budget.spend(self.sets.len()) {
            return self.sets.clear();
        }
        let holds = |set: &BoundSet| is_compatible(descriptors, set.command, command.layout);
        let before = self.sets.remove(&(point, number));
        let disturbs_higher = before.as_ref().is_some_and(|before| !holds(before));
        self.sets.retain(|&(other_point, other), set| {
            use SetSource::{Buffer, Set};
            // Sets and descriptor buffers replace each other.
            let is_other_kind = matches!((set.command.source, command.source), (Set, Buffer) | (Buffer, Set));
            other_point != point
                || (!is_other_kind && if other < number { holds(set) } else { !disturbs_higher })
        });
        let (mut table, mut pushed) = (descriptors.table(command.contents, self.submission), Rc::default());
        if command.source == SetSource::Pushed {
            pushed = before.filter(|_| !disturbs_higher).map(|before| before.pushed).unwrap_or_default();
            push(descriptors, Rc::make_mut(&mut pushed), &table);
        }
        if matches!(command.source, SetSource::Pushed | SetSource::Unknown) {
            table = Rc::default();
        }
        self.sets.insert(
            (point, number),
            BoundSet { command, layout: descriptors.set_layout(command), table, pushed },
        );
    }
}

fn push(descriptors: &Descriptors, pushed: &mut Vec<Descriptor>, new: &Table) {
    let runs = new.pages.iter().take(MOST_PUSHED).flat_map(|page| &page.facts.descriptors).take(MOST_PUSHED);
    let elements = runs.flat_map(|run| {
        (0..run.count).map(|index| Descriptor { element: run.element.wrapping_add(index), count: 1, ..*run })
    });
    for one in elements.take(MOST_PUSHED).take_while(|_| descriptors.budget.spend(1)) {
        match pushed.binary_search_by_key(&(one.binding, one.element), |known| (known.binding, known.element))
        {
            Ok(place) => pushed[place] = one,
            Err(place) if pushed.len() < MOST_PUSHED => pushed.insert(place, one),
            Err(_) => {}
        }
    }
}

/// Whether `layout` is compatible, for the set that `earlier` bound, with the one that it named. A layout that the
/// dump lacks is taken to be, since programs seldom leave a set that they use disturbed.
fn is_compatible(descriptors: &Descriptors, earlier: &SetBinding, layout: LayoutId) -> bool {
    let both = descriptors.pipeline_layout(earlier.layout).zip(descriptors.pipeline_layout(layout));
    both.is_none_or(|(one, other)| {
        one.independent_sets == other.independent_sets && have_same_sets(one, other, earlier.number)
    })
}

/// Whether two layouts agree in their push constants and in the sets up to `number`. One with independent sets may
/// leave some out.
fn have_same_sets(one: &PipelineLayout, other: &PipelineLayout, number: u32) -> bool {
    let agree = |index: usize| {
        let [first, second] = [one, other].map(|layout| layout.sets.get(index).filter(|id| id.0 != 0));
        first == second
            || (first.is_none() && one.independent_sets)
            || (second.is_none() && other.independent_sets)
    };
    one.id == other.id || (one.push_constants == other.push_constants && (0..=number as usize).all(agree))
}

impl BoundSet<'_> {
    pub fn get(&self, binding: u32, element: u32) -> Option<Descriptor> {
        descriptors::find(&self.pushed, binding, element).or_else(|| self.table.get(binding, element))
    }

    pub fn descriptors(&self) -> impl Iterator<Item = &Descriptor> {
        self.pushed.iter().chain(self.table.pages.iter().flat_map(|page| &page.facts.descriptors))
    }

    pub fn elements(&self) -> u64 {
        self.pushed.len() as u64 + self.table.elements
    }

    pub fn declared(&self, binding: u32) -> Option<&LayoutBinding> {
        let bindings = &self.layout?.bindings;
        bindings.get(bindings.binary_search_by_key(&binding, |known| known.binding).ok()?)
    }

    /// The elements that the shaders name by a constant index.
    pub fn named<'u>(&'u self, uses: &'u Uses) -> impl Iterator<Item = Descriptor> + 'u {
        let of =
            |how: &'u BindingUse| how.elements.iter().filter_map(|&element| self.get(how.binding, element));
        uses.used_in(self.command.number).flat_map(of)
    }

    /// For the first element of a run.
    pub fn entry(&self, descriptor: &Descriptor, uses: &Uses) -> Entry {
        let (set, Descriptor { binding, element, .. }) = (self.command.number, *descriptor);
        let (declared, known) = (self.declared(binding), uses.bindings.get(&(set, binding)));
        let how = known.map(|known| &known.how).filter(|how| how.is_used);
        let in_array =
            declared.map_or(element > 0 || how.is_some_and(|how| how.is_array), |known| known.count > 1);
        let reach = match how {
            Some(how) if (how.reads || how.writes) && (!in_array || how.elements.contains(&element)) => {
                Reach::Certain
            }
            Some(how) if how.is_indexed => Reach::Possible,
            _ if uses.is_complete => Reach::Never,
            _ => Reach::Unknown,
        };
        let layout = self.layout.filter(|_| descriptor.descriptor_type.is_dynamic());
        let dynamic = layout
            .and_then(|layout| self.command.dynamic_offsets.get(layout.dynamic_index(binding, element)?));
        let offset = descriptor.offset.saturating_add(dynamic.map_or(0, |&offset| offset.into()));
        Entry {
            set,
            descriptor: Descriptor { count: 1, offset, ..*descriptor },
            name: known.and_then(|known| known.name.clone()),
            reach,
            reads: how.is_some_and(|how| how.reads),
            writes: how.is_some_and(|how| how.writes),
            in_array,
            is_partially_bound: declared.is_some_and(|known| known.flags & PARTIALLY_BOUND != 0),
        }
    }
}

impl Entry {
    /// Its set, binding and element.
    pub fn place(&self) -> [u32; 3] {
        [self.set, self.descriptor.binding, self.descriptor.element]
    }
}

impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [set, binding, element] = self.place();
        let element = self.in_array.then_some(element);
        f.write_str(&crate::report::units::binding(self.name.as_deref(), set, binding, element))
    }
}
