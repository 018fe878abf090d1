//! Names shaders by what their code tells, and pipelines by their shaders.

use crate::analysis::reconstruct::commands::Commands;
use crate::analysis::reconstruct::objects::{self, clip};
use crate::analysis::reconstruct::steps::Step;
use crate::analysis::symbolize::spirv::Module;
use crate::format::model::{Facts, Object, ObjectId, ObjectType, ShaderHash, Stage};
use std::cell::{Cell, RefCell};
use std::collections::HashMap;

/// How many bytes of SPIR-V are read for names alone. The first to ask are the suspects.
const BUDGET: usize = 16 << 20;
const MOST_IN_A_NAME: usize = 3;
const USUAL_ENTRY_POINT: &str = "main";

pub struct ShaderNames<'a> {
    code: HashMap<ShaderHash, &'a [u8]>,
    budget: Cell<usize>,
    /// By module, entry point and stage.
    of_shaders: RefCell<HashMap<(ShaderHash, String, u32), Option<String>>>,
    /// By the pipeline, or the shader objects.
    of_programs: RefCell<HashMap<Vec<ObjectId>, Option<String>>>,
}

impl<'a> ShaderNames<'a> {
    pub fn new(facts: &'a Facts) -> Self {
        Self {
            code: facts.shaders.iter().map(|shader| (shader.hash, &shader.code[..])).collect(),
            budget: BUDGET.into(),
            of_shaders: Default::default(),
            of_programs: Default::default(),
        }
    }

    /// The file or the other name that its code holds.
    pub fn in_code(&self, stage: &Stage) -> Option<String> {
        let hash = stage.shader?;
        let read = || {
            let code = self.code.get(&hash)?;
            self.budget.set(self.budget.get().checked_sub(code.len())?);
            Some(clip(&Module::parse(code).ok()?.name(&stage.entry_point, stage.stage)?))
        };
        let key = (hash, clip(&stage.entry_point), stage.stage);
        self.of_shaders.borrow_mut().entry(key).or_insert_with(read).clone()
    }

    /// Such as `sky.vert + sky.frag`, for the pipeline or the shader objects of a step.
    pub fn of_program(&self, commands: Commands, step: &Step) -> Option<String> {
        let describe = || {
            let stages = commands.stages(step);
            let mut names: Vec<_> = stages.iter().map(|(object, stage)| self.title(object, stage)).collect();
            names.dedup();
            if names.len() > MOST_IN_A_NAME {
                names.splice(MOST_IN_A_NAME.., ["...".into()]);
            }
            (!names.is_empty()).then(|| clip(&names.join(" + ")))
        };
        let key = commands.programs(step).iter().map(|program| program.id).collect();
        self.of_programs.borrow_mut().entry(key).or_insert_with(describe).clone()
    }

    fn title(&self, object: &Object, stage: &Stage) -> String {
        let entry = (stage.entry_point != USUAL_ENTRY_POINT).then(|| clip(&stage.entry_point));
        match (
            debug_name(object, stage).or_else(|| self.in_code(stage)),
            entry.filter(|name| !name.is_empty()),
        ) {
            (Some(name), Some(entry)) if name != entry => format!("{name}:{entry}"),
            (Some(name), _) | (None, Some(name)) => name,
            (None, None) => {
                let hash = stage.shader.map(|hash| format!(" {:.8}", hash.to_string())).unwrap_or_default();
                format!("{} shader{hash}", objects::stage_name(stage.stage))
            }
        }
    }
}

/// That of its module, or of `object` if that is a shader object.
pub fn debug_name(object: &Object, stage: &Stage) -> Option<String> {
    match object.object_type {
        ObjectType::SHADER => objects::name(object),
        _ => (!stage.module_name.is_empty()).then(|| clip(&stage.module_name)),
    }
}
