//! Follows the life of each object that can explain a fault.

pub mod bindings;
mod names;
pub mod programs;
mod resources;
pub mod spool;
mod swapchains;

use super::stacks;
use crate::format::model::*;
use crate::journal::log::{Logged, ObjectWithStacks};
use crate::journal::write::Log;
use crate::os::clock;
use ash::vk;
use bindings::Binding;
use foldhash::{HashMap, HashSet};
use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// A sparse resource can be bound in any number of pieces. It keeps the latest.
const MOST_RANGES: usize = 64;
const MOST_LAYOUTS: usize = 32768;

pub type Key = (ObjectType, Handle);

pub struct Objects {
    pub log: Log,
    live: HashMap<Key, Object>,
    /// Ranges that the driver reported for something that is not in `live`, by their base.
    reported: HashMap<(Key, GpuAddress), Object>,
    programs: programs::Programs,
    last_id: u64,
    /// Its low half, for the threads that write descriptors.
    latest: Arc<AtomicU32>,
    /// The layouts in the log. They stay, since programs make the same few over and over.
    layouts: HashSet<LayoutId>,
    pub(super) stacks: stacks::Stored,
    /// Of the live objects that have a call stack.
    created_at: HashMap<ObjectId, StackId>,
}

impl Objects {
    pub fn new(log: Log, latest: Arc<AtomicU32>, spool: spool::Spool) -> Self {
        Self {
            log,
            live: HashMap::default(),
            reported: HashMap::default(),
            programs: programs::Programs::new(spool),
            last_id: 0,
            latest,
            layouts: HashSet::default(),
            stacks: Default::default(),
            created_at: HashMap::default(),
        }
    }

    fn born(&mut self, object: Object, stack: StackId) -> Object {
        self.last_id += 1;
        self.latest.store(self.last_id as u32, Relaxed);
        let object = Object { id: ObjectId(self.last_id), created: clock::now(), ..object };
        if stack != StackId::NONE {
            self.created_at.insert(object.id, stack);
        }
        self.log.pin(object.id.0, &alive(&object, stack));
        object
    }

    fn bury(&mut self, object: Option<Object>, stack: StackId) {
        if let Some(object) = object {
            if matches!(object.detail, ObjectDetail::Program { .. }) {
                self.log.unpin(ProgramLayout::key(object.id.0));
            }
            let created = self.created_at.remove(&object.id).unwrap_or_default();
            let object = Cow::<Object>::Owned(Object { destroyed: Some(clock::now()), ..object });
            self.log.add(object.id.0, &ObjectWithStacks { object, created, destroyed: stack });
        }
    }

    /// Gives the object its id and time.
    pub fn create(&mut self, object: Object) {
        self.create_at(object, StackId::NONE);
    }

    pub fn create_at(&mut self, object: Object, stack: StackId) {
        // Some objects, such as the images of shared swapchains, end without a call that names them.
        self.destroy(object.object_type, object.handle);
        let object = self.born(object, stack);
        self.live.insert((object.object_type, object.handle), object);
    }

    pub fn destroy(&mut self, object_type: ObjectType, handle: Handle) {
        self.destroy_at(object_type, handle, StackId::NONE);
    }

    pub fn destroy_at(&mut self, object_type: ObjectType, handle: Handle, stack: StackId) {
        self.programs.forget((object_type, handle));
        let object = self.live.remove(&(object_type, handle));
        if let Some(swapchain) = object.as_ref().filter(|_| object_type == ObjectType::SWAPCHAIN) {
            self.destroy_swapchain_images(swapchain.id);
        }
        self.bury(object, stack);
    }

    /// Keeps the layer from asking about an object that is destroyed after recording has stopped.
    pub fn forget(&mut self, key: Key) {
        self.live.remove(&key);
    }

    pub fn live(&self) -> impl Iterator<Item = &Object> {
        self.live.values()
    }

    /// Says whether it is in the log.
    pub fn keep_layout(&mut self, id: LayoutId, layout: &impl Logged) -> bool {
        if !self.has_too_many_layouts() && self.layouts.insert(id) {
            self.log.pin(id.0, layout);
        }
        self.layouts.contains(&id)
    }

    pub fn has_too_many_layouts(&self) -> bool {
        self.layouts.len() == MOST_LAYOUTS
    }

