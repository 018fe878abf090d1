//! Creates pipelines from rewritten shaders, through a copy of the program's create infos.

use super::{Shader, Tracer};
use crate::format::model::ShaderHash;
use crate::layer::state::device::Device;
use crate::layer::state::tracker::Tracker;
use crate::layer::state::{contained, lock};
use crate::vulkan::chain::{self, Chain};
use crate::vulkan::pipelines::{PipelineInfo, StageInfo};
use crate::vulkan::{array, string_bytes};
use ash::vk::{self, Handle as _, PipelineCreateFlags2KHR as Flags};
use std::borrow::Cow;
use std::ptr::null;

/// Of `VK_KHR_pipeline_binary`, which ash does not have yet.
const CAPTURE_DATA: Flags = Flags::from_raw(0x8000_0000);

/// The pipelines of one call, of which some hold rewritten code.
pub struct Batch<'t, 'a, Info> {
    tracker: &'t Tracker,
    tracer: &'t Tracer,
    originals: &'t [Info],
    copies: Vec<Info>,
    /// For each pipeline, whether it has a rewritten stage of its own.
    is_rewritten: Vec<bool>,
    /// Temporary, each with the name of its original.
    modules: Vec<(vk::ShaderModule, String)>,
    /// What the copies point to.
    stages: Vec<Vec<StageInfo<'a>>>,
    chains: Vec<Chain>,
}

impl<'t, 'a, Info: PipelineInfo<'a>> Batch<'t, 'a, Info> {
    /// `None` if the call is to go through as it is.
    ///
    /// # Safety
    /// `infos` are valid.
    pub unsafe fn plan(device: &'t Device, infos: &'t [Info]) -> Option<Self> {
        let (tracker, tracer) = Tracer::of(device)?;
        let mut batch = Self {
            tracker,
            tracer,
            originals: infos,
            copies: infos.to_vec(),
            is_rewritten: vec![false; infos.len()],
            modules: Vec::new(),
            stages: Vec::new(),
            chains: Vec::new(),
        };
        // SAFETY: the caller's promise.
        unsafe {
            for index in 0..infos.len() {
                // Once recording has stopped, a module's handle no longer tells its code.
                device.track(|_| contained(|| batch.substitute(index)));
            }
            (batch.is_rewritten.contains(&true) || batch.links_traced()).then_some(batch)
        }
    }

    /// Changes the copy only once all its stages are ready.
    unsafe fn substitute(&mut self, index: usize) {
        let mut info = self.originals[index];
        // SAFETY: the promise made to `plan`.
        unsafe {
            let (obstacle, modules_before) = (self.obstacle(info), self.modules.len());
            let mut stages = info.shader_stages().to_vec();
            stages.iter_mut().for_each(|stage| self.substitute_stage(&info, stage, obstacle));
            if self.modules.len() == modules_before {
                return;
            }
            // A stage that is only an identifier needs the flag.
            if !stages.iter().any(|stage| stage.module.is_null() && info.inline_code(stage).is_none()) {
                self.allow_compiling(&mut info);
            }
            info.replace_stages(&stages);
            self.stages.push(stages);
        }
        (self.copies[index], self.is_rewritten[index]) = (info, true);
    }

    unsafe fn obstacle(&self, info: Info) -> Option<&'static str> {
        // SAFETY: the promise made to `plan`.
        unsafe {
            let has = |wanted| chain::links(info.chain()).any(|link| link.0 == wanted);
            if info.all_flags().contains(CAPTURE_DATA) || info.comes_as_binaries() {
                Some("the program saves or loads its pipeline as a pipeline binary")
            } else if self.tracer.has_pipeline_binaries && info.is_library() {
                Some("it is in a pipeline library, which the program may link into a pipeline binary")
            } else if has(vk::StructureType::GRAPHICS_PIPELINE_SHADER_GROUPS_CREATE_INFO_NV) {
                Some("its pipeline has shader groups for device-generated commands")
            } else if has(vk::StructureType::COMPUTE_PIPELINE_INDIRECT_BUFFER_INFO_NV) {
                Some("the program sized memory for its pipeline from the original code")
            } else if info.all_flags().contains(Flags::RAY_TRACING_SHADER_GROUP_HANDLE_CAPTURE_REPLAY) {
                Some("the program saves or replays its pipeline's shader group handles")
            } else {
                None
            }
        }
    }

    unsafe fn substitute_stage(
        &mut self,
        pipeline: &Info,
        stage: &mut StageInfo<'a>,
        obstacle: Option<&str>,
    ) {
        let (tracker, tracer, driver) = (self.tracker, self.tracer, &self.tracker.driver);
        // SAFETY: the promise made to `plan`.
        let (code, entry_point) = unsafe { (code_of(tracker, pipeline, stage), string_bytes(stage.p_name)) };
        let shader =
            Shader { code: code.as_deref().map_err(|why| *why), entry_point, stage: stage.stage, obstacle };
        let Some(rewritten) = tracer.rewrite(tracker, &shader) else { return };
        let (info, mut module) =
            (vk::ShaderModuleCreateInfo::default().code(&rewritten.words), Default::default());
        // SAFETY: the device is live, and the rewritten words outlive the call.
        let result = unsafe { (driver.core.create_shader_module)(driver.device, &info, null(), &mut module) };
        if result != vk::Result::SUCCESS {
            return tracer.note_refused(tracker, &rewritten.name, result);
        }
        self.modules.push((module, rewritten.name));
        // SAFETY: the stage's chain is valid, and lasts for the program's call.
        let mut chain = unsafe { Chain::new(stage.p_next) };
        // Inline code that has to stay does no harm, since a module comes first.
        let _ = chain.remove(vk::StructureType::SHADER_MODULE_CREATE_INFO);
        (stage.module, stage.p_next) = (module, chain.head());
        self.chains.push(chain);
    }

    /// No cache has the rewritten code, so a program that asks only for what is cached would get the original.
    unsafe fn allow_compiling(&mut self, info: &mut Info) {
        type Wider = vk::PipelineCreateFlags2CreateInfoKHR<'static>;
        let (head, flags) = info.header_mut();
        *flags &= !vk::PipelineCreateFlags::FAIL_ON_PIPELINE_COMPILE_REQUIRED;
        // SAFETY: the promise made to `plan`.
        let (wider, mut chain) = unsafe { (chain::find::<Wider>(*head), Chain::new(*head)) };
        if wider.is_some()
            && let Ok(wider) = chain.edit::<Wider>()
        {
            wider.flags &= !Flags::FAIL_ON_PIPELINE_COMPILE_REQUIRED;
            *head = chain.head();
            self.chains.push(chain);
        }
    }

    unsafe fn links_traced(&self) -> bool {
        // SAFETY: the promise made to `plan`.
        self.originals.iter().any(|info| unsafe { self.links_traced_library(info) })
    }

    unsafe fn links_traced_library(&self, info: &Info) -> bool {
        let traced = lock(&self.tracer.libraries);
        // SAFETY: the promise made to `plan`.
        unsafe { info.linked_libraries() }.iter().any(|library| traced.contains(library))
    }

    /// Creates the pipelines, or the originals if the driver refuses any.
    ///
    /// # Safety
    /// The arguments are the program's, and `next` makes its call with that cache and those infos, undeferred.
    pub unsafe fn create(
        mut self,
        cache: vk::PipelineCache,
        allocator: *const vk::AllocationCallbacks,
        created: *mut vk::Pipeline,
        next: impl Fn(vk::PipelineCache, *const Info) -> vk::Result,
    ) -> vk::Result {
        let (driver, count) = (&self.tracker.driver, self.originals.len());
        let attempt = |cache, infos| {
            // SAFETY: `created` has room for a handle for each info.
            unsafe { created.write_bytes(0, count) };
            let result = next(cache, infos);
            // SAFETY: as above, and each is null or was written. They are not read after a later attempt.
            (result, unsafe { array(created, count as u32) })
        };
        let (first, mut pipelines) = attempt(vk::PipelineCache::null(), self.copies.as_ptr());
        let mut result = first;
        if first != vk::Result::SUCCESS && self.is_rewritten.contains(&true) {
            for &pipeline in pipelines {
                // SAFETY: the program has not seen it.
                unsafe { (driver.core.destroy_pipeline)(driver.device, pipeline, allocator) };
            }
            self.is_rewritten.fill(false);
            // SAFETY: the promise made to `plan`.
            let cache = if unsafe { self.links_traced() } { vk::PipelineCache::null() } else { cache };
            (result, pipelines) = attempt(cache, self.originals.as_ptr());
            if pipelines.iter().any(|pipeline| !pipeline.is_null()) {
                let note = |(_, name): &(_, String)| self.tracer.note_refused(self.tracker, name, first);
                contained(|| self.modules.iter().for_each(note));
            }
        }
        for ((&pipeline, info), &is_rewritten) in pipelines.iter().zip(self.originals).zip(&self.is_rewritten)
        {
            let is_traced_library = || {
                // SAFETY: the promise made to `plan`.
                unsafe { info.is_library() && (is_rewritten || self.links_traced_library(info)) }
            };
            if !pipeline.is_null() && is_traced_library() {
                lock(&self.tracer.libraries).insert(pipeline);
            }
        }
        result
    }
}

