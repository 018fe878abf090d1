//! The hooks for memory and what lives in it.

use super::name_of;
use crate::format::model::*;
use crate::layer::state::device::Device;
use crate::layer::state::objects::{Key, Objects, bindings, blank, key};
use crate::layer::state::trace;
use crate::layer::state::tracker::Tracker;
use crate::vulkan::{array, chain};
use ash::vk;

const MOST_ATTACHMENTS: usize = 64;

/// Makes a call that creates or binds objects. If it succeeds, `note` records them and names them, and the
/// address ranges that the driver reported meanwhile go to them.
fn observe(
    device: &Device,
    slot: usize,
    call: impl FnOnce() -> vk::Result,
    note: impl FnOnce(&mut Objects) -> Vec<Key>,
) -> vk::Result {
    let (result, bindings) = bindings::collect(call);
    device.track(|tracker| {
        let mut objects = tracker.objects();
        let subjects = if result == vk::Result::SUCCESS { note(&mut objects) } else { Vec::new() };
        objects.apply(bindings, &subjects);
    });
    device.noticed(name_of(slot), result)
}

/// The same, for a call that creates one object.
pub fn create_one(
    device: &Device,
    slot: usize,
    call: impl FnOnce() -> vk::Result,
    describe: impl FnOnce(&Objects) -> Object,
) -> vk::Result {
    let has_stack = matches!(
        name_of(slot),
        "vkAllocateMemory"
            | "vkCreateBuffer"
            | "vkCreateImage"
            | "vkCreateAccelerationStructureKHR"
            | "vkCreateAccelerationStructureNV"
    );
    let stack = if has_stack { device.track(Tracker::call_stack).unwrap_or_default() } else { StackId::NONE };
    observe(device, slot, call, |objects| {
        let object = describe(objects);
        let key = (object.object_type, object.handle);
        objects.create_at(object, stack);
        vec![key]
    })
}

/// Declares hooks of the shape `vkCreateX(device, info, allocator, created)`. Each body describes the object.
macro_rules! creation_hooks {
    ($($hook:ident($info:ident: $info_type:ident) -> $handle:ident |$device:pat_param, $objects:pat_param, $made:ident| $describe:expr;)*) => {$(
        pub unsafe extern "system" fn $hook<const SLOT: usize>(
            owner: vk::Device,
            $info: &vk::$info_type,
            allocator: *const vk::AllocationCallbacks,
            created: *mut vk::$handle,
        ) -> vk::Result {
            type Next = unsafe extern "system" fn(vk::Device, &vk::$info_type, *const vk::AllocationCallbacks, *mut vk::$handle) -> vk::Result;
            // SAFETY: valid use.
            unsafe {
                let device = Device::of(owner);
                create_one(device, SLOT, || device.next::<Next>(SLOT)(owner, $info, allocator, created), |objects| {
                    let ($device, $objects, $made) = (device, objects, blank(*created));
                    $describe
                })
            }
        }
    )*};
}

