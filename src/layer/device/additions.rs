//! Chooses what to enable besides what the program asked for.

use super::Physical;
use crate::format::model::{self, Gap, MarkerMethod, MarkerMode, Sources};
use crate::journal::clock;
use crate::journal::session::Settings;
use crate::layer::instance::Instance;
use crate::vulkan::chain::{self, Chain, UnknownStruct};
use crate::vulkan::loader::names;
use crate::vulkan::{array, field_text};
use ash::{amd, ext, khr, vk};
use std::ffi::{CStr, c_char, c_void};

type FaultFeatures = vk::PhysicalDeviceFaultFeaturesEXT<'static>;
type CoherentFeatures = vk::PhysicalDeviceCoherentMemoryFeaturesAMD<'static>;
type BindingFeatures = vk::PhysicalDeviceAddressBindingReportFeaturesEXT<'static>;

const AMD: u32 = 0x1002;

pub struct Additions {
    physical: Physical,
    marker_mode: MarkerMode,
    asked: Vec<&'static CStr>,
    asked_chain: *const c_void,
    pub extensions: Vec<&'static CStr>,
    /// `None` once the additions are withdrawn.
    chain: Option<Chain>,
    all_names: Vec<*const c_char>,
    gaps: Vec<Gap>,
}

/// A created device, and what it allows the layer to do.
pub struct Description {
    pub facts: model::Device,
    pub physical: Physical,
    /// Markers may go straight into the journal.
    pub imports_host_memory: bool,
    pub gaps: Vec<Gap>,
}

impl Additions {
    /// # Safety
    /// These are the arguments of `vkCreateDevice`, and the result does not outlive that call.
    pub unsafe fn plan(
        instance: &Instance,
        physical: vk::PhysicalDevice,
        info: &vk::DeviceCreateInfo,
        settings: &Settings,
    ) -> Self {
        // SAFETY: the caller's promise.
        let mut additions = unsafe {
            Self {
                physical: Physical::new(instance, physical),
                marker_mode: settings.markers,
                asked: names(info.pp_enabled_extension_names, info.enabled_extension_count),
                asked_chain: info.p_next,
                extensions: Vec::new(),
                chain: Some(Chain::new(info.p_next)),
                all_names: Vec::new(),
                gaps: Vec::new(),
            }
        };
        if instance.is_extended {
            additions.add_fault_sources();
            additions.add_binding_report(instance);
            if settings.markers != MarkerMode::Off {
                additions.add_markers();
            }
        }
        additions
    }

