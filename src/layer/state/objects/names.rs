//! Debug names.

use super::{Key, Objects};
use crate::format::model::{Object, ObjectType};

/// Recorded only once they have a name. The layer sees the end of each, or there are few of them.
const KEPT_FOR_THEIR_NAME: [ObjectType; 6] = [
    ObjectType::DEVICE,
    ObjectType::QUEUE,
    ObjectType::COMMAND_BUFFER,
    ObjectType::FENCE,
    ObjectType::EVENT,
    ObjectType::IMAGE,
];

impl Objects {
    pub fn name(&mut self, key: Key, name: String) {
        if key.0 == ObjectType::SHADER_MODULE {
            self.programs.name_module(key.1, name);
        } else if self.live.contains_key(&key) {
            self.update(key, |object| std::mem::replace(&mut object.name, name) != object.name);
        } else if KEPT_FOR_THEIR_NAME.contains(&key.0) {
            self.create(Object { object_type: key.0, handle: key.1, name, ..Object::default() });
        }
    }
}
