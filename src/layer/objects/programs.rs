//! The hooks for shader modules, pipelines and shader objects.

use super::spool::{Hold, Spool};
use super::{Key, Objects, bindings, blank, key};
use crate::format::model::{
    FaultAddress, Handle, Object, ObjectDetail, ObjectId, ObjectType, ShaderHash, Stage,
};
use crate::layer::device::Device;
use crate::layer::dispatch::name_of;
use crate::layer::trace::pipelines::Batch;
use crate::layer::trace::shader_objects;
use crate::layer::tracker::Tracker;
use crate::layer::{handle, text};
use crate::vulkan::pipelines::PipelineInfo;
use crate::vulkan::{array, chain, string_bytes};
use ash::vk::{self, Handle as _};
use std::collections::{BTreeSet, HashMap};
use std::ffi::c_char;
use std::sync::Arc;

/// A pipeline has to fit a log record, and a ray tracing pipeline can have thousands of stages.
const MOST_STAGES: usize = 256;
const MOST_LIBRARIES: usize = 1024;
const MOST_CONSTANTS: usize = 1024;

/// What pipelines are made from.
#[derive(Default)]
pub struct Sources {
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

impl Sources {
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
struct Program {
    stages: Vec<Stage>,
    holds: Vec<Arc<Hold>>,
    libraries: Vec<vk::Pipeline>,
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
    let (session, spool) = (tracker.session, tracker.objects().programs.spool.clone());
    let path_of = |hash| session.folder.shader(tracker.mapping.path(), hash);
    let hold =
        spool.store(hash, code.len(), path_of, |path| session.spool(path, code)).inspect_err(|error| {
            tracker.facts().gap("the code of some shaders", &format!("it could not be stored: {error}"));
        });
    Module { hash: Some(hash), hold: hold.ok(), name: String::new() }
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
    unsafe fn new<'a>(tracker: &Tracker, pipeline: &impl PipelineInfo<'a>) -> Self {
        // SAFETY: the caller's promise.
        unsafe {
            let (infos, libraries) = (pipeline.shader_stages(), pipeline.linked_libraries());
            let mut holds = Vec::new();
            let describe = |info: &vk::PipelineShaderStageCreateInfo| {
                let inline = || Module {
                    name: chain::find::<vk::DebugUtilsObjectNameInfoEXT>(info.p_next)
                        .map_or_else(String::new, |name| text(string_bytes(name.p_object_name))),
                    ..(pipeline.inline_code(info)).map_or_else(Module::default, |code| {
                        take_code(tracker, code.p_code.cast(), code.code_size)
                    })
                };
                let known = tracker.objects().programs.modules.get(&handle(info.module)).cloned();
                let module = known.unwrap_or_else(inline);
                holds.extend(module.hold.clone());
                stage(info.stage, module, info.p_name, info.p_specialization_info)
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
            Self { stages, holds, libraries: libraries.iter().take(MOST_LIBRARIES).copied().collect() }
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

    /// A call can fail for some programs and still make the others.
    fn create_programs<H: vk::Handle + Copy>(&mut self, handles: &[H], programs: Vec<Program>) -> Vec<Key> {
        let made = handles.iter().zip(programs).filter(|(handle, _)| !handle.is_null());
        made.map(|(&handle, Program { mut stages, mut holds, libraries })| {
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
            self.create(Object { parents, detail: ObjectDetail::Program { stages }, ..blank(handle) });
            self.programs.holds.insert(key(handle), holds);
            key(handle)
        })
        .collect()
    }
}

/// # Safety
/// `call` writes a handle, or null, to `created` for each of `infos`.
unsafe fn create<Info, H: vk::Handle + Copy>(
    device: &Device,
    slot: usize,
    infos: &[Info],
    created: *const H,
    call: impl FnOnce() -> vk::Result,
    describe: impl Fn(&Tracker, &Info) -> Program,
) -> vk::Result {
    let (result, bindings) = bindings::collect(call);
    device.track(|tracker| {
        let programs = infos.iter().map(|info| describe(tracker, info)).collect();
        let mut objects = tracker.objects();
        // SAFETY: the caller's promise.
        let subjects = objects.create_programs(unsafe { array(created, infos.len() as u32) }, programs);
        objects.apply(bindings, &subjects);
    });
    device.noticed(name_of(slot), result)
}

pub unsafe extern "system" fn create_module<const SLOT: usize>(
    owner: vk::Device,
    info: &vk::ShaderModuleCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    created: *mut vk::ShaderModule,
) -> vk::Result {
    // SAFETY: valid use.
    unsafe {
        let device = Device::of(owner);
        let result = device.next::<vk::PFN_vkCreateShaderModule>(SLOT)(owner, info, allocator, created);
        if result == vk::Result::SUCCESS {
            device.track(|tracker| {
                let module = take_code(tracker, info.p_code.cast(), info.code_size);
                tracker.objects().programs.modules.insert(handle(*created), module);
            });
        }
        device.noticed(name_of(SLOT), result)
    }
}

/// Declares hooks of the shape `vkCreateXPipelines(device, cache, count, infos, allocator, created)`.
macro_rules! pipeline_hooks {
    ($($hook:ident($info:ident) = $next:ident;)*) => {$(
        pub unsafe extern "system" fn $hook<const SLOT: usize>(
            owner: vk::Device,
            cache: vk::PipelineCache,
            count: u32,
            infos: *const vk::$info,
            allocator: *const vk::AllocationCallbacks,
            created: *mut vk::Pipeline,
        ) -> vk::Result {
            // SAFETY: valid use.
            unsafe {
                let device = Device::of(owner);
                let next = |cache, infos| device.next::<vk::$next>(SLOT)(owner, cache, count, infos, allocator, created);
                let call = || match Batch::plan(device, array(infos, count)) {
                    Some(batch) => batch.create(cache, allocator, created, next),
                    None => next(cache, infos),
                };
                create(device, SLOT, array(infos, count), created, call, |tracker, info| Program::new(tracker, info))
            }
        }
    )*};
}

pipeline_hooks! {
    create_compute(ComputePipelineCreateInfo) = PFN_vkCreateComputePipelines;
    create_graphics(GraphicsPipelineCreateInfo) = PFN_vkCreateGraphicsPipelines;
    create_ray_tracing_nv(RayTracingPipelineCreateInfoNV) = PFN_vkCreateRayTracingPipelinesNV;
}

pub unsafe extern "system" fn create_ray_tracing<const SLOT: usize>(
    owner: vk::Device,
    operation: vk::DeferredOperationKHR,
    cache: vk::PipelineCache,
    count: u32,
    infos: *const vk::RayTracingPipelineCreateInfoKHR,
    allocator: *const vk::AllocationCallbacks,
    created: *mut vk::Pipeline,
) -> vk::Result {
    // SAFETY: valid use.
    unsafe {
        let device = Device::of(owner);
        let next = |operation, cache, infos| {
            device.next::<vk::PFN_vkCreateRayTracingPipelinesKHR>(SLOT)(
                owner, operation, cache, count, infos, allocator, created,
            )
        };
        let call = || next(operation, cache, infos);
        let infos = array(infos, count);
        let describe = |tracker: &Tracker, info: &_| Program::new(tracker, info);
        // The copies and the temporary modules last only for this call, so a traced batch is never deferred.
        if let Some(batch) = Batch::plan(device, infos) {
            let at_once = |cache, infos| next(vk::DeferredOperationKHR::null(), cache, infos);
            let call = || batch.create(cache, allocator, created, at_once);
            return match create(device, SLOT, infos, created, call, describe) {
                vk::Result::SUCCESS if !operation.is_null() => vk::Result::OPERATION_NOT_DEFERRED_KHR,
                result => result,
            };
        }
        if operation.is_null() {
            return create(device, SLOT, infos, created, call, describe);
        }
        let result = call();
        device.track(|tracker| {
            let programs = infos.iter().map(|info| describe(tracker, info)).collect();
            let mut objects = tracker.objects();
            if result == vk::Result::OPERATION_DEFERRED_KHR {
                objects.programs.deferred.insert(operation, (created as usize, programs));
            } else {
                objects.create_programs(array(created, count), programs);
            }
        });
        device.noticed(name_of(SLOT), result)
    }
}

/// Joins a deferred operation or asks for its result, either of which can show it complete.
pub unsafe extern "system" fn advance_deferred<const SLOT: usize>(
    owner: vk::Device,
    operation: vk::DeferredOperationKHR,
) -> vk::Result {
    // SAFETY: valid use. The program cannot know the operation complete, and free its array of handles, before
    // one of these calls has returned that, and this one holds the lock while it reads.
    unsafe {
        let device = Device::of(owner);
        let result = device.next::<vk::PFN_vkDeferredOperationJoinKHR>(SLOT)(owner, operation);
        let is_join = name_of(SLOT) == "vkDeferredOperationJoinKHR";
        if result == vk::Result::SUCCESS || (!is_join && result != vk::Result::NOT_READY) {
            device.track(|tracker| {
                let mut objects = tracker.objects();
                if let Some((created, programs)) = objects.programs.deferred.remove(&operation) {
                    objects.create_programs(
                        array(created as *const vk::Pipeline, programs.len() as u32),
                        programs,
                    );
                }
            });
        }
        device.noticed(name_of(SLOT), result)
    }
}

pub unsafe extern "system" fn create_shaders<const SLOT: usize>(
    owner: vk::Device,
    count: u32,
    infos: *const vk::ShaderCreateInfoEXT,
    allocator: *const vk::AllocationCallbacks,
    created: *mut vk::ShaderEXT,
) -> vk::Result {
    // SAFETY: valid use.
    unsafe {
        let device = Device::of(owner);
        let next = |infos, created| {
            device.next::<vk::PFN_vkCreateShadersEXT>(SLOT)(owner, count, infos, allocator, created)
        };
        let call = || {
            let result = next(infos, created);
            if result == vk::Result::SUCCESS {
                shader_objects::substitute(device, array(infos, count), allocator, created, next);
            }
            result
        };
        create(device, SLOT, array(infos, count), created, call, |tracker, info| {
            let is_spirv = info.code_type == vk::ShaderCodeTypeEXT::SPIRV;
            let module = if is_spirv {
                take_code(tracker, info.p_code.cast(), info.code_size)
            } else {
                Module::default()
            };
            Program {
                holds: Vec::from_iter(module.hold.clone()),
                stages: vec![stage(info.stage, module, info.p_name, info.p_specialization_info)],
                libraries: Vec::new(),
            }
        })
    }
}
