//! Offers the simulated extensions to the layers above, and keeps them from those below.

use super::dispatch::InstanceCommands;
use super::instance::Instance;
use super::process::{guarded, plan};
use crate::vulkan::chain::{self, Chain};
use crate::vulkan::{loader, newer};
use ash::vk::{self, TaggedStructure};
use std::ffi::{CStr, CString, c_char};
use std::ptr;

type FaultFeatures = vk::PhysicalDeviceFaultFeaturesEXT<'static>;
type ReportFeatures = vk::PhysicalDeviceAddressBindingReportFeaturesEXT<'static>;

const SIMULATED_FEATURES: [vk::StructureType; 2] =
    [FaultFeatures::STRUCTURE_TYPE, ReportFeatures::STRUCTURE_TYPE];

/// The real driver's other sources. They would be asked about a loss that the driver knows nothing of.
const HIDDEN: [&CStr; 3] =
    [newer::KHR_DEVICE_FAULT, newer::KHR_SHADER_ABORT, vk::NV_DEVICE_DIAGNOSTIC_CHECKPOINTS_NAME];

fn simulated_extensions() -> Vec<(CString, u32)> {
    let extensions = plan().map(|plan| plan.simulation.device_extensions()).unwrap_or_default();
    extensions.into_iter().filter_map(|(name, revision)| Some((CString::new(name).ok()?, revision))).collect()
}

/// What a device was created with.
pub struct Enabled {
    simulated: Vec<CString>,
    pub vendor_binary: bool,
    pub binding_report: bool,
    pub buffer_addresses: bool,
}

impl Enabled {
    pub fn has(&self, extension: &CStr) -> bool {
        self.simulated.iter().any(|name| **name == *extension)
    }
}

/// Calls `create` with a copy of `info` that has nothing simulated in it.
///
/// # Safety
/// `info` is valid.
pub unsafe fn without_simulated<T>(
    info: &vk::DeviceCreateInfo,
    create: impl FnOnce(&vk::DeviceCreateInfo) -> T,
) -> (T, Enabled) {
    let offered = simulated_extensions();
    // SAFETY: the caller's promise.
    let (names, mut chain) = unsafe {
        (
            loader::names(info.pp_enabled_extension_names, info.enabled_extension_count),
            Chain::new(info.p_next),
        )
    };
    let (simulated, real): (Vec<_>, Vec<_>) =
        names.into_iter().partition(|&name| offered.iter().any(|offer| *offer.0 == *name));
    for features in SIMULATED_FEATURES {
        // Behind a struct that cannot be copied it has to stay. Drivers skip what they do not support.
        let _ = chain.remove(features);
    }
    let real: Vec<_> = real.into_iter().map(CStr::as_ptr).collect();
    let result =
        create(&vk::DeviceCreateInfo { p_next: chain.head(), ..info.enabled_extension_names(&real) });

    macro_rules! asked {
        ($features:ty, $member:ident) => {
            // SAFETY: the caller's promise.
            unsafe { chain::find::<$features>(info.p_next) }.is_some_and(|found| found.$member != vk::FALSE)
        };
    }
    let enabled = Enabled {
        simulated: simulated.into_iter().map(CString::from).collect(),
        vendor_binary: asked!(FaultFeatures, device_fault_vendor_binary),
        binding_report: asked!(ReportFeatures, report_address_binding),
        buffer_addresses: asked!(vk::PhysicalDeviceVulkan12Features, buffer_device_address)
            || asked!(vk::PhysicalDeviceBufferDeviceAddressFeatures, buffer_device_address)
            || asked!(vk::PhysicalDeviceBufferDeviceAddressFeaturesEXT, buffer_device_address),
    };
    (result, enabled)
}

pub unsafe extern "system" fn enumerate(
    gpu: vk::PhysicalDevice,
    layer: *const c_char,
    count: *mut u32,
    properties: *mut vk::ExtensionProperties,
) -> vk::Result {
    // SAFETY: valid usage, and `list` has room for the count that is passed with it.
    guarded(|| unsafe {
        let next = Instance::of(gpu)?.next.enumerate_extensions?;
        if !layer.is_null() && *layer != 0 {
            return Some(next(gpu, layer, count, properties));
        }
        let mut real_count = 0;
        let mut result = next(gpu, layer, &mut real_count, ptr::null_mut());
        let mut list = vec![vk::ExtensionProperties::default(); real_count as usize];
        if result == vk::Result::SUCCESS {
            result = next(gpu, layer, &mut real_count, list.as_mut_ptr());
        }
        if result.as_raw() < 0 {
            return Some(result);
        }
        list.truncate(real_count as usize);

        let offered = simulated_extensions();
        let replaced = |name: &CStr| HIDDEN.contains(&name) || offered.iter().any(|offer| *offer.0 == *name);
        list.retain(|real| !real.extension_name_as_c_str().is_ok_and(replaced));
        for (name, revision) in &offered {
            list.push(vk::ExtensionProperties::default().spec_version(*revision).extension_name(name).ok()?);
        }
        if properties.is_null() {
            *count = list.len() as u32;
            return Some(vk::Result::SUCCESS);
        }
        *count = (*count).min(list.len() as u32);
        ptr::copy_nonoverlapping(list.as_ptr(), properties, *count as usize);
        Some(if (*count as usize) < list.len() { vk::Result::INCOMPLETE } else { vk::Result::SUCCESS })
    })
    .unwrap_or(vk::Result::ERROR_OUT_OF_HOST_MEMORY)
}

pub unsafe extern "system" fn features2(gpu: vk::PhysicalDevice, features: *mut vk::PhysicalDeviceFeatures2) {
    // SAFETY: valid usage.
    guarded(|| unsafe { query_features(gpu, features, |next| next.features2) });
}

pub unsafe extern "system" fn features2_khr(
    gpu: vk::PhysicalDevice,
    features: *mut vk::PhysicalDeviceFeatures2,
) {
    // SAFETY: valid usage.
    guarded(|| unsafe { query_features(gpu, features, |next| next.features2_khr) });
}

/// # Safety
/// As for `vkGetPhysicalDeviceFeatures2`.
unsafe fn query_features(
    gpu: vk::PhysicalDevice,
    features: *mut vk::PhysicalDeviceFeatures2,
    command: fn(&InstanceCommands) -> Option<vk::PFN_vkGetPhysicalDeviceFeatures2>,
) -> Option<()> {
    // SAFETY: the caller's promise. The chain is the call's output, so it is writable and ours for now.
    unsafe {
        let query = command(&Instance::of(gpu)?.next)?;
        let mut unlinked = Vec::new();
        let mut previous = features.cast::<vk::BaseOutStructure>();
        while !(*previous).p_next.is_null() {
            let link = (*previous).p_next;
            if SIMULATED_FEATURES.contains(&(*link).s_type) {
                (*previous).p_next = (*link).p_next;
                unlinked.push((previous, link));
            } else {
                previous = link;
            }
        }
        query(gpu, features);
        for (previous, link) in unlinked.into_iter().rev() {
            (*previous).p_next = link;
            if (*link).s_type == FaultFeatures::STRUCTURE_TYPE {
                (*link.cast::<FaultFeatures>()).device_fault = vk::TRUE;
                (*link.cast::<FaultFeatures>()).device_fault_vendor_binary = vk::TRUE;
            } else {
                (*link.cast::<ReportFeatures>()).report_address_binding = vk::TRUE;
            }
        }
    }
    Some(())
}
