//! Chooses what to enable besides what the program asked for.

use super::{is_vulkan_sc, physical};
use crate::format::model::{Gap, MarkerMode, topic};
use crate::journal::session::Settings;
use crate::layer::state::faults::sc;
use crate::layer::state::instance::Instance;
use crate::layer::state::physical::Physical;
use crate::vulkan::array;
use crate::vulkan::chain::{self, Chain, UnknownStruct};
use crate::vulkan::loader::names;
use crate::vulkan::newer::{
    self, FaultCallbackInfo, KHR_DEVICE_FAULT, KHR_SHADER_ABORT, ShaderAbortFeatures,
};
use ash::{amd, ext, khr, nv, vk};
use std::ffi::{CStr, c_char, c_void};
use std::sync::Arc;

pub type FaultFeatures = vk::PhysicalDeviceFaultFeaturesEXT<'static>;
pub type CoherentFeatures = vk::PhysicalDeviceCoherentMemoryFeaturesAMD<'static>;
pub type BindingFeatures = vk::PhysicalDeviceAddressBindingReportFeaturesEXT<'static>;

pub const AMD: u32 = 0x1002;

pub struct Additions {
    pub physical: Physical,
    pub marker_mode: Option<MarkerMode>,
    pub asked: Vec<&'static CStr>,
    asked_chain: *const c_void,
    pub(super) asked_core_features: vk::PhysicalDeviceFeatures,
    pub(super) has_protected_queue: bool,
    /// Stands in for `pEnabledFeatures`.
    pub(super) core_features: Option<vk::PhysicalDeviceFeatures>,
    pub extensions: Vec<&'static CStr>,
    /// `None` once the additions are withdrawn.
    chain: Option<Chain>,
    all_names: Vec<*const c_char>,
    pub program_reads_reports: bool,
    pub sc_faults: Option<Arc<sc::Faults>>,
    pub gaps: Vec<Gap>,
}

impl Additions {
    /// # Safety
    /// These are the arguments of `vkCreateDevice`, and the result does not outlive that call.
    #[inline(never)]
    pub unsafe fn plan(
        instance: &Instance,
        physical: vk::PhysicalDevice,
        info: &vk::DeviceCreateInfo,
        settings: &Settings,
    ) -> Box<Self> {
        // SAFETY: the caller's promise.
        let mut additions = unsafe {
            Box::new(Self {
                physical: physical::query(instance, physical),
                marker_mode: settings.markers,
                asked: names(info.pp_enabled_extension_names, info.enabled_extension_count),
                asked_chain: info.p_next,
                asked_core_features: info.p_enabled_features.as_ref().copied().unwrap_or_default(),
                has_protected_queue: array(info.p_queue_create_infos, info.queue_create_info_count)
                    .iter()
                    .any(|queues| queues.flags.contains(vk::DeviceQueueCreateFlags::PROTECTED)),
                core_features: None,
                extensions: Vec::new(),
                chain: Some(Chain::new(info.p_next)),
                all_names: Vec::new(),
                program_reads_reports: false,
                sc_faults: None,
                gaps: Vec::new(),
            })
        };
        additions.program_reads_reports =
            additions.has(KHR_DEVICE_FAULT) && additions.feature(|on: &newer::FaultFeatures| on.device_fault);
        if is_vulkan_sc(instance.application.api_version)
            || is_vulkan_sc(additions.physical.properties.api_version)
        {
            additions.add_sc_callback();
        } else if instance.is_extended {
            additions.add_ext_fault();
            additions.add_khr_fault();
            additions.add_binding_report(instance);
            // Its code objects are of use only with the addresses that they were loaded at.
            if additions.has(ext::device_address_binding_report::NAME) {
                additions.add(amd::shader_info::NAME);
            }
            if settings.driver_diagnostics {
                additions.add_diagnostics();
            }
            if settings.markers != Some(MarkerMode::Off) {
                additions.add_markers();
            }
            if settings.trace_shaders.is_some() {
                additions.add_tracing();
            }
        }
        additions
    }

    fn add_ext_fault(&mut self) {
        if self.physical.offers(ext::device_fault::NAME) {
            let offered = self.physical.features(FaultFeatures::default().device_fault(true));
            if offered.device_fault != vk::FALSE {
                self.add_with(ext::device_fault::NAME, |features: &mut FaultFeatures| {
                    features.device_fault = vk::TRUE;
                    features.device_fault_vendor_binary |= offered.device_fault_vendor_binary;
                });
            }
        }
    }

