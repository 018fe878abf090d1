//! Looks up what the descriptors that traced shaders asked for held.
//!
//! The trail names a shader and not a command, so an element is looked up in each unfinished command that runs it.

use crate::analysis::reconstruct::Scene;
use crate::analysis::reconstruct::address_space::{Moment, life};
use crate::analysis::reconstruct::bound_sets::{Binder, BoundSet, Entry, Reach};
use crate::analysis::reconstruct::descriptors::target;
use crate::analysis::reconstruct::steps::Event;
use crate::format::model::*;
use crate::report::Life;
use std::collections::{BTreeMap, HashMap};

const MOST_COMMANDS_PER_SHADER: usize = 32;
const MOST_COMMANDS: usize = 1024;
/// Each of half a million steps may have an element of its own.
const MOST_LOOK_UPS: usize = 2_000_000;

/// The start of a module's hash, and a stage.
type ShaderKey = ([u8; 4], u32);

/// What is wrong with a descriptor.
#[derive(Clone, Copy)]
pub enum Flaw {
    Destroyed {
        life: Life,
        time: Time,
        /// Only the view is gone, and not its resource.
        is_view: bool,
        has_memory: bool,
    },
    Beyond {
        count: u32,
    },
    Unwritten,
}

/// An element, as the first command in which it is bad had it bound, or else as the first command had.
#[derive(Clone, Copy)]
pub struct Held {
    pub flaw: Option<Flaw>,
    pub resource: Option<ObjectId>,
    pub moment: Moment,
    /// It is bad in every command that may have made the access.
    pub is_unanimous: bool,
}

impl Held {
    pub fn is_bad(self) -> bool {
        self.flaw.is_some()
    }
}

struct Runner<'a> {
    /// An index into the work's steps.
    step: usize,
    moment: Moment,
    sets: Vec<BoundSet<'a>>,
}

#[derive(Default)]
struct Runners<'a> {
    listed: Vec<Runner<'a>>,
    has_more: bool,
}

pub struct Elements<'a, 's> {
    scene: &'s Scene<'a>,
    runners: HashMap<ShaderKey, Runners<'a>>,
    known: HashMap<(ShaderKey, Element), Option<Held>>,
    look_ups: usize,
    /// The dump has every descriptor that the layer saw written.
    is_complete: bool,
}

impl<'a, 's> Elements<'a, 's> {
    pub fn new(scene: &'s Scene<'a>, trail: &Trail) -> Self {
        let traced = trail.open.iter().filter(|step| step.kind.element().is_some());
        let mut runners = traced.map(|step| ((step.shader, step.stage), Runners::default())).collect();
        find_runners(scene, &mut runners);
        let is_complete = scene.damage.is_empty()
            && !scene.gaps().any(|gap| gap.loses_objects() || gap.what == topic::DESCRIPTORS_SECTION);
        Self { scene, runners, known: HashMap::new(), look_ups: 0, is_complete }
    }

    /// `None` unless the step names an element, and some unfinished command runs its shader.
    pub fn held(&mut self, step: &OpenStep) -> Option<Held> {
        let (shader, element) = ((step.shader, step.stage), step.kind.element()?);
        if let Some(&known) = self.known.get(&(shader, element)) {
            return known;
        }
        let runners = self.runners.get(&shader).filter(|_| self.look_ups < MOST_LOOK_UPS)?;
        self.look_ups += runners.listed.len();
        let all = Vec::from_iter(runners.listed.iter().map(|runner| self.look_up(runner, element)));
        let is_unanimous = !runners.has_more && all.iter().all(|held| held.is_bad());
        let held =
            all.iter().find(|held| held.is_bad()).or(all.first()).map(|&held| Held { is_unanimous, ..held });
        *self.known.entry((shader, element)).or_insert(held)
    }

