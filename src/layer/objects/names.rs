//! The hooks for debug names.

use super::{Key, Objects};
use crate::format::model::{Handle, Object, ObjectType};
use crate::layer::device::Device;
use crate::layer::dispatch::name_of;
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

/// Notes a name, and passes it on while the layer asks about no object: naming needs the object to itself.
fn rename(device: &Device, key: Key, name: &[u8], call: impl FnOnce() -> vk::Result) -> vk::Result {
    let tracker = device.tracker.as_ref().filter(|tracker| !tracker.is_inherited());
    let _shared = tracker.map(|tracker| tracker.keep_from_probing());
    device.track(|tracker| tracker.objects().name(key, text(name)));
    call()
}

pub unsafe extern "system" fn set_name<const SLOT: usize>(
    owner: vk::Device,
    info: &vk::DebugUtilsObjectNameInfoEXT,
) -> vk::Result {
    // SAFETY: valid use.
    unsafe {
        let device = Device::of(owner);
        let key = (ObjectType(info.object_type.as_raw()), Handle(info.object_handle));
        let next = device.next_if_any::<vk::PFN_vkSetDebugUtilsObjectNameEXT>(SLOT);
        let call = || next.map_or(vk::Result::SUCCESS, |next| next(owner, info));
        device.noticed(name_of(SLOT), rename(device, key, string_bytes(info.p_object_name), call))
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
        let call = || device.next::<vk::PFN_vkDebugMarkerSetObjectNameEXT>(SLOT)(owner, info);
        device.noticed(name_of(SLOT), rename(device, key, string_bytes(info.p_object_name), call))
    }
}
