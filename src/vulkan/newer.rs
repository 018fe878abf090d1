//! What ash lacks: Vulkan after 1.3.281, and Vulkan SC. A test checks the layouts against the registry.

use ash::vk;
use std::ffi::{CStr, c_char, c_void};

pub const KHR_DEVICE_FAULT: &CStr = c"VK_KHR_device_fault";
pub const KHR_SHADER_ABORT: &CStr = c"VK_KHR_shader_abort";

/// `VK_FAULT_LEVEL_CRITICAL`.
pub const FAULT_LEVEL_CRITICAL: i32 = 1;
/// `VK_FAULT_QUERY_BEHAVIOR_GET_AND_CLEAR_ALL_FAULTS`.
pub const GET_AND_CLEAR_ALL_FAULTS: i32 = 0;

pub type GetDeviceFaultReports =
    unsafe extern "system" fn(vk::Device, u64, *mut u32, *mut DeviceFaultInfo) -> vk::Result;
pub type GetDeviceFaultDebugInfo =
    unsafe extern "system" fn(vk::Device, *mut DeviceFaultDebugInfo) -> vk::Result;
pub type GetFaultData =
    unsafe extern "system" fn(vk::Device, i32, *mut vk::Bool32, *mut u32, *mut FaultData) -> vk::Result;
pub type FaultCallback = unsafe extern "system" fn(vk::Bool32, u32, *const FaultData);

/// Declares structs that start with `sType` and `pNext`, and whose other members may all be zero.
macro_rules! tagged_structs {
    ($($name:ident = $registry_name:literal, $tag:literal { $($member:ident: $type:ty),* $(,)? })*) => {
        $(
            #[doc = concat!("`", $registry_name, "`.")]
            #[repr(C)]
            #[derive(Clone, Copy)]
            pub struct $name {
                pub s_type: vk::StructureType,
                pub p_next: *mut c_void,
                $(pub $member: $type,)*
            }

            // SAFETY: the test below checks the tag and the layout.
            unsafe impl vk::TaggedStructure for $name {
                const STRUCTURE_TYPE: vk::StructureType = vk::StructureType::from_raw($tag);
            }

            impl Default for $name {
                fn default() -> Self {
                    // SAFETY: the members are numbers, raw pointers and optional functions.
                    Self { s_type: vk::StructureType::from_raw($tag), ..unsafe { std::mem::zeroed() } }
                }
            }
        )*

        #[test]
        fn layouts_agree_with_the_registry() {
            use std::mem::offset_of;
            let plain = |name: &str| name.replace('_', "").to_lowercase();
            $(
                let layouts = &super::generated::structs::LAYOUTS;
                let (_, tag, size, members) = layouts.iter().find(|layout| layout.0 == $registry_name).unwrap();
                assert_eq!((*tag, *size), ($tag, size_of::<$name>()), $registry_name);
                let ours = [$((plain(stringify!($member)), offset_of!($name, $member))),*];
                let theirs: Vec<_> = members[2..].iter().map(|member| (plain(member.0), member.1)).collect();
                assert_eq!(ours[..], theirs, $registry_name);
            )*
        }
    };
}

/// `VkHostAddressRangeConstEXT`.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct HostRange {
    pub address: *const u8,
    pub size: usize,
}

tagged_structs! {
    DeviceFaultInfo = "VkDeviceFaultInfoKHR", 1_000_573_002 {
        flags: u32,
        group_id: u64,
        description: [c_char; vk::MAX_DESCRIPTION_SIZE],
        fault_address_info: vk::DeviceFaultAddressInfoEXT,
        instruction_address_info: vk::DeviceFaultAddressInfoEXT,
        vendor_info: vk::DeviceFaultVendorInfoEXT,
    }
    DeviceFaultDebugInfo = "VkDeviceFaultDebugInfoKHR", 1_000_573_003 {
        vendor_binary_size: u32,
        p_vendor_binary_data: *mut c_void,
    }
    ShaderAbortMessageInfo = "VkDeviceFaultShaderAbortMessageInfoKHR", 1_000_233_001 {
        message_data_size: u64,
        p_message_data: *mut c_void,
    }
    FaultFeatures = "VkPhysicalDeviceFaultFeaturesKHR", 1_000_573_000 {
        device_fault: vk::Bool32,
        device_fault_vendor_binary: vk::Bool32,
        device_fault_report_masked: vk::Bool32,
        device_fault_device_lost_on_masked: vk::Bool32,
    }
    ShaderAbortFeatures = "VkPhysicalDeviceShaderAbortFeaturesKHR", 1_000_233_000 {
        shader_abort: vk::Bool32,
    }
    FaultData = "VkFaultData", 1_000_298_007 {
        fault_level: i32,
        fault_type: i32,
    }
    FaultCallbackInfo = "VkFaultCallbackInfo", 1_000_298_008 {
        fault_count: u32,
        p_faults: *mut FaultData,
        pfn_fault_callback: Option<FaultCallback>,
    }
    VulkanScProperties = "VkPhysicalDeviceVulkanSC10Properties", 1_000_298_001 {
        device_no_dynamic_host_allocations: vk::Bool32,
        device_destroy_frees_memory: vk::Bool32,
        command_pool_multiple_command_buffers_recording: vk::Bool32,
        command_pool_reset_command_buffer: vk::Bool32,
        command_buffer_simultaneous_use: vk::Bool32,
        secondary_command_buffer_null_or_imageless_framebuffer: vk::Bool32,
        recycle_descriptor_set_memory: vk::Bool32,
        recycle_pipeline_memory: vk::Bool32,
        max_render_pass_subpasses: u32,
        max_render_pass_dependencies: u32,
        max_subpass_input_attachments: u32,
        max_subpass_preserve_attachments: u32,
        max_framebuffer_attachments: u32,
        max_descriptor_set_layout_bindings: u32,
        max_query_fault_count: u32,
        max_callback_fault_count: u32,
        max_command_pool_command_buffers: u32,
        max_command_buffer_size: u64,
    }
    PushDataInfo = "VkPushDataInfoEXT", 1_000_135_004 {
        offset: u32,
        data: HostRange,
    }
}
