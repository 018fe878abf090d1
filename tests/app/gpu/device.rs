//! A device, the objects that live as long as it does, and their names.

use std::ffi::{CStr, c_void};
use std::sync::Mutex;

use ash::prelude::VkResult;
use ash::vk::Handle;
use ash::{ext, khr, vk};

use super::{Instance, Naming, Queue};

#[derive(Clone, Copy, Default)]
pub struct DeviceOptions {
    /// Submit with `vkQueueSubmit2KHR`.
    pub submit2: bool,
    /// Use shader objects and dynamic rendering, not pipelines and render passes.
    pub shader_objects: bool,
    /// Add a queue from family 1, which on RADV is for compute.
    pub compute_queue: bool,
    /// Add a queue from family 2, which on RADV can be for transfers alone.
    pub transfer_queue: bool,
}

type Destructor = Box<dyn FnOnce(&Device) + Send>;

pub struct Device<'a> {
    pub instance: &'a Instance,
    /// The large tables are boxed, to leave room on a fiber's stack.
    pub raw: Box<ash::Device>,
    pub options: DeviceOptions,
    pub debug_utils: ext::debug_utils::Device,
    pub debug_marker: ext::debug_marker::Device,
    pub shader_object: Box<ext::shader_object::Device>,
    pub dynamic_rendering: khr::dynamic_rendering::Device,
    pub synchronization2: khr::synchronization2::Device,
    destructors: Mutex<Vec<Destructor>>,
}

impl<'a> Device<'a> {
    /// A device with buffer addresses and vertex shader stores.
    pub fn new(instance: &'a Instance, options: DeviceOptions) -> VkResult<Self> {
        Self::with_extras(instance, options, &[], std::ptr::null())
    }

    /// The same with more extensions, and with `chain` at the end of its own.
    pub fn with_extras(
        instance: &'a Instance,
        options: DeviceOptions,
        extensions: &[&CStr],
        chain: *const c_void,
    ) -> VkResult<Self> {
        Self::with_core_features(instance, options, Self::core_features(), extensions, chain)
    }

    /// The same with other Vulkan 1.0 features.
    pub fn with_core_features(
        instance: &'a Instance,
        options: DeviceOptions,
        features: vk::PhysicalDeviceFeatures,
        extensions: &[&CStr],
        chain: *const c_void,
    ) -> VkResult<Self> {
        let mut extensions = extensions.to_vec();
        let mut addresses =
            vk::PhysicalDeviceBufferDeviceAddressFeatures::default().buffer_device_address(true);
        let mut submit2 = vk::PhysicalDeviceSynchronization2Features::default().synchronization2(true);
        let mut objects = vk::PhysicalDeviceShaderObjectFeaturesEXT::default().shader_object(true);
        let mut rendering = vk::PhysicalDeviceDynamicRenderingFeatures::default().dynamic_rendering(true);
        let info = vk::DeviceCreateInfo { p_next: chain, ..Default::default() };
        let mut info = info.enabled_features(&features).push_next(&mut addresses);
        if options.submit2 {
            extensions.push(khr::synchronization2::NAME);
            info = info.push_next(&mut submit2);
        }
        if options.shader_objects {
            extensions.extend([ext::shader_object::NAME, khr::dynamic_rendering::NAME]);
            info = info.push_next(&mut objects).push_next(&mut rendering);
        }
        if instance.naming == Naming::DebugMarker {
            extensions.push(ext::debug_marker::NAME);
        }
        Self::with_features(instance, options, &extensions, info)
    }

    /// The Vulkan 1.0 features that the shaders need.
    pub fn core_features() -> vk::PhysicalDeviceFeatures {
        vk::PhysicalDeviceFeatures::default().vertex_pipeline_stores_and_atomics(true)
    }