    fn add_khr_fault(&mut self) {
        if !self.physical.offers(KHR_DEVICE_FAULT) {
            return;
        }
        let mut offered =
            self.physical.features(newer::FaultFeatures { device_fault: vk::TRUE, ..Default::default() });
        if offered.device_fault == vk::FALSE {
            return;
        }
        let has_masked = self.feature(|on: &newer::FaultFeatures| on.device_fault_report_masked);
        if self.program_reads_reports && !has_masked && offered.device_fault_report_masked != vk::FALSE {
            offered.device_fault_report_masked = vk::FALSE;
            self.gaps.push(Gap::new(
                "faults that the driver recovered from",
                "the program reads fault reports and did not ask for those; enable deviceFaultReportMasked in it",
            ));
        }
        self.add_with(KHR_DEVICE_FAULT, |features: &mut newer::FaultFeatures| {
            features.device_fault = vk::TRUE;
            features.device_fault_vendor_binary |= offered.device_fault_vendor_binary;
            features.device_fault_report_masked |= offered.device_fault_report_masked;
        });
        // It changes nothing for a program whose shaders never abort.
        let constant_data = c"VK_KHR_shader_constant_data";
        if self.has(KHR_DEVICE_FAULT)
            && self.physical.offers(KHR_SHADER_ABORT)
            && self.physical.features(ShaderAbortFeatures::default()).shader_abort != vk::FALSE
        {
            self.add(constant_data);
            self.add_with(KHR_SHADER_ABORT, |features: &mut ShaderAbortFeatures| {
                features.shader_abort = vk::TRUE
            });
        }
    }

    /// Nothing else is added: a Vulkan SC program has reserved its objects and its command memory exactly.
    fn add_sc_callback(&mut self) {
        let asked = self.asked_struct::<FaultCallbackInfo>();
        let faults = sc::Faults::new(asked.and_then(|info| info.pfn_fault_callback));
        let callback = faults.callback();
        match self
            .chain
            .as_mut()
            .filter(|_| callback.is_some())
            .and_then(|chain| chain.edit::<FaultCallbackInfo>().ok())
        {
            Some(info) => info.pfn_fault_callback = callback,
            None => self.gaps.push(Gap::new(
                "faults that only the Vulkan SC callback gives",
                "vkfault's own callback could not be added",
            )),
        }
        self.sc_faults = Some(faults);
    }

    fn add_binding_report(&mut self, instance: &Instance) {
        let name = ext::device_address_binding_report::NAME;
        let assumed = BindingFeatures::default().report_address_binding(true);
        if !self.physical.offers(name) || self.physical.features(assumed).report_address_binding == vk::FALSE
        {
            return;
        }
        let is_asked = self.feature(|features: &BindingFeatures| features.report_address_binding);
        match instance.listener.start(is_asked) {
            Ok(()) => self
                .add_with(name, |features: &mut BindingFeatures| features.report_address_binding = vk::TRUE),
            Err(why) => self.gaps.push(Gap::new(topic::DRIVER_RANGES, why)),
        }
    }

    /// Shader error reporting stays off, since it turns errors that a program survives into losses.
    fn add_diagnostics(&mut self) {
        use vk::DeviceDiagnosticsConfigFlagsNV as Flags;
        let name = nv::device_diagnostics_config::NAME;
        if self.physical.offers(name) {
            self.add_with(name, |features: &mut vk::PhysicalDeviceDiagnosticsConfigFeaturesNV| {
                features.diagnostics_config = vk::TRUE
            });
        }
        if self.has(name) {
            self.add_with(name, |config: &mut vk::DeviceDiagnosticsConfigCreateInfoNV| {
                config.flags |= Flags::ENABLE_SHADER_DEBUG_INFO
                    | Flags::ENABLE_RESOURCE_TRACKING
                    | Flags::ENABLE_AUTOMATIC_CHECKPOINTS;
            });
        }
    }

    fn add_markers(&mut self) {
        // A queue keeps only its latest checkpoint, so the layer's would hide the program's own, both from its
        // queries and from the driver's crash dump.
        let checkpoints = nv::device_diagnostic_checkpoints::NAME;
        if !self.asked.contains(&checkpoints) && self.add(checkpoints) {
            return;
        }
        self.add(amd::buffer_marker::NAME);
        self.add_host_memory();
    }

