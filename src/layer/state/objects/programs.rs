//! Shader modules, pipelines and shader objects, and their code.

use super::spool::{Hold, Spool};
use super::{Key, Objects, blank, key};
use crate::format::model::{
    FaultAddress, Handle, LayoutId, Object, ObjectDetail, ObjectId, ObjectType, ProgramLayout, ShaderHash,
    StackId, Stage,
};
use crate::layer::state::descriptors::layouts::PipelineLayout;
use crate::layer::state::tracker::Tracker;
use crate::layer::state::{handle, text};
use crate::vulkan::pipelines::PipelineInfo;
use crate::vulkan::{array, chain, string_bytes};
use ash::vk;
use std::collections::{BTreeSet, HashMap};
use std::ffi::c_char;
use std::sync::Arc;

/// A pipeline has to fit a log record, and a ray tracing pipeline can have thousands of stages.
const MOST_STAGES: usize = 256;
const MOST_LIBRARIES: usize = 1024;
const MOST_CONSTANTS: usize = 1024;

/// What pipelines are made from.
pub struct Programs {
    modules: HashMap<Handle, Module>,
    spool: Spool,
    /// The code of each live pipeline and shader object.
    holds: HashMap<Key, Vec<Arc<Hold>>>,
    /// Pipelines whose handles the driver has yet to write, by their deferred operation.
    deferred: HashMap<vk::DeferredOperationKHR, (usize, Vec<Program>)>,
}

#[derive(Clone, Default)]
struct Module {
    hash: Option<ShaderHash>,
    /// `None` if the code could not be stored.
    hold: Option<Arc<Hold>>,
    name: String,
}

impl Programs {
    pub fn new(spool: Spool) -> Self {
        Self { modules: HashMap::new(), spool, holds: HashMap::new(), deferred: HashMap::new() }
    }

    pub fn name_module(&mut self, module: Handle, name: String) {
        self.modules.entry(module).and_modify(|module| module.name = name);
    }

    pub fn forget(&mut self, key: Key) {
        match key.0 {
            ObjectType::SHADER_MODULE => _ = self.modules.remove(&key.1),
            ObjectType::PIPELINE | ObjectType::SHADER => _ = self.holds.remove(&key),
            _ => {}
        }
    }
}

/// A pipeline or a shader object that has no handle yet.
pub struct Program {
    stages: Vec<Stage>,
    holds: Vec<Arc<Hold>>,
    libraries: Vec<vk::Pipeline>,
    layout: Option<LayoutId>,
    stack: StackId,
}

/// Spools a module, once for each content, since the program may free it long before a crash.
///
/// # Safety
/// `code` points to `size` bytes.
unsafe fn take_code(tracker: &Tracker, code: *const u8, size: usize) -> Module {
    let Ok(size) = size.try_into() else { return Module::default() };
    // SAFETY: the caller's promise.
    let code = unsafe { array(code, size) };
    let hash = ShaderHash::of(code);
    let (session, spool) = (&tracker.session, tracker.objects().programs.spool.clone());
    let path_of = |hash| session.folder.shader(tracker.mapping.path(), hash);
    let hold =
        spool.store(hash, code.len(), path_of, |path| session.spool(path, code)).inspect_err(|error| {
            tracker.facts().gap("the code of some shaders", &format!("it could not be stored: {error}"));
        });
    Module { hash: Some(hash), hold: hold.ok(), name: String::new() }
}

/// # Safety
/// `info` is valid.
pub unsafe fn add_module(tracker: &Tracker, created: vk::ShaderModule, info: &vk::ShaderModuleCreateInfo) {
    // SAFETY: the caller's promise.
    let module = unsafe { take_code(tracker, info.p_code.cast(), info.code_size) };
    tracker.objects().programs.modules.insert(handle(created), module);
}

/// # Safety
/// The pointers are valid, as in a `VkPipelineShaderStageCreateInfo`.
unsafe fn stage(
    stage: vk::ShaderStageFlags,
    module: Module,
    entry_point: *const c_char,
    constants: *const vk::SpecializationInfo,
) -> Stage {
    // SAFETY: the caller's promise.
    unsafe {
        let specialization = constants.as_ref().map(|info| {
            let data = array(info.p_data.cast::<u8>(), info.data_size as u32);
            let value = |entry: &vk::SpecializationMapEntry| {
                data.get(entry.offset as usize..)?.get(..entry.size.min(8))
            };
            let entries = array(info.p_map_entries, info.map_entry_count).iter();
            entries.filter_map(|entry| Some((entry.constant_id, value(entry)?.to_vec()))).collect()
        });
        Stage {
            stage: stage.as_raw(),
            entry_point: text(string_bytes(entry_point)),
            shader: module.hash,
            module_name: module.name,
            specialization: specialization.unwrap_or_default(),
        }
    }
}

fn constants(stages: &[Stage]) -> usize {
    stages.iter().map(|stage| stage.specialization.len()).sum()
}