    /// Adds the queues and `extensions` to `features`, and leaves its chain as it is.
    pub fn with_features(
        instance: &'a Instance,
        options: DeviceOptions,
        extensions: &[&CStr],
        features: vk::DeviceCreateInfo,
    ) -> VkResult<Self> {
        // SAFETY: the GPU belongs to the instance.
        let families = unsafe { instance.raw.get_physical_device_queue_family_properties(instance.gpu) };
        assert!(!options.compute_queue || families.len() > 1, "this GPU has one queue family");
        let is_for_transfers = |family: &vk::QueueFamilyProperties| {
            family.queue_flags & !vk::QueueFlags::SPARSE_BINDING == vk::QueueFlags::TRANSFER
        };
        assert!(
            !options.transfer_queue || families.get(2).is_some_and(is_for_transfers),
            "no transfer queue"
        );
        let queues: Vec<_> = (0..)
            .zip([true, options.compute_queue, options.transfer_queue])
            .filter(|(_, is_wanted)| *is_wanted)
            .map(|(family, _)| {
                vk::DeviceQueueCreateInfo::default().queue_family_index(family).queue_priorities(&[1.0])
            })
            .collect();
        let extensions: Vec<_> = extensions.iter().map(|name| name.as_ptr()).collect();
        let info = features.queue_create_infos(&queues).enabled_extension_names(&extensions);
        // SAFETY: all that `info` points to outlives the call.
        let raw = unsafe { instance.raw.create_device(instance.gpu, &info, None) }.map(Box::new)?;
        Ok(Self {
            instance,
            options,
            debug_utils: ext::debug_utils::Device::new(&instance.raw, &raw),
            debug_marker: ext::debug_marker::Device::new(&instance.raw, &raw),
            shader_object: ext::shader_object::Device::new(&instance.raw, &raw).into(),
            dynamic_rendering: khr::dynamic_rendering::Device::new(&instance.raw, &raw),
            synchronization2: khr::synchronization2::Device::new(&instance.raw, &raw),
            destructors: Mutex::default(),
            raw,
        })
    }

    /// The queue of `family`. Family 0 does graphics on every driver of the rig.
    pub fn queue(&self, family: u32) -> VkResult<Queue<'_>> {
        Queue::new(self, family)
    }

    /// Runs `destructor` just before the device is destroyed, last added first.
    pub fn on_drop(&self, destructor: impl FnOnce(&Device) + Send + 'static) {
        self.destructors.lock().unwrap().push(Box::new(destructor));
    }

    #[expect(deprecated, reason = "programs still use VK_EXT_debug_marker")]
    pub fn name<H: Handle>(&self, object: H, name: &str) -> VkResult<()> {
        let name = super::names::debug_name(name);
        // SAFETY: the instance and the device enabled the extension that `naming` stands for.
        unsafe {
            match self.instance.naming {
                Naming::DebugUtils => self.debug_utils.set_debug_utils_object_name(
                    &vk::DebugUtilsObjectNameInfoEXT::default().object_handle(object).object_name(&name),
                ),
                // The two enumerations agree on the object types of Vulkan 1.0.
                Naming::DebugMarker => self.debug_marker.debug_marker_set_object_name(
                    &vk::DebugMarkerObjectNameInfoEXT::default()
                        .object_type(vk::DebugReportObjectTypeEXT::from_raw(H::TYPE.as_raw()))
                        .object(object.as_raw())
                        .object_name(&name),
                ),
                Naming::None => Ok(()),
            }
        }
    }

    pub fn semaphore(&self) -> VkResult<vk::Semaphore> {
        // SAFETY: the semaphore is destroyed once, with the idle device.
        unsafe {
            let semaphore = self.raw.create_semaphore(&Default::default(), None)?;
            self.on_drop(move |device| device.raw.destroy_semaphore(semaphore, None));
            Ok(semaphore)
        }
    }

    pub fn allocate(
        &self,
        needs: vk::MemoryRequirements,
        properties: vk::MemoryPropertyFlags,
    ) -> VkResult<vk::DeviceMemory> {
        // SAFETY: the GPU belongs to the instance.
        let memory = unsafe { self.instance.raw.get_physical_device_memory_properties(self.instance.gpu) };
        let index = (0..memory.memory_type_count)
            .find(|&index| {
                needs.memory_type_bits & (1 << index) != 0
                    && memory.memory_types[index as usize].property_flags.contains(properties)
            })
            .expect("no such memory type");
        let mut flags = vk::MemoryAllocateFlagsInfo::default().flags(vk::MemoryAllocateFlags::DEVICE_ADDRESS);
        let info = vk::MemoryAllocateInfo::default()
            .allocation_size(needs.size)
            .memory_type_index(index)
            .push_next(&mut flags);
        // SAFETY: all that `info` points to outlives the call.
        unsafe { self.raw.allocate_memory(&info, None) }
    }
}

impl Drop for Device<'_> {
    fn drop(&mut self) {
        // SAFETY: whatever borrowed the device is gone. A lost device counts as idle.
        unsafe {
            _ = self.raw.device_wait_idle();
            for destructor in std::mem::take(self.destructors.get_mut().unwrap()).into_iter().rev() {
                destructor(self);
            }
            self.raw.destroy_device(None);
        }
    }
}