    /// The kinds of memory in which the GPU's writes best survive a fault.
    pub(super) fn add_host_memory(&mut self) {
        if self.physical.offers(amd::device_coherent_memory::NAME)
            && self.physical.features(CoherentFeatures::default()).device_coherent_memory != vk::FALSE
        {
            self.add_with(amd::device_coherent_memory::NAME, |features: &mut CoherentFeatures| {
                features.device_coherent_memory = vk::TRUE;
            });
        }
        // amdgpu imports only anonymous memory, and its own coherent memory is better for markers.
        if self.physical.properties.vendor_id != AMD
            && self.physical.offers(ext::external_memory_host::NAME)
            && (self.physical.api_version >= vk::API_VERSION_1_1 || self.add(khr::external_memory::NAME))
        {
            self.add(ext::external_memory_host::NAME);
        }
    }

    pub fn has(&self, extension: &CStr) -> bool {
        self.asked.contains(&extension) || self.extensions.contains(&extension)
    }

    /// Says whether the extension will be enabled.
    pub(super) fn add(&mut self, extension: &'static CStr) -> bool {
        if !self.has(extension) && self.physical.offers(extension) {
            self.extensions.push(extension);
        }
        self.has(extension)
    }

    fn add_with<T: vk::TaggedStructure + Default>(
        &mut self,
        extension: &'static CStr,
        enable: impl FnOnce(&mut T),
    ) {
        if self.edit(extension, enable) {
            self.add(extension);
        }
    }

    /// Says whether the struct, which belongs to `extension`, could be changed.
    pub(super) fn edit<T: vk::TaggedStructure + Default>(
        &mut self,
        extension: &CStr,
        enable: impl FnOnce(&mut T),
    ) -> bool {
        let Some(chain) = &mut self.chain else { return false };
        let edited = chain.edit().map(enable);
        if let Err(UnknownStruct(unknown)) = edited {
            self.gaps.push(Gap::new(
                format!("features of {} that the program left off", extension.to_string_lossy()),
                format!(
                    "its feature chain has a struct of type {} before them, which this version of vkfault cannot copy",
                    unknown.as_raw()
                ),
));
        }
        edited.is_ok()
    }

    /// A struct of the program's own chain.
    pub(super) fn asked_struct<T: vk::TaggedStructure>(&self) -> Option<&T> {
        // SAFETY: the chain is valid, by the promise made to `plan`.
        unsafe { chain::find(self.asked_chain) }
    }

    /// Whether a feature is on in the chain that the driver gets.
    pub fn feature<T: vk::TaggedStructure>(&mut self, get: impl FnOnce(&T) -> vk::Bool32) -> bool {
        let head = self.chain.as_mut().map_or(self.asked_chain, Chain::head);
        // SAFETY: both chains are valid, by the promise made to `plan`.
        unsafe { chain::find(head) }.is_some_and(|features| get(features) != vk::FALSE)
    }

    /// Whether a feature is on only because of the layer.
    pub fn is_added<T: vk::TaggedStructure>(&mut self, get: impl Fn(&T) -> vk::Bool32) -> bool {
        self.feature(&get) && self.asked_struct().is_none_or(|features| get(features) == vk::FALSE)
    }

    /// The program's request with the additions, valid until `self` changes. `None` if there are none.
    pub fn create_info<'a>(&mut self, asked: &vk::DeviceCreateInfo<'a>) -> Option<vk::DeviceCreateInfo<'a>> {
        self.all_names = self.asked.iter().chain(&self.extensions).map(|name| name.as_ptr()).collect();
        let p_next = self.chain.as_mut()?.head();
        (p_next != asked.p_next || !self.extensions.is_empty() || self.core_features.is_some()).then_some(
            vk::DeviceCreateInfo {
                p_next,
                enabled_extension_count: self.all_names.len() as u32,
                pp_enabled_extension_names: self.all_names.as_ptr(),
                p_enabled_features: self
                    .core_features
                    .as_ref()
                    .map_or(asked.p_enabled_features, std::ptr::from_ref),
                ..*asked
            },
        )
    }

    /// Goes back to what the program asked for.
    pub fn withdraw(&mut self, refusal: vk::Result) {
        self.gaps.push(Gap::new(
            format!("what vkfault adds to a device ({})", strings(&self.extensions).join(", ")),
            format!(
                "the driver refused them with VK_{refusal:?}, so the device was created as the program asked"
            ),
        ));
        self.extensions.clear();
        self.chain = None;
        self.core_features = None;
    }
}

pub fn strings(names: &[&CStr]) -> Vec<String> {
    names.iter().map(|name| name.to_string_lossy().into_owned()).collect()
}
