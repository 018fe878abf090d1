//! Finds objects by id or handle, and puts them and other Vulkan values into words.

use super::descriptions;
use crate::format::model::*;
use std::collections::HashMap;

/// A name is repeated for every command that uses it, so a huge one must not be copied whole.
const LONGEST_NAME: usize = 256;
const MOST_ANCESTORS: usize = 32;

pub struct Objects<'a> {
    by_id: HashMap<ObjectId, &'a Object>,
    /// Each list is in order of creation.
    by_handle: HashMap<(ObjectType, Handle), Vec<&'a Object>>,
}

impl<'a> Objects<'a> {
    pub fn new(objects: &'a [Object]) -> Self {
        let mut by_handle: HashMap<_, Vec<_>> = HashMap::with_capacity(objects.len());
        for object in objects {
            by_handle.entry((object.object_type, object.handle)).or_default().push(object);
        }
        by_handle.values_mut().for_each(|list| list.sort_by_key(|object| object.created));
        Self { by_id: objects.iter().map(|object| (object.id, object)).collect(), by_handle }
    }

    pub fn get(&self, id: ObjectId) -> Option<&'a Object> {
        self.by_id.get(&id).copied()
    }

    /// The object that had `handle` most recently at `time`. It may have been destroyed by then.
    pub fn at(&self, object_type: ObjectType, handle: Handle, time: Time) -> Option<&'a Object> {
        let list = self.by_handle.get(&(object_type, handle))?;
        list[..list.partition_point(|object| object.created <= time)].last().copied()
    }

    /// The debug name of the object that was alive under `handle` at `time`.
    pub fn name_at(&self, object_type: ObjectType, handle: Handle, time: Time) -> Option<String> {
        self.at(object_type, handle, time)
            .filter(|o| o.destroyed.is_none_or(|end| end >= time))
            .and_then(name)
    }

    /// `object`, then what it is built on, nearest first.
    pub fn lineage(&self, object: &'a Object) -> Vec<&'a Object> {
        let mut found = vec![object];
        let mut next = 0;
        while let Some(&child) = found.get(next) {
            let room = MOST_ANCESTORS - found.len();
            found.extend(child.parents.iter().take(room).filter_map(|parent| self.get(parent.id)));
            next += 1;
        }
        found
    }
}

pub fn clip(text: &str) -> String {
    match text.char_indices().nth(LONGEST_NAME) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.into(),
    }
}

pub fn name(object: &Object) -> Option<String> {
    (!object.name.is_empty()).then(|| clip(&object.name))
}

/// Its name in quotes, or else what it is, or else its type and handle.
pub fn title(object: &Object) -> String {
    match name(object) {
        Some(name) => format!("\"{name}\""),
        None if descriptions::is_telling(object) => format!("the {}", descriptions::of(object)),
        None => format!("{} {:#x}", noun(object), object.handle.0),
    }
}

pub fn noun(object: &Object) -> &'static str {
    match type_noun(object.object_type) {
        "object" | "device" | "queue" if matches!(object.detail, ObjectDetail::Reported { .. }) => {
            "driver allocation"
        }
        noun => noun,
    }
}

pub fn type_noun(object_type: ObjectType) -> &'static str {
    match object_type {
        ObjectType::DEVICE => "device",
        ObjectType::QUEUE => "queue",
        ObjectType::SEMAPHORE => "semaphore",
        ObjectType::FENCE => "fence",
        ObjectType::EVENT => "event",
        ObjectType::BUFFER => "buffer",
        ObjectType::IMAGE => "image",
        ObjectType::MEMORY => "allocation",
        ObjectType::ACCELERATION_STRUCTURE | ObjectType::ACCELERATION_STRUCTURE_NV => {
            "acceleration structure"
        }
        ObjectType::PIPELINE => "pipeline",
        ObjectType::SHADER => "shader object",
        ObjectType::IMAGE_VIEW => "image view",
        ObjectType::FRAMEBUFFER => "framebuffer",
        ObjectType::SWAPCHAIN => "swapchain",
        _ => "object",
    }
}

/// A `VkShaderStageFlagBits`.
pub fn stage_name(stage: u32) -> String {
    const NAMES: [&str; 14] = [
        "vertex",
        "tessellation control",
        "tessellation evaluation",
        "geometry",
        "fragment",
        "compute",
        "task",
        "mesh",
        "ray generation",
        "any hit",
        "closest hit",
        "miss",
        "intersection",
        "callable",
    ];
    let known = NAMES.get(stage.trailing_zeros() as usize).filter(|_| stage.is_power_of_two());
    known.map_or_else(|| format!("stage {stage:#x}"), |&name| name.into())
}

pub const ERROR_DEVICE_LOST: i32 = -4;
pub const ERROR_UNKNOWN: i32 = -13;

/// A `VkResult`.
pub fn result_name(result: i32) -> String {
    let known = match result {
        0 => "VK_SUCCESS",
        1 => "VK_NOT_READY",
        2 => "VK_TIMEOUT",
        5 => "VK_INCOMPLETE",
        -1 => "VK_ERROR_OUT_OF_HOST_MEMORY",
        -2 => "VK_ERROR_OUT_OF_DEVICE_MEMORY",
        -3 => "VK_ERROR_INITIALIZATION_FAILED",
        ERROR_DEVICE_LOST => "VK_ERROR_DEVICE_LOST",
        ERROR_UNKNOWN => "VK_ERROR_UNKNOWN",
        _ => return format!("VkResult {result}"),
    };
    known.into()
}

pub fn is_radv(facts: &Facts) -> bool {
    /// `VK_DRIVER_ID_MESA_RADV`.
    const RADV: i32 = 3;
    facts.device.as_ref().is_some_and(|device| device.driver_id == RADV)
}