impl<Info> Drop for Batch<'_, '_, Info> {
    fn drop(&mut self) {
        let driver = &self.tracker.driver;
        for &(module, _) in &self.modules {
            // SAFETY: it is ours, and no call that uses it is under way.
            unsafe { (driver.core.destroy_shader_module)(driver.device, module, null()) };
        }
    }
}

/// # Safety
/// `stage` is valid for `pipeline`.
unsafe fn code_of<'a, 's>(
    tracker: &Tracker,
    pipeline: &impl PipelineInfo<'a>,
    stage: &'s StageInfo,
) -> Result<Cow<'s, [u8]>, &'static str> {
    if stage.module.is_null() {
        // SAFETY: the caller's promise.
        let code: Option<&[u8]> = unsafe {
            (pipeline.inline_code(stage))
                .and_then(|info| Some(array(info.p_code.cast(), info.code_size.try_into().ok()?)))
        };
        return code.map(Cow::from).ok_or(
            "the program gave a module identifier or a pipeline binary in place of its SPIR-V; clear the program's shader cache",
        );
    }
    let hash = tracker.objects().module_hash(stage.module);
    let stored =
        hash.and_then(|hash| std::fs::read(tracker.session.folder.shader(tracker.mapping.path(), hash)).ok());
    stored
        .filter(|code| Some(ShaderHash::of(code)) == hash)
        .map(Cow::from)
        .ok_or("its code could not be stored")
}
