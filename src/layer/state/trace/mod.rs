//! `--trace-shaders` in the layer: gives the driver rewritten shaders in place of the program's.
//!
//! The trail's address is built into their code, so nothing that the program can keep for a later run may come
//! from them: its modules are created unchanged, `pipelines` keeps them out of its caches, and `shader_objects`
//! out of its binaries. `memory` holds the trail.

mod memory;
pub mod pipelines;
pub mod shader_objects;

pub use memory::{Occasion, TrailMemory};

use super::description::Description;
use super::device::Device;
use super::driver::Driver;
use super::tracker::Tracker;
use super::{contained, lock, text};
use crate::format::model::{self, Gap, Handle, ObjectType, ShaderHash};
use crate::spirv::Binary;
use crate::spirv::trace::{Pattern, Quirks, Request, rewrite};
use ash::vk::{self, Handle as _};
use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::sync::Mutex;

const MOST_GAPS: usize = 32;
const NO_MATCH: &str = "the trace of any shader";

pub struct Tracer {
    pattern: String,
    /// Or why there is none.
    trail: Result<TrailMemory, String>,
    stages_without_stores: vk::ShaderStageFlags,
    has_pipeline_binaries: bool,
    quirks: Quirks,
    /// The live pipeline libraries that hold rewritten code.
    libraries: Mutex<HashSet<vk::Pipeline>>,
    /// For each shader object from a traced call, the one that the program asked for.
    twins: Mutex<HashMap<vk::ShaderEXT, vk::ShaderEXT>>,
    /// The gaps of shaders that run unchanged.
    unchanged: Mutex<HashSet<String>>,
}

/// One use of a shader by a pipeline or a shader object.
struct Shader<'a> {
    /// Or why there is no SPIR-V.
    code: Result<&'a [u8], &'a str>,
    entry_point: &'a [u8],
    stage: vk::ShaderStageFlags,
    /// Why this use cannot be traced, whatever the code.
    obstacle: Option<&'a str>,
}

struct Rewritten {
    words: Vec<u32>,
    /// How a gap calls the original.
    name: String,
}

impl Tracer {
    pub fn new(pattern: &str, driver: &Driver, description: &mut Description, journal: &Path) -> Self {
        let support = description.tracing;
        let trail =
            support.map_err(String::from).and_then(|_| TrailMemory::new(driver, description, journal));
        let why = format!(
            "none matched --trace-shaders={}; one that comes as a module identifier or a binary matches only by \
             its entry point",
            text(pattern.as_bytes())
        );
        description.gaps.push(Gap::new(NO_MATCH, why));
        description.gaps.extend(trail.iter().filter_map(TrailMemory::first_gap));
        Self {
            pattern: pattern.into(),
            trail,
            stages_without_stores: support.unwrap_or_default(),
            has_pipeline_binaries: description
                .facts
                .extensions
                .iter()
                .any(|name| name == "VK_KHR_pipeline_binary"),
            quirks: quirks(&description.facts),
            libraries: Mutex::default(),
            twins: Mutex::default(),
            unchanged: Mutex::default(),
        }
    }

    pub fn trail(&self) -> Option<&TrailMemory> {
        self.trail.as_ref().ok()
    }

    /// Also after recording has stopped, since rewritten code is still about.
    fn of(device: &Device) -> Option<(&Tracker, &Self)> {
        let tracker = device.own_tracker()?;
        Some((tracker, tracker.tracer.as_ref()?))
    }

    /// `None` if the shader is to run unchanged, which leaves a gap if it matches and has something to trace.
    fn rewrite(&self, tracker: &Tracker, shader: &Shader) -> Option<Rewritten> {
        let hash = shader.code.ok().map(ShaderHash::of);
        let name = match hash {
            Some(hash) => format!("shader {:.16}", hash.to_string()),
            None => format!("entry point {}", text(shader.entry_point)),
        };
        let outcome = contained(|| self.try_rewrite(tracker, shader, hash)).unwrap_or_else(|| {
            Err("vkfault met an error of its own in rewriting it; please report this".into())
        });
        let words = outcome.inspect_err(|why| self.note_unchanged(tracker, &name, why)).ok()??;
        Some(Rewritten { words, name })
    }

