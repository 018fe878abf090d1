//! Offers the simulated extensions to the layers above, and keeps them from those below.

use super::code::code;
use super::instance::Instance;
use super::output::hand_out;
use super::physical::{ExtFaultFeatures, ReportFeatures, SIMULATED_FEATURES};
use super::process::{guarded, profile};
use crate::simulate::profile::{Markers, Reports};
use crate::vulkan::chain::{self, Chain};
use crate::vulkan::loader;
use crate::vulkan::newer::{self, FaultCallback, FaultCallbackInfo, FaultFeatures, ShaderAbortFeatures};
use ash::vk::{self, TaggedStructure};
use std::ffi::{CStr, CString, c_char};
use std::ptr;

struct Extension {
    name: &'static CStr,
    revision: u32,
    /// One that is not offered is hidden: the real driver would know nothing of the loss.
    offered: bool,
}

/// The extensions that the real driver does not get to provide.
fn taken_over() -> Vec<Extension> {
    let profile = profile();
    let has_abort = profile.khr == Some(Reports::ByTheBook);
    let extensions = [
        (vk::EXT_DEVICE_FAULT_NAME, 2, profile.ext.is_some()),
        (vk::AMD_BUFFER_MARKER_NAME, 1, matches!(profile.markers, Markers::Buffer | Markers::Both)),
        (vk::EXT_DEVICE_ADDRESS_BINDING_REPORT_NAME, 1, profile.binding_report),
        (vk::NV_DEVICE_DIAGNOSTIC_CHECKPOINTS_NAME, 2, profile.markers.has_checkpoints()),
        (newer::KHR_DEVICE_FAULT, 1, profile.khr.is_some()),
        (newer::KHR_SHADER_ABORT, 1, has_abort),
    ];
    // VK_KHR_shader_abort cannot be enabled without it.
    let dependency = has_abort.then_some((c"VK_KHR_shader_constant_data", 1, true));
    let shader_info = code().map(|_| (vk::AMD_SHADER_INFO_NAME, 1, true));
    let all = extensions.into_iter().chain(dependency).chain(shader_info);
    all.map(|(name, revision, offered)| Extension { name, revision, offered }).collect()
}

/// What a device was created with.
pub struct Enabled {
    simulated: Vec<CString>,
    pub ext_binary: bool,
    pub khr_binary: bool,
    pub khr_reports: bool,
    pub masked_reports: bool,
    pub shader_abort: bool,
    pub fault_callback: Option<FaultCallback>,
    pub binding_report: bool,
    pub buffer_addresses: bool,
}

impl Enabled {
    pub fn has(&self, extension: &CStr) -> bool {
        self.simulated.iter().any(|name| **name == *extension)
    }
}

/// Calls `create` with a copy of `info` that has nothing simulated in it, unless the request is refused.
///
/// # Safety
/// `info` is valid.
pub unsafe fn without_simulated(
    info: &vk::DeviceCreateInfo,
    create: impl FnOnce(&vk::DeviceCreateInfo) -> vk::Result,
) -> (vk::Result, Enabled) {
    let ours = taken_over();
    // SAFETY: the caller's promise.
    let (names, mut chain) = unsafe {
        (
            loader::names(info.pp_enabled_extension_names, info.enabled_extension_count),
            Chain::new(info.p_next),
        )
    };
    let (simulated, real): (Vec<_>, Vec<_>) =
        names.into_iter().partition(|&name| ours.iter().any(|extension| extension.name == name));
    let callback = profile().sc.map(|_| FaultCallbackInfo::STRUCTURE_TYPE);
    for features in SIMULATED_FEATURES.into_iter().chain(callback) {
        // Behind a struct that cannot be copied it has to stay. Drivers skip what they do not support.
        let _ = chain.remove(features);
    }
    let real: Vec<_> = real.into_iter().map(CStr::as_ptr).collect();
    let is_refused = |extension: &Extension| {
        simulated.contains(&extension.name) && (profile().refuses_extensions || !extension.offered)
    };
    let result = match ours.iter().any(is_refused) {
        true => vk::Result::ERROR_EXTENSION_NOT_PRESENT,
        false => {
            create(&vk::DeviceCreateInfo { p_next: chain.head(), ..info.enabled_extension_names(&real) })
        }
    };

    macro_rules! asked {
        ($features:ty, $member:ident) => {
            // SAFETY: the caller's promise.
            unsafe { chain::find::<$features>(info.p_next) }.is_some_and(|found| found.$member != vk::FALSE)
        };
    }
    let enabled = Enabled {
        simulated: simulated.into_iter().map(CString::from).collect(),
        ext_binary: asked!(ExtFaultFeatures, device_fault_vendor_binary),
        khr_binary: asked!(FaultFeatures, device_fault_vendor_binary),
        khr_reports: asked!(FaultFeatures, device_fault),
        masked_reports: asked!(FaultFeatures, device_fault_report_masked),
        shader_abort: asked!(ShaderAbortFeatures, shader_abort),
        // SAFETY: the caller's promise.
        fault_callback: unsafe { chain::find::<FaultCallbackInfo>(info.p_next) }
            .and_then(|found| found.pfn_fault_callback),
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

        let ours = taken_over();
        list.retain(|real| ours.iter().all(|extension| real.extension_name_as_c_str() != Ok(extension.name)));
        for Extension { name, revision, .. } in ours.into_iter().filter(|extension| extension.offered) {
            list.push(vk::ExtensionProperties::default().spec_version(revision).extension_name(name).ok()?);
        }
        Some(hand_out(count.as_mut()?, properties, list.into_iter(), |target, value| *target = value).0)
    })
    .unwrap_or(vk::Result::ERROR_OUT_OF_HOST_MEMORY)
}