creation_hooks! {
    allocate_memory(info: MemoryAllocateInfo) -> DeviceMemory |device, _, memory| {
        let type_index = info.memory_type_index;
        let properties = device.tracker.as_ref().map_or(0, |tracker| tracker.memory_properties(type_index).as_raw());
        Object { size: info.allocation_size, detail: ObjectDetail::Memory { type_index, properties }, ..memory }
    };
    create_buffer(info: BufferCreateInfo) -> Buffer |_, _, buffer| {
        let wider = chain::find::<vk::BufferUsageFlags2CreateInfoKHR>(info.p_next);
        let usage = wider.map_or(info.usage.as_raw(), |wider| wider.usage.as_raw() as u32);
        Object { size: info.size, detail: ObjectDetail::Buffer { flags: info.flags.as_raw(), usage }, ..buffer }
    };
    create_buffer_view(info: BufferViewCreateInfo) -> BufferView |_, objects, view| {
        let size = if info.range == vk::WHOLE_SIZE { 0 } else { info.range };
        Object { size, parents: Vec::from_iter(objects.parent(key(info.buffer), info.offset)), ..view }
    };
    create_image(info: ImageCreateInfo) -> Image |_, _, image| {
        let detail = ObjectDetail::Image {
            flags: info.flags.as_raw(),
            usage: info.usage.as_raw(),
            format: info.format.as_raw(),
            extent: [info.extent.width, info.extent.height, info.extent.depth],
            levels: info.mip_levels,
            layers: info.array_layers,
        };
        Object { detail, ..image }
    };
    create_image_view(info: ImageViewCreateInfo) -> ImageView |_, objects, view| {
        Object { parents: Vec::from_iter(objects.parent(key(info.image), 0)), ..view }
    };
    create_framebuffer(info: FramebufferCreateInfo) -> Framebuffer |_, objects, framebuffer| {
        // An imageless framebuffer's pointer may be anything.
        let is_imageless = info.flags.contains(vk::FramebufferCreateFlags::IMAGELESS);
        let views = if is_imageless { &[] } else { array(info.p_attachments, info.attachment_count) };
        let parents = views.iter().take(MOST_ATTACHMENTS).filter_map(|&view| objects.parent(key(view), 0)).collect();
        Object { parents, ..framebuffer }
    };
    create_acceleration_structure(info: AccelerationStructureCreateInfoKHR) -> AccelerationStructureKHR |_, objects, structure| {
        Object { size: info.size, parents: Vec::from_iter(objects.parent(key(info.buffer), info.offset)), ..structure }
    };
    create_acceleration_structure_nv(info: AccelerationStructureCreateInfoNV) -> AccelerationStructureNV |_, _, structure| {
        Object { size: info.compacted_size, ..structure }
    };
}

/// Declares hooks of the shape `vkBindXMemory(device, resource, memory, offset)`.
macro_rules! bind_hooks {
    ($($hook:ident($handle:ident) = $next:ident;)*) => {$(
        pub unsafe extern "system" fn $hook<const SLOT: usize>(
            owner: vk::Device,
            resource: vk::$handle,
            memory: vk::DeviceMemory,
            offset: u64,
        ) -> vk::Result {
            // SAFETY: valid use.
            unsafe {
                let device = Device::of(owner);
                let call = || device.next::<vk::$next>(SLOT)(owner, resource, memory, offset);
                observe(device, SLOT, call, |objects| vec![objects.bind(key(resource), memory, offset)])
            }
        }
    )*};
}

bind_hooks! {
    bind_buffer(Buffer) = PFN_vkBindBufferMemory;
    bind_image(Image) = PFN_vkBindImageMemory;
}

/// Declares hooks of the shape `vkBindXMemory2(device, count, infos)`.
macro_rules! bind_many_hooks {
    ($($hook:ident($info:ident.$resource:ident) = $next:ident;)*) => {$(
        pub unsafe extern "system" fn $hook<const SLOT: usize>(owner: vk::Device, count: u32, infos: *const vk::$info) -> vk::Result {
            // SAFETY: valid use.
            unsafe {
                let device = Device::of(owner);
                observe(device, SLOT, || device.next::<vk::$next>(SLOT)(owner, count, infos), |objects| {
                    array(infos, count).iter().map(|info| objects.bind(key(info.$resource), info.memory, info.memory_offset)).collect()
                })
            }
        }
    )*};
}

bind_many_hooks! {
    bind_buffers(BindBufferMemoryInfo.buffer) = PFN_vkBindBufferMemory2;
    bind_images(BindImageMemoryInfo.image) = PFN_vkBindImageMemory2;
    bind_acceleration_structures_nv(BindAccelerationStructureMemoryInfoNV.acceleration_structure) = PFN_vkBindAccelerationStructureMemoryNV;
}

