//! The features and properties of the pretended GPU.

use super::instance::Instance;
use super::process::{guarded, profile};
use super::{checkpoints, fault_reports, safety_critical};
use crate::simulate::profile::{Binary, Reports};
use crate::vulkan::newer::{FaultFeatures, ShaderAbortFeatures, VulkanScProperties};
use ash::vk::{self, StructureType, TaggedStructure};

pub type ExtFaultFeatures = vk::PhysicalDeviceFaultFeaturesEXT<'static>;
pub type ReportFeatures = vk::PhysicalDeviceAddressBindingReportFeaturesEXT<'static>;
type Link = vk::BaseOutStructure<'static>;

pub const SIMULATED_FEATURES: [StructureType; 4] = [
    ExtFaultFeatures::STRUCTURE_TYPE,
    ReportFeatures::STRUCTURE_TYPE,
    FaultFeatures::STRUCTURE_TYPE,
    ShaderAbortFeatures::STRUCTURE_TYPE,
];

/// `VkPhysicalDeviceFaultPropertiesKHR` and `VkPhysicalDeviceShaderAbortPropertiesKHR`: one limit each.
#[repr(C)]
struct Limit<T> {
    link: Link,
    value: T,
}
const FAULT_PROPERTIES: StructureType = StructureType::from_raw(1_000_573_001);
const ABORT_PROPERTIES: StructureType = StructureType::from_raw(1_000_233_002);
const MAX_ABORT_MESSAGE_SIZE: u64 = 1 << 16;

/// Runs the real query without the structs of the `simulated` types, and has `answer` fill those.
///
/// # Safety
/// `head` starts a chain that is a call's output, so it is writable and ours for now.
unsafe fn share_query(
    head: *mut Link,
    simulated: &[StructureType],
    query: impl FnOnce(),
    answer: unsafe fn(*mut Link),
) {
    // SAFETY: the caller's promise.
    unsafe {
        let mut unlinked = Vec::new();
        let mut previous = head;
        while !(*previous).p_next.is_null() {
            let link = (*previous).p_next;
            if simulated.contains(&(*link).s_type) {
                (*previous).p_next = (*link).p_next;
                unlinked.push((previous, link));
            } else {
                previous = link;
            }
        }
        query();
        for (previous, link) in unlinked.into_iter().rev() {
            (*previous).p_next = link;
            answer(link);
        }
    }
}

/// # Safety
/// `link` is a writable struct of one of the [`SIMULATED_FEATURES`].
unsafe fn answer_features(link: *mut Link) {
    let profile = profile();
    let has_binary = profile.binary != Binary::None;
    let is_complete = profile.khr == Some(Reports::ByTheBook);
    // SAFETY: the tag says what the struct is.
    unsafe {
        match (*link).s_type {
            ExtFaultFeatures::STRUCTURE_TYPE => {
                let features = &mut *link.cast::<ExtFaultFeatures>();
                features.device_fault = profile.ext.is_some().into();
                features.device_fault_vendor_binary = (profile.ext.is_some() && has_binary).into();
            }
            FaultFeatures::STRUCTURE_TYPE => {
                let features = &mut *link.cast::<FaultFeatures>();
                features.device_fault = profile.khr.is_some().into();
                features.device_fault_vendor_binary = (profile.khr.is_some() && has_binary).into();
                features.device_fault_report_masked = is_complete.into();
                features.device_fault_device_lost_on_masked = vk::FALSE;
            }
            ShaderAbortFeatures::STRUCTURE_TYPE => {
                (*link.cast::<ShaderAbortFeatures>()).shader_abort = is_complete.into();
            }
            _ => (*link.cast::<ReportFeatures>()).report_address_binding = profile.binding_report.into(),
        }
    }
}

