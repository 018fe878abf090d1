//! The hooks for memory and what lives in it.

use super::{Key, Objects, bindings, blank, create_one, key, observe};
use crate::format::model::*;
use crate::layer::device::Device;
use crate::layer::dispatch::name_of;
use crate::os::clock;
use crate::vulkan::{array, chain};
use ash::vk;

/// A disjoint image has one for each plane.
const MOST_BINDINGS: usize = 8;
const MOST_ATTACHMENTS: usize = 64;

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

impl Objects {
    fn bind(&mut self, resource: Key, memory: vk::DeviceMemory, offset: u64) -> Key {
        let memory = self.parent(key(memory), offset);
        self.update(resource, |object| {
            object.parents.extend(memory.filter(|_| object.parents.len() < MOST_BINDINGS));
            true
        });
        resource
    }

    /// Programs may ask for the same address every frame.
    fn learn_address(&mut self, resource: Key, address: u64) {
        self.update(resource, |object| {
            let is_news =
                address != 0 && !object.ranges.iter().any(|range| (range.base.0 ^ address) << 16 == 0);
            if is_news {
                let bound = object.parents.first().map_or_else(clock::now, |parent| parent.bound);
                object.ranges.push(AddressRange {
                    base: GpuAddress(address),
                    size: object.size,
                    bound,
                    ..Default::default()
                });
            }
            is_news
        });
    }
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
        b"vkDestroyImage" => ObjectType::IMAGE,
        b"vkDestroyImageView" => ObjectType::IMAGE_VIEW,
        b"vkDestroyFramebuffer" => ObjectType::FRAMEBUFFER,
        b"vkDestroyAccelerationStructureKHR" => ObjectType::ACCELERATION_STRUCTURE,
        b"vkDestroyAccelerationStructureNV" => ObjectType::ACCELERATION_STRUCTURE_NV,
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
    // SAFETY: valid use, and every such command has this signature.
    unsafe {
        let device = Device::of(owner);
        // The layer asks about pipelines after a loss, when nothing else is recorded any more.
        let asked_about = device
            .tracker
            .as_ref()
            .filter(|tracker| object_type == ObjectType::PIPELINE && !tracker.is_inherited());
        let _shared = asked_about.map(|tracker| tracker.keep_from_probing());
        // First, because another thread may be given the same handle as soon as the driver has it back.
        device.track(|tracker| tracker.objects().destroy(object_type, Handle(object)));
        asked_about.inspect(|tracker| drop(tracker.objects().live.remove(&(object_type, Handle(object)))));
        let ((), mut bindings) = bindings::collect(|| {
            crate::layer::trace::forget(device, object_type, Handle(object), allocator);
            device.next::<Next>(SLOT)(owner, object, allocator)
        });
        if !bindings.is_empty() {
            device.track(|tracker| {
                let mut objects = tracker.objects();
                // Its own ranges ended with it, and its handle may be another object's by now.
                bindings.retain(|binding| {
                    binding.key.0 != object_type
                        || objects.reported.contains_key(&(binding.key, binding.base))
                });
                objects.apply(bindings, &[]);
            });
        }
    }
}