impl Program {
    /// # Safety
    /// The structs are valid.
    pub unsafe fn of_pipeline<'a>(tracker: &Tracker, pipeline: &impl PipelineInfo<'a>) -> Self {
        // SAFETY: the caller's promise.
        let (infos, libraries) = unsafe { (pipeline.shader_stages(), pipeline.linked_libraries()) };
        let mut holds = Vec::new();
        let describe = |info: &vk::PipelineShaderStageCreateInfo| {
            // SAFETY: the stage's chain is valid, and so is the code in it.
            let inline = || unsafe {
                Module {
                    name: chain::find::<vk::DebugUtilsObjectNameInfoEXT>(info.p_next)
                        .map_or_else(String::new, |name| text(string_bytes(name.p_object_name))),
                    ..(pipeline.inline_code(info)).map_or_else(Module::default, |code| {
                        take_code(tracker, code.p_code.cast(), code.code_size)
                    })
                }
            };
            let known = tracker.objects().programs.modules.get(&handle(info.module)).cloned();
            let module = known.unwrap_or_else(inline);
            holds.extend(module.hold.clone());
            // SAFETY: the pointers are the stage's.
            unsafe { stage(info.stage, module, info.p_name, info.p_specialization_info) }
        };
        let mut stages: Vec<_> = infos.iter().take(MOST_STAGES).map(describe).collect();
        let constants = constants(&stages);
        if constants > MOST_CONSTANTS {
            stages.iter_mut().for_each(|stage| stage.specialization.clear());
        }
        if infos.len() > MOST_STAGES || libraries.len() > MOST_LIBRARIES || constants > MOST_CONSTANTS {
            tracker.facts().gap(
                "parts of very large pipelines",
                "they have more stages, libraries or constants than are kept",
            );
        }
        // SAFETY: the program keeps a layout that a pipeline with shaders names.
        let layout = (!infos.is_empty() || !libraries.is_empty())
            .then(|| unsafe { tracker.descriptors.pipeline_layouts.get(pipeline.pipeline_layout()) });
        let layout = layout.flatten().map(|layout| layout.id);
        let libraries = libraries.iter().take(MOST_LIBRARIES).copied().collect();
        Self { stages, holds, layout, libraries, stack: tracker.call_stack() }
    }

    /// # Safety
    /// `info` is valid.
    pub unsafe fn of_shader(tracker: &Tracker, info: &vk::ShaderCreateInfoEXT) -> Self {
        let is_spirv = info.code_type == vk::ShaderCodeTypeEXT::SPIRV;
        // SAFETY: the caller's promise.
        unsafe {
            let module = if is_spirv {
                take_code(tracker, info.p_code.cast(), info.code_size)
            } else {
                Module::default()
            };
            let holds = Vec::from_iter(module.hold.clone());
            let stages = vec![stage(info.stage, module, info.p_name, info.p_specialization_info)];
            let ranges = array(info.p_push_constant_ranges, info.push_constant_range_count);
            let layout =
                PipelineLayout::new(tracker, array(info.p_set_layouts, info.set_layout_count), ranges, false);
            Self {
                stages,
                holds,
                libraries: Vec::new(),
                layout: Some(layout.id),
                stack: tracker.call_stack(),
            }
        }
    }
}

impl Objects {
    pub fn module_hash(&self, module: vk::ShaderModule) -> Option<ShaderHash> {
        self.programs.modules.get(&handle(module))?.hash
    }

    /// A live pipeline whose code may hold an address, with the stages that it is known to have.
    pub fn pipeline_at(&self, address: &FaultAddress) -> Option<(ObjectId, Handle, BTreeSet<u32>)> {
        let mut pipelines = self.live.values().filter(|object| object.object_type == ObjectType::PIPELINE);
        let found = pipelines.find(|pipeline| pipeline.ranges.iter().any(|range| range.overlaps(address)))?;
        // Collecting would sort, which takes 5 KiB of the program's stack.
        let mut stages = BTreeSet::new();
        stages.extend(found.stages().iter().map(|stage| stage.stage));
        Some((found.id, found.handle, stages))
    }

    /// Keeps pipelines until the driver has written their handles to `created`.
    pub fn defer(
        &mut self,
        operation: vk::DeferredOperationKHR,
        created: *const vk::Pipeline,
        programs: Vec<Program>,
    ) {
        self.programs.deferred.insert(operation, (created as usize, programs));
    }

    /// # Safety
    /// The operation is complete, and the array given to [`Self::defer`] is still there.
    pub unsafe fn complete_deferred(&mut self, operation: vk::DeferredOperationKHR) {
        if let Some((created, programs)) = self.programs.deferred.remove(&operation) {
            // SAFETY: the caller's promise.
            let handles = unsafe { array(created as *const vk::Pipeline, programs.len() as u32) };
            self.create_programs(handles, programs);
        }
    }

    /// A call can fail for some programs and still make the others.
    pub fn create_programs<H: vk::Handle + Copy>(
        &mut self,
        handles: &[H],
        programs: Vec<Program>,
    ) -> Vec<Key> {
        let made = handles.iter().zip(programs).filter(|(handle, _)| !handle.is_null());
        made.map(|(&handle, Program { mut stages, mut holds, libraries, layout, stack })| {
            // A library may be destroyed, and gone from the log, long before the pipeline fails.
            for library in libraries.iter().filter_map(|&library| self.live.get(&key(library))) {
                if stages.len() + library.stages().len() <= MOST_STAGES
                    && constants(&stages) + constants(library.stages()) <= MOST_CONSTANTS
                {
                    stages.extend_from_slice(library.stages());
                }
            }
            holds.extend(
                libraries
                    .iter()
                    .filter_map(|&library| self.programs.holds.get(&key(library)))
                    .flatten()
                    .cloned(),
            );
            let parents = libraries.into_iter().filter_map(|library| self.parent(key(library), 0)).collect();
            self.create_at(
                Object { parents, detail: ObjectDetail::Program { stages }, ..blank(handle) },
                stack,
            );
            if let Some(layout) = layout {
                self.log.pin(self.last_id, &ProgramLayout { program: ObjectId(self.last_id), layout });
            }
            self.programs.holds.insert(key(handle), holds);
            key(handle)
        })
        .collect()
    }
}