    pub fn descriptor_buffer_bytes(&self) -> u64 {
        let holds = vk::BufferUsageFlags::RESOURCE_DESCRIPTOR_BUFFER_EXT
            | vk::BufferUsageFlags::SAMPLER_DESCRIPTOR_BUFFER_EXT;
        let is_one = |object: &&Object| matches!(object.detail, ObjectDetail::Buffer { usage, .. } if usage & holds.as_raw() != 0);
        self.live().filter(is_one).map(|buffer| buffer.size).sum()
    }

    /// Edits a live object. `change` says whether it changed anything.
    pub fn update(&mut self, key: Key, change: impl FnOnce(&mut Object) -> bool) {
        if let Some(object) = self.live.get_mut(&key)
            && change(object)
        {
            let created = self.created_at.get(&object.id).copied().unwrap_or_default();
            self.log.pin(object.id.0, &alive(object, created));
        }
    }

    pub fn parent(&self, key: Key, offset: u64) -> Option<Parent> {
        Some(Parent { id: self.live.get(&key)?.id, offset, bound: clock::now() })
    }

    /// Takes in the driver's binding reports. `subjects` are what the call that caused them was about.
    pub fn apply(&mut self, bindings: Vec<Binding>, subjects: &[Key]) {
        // A layer beneath may give the program handles of its own, so the driver's are matched by order.
        let mut strangers: Vec<Key> = Vec::new();
        for binding in &bindings {
            let is_like_subject = subjects.iter().any(|subject| subject.0 == binding.key.0);
            if is_like_subject && !self.live.contains_key(&binding.key) && !strangers.contains(&binding.key) {
                strangers.push(binding.key);
            }
        }
        for binding in bindings {
            let position = strangers
                .iter()
                .position(|&key| key == binding.key)
                .filter(|_| strangers.len() == subjects.len());
            let key = position.map_or(binding.key, |index| subjects[index]);
            if key.0 != ObjectType::DEVICE
                && key.0 != ObjectType::COMMAND_BUFFER
                && self.live.contains_key(&key)
            {
                self.update(key, |object| rebind(object, &binding));
            } else {
                self.report(&binding);
            }
        }
    }

    /// Takes in the reports from a call that destroyed an object of this type.
    pub fn apply_after_destroying(&mut self, object_type: ObjectType, mut bindings: Vec<Binding>) {
        // Its own ranges ended with it, and its handle may be another object's by now.
        bindings.retain(|binding| {
            binding.key.0 != object_type || self.reported.contains_key(&(binding.key, binding.base))
        });
        self.apply(bindings, &[]);
    }

    fn report(&mut self, binding: &Binding) {
        let place = (binding.key, binding.base);
        let earlier = self.reported.remove(&place);
        self.bury(earlier, StackId::NONE);
        if binding.is_bound {
            let object = Object {
                object_type: binding.key.0,
                handle: binding.key.1,
                name: binding.name.clone(),
                size: binding.size,
                ranges: vec![binding.range()],
                detail: ObjectDetail::Reported { internal: binding.is_internal },
                ..Object::default()
            };
            let object = self.born(object, StackId::NONE);
            self.reported.insert(place, object);
        }
    }

    fn knows(&self, binding: &Binding) -> bool {
        self.live.contains_key(&binding.key) || self.reported.contains_key(&(binding.key, binding.base))
    }
}

fn alive(object: &Object, created: StackId) -> ObjectWithStacks<'_> {
    ObjectWithStacks { object: Cow::Borrowed(object), created, destroyed: StackId::NONE }
}

fn rebind(object: &mut Object, binding: &Binding) -> bool {
    let is_same = |range: &&mut AddressRange| {
        range.unbound.is_none() && range.base == binding.base && range.size == binding.size
    };
    match (object.ranges.iter_mut().find(is_same), binding.is_bound) {
        (Some(range), false) => range.unbound = Some(binding.time),
        (None, true) => {
            if object.ranges.len() == MOST_RANGES {
                // The first may be the whole of a sparse resource.
                object.ranges.remove(1);
            }
            object.ranges.push(binding.range());
        }
        _ => return false,
    }
    true
}

pub fn key<H: vk::Handle>(vulkan: H) -> Key {
    (ObjectType(H::TYPE.as_raw()), super::handle(vulkan))
}

/// An object with nothing but its type and handle.
pub fn blank(vulkan: impl vk::Handle) -> Object {
    let (object_type, handle) = key(vulkan);
    Object { object_type, handle, ..Object::default() }
}