/// Declares hooks of the shape `vkGetXDeviceAddress(device, info)`.
macro_rules! address_hooks {
    ($($hook:ident($info:ident.$resource:ident) = $next:ident;)*) => {$(
        pub unsafe extern "system" fn $hook<const SLOT: usize>(owner: vk::Device, info: &vk::$info) -> u64 {
            // SAFETY: valid use.
            unsafe {
                let device = Device::of(owner);
                let address = device.next::<vk::$next>(SLOT)(owner, info);
                device.track(|tracker| tracker.objects().learn_address(key(info.$resource), address));
                address
            }
        }
    )*};
}

address_hooks! {
    get_buffer_address(BufferDeviceAddressInfo.buffer) = PFN_vkGetBufferDeviceAddress;
    get_acceleration_structure_address(AccelerationStructureDeviceAddressInfoKHR.acceleration_structure) =
        PFN_vkGetAccelerationStructureDeviceAddressKHR;
}

const fn destroyed_type(command: &str) -> ObjectType {
    match command.as_bytes() {
        b"vkFreeMemory" => ObjectType::MEMORY,
        b"vkDestroyBuffer" => ObjectType::BUFFER,
        b"vkDestroyBufferView" => ObjectType::BUFFER_VIEW,
        b"vkDestroyImage" => ObjectType::IMAGE,
        b"vkDestroyImageView" => ObjectType::IMAGE_VIEW,
        b"vkDestroyFramebuffer" => ObjectType::FRAMEBUFFER,
        b"vkDestroyAccelerationStructureKHR" => ObjectType::ACCELERATION_STRUCTURE,
        b"vkDestroyAccelerationStructureNV" => ObjectType::ACCELERATION_STRUCTURE_NV,
        b"vkDestroyRenderPass" => ObjectType::RENDER_PASS,
        b"vkDestroySwapchainKHR" => ObjectType::SWAPCHAIN,
        b"vkDestroyShaderModule" => ObjectType::SHADER_MODULE,
        b"vkDestroyPipeline" => ObjectType::PIPELINE,
        b"vkDestroyShaderEXT" => ObjectType::SHADER,
        _ => panic!("not a command that destroys an object"),
    }
}

pub unsafe extern "system" fn destroy<const SLOT: usize>(
    owner: vk::Device,
    object: u64,
    allocator: *const vk::AllocationCallbacks,
) {
    type Next = unsafe extern "system" fn(vk::Device, u64, *const vk::AllocationCallbacks);
    let object_type = const { destroyed_type(name_of(SLOT)) };
    // SAFETY: valid use.
    let device = unsafe { Device::of(owner) };
    // The layer asks about pipelines and reads memory after a loss, when nothing else is recorded any more.
    let asked_about =
        device.own_tracker().filter(|_| matches!(object_type, ObjectType::PIPELINE | ObjectType::MEMORY));
    let _shared = asked_about.map(Tracker::keep_from_probing);
    // First, because another thread may be given the same handle as soon as the driver has it back.
    device.track(|tracker| {
        let is_minor = matches!(
            object_type,
            ObjectType::BUFFER_VIEW
                | ObjectType::IMAGE_VIEW
                | ObjectType::FRAMEBUFFER
                | ObjectType::SHADER_MODULE
        );
        let stack = if is_minor || object == 0 { StackId::NONE } else { tracker.call_stack() };
        tracker.objects().destroy_at(object_type, Handle(object), stack);
    });
    if let Some(tracker) = asked_about {
        tracker.objects().forget((object_type, Handle(object)));
        if object_type == ObjectType::MEMORY {
            tracker.mappings.set(Handle(object), None);
        }
    }
    // SAFETY: valid use, and every such command has this signature.
    let ((), bindings) = bindings::collect(|| unsafe {
        trace::forget(device, object_type, Handle(object), allocator);
        device.next::<Next>(SLOT)(owner, object, allocator)
    });
    if !bindings.is_empty() {
        device.track(|tracker| tracker.objects().apply_after_destroying(object_type, bindings));
    }
}
