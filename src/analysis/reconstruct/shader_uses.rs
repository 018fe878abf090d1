//! Which bindings a command's shaders use: from their code, or from what a redacted copy keeps of it.

use super::budget::Budget;
use super::commands::{Commands, MOST_SHADERS};
use super::objects::clip;
use super::steps::{Event, Step};
use crate::analysis::symbolize::spirv::{Declared, declared};
use crate::format::model::*;
use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::rc::Rc;

/// How many bytes of code may be read beyond the dump's own. One module can have many entry points.
const SPARE_BYTES: usize = 64 << 20;
/// What merging one variable costs, in such bytes.
const VARIABLE_COST: usize = 16;

#[derive(Clone, Default)]
pub struct Use {
    pub how: BindingUse,
    pub name: Option<Rc<str>>,
}

/// What all the shaders of a command do, by set and binding.
#[derive(Default)]
pub struct Uses {
    pub bindings: BTreeMap<(u32, u32), Use>,
    /// The code of every shader is known, so a binding that is not here is not used.
    pub is_complete: bool,
}

/// A module, a `VkShaderStageFlagBits` and an entry point.
type StageKey<'a> = (ShaderHash, u32, &'a str);

/// Reads each shader once, and only when it is asked for.
pub struct ShaderUses<'a> {
    code: HashMap<ShaderHash, &'a [u8]>,
    kept: HashMap<(ObjectId, u32), &'a [BindingUse]>,
    by_stage: RefCell<HashMap<StageKey<'a>, Option<Rc<[Use]>>>>,
    by_programs: RefCell<HashMap<Vec<ObjectId>, Rc<Uses>>>,
    budget: Budget,
}

impl<'a> ShaderUses<'a> {
    pub fn new(facts: &'a Facts) -> Self {
        let size: usize = facts.shaders.iter().map(|shader| shader.code.len()).sum();
        Self {
            code: facts.shaders.iter().map(|shader| (shader.hash, &shader.code[..])).collect(),
            kept: facts
                .stage_uses
                .iter()
                .map(|kept| ((kept.program, kept.stage), &kept.bindings[..]))
                .collect(),
            by_stage: RefCell::default(),
            by_programs: RefCell::default(),
            budget: Budget::new(size + SPARE_BYTES),
        }
    }

    pub fn of(&self, commands: Commands<'a, '_>, step: &Step) -> Rc<Uses> {
        // Generated commands can choose other pipelines.
        if step.class() == Some(CommandClass::Generated) {
            return Rc::default();
        }
        let key = commands.programs(step).iter().map(|program| program.id).collect();
        let merge = || {
            let stages = commands.stages(step);
            let mut uses = Uses { is_complete: (1..MOST_SHADERS).contains(&stages.len()), ..Uses::default() };
            for (program, stage) in stages {
                match self.of_stage(program, stage).filter(|own| self.budget.spend(own.len() * VARIABLE_COST))
                {
                    Some(own) => own.iter().for_each(|one| uses.add(one)),
                    None => uses.is_complete = false,
                }
            }
            Rc::new(uses)
        };
        self.by_programs.borrow_mut().entry(key).or_insert_with(merge).clone()
    }

    /// What a copy without shader code needs of the unfinished work's shaders.
    #[cfg_attr(not(any(feature = "cli", fuzzing)), expect(dead_code, reason = "only `redact` calls it"))]
    pub fn to_keep(&self, commands: Commands<'a, '_>) -> Vec<StageUse> {
        let (mut seen, mut kept) = (HashSet::new(), BTreeMap::new());
        let is_new =
            |step: &&Step| matches!(step.event, Event::Action { program, .. } if seen.insert(program));
        for (program, stage) in
            commands.work.steps.iter().filter(is_new).flat_map(|step| commands.stages(step))
        {
            kept.entry((program.id, place_of(program, stage))).or_insert_with(|| {
                let uses = self.of_stage(program, stage)?;
                let used = uses.iter().filter(|one| one.how.is_used).map(|one| one.how.clone());
                self.budget.spend(uses.len() * VARIABLE_COST).then(|| used.collect())
            });
        }
        let known = |((program, stage), bindings): (_, Option<_>)| {
            Some(StageUse { program, stage, bindings: bindings? })
        };
        kept.into_iter().filter_map(known).collect()
    }

    fn of_stage(&self, program: &Object, stage: &'a Stage) -> Option<Rc<[Use]>> {
        if let Some(kept) = self.kept.get(&(program.id, place_of(program, stage))) {
            let uses = kept.iter().map(|how| Use { how: how.clone(), name: None });
            return self.budget.spend(kept.len() * VARIABLE_COST).then(|| uses.collect());
        }
        let hash = stage.shader?;
        let read = || {
            let code = self.code.get(&hash).filter(|code| self.budget.spend(code.len()))?;
            Some(declared(code, &stage.entry_point, stage.stage)?.into_iter().map(Use::from).collect())
        };
        self.by_stage.borrow_mut().entry((hash, stage.stage, &stage.entry_point)).or_insert_with(read).clone()
    }
}

fn place_of(program: &Object, stage: &Stage) -> u32 {
    program.stages().iter().take_while(|other| !std::ptr::eq(*other, stage)).count() as u32
}

impl From<Declared> for Use {
    fn from(declared: Declared) -> Self {
        let Declared { set, binding, name, is_array, is_used, reads, writes, elements, is_indexed } =
            declared;
        let elements = elements.into_iter().collect();
        Self {
            how: BindingUse { set, binding, is_array, is_used, reads, writes, elements, is_indexed },
            name: name.map(|name| clip(&name).into()),
        }
    }
}

impl Uses {
    /// Stages, and variables that alias each other, share a binding. The first that is used names it.
    fn add(&mut self, new: &Use) {
        const MOST_ELEMENTS: usize = 64;
        let (set, binding) = (new.how.set, new.how.binding);
        let blank = || Use { how: BindingUse { set, binding, ..BindingUse::default() }, name: None };
        let Use { how, name } = self.bindings.entry((set, binding)).or_insert_with(blank);
        if name.is_none() || (new.how.is_used && !how.is_used) {
            name.clone_from(&new.name);
        }
        how.is_array |= new.how.is_array;
        how.is_used |= new.how.is_used;
        how.reads |= new.how.reads;
        how.writes |= new.how.writes;
        how.elements.extend(new.how.elements.iter().take(MOST_ELEMENTS + 1));
        how.elements.sort_unstable();
        how.elements.dedup();
        how.is_indexed |= new.how.is_indexed || how.elements.len() > MOST_ELEMENTS;
        how.elements.truncate(MOST_ELEMENTS);
    }

    /// The bindings of one set that some shader uses.
    pub fn used_in(&self, set: u32) -> impl Iterator<Item = &BindingUse> {
        self.bindings.range((set, 0)..=(set, u32::MAX)).map(|(_, one)| &one.how).filter(|how| how.is_used)
    }

    pub fn may_use(&self, set: u32) -> bool {
        !self.is_complete || self.used_in(set).next().is_some()
    }
}