    /// The commands in which a step's element is bad, by their steps, each with that element.
    pub fn bad_in(&self, step: &OpenStep) -> BTreeMap<usize, Entry> {
        let (Some(element), Some(runners)) =
            (step.kind.element(), self.runners.get(&(step.shader, step.stage)))
        else {
            return BTreeMap::new();
        };
        let Element { binding, index, .. } = element;
        let entry = |runner: &Runner<'a>| {
            let set = runner.set(element).filter(|_| self.look_up(runner, element).is_bad())?;
            let descriptor_type =
                set.declared(binding).map(|known| known.descriptor_type).unwrap_or_default();
            let blank = Descriptor { binding, element: index, descriptor_type, ..Descriptor::default() };
            let uses = self.scene.uses.of(self.scene.commands(), &self.scene.work.steps[runner.step]);
            let entry = set.entry(&set.get(binding, index).unwrap_or(blank), &uses);
            Some((
                runner.step,
                Entry { reach: Reach::Certain, in_array: entry.in_array || index > 0, ..entry },
            ))
        };
        runners.listed.iter().filter_map(entry).collect()
    }

    fn look_up(&self, runner: &Runner<'a>, element: Element) -> Held {
        let (scene, moment) = (self.scene, runner.moment);
        let mut held = Held { flaw: None, resource: None, moment, is_unanimous: false };
        let Some(set) = runner.set(element) else { return held };
        let Some(descriptor) = set.get(element.binding, element.index) else {
            return Held { flaw: self.why_empty(set, element), ..held };
        };
        let Some(resource) = target(scene, &descriptor, moment).map(|target| target.resource) else {
            return held;
        };
        let end = |object: &Object| match life(&scene.objects, object, moment) {
            (Life::Alive, _) => None,
            (life, time) => Some((life, time?)),
        };
        let view = match descriptor.target {
            DescriptorTarget::Object(id) => scene.objects.get(id),
            _ => None,
        };
        let memory = resource.parents.first().and_then(|parent| scene.objects.get(parent.id));
        held.resource = Some(resource.id);
        held.flaw = end(resource).or_else(|| end(view?)).map(|(life, time)| Flaw::Destroyed {
            life,
            time,
            is_view: end(resource).is_none(),
            has_memory: memory.is_some_and(|memory| end(memory).is_none()),
        });
        held
    }

    /// `None` where the dump's lack of a descriptor does not show that the set lacked it.
    fn why_empty(&self, set: &BoundSet, element: Element) -> Option<Flaw> {
        let declared = set.declared(element.binding)?;
        if matches!(declared.descriptor_type, DescriptorType::SAMPLER | DescriptorType::INLINE_UNIFORM_BLOCK)
        {
            return None;
        }
        if element.index >= declared.count {
            return Some(Flaw::Beyond { count: declared.count });
        }
        let is_whole = set.command.source == SetSource::Set && set.table.unknown == 0;
        (is_whole && self.is_complete && !self.scene.descriptors.budget.is_spent()).then_some(Flaw::Unwritten)
    }
}

impl<'a> Runner<'a> {
    fn set(&self, element: Element) -> Option<&BoundSet<'a>> {
        self.sets.iter().find(|set| set.command.number == element.set)
    }
}

/// Fills in the unfinished commands of each shader that `runners` has a key for.
fn find_runners<'a>(scene: &Scene<'a>, runners: &mut HashMap<ShaderKey, Runners<'a>>) {
    if runners.is_empty() {
        return;
    }
    let (mut shaders_of, mut room) = (HashMap::new(), MOST_COMMANDS);
    for run in &scene.work.runs {
        let (mut binder, mut moment) = (Binder::new(scene, run.submission.id), None);
        for index in run.steps.clone() {
            let step = &scene.work.steps[index];
            binder.apply(step.event);
            let Event::Action { program: Some(program), .. } = step.event else { continue };
            if !step.is_suspect() {
                continue;
            }
            let shaders = shaders_of.entry(program).or_insert_with(|| {
                let stages = scene.commands().stages(step).into_iter();
                let keys = stages.filter_map(|(_, stage)| Some((stage.shader?.prefix(), stage.stage)));
                Vec::from_iter(keys.filter(|key| runners.contains_key(key)))
            });
            for key in shaders {
                let own = runners.entry(*key).or_default();
                if room == 0 || own.listed.len() == MOST_COMMANDS_PER_SHADER {
                    own.has_more = true;
                    continue;
                }
                room -= 1;
                let moment = *moment.get_or_insert_with(|| Moment::of(run.submission, scene.facts));
                own.listed.push(Runner { step: index, moment, sets: binder.sets(step) });
            }
        }
    }
}
