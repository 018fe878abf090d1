//! The hooks for debug names.

use super::name_of;
use crate::format::model::{Handle, ObjectType};
use crate::layer::state::device::Device;
use crate::layer::state::objects::Key;
use crate::layer::state::text;
use crate::layer::state::tracker::Tracker;
use crate::vulkan::string_bytes;
use ash::vk;

/// In a 32-bit program, GCC extends the sign of a pointer that is cast to 64 bits.
fn key_of(object_type: i32, handle: u64) -> Key {
    let is_pointer = [vk::ObjectType::DEVICE, vk::ObjectType::QUEUE, vk::ObjectType::COMMAND_BUFFER]
        .contains(&vk::ObjectType::from_raw(object_type));
    (ObjectType(object_type), Handle(if is_pointer { handle as usize as u64 } else { handle }))
}

/// Notes a name, and passes it on while the layer asks about no object: naming needs the object to itself.
fn rename(device: &Device, key: Key, name: &[u8], call: impl FnOnce() -> vk::Result) -> vk::Result {
    let _shared = device.own_tracker().map(Tracker::keep_from_probing);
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
        let key = key_of(info.object_type.as_raw(), info.object_handle);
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
        let key = key_of(info.object_type.as_raw(), info.object);
        let call = || device.next::<vk::PFN_vkDebugMarkerSetObjectNameEXT>(SLOT)(owner, info);
        device.noticed(name_of(SLOT), rename(device, key, string_bytes(info.p_object_name), call))
    }
}