    fn add_fault_sources(&mut self) {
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
            Err(why) => self.gaps.push(Gap::new("objects' address ranges from the driver", why)),
        }
    }

    fn add_markers(&mut self) {
        self.add(amd::buffer_marker::NAME);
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

    fn has(&self, extension: &CStr) -> bool {
        self.asked.contains(&extension) || self.extensions.contains(&extension)
    }

    /// Says whether the extension will be enabled.
    fn add(&mut self, extension: &'static CStr) -> bool {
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
        let Some(chain) = &mut self.chain else { return };
        match chain.edit() {
            Ok(features) => {
                enable(features);
                self.add(extension);
            }
            Err(UnknownStruct(unknown)) => self.gaps.push(Gap::new(
                format!("features of {} that the program left off", extension.to_string_lossy()),
                format!(
                    "its feature chain has a struct of type {} before them, which this version of vkfault cannot copy",
                    unknown.as_raw()
                ),
            )),
        }
    }

    /// Whether a feature is on in the chain that the driver gets.
    fn feature<T: vk::TaggedStructure>(&mut self, get: impl FnOnce(&T) -> vk::Bool32) -> bool {
        let head = self.chain.as_mut().map_or(self.asked_chain, Chain::head);
        // SAFETY: both chains are valid, by the promise made to `plan`.
        unsafe { chain::find(head) }.is_some_and(|features| get(features) != vk::FALSE)
    }

    /// The program's request with the additions, valid until `self` changes. `None` if there are none.
    pub fn create_info<'a>(&mut self, asked: &vk::DeviceCreateInfo<'a>) -> Option<vk::DeviceCreateInfo<'a>> {
        self.all_names = self.asked.iter().chain(&self.extensions).map(|name| name.as_ptr()).collect();
        let p_next = self.chain.as_mut()?.head();
        (p_next != asked.p_next || !self.extensions.is_empty()).then_some(vk::DeviceCreateInfo {
            p_next,
            enabled_extension_count: self.all_names.len() as u32,
            pp_enabled_extension_names: self.all_names.as_ptr(),
            ..*asked
        })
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
    }

    fn sources(&mut self) -> Sources {
        let ext_fault =
            self.has(ext::device_fault::NAME) && self.feature(|on: &FaultFeatures| on.device_fault);
        Sources {
            ext_fault,
            vendor_binary: ext_fault && self.feature(|on: &FaultFeatures| on.device_fault_vendor_binary),
            binding_report: self.has(ext::device_address_binding_report::NAME)
                && self.feature(|on: &BindingFeatures| on.report_address_binding),
            coherent_markers: self.has(amd::device_coherent_memory::NAME)
                && self.feature(|on: &CoherentFeatures| on.device_coherent_memory),
            ..Sources::default()
        }
    }

    fn marker_method(&mut self) -> MarkerMethod {
        let why_not = if self.marker_mode == MarkerMode::Off {
            "they were turned off; capture without --markers off"
        } else if self.has(khr::performance_query::NAME) {
            // Such a query must begin with its command buffer's first command.
            "the program enabled VK_KHR_performance_query, which allows no added commands"
        } else if self.has(amd::buffer_marker::NAME) {
            return MarkerMethod::BufferMarker;
        } else {
            return MarkerMethod::Transfer;
        };
        self.gaps.push(Gap::new("progress markers", why_not));
        MarkerMethod::None
    }

    /// # Safety
    /// `info` is the one given to [`Self::plan`].
    pub unsafe fn describe(mut self, instance: &Instance, info: &vk::DeviceCreateInfo) -> Description {
        let (mut sources, marker_method) = (self.sources(), self.marker_method());
        sources.binding_report &= instance.listener.is_started();
        if !sources.ext_fault && !self.physical.offers(ext::device_fault::NAME) {
            self.gaps.push(Gap::new(
                "the driver's account of the fault",
                "this driver offers no device fault extension",
            ));
        }
        let physical = &self.physical;
        let names_itself =
            physical.api_version >= vk::API_VERSION_1_2 || physical.offers(khr::driver_properties::NAME);
        let driver: vk::PhysicalDeviceDriverProperties =
            if names_itself { physical.more_properties() } else { Default::default() };
        // SAFETY: the caller's promise.
        let queues = unsafe { array(info.p_queue_create_infos, info.queue_create_info_count) }
            .iter()
            .flat_map(|queues| {
                let family = queues.queue_family_index;
                let flags =
                    physical.families.get(family as usize).map_or(0, |family| family.queue_flags.as_raw());
                (0..queues.queue_count).map(move |index| model::Queue {
                    family,
                    index,
                    flags,
                    ..Default::default()
                })
            });
        let properties = &physical.properties;
        let facts = model::Device {
            name: field_text(&properties.device_name),
            vendor_id: properties.vendor_id,
            device_id: properties.device_id,
            device_type: properties.device_type.as_raw(),
            api_version: properties.api_version,
            driver_version: properties.driver_version,
            driver_id: driver.driver_id.as_raw(),
            driver_name: field_text(&driver.driver_name),
            driver_info: field_text(&driver.driver_info),
            pipeline_cache_uuid: properties.pipeline_cache_uuid,
            application: instance.application.clone(),
            extensions: strings(&self.asked),
            added_extensions: strings(&self.extensions),
            queues: queues.collect(),
            sources,
            marker_mode: self.marker_mode,
            marker_method,
            created: clock::now(),
        };
        let imports_host_memory = properties.vendor_id != AMD && self.has(ext::external_memory_host::NAME);
        Description { facts, imports_host_memory, physical: self.physical, gaps: self.gaps }
    }
}

fn strings(names: &[&CStr]) -> Vec<String> {
    names.iter().map(|name| name.to_string_lossy().into_owned()).collect()
}