/// # Safety
/// `link` is a writable struct.
unsafe fn answer_properties(link: *mut Link) {
    // SAFETY: the tag says what the struct is.
    unsafe {
        match (*link).s_type {
            FAULT_PROPERTIES => (*link.cast::<Limit<u32>>()).value = fault_reports::CAPACITY as u32,
            ABORT_PROPERTIES => (*link.cast::<Limit<u64>>()).value = MAX_ABORT_MESSAGE_SIZE,
            VulkanScProperties::STRUCTURE_TYPE => {
                let limits = &mut *link.cast::<VulkanScProperties>();
                limits.max_query_fault_count = profile().sc.unwrap_or(0);
                limits.max_callback_fault_count = safety_critical::CALLBACK_CAPACITY as u32;
            }
            _ => {}
        }
    }
}

/// Gives the real GPU the profile's vendor and API.
pub fn disguise(properties: &mut vk::PhysicalDeviceProperties) {
    properties.vendor_id = profile().vendor_id.unwrap_or(properties.vendor_id);
    if profile().sc.is_some() {
        properties.api_version = safety_critical::API_VERSION;
    }
}

/// # Safety
/// `family` and its chain are writable.
unsafe fn add_checkpoint_stages(family: *mut vk::QueueFamilyProperties2) {
    // SAFETY: the caller's promise, and the tag says what each struct is.
    unsafe {
        for (tag, link) in crate::vulkan::chain::links((*family).p_next).collect::<Vec<_>>() {
            if tag == StructureType::QUEUE_FAMILY_CHECKPOINT_PROPERTIES_NV {
                let properties = link.cast::<vk::QueueFamilyCheckpointPropertiesNV>().cast_mut();
                (*properties).checkpoint_execution_stage_mask = checkpoints::STAGES;
            } else if tag == StructureType::QUEUE_FAMILY_CHECKPOINT_PROPERTIES_2_NV {
                let properties = link.cast::<vk::QueueFamilyCheckpointProperties2NV>().cast_mut();
                (*properties).checkpoint_execution_stage_mask = checkpoints::widen(checkpoints::STAGES);
            }
        }
    }
}

pub unsafe extern "system" fn properties(gpu: vk::PhysicalDevice, output: *mut vk::PhysicalDeviceProperties) {
    // SAFETY: valid usage.
    guarded(|| unsafe {
        Instance::of(gpu)?.next.properties?(gpu, output);
        output.as_mut().map(disguise)
    });
}

/// Declares the hooks of the extended queries, under their core or their KHR names. Vulkan SC has only the first.
macro_rules! extended_queries {
    ($features:ident, $properties:ident, $families:ident, $is_in_vulkan_sc:literal) => {
        pub unsafe extern "system" fn $features(
            gpu: vk::PhysicalDevice,
            output: *mut vk::PhysicalDeviceFeatures2,
        ) {
            // SAFETY: valid usage.
            guarded(|| unsafe {
                let next = Instance::of(gpu)?.next.$features?;
                share_query(output.cast(), &SIMULATED_FEATURES, || next(gpu, output), answer_features);
                Some(())
            });
        }

        pub unsafe extern "system" fn $properties(
            gpu: vk::PhysicalDevice,
            output: *mut vk::PhysicalDeviceProperties2,
        ) {
            let simulated = [FAULT_PROPERTIES, ABORT_PROPERTIES, VulkanScProperties::STRUCTURE_TYPE];
            // A real Vulkan SC driver has many more limits in that struct.
            let simulated = &simulated[..if profile().sc.is_some() && $is_in_vulkan_sc { 3 } else { 2 }];
            // SAFETY: valid usage.
            guarded(|| unsafe {
                let next = Instance::of(gpu)?.next.$properties?;
                share_query(output.cast(), simulated, || next(gpu, output), answer_properties);
                disguise(&mut (*output).properties);
                Some(())
            });
        }

        pub unsafe extern "system" fn $families(
            gpu: vk::PhysicalDevice,
            count: *mut u32,
            output: *mut vk::QueueFamilyProperties2,
        ) {
            // SAFETY: valid usage.
            guarded(|| unsafe {
                Instance::of(gpu)?.next.$families?(gpu, count, output);
                if profile().markers.has_checkpoints() && !output.is_null() {
                    (0..*count as usize).for_each(|index| add_checkpoint_stages(output.add(index)));
                }
                Some(())
            });
        }
    };
}

extended_queries!(features2, properties2, families2, true);
extended_queries!(features2_khr, properties2_khr, families2_khr, false);
