//! The hooks for debug names.

use super::{Key, Objects};
use crate::format::model::{Handle, Object, ObjectType};
use crate::layer::device::Device;
use crate::layer::text;
use crate::vulkan::string_bytes;
use ash::vk;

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
    fn name(&mut self, key: Key, name: String) {
        if key.0 == ObjectType::SHADER_MODULE {
            self.programs.name_module(key.1, name);
        } else if self.live.contains_key(&key) {
            self.update(key, |object| std::mem::replace(&mut object.name, name) != object.name);
        } else if KEPT_FOR_THEIR_NAME.contains(&key.0) {
            self.create(Object { object_type: key.0, handle: key.1, name, ..Object::default() });
        }
    }
}

pub unsafe extern "system" fn set_name<const SLOT: usize>(
    owner: vk::Device,
    info: &vk::DebugUtilsObjectNameInfoEXT,
) -> vk::Result {
    // SAFETY: valid use.
    unsafe {
        let device = Device::of(owner);
        let key = (ObjectType(info.object_type.as_raw()), Handle(info.object_handle));
        device.track(|tracker| tracker.objects().name(key, text(string_bytes(info.p_object_name))));
        device
            .next_if_any::<vk::PFN_vkSetDebugUtilsObjectNameEXT>(SLOT)
            .map_or(vk::Result::SUCCESS, |next| next(owner, info))
    }
}

pub unsafe extern "system" fn set_marker_name<const SLOT: usize>(
    owner: vk::Device,
    info: &vk::DebugMarkerObjectNameInfoEXT,
) -> vk::Result {
    // SAFETY: valid use.
    unsafe {
        let device = Device::of(owner);
        // The two enums agree on every type that the layer keeps.
        let key = (ObjectType(info.object_type.as_raw()), Handle(info.object));
        device.track(|tracker| tracker.objects().name(key, text(string_bytes(info.p_object_name))));
        device.next::<vk::PFN_vkDebugMarkerSetObjectNameEXT>(SLOT)(owner, info)
    }
}