    fn try_rewrite(
        &self,
        tracker: &Tracker,
        shader: &Shader,
        hash: Option<ShaderHash>,
    ) -> Result<Option<Vec<u32>>, String> {
        let entry_point = &String::from_utf8_lossy(shader.entry_point);
        let binary = (shader.code.map_err(String::from))
            .and_then(|code| Binary::parse(code).map_err(|error| error.to_string()));
        if !Pattern(&self.pattern).matches(hash.zip(binary.as_ref().ok()), entry_point) {
            return Ok(None);
        }
        tracker.facts().close_gap(NO_MATCH);
        let request = Request {
            hash: hash.unwrap_or(ShaderHash([0; 16])),
            entry_point,
            stage: shader.stage.as_raw(),
            trail: self.trail().map(|trail| trail.address).unwrap_or_default(),
            quirks: self.quirks,
        };
        // The obstacles come second, since a shader with nothing to trace misses nothing.
        let Some(words) = rewrite(&binary?, &request).map_err(|refusal| refusal.to_string())? else {
            return Ok(None);
        };
        self.trail.as_ref()?;
        if self.stages_without_stores.intersects(shader.stage) {
            return Err("the device does not allow stores in its stage".into());
        }
        shader.obstacle.map_or(Ok(Some(words)), |why| Err(why.into()))
    }

    fn note_unchanged(&self, tracker: &Tracker, name: &str, why: &str) {
        let mut unchanged = lock(&self.unchanged);
        if unchanged.len() < MOST_GAPS || unchanged.contains(name) {
            unchanged.insert(name.into());
            tracker.facts().gap(&format!("the trace of {name}"), why);
        } else {
            let why = format!("more than {MOST_GAPS} ran unchanged; give --trace-shaders a narrower pattern");
            tracker.facts().gap("the trace of further shaders", &why);
        }
    }

    fn note_refused(&self, tracker: &Tracker, name: &str, refusal: vk::Result) {
        let why = format!("the driver answered VK_{refusal:?} to the rewritten code, so the original runs");
        self.note_unchanged(tracker, name, &why);
    }
}

/// Mesa 22.3's lavapipe takes a memory barrier for a control barrier, and ends a workgroup when its last subgroup
/// ends. Invocations that met more barriers than those are cut short. Its atomics keep their order without any.
/// Mesa 26.1's fails after a demotion instead. The versions between them have not been tried.
fn quirks(device: &model::Device) -> Quirks {
    let is_lavapipe = device.vendor_id == vk::VendorId::MESA.as_raw() as u32
        && device.device_type == vk::PhysicalDeviceType::CPU.as_raw();
    let is_old = vk::api_version_major(device.driver_version) < 24;
    Quirks { mistakes_barriers: is_lavapipe && is_old, mistakes_demotion: is_lavapipe && !is_old }
}

/// Lets go of what goes with an object that is about to be destroyed.
///
/// # Safety
/// These are the arguments of the call that destroys it.
pub unsafe fn forget(
    device: &Device,
    object_type: ObjectType,
    object: Handle,
    allocator: *const vk::AllocationCallbacks,
) {
    let Some((tracker, tracer)) = Tracer::of(device) else { return };
    if object_type == ObjectType::PIPELINE {
        lock(&tracer.libraries).remove(&vk::Pipeline::from_raw(object.0));
    } else if object_type == ObjectType::SHADER {
        let twin = lock(&tracer.twins).remove(&vk::ShaderEXT::from_raw(object.0));
        // SAFETY: the twin is ours, and was made with the same allocator.
        unsafe { shader_objects::destroy(&tracker.driver, twin.as_slice(), allocator) };
    }
}
