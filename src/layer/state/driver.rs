//! The commands that the layer calls for its own ends.

use crate::vulkan::loader::typed;
use crate::vulkan::newer;
use ash::vk;
use std::ffi::CStr;

macro_rules! driver {
    ($($field:ident: $type:ty = $($name:literal)|+,)*) => {
        #[derive(Clone)]
        pub struct Driver {
            pub device: vk::Device,
            pub core: ash::DeviceFnV1_0,
            $(pub $field: Option<$type>,)*
        }

        impl Driver {
            /// # Safety
            /// `lookup` is the next layer's `vkGetDeviceProcAddr` for `device`.
            pub unsafe fn new(device: vk::Device, lookup: impl Fn(&CStr) -> vk::PFN_vkVoidFunction) -> Self {
                Self {
                    device,
                    core: ash::DeviceFnV1_0::load(|name| lookup(name).map_or(std::ptr::null(), |found| found as _)),
                    // SAFETY: each name stands beside its type.
                    $($field: unsafe { typed([$($name),+].into_iter().find_map(&lookup)) },)*
                }
            }
        }
    };
}

driver! {
    write_buffer_marker: vk::PFN_vkCmdWriteBufferMarkerAMD = c"vkCmdWriteBufferMarkerAMD",
    host_pointer_properties: vk::PFN_vkGetMemoryHostPointerPropertiesEXT = c"vkGetMemoryHostPointerPropertiesEXT",
    fault_info: vk::PFN_vkGetDeviceFaultInfoEXT = c"vkGetDeviceFaultInfoEXT",
    fault_reports: newer::GetDeviceFaultReports = c"vkGetDeviceFaultReportsKHR",
    fault_debug_info: newer::GetDeviceFaultDebugInfo = c"vkGetDeviceFaultDebugInfoKHR",
    fault_data: newer::GetFaultData = c"vkGetFaultData",
    shader_info: vk::PFN_vkGetShaderInfoAMD = c"vkGetShaderInfoAMD",
    set_checkpoint: vk::PFN_vkCmdSetCheckpointNV = c"vkCmdSetCheckpointNV",
    checkpoint_data: unsafe extern "system" fn(vk::Queue, *mut u32, *mut vk::CheckpointDataNV<'static>) = c"vkGetQueueCheckpointDataNV",
    checkpoint_data2: unsafe extern "system" fn(vk::Queue, *mut u32, *mut vk::CheckpointData2NV<'static>) = c"vkGetQueueCheckpointData2NV",
    buffer_address: vk::PFN_vkGetBufferDeviceAddress = c"vkGetBufferDeviceAddressKHR" | c"vkGetBufferDeviceAddress",
    binding_offset: vk::PFN_vkGetDescriptorSetLayoutBindingOffsetEXT = c"vkGetDescriptorSetLayoutBindingOffsetEXT",
    destroy_shader: vk::PFN_vkDestroyShaderEXT = c"vkDestroyShaderEXT",
    semaphore_value: vk::PFN_vkGetSemaphoreCounterValue = c"vkGetSemaphoreCounterValueKHR" | c"vkGetSemaphoreCounterValue",
}

/// The items of a Vulkan enumeration that cannot change between its two calls.
pub fn enumerate<T: Clone + Default>(mut call: impl FnMut(&mut u32, *mut T)) -> Vec<T> {
    let mut count = 0;
    call(&mut count, std::ptr::null_mut());
    let mut items = vec![T::default(); count as usize];
    call(&mut count, items.as_mut_ptr());
    items.truncate(count as usize);
    items
}
