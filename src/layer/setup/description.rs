//! Describes a created device: to the dump, and to the rest of the layer.

use super::additions::{AMD, Additions, BindingFeatures, CoherentFeatures, FaultFeatures, strings};
use crate::format::model::{self, Gap, MarkerMethod, MarkerMode, Sources, topic};
use crate::layer::state::description::{Description, UnaskedBinary};
use crate::layer::state::instance::Instance;
use crate::os::clock;
use crate::vulkan::newer::{self, KHR_DEVICE_FAULT, KHR_SHADER_ABORT, ShaderAbortFeatures};
use crate::vulkan::{array, field_text, marker_stalls_the_gpu};
use ash::{amd, ext, khr, nv, vk};

impl Additions {
    fn sources(&mut self) -> Sources {
        let ext_fault =
            self.has(ext::device_fault::NAME) && self.feature(|on: &FaultFeatures| on.device_fault);
        let khr_fault =
            self.has(KHR_DEVICE_FAULT) && self.feature(|on: &newer::FaultFeatures| on.device_fault);
        Sources {
            ext_fault,
            khr_fault,
            sc_fault: self.sc_faults.is_some(),
            vendor_binary: (ext_fault && self.feature(|on: &FaultFeatures| on.device_fault_vendor_binary))
                || (khr_fault && self.feature(|on: &newer::FaultFeatures| on.device_fault_vendor_binary)),
            binding_report: self.has(ext::device_address_binding_report::NAME)
                && self.feature(|on: &BindingFeatures| on.report_address_binding),
            coherent_markers: self.has(amd::device_coherent_memory::NAME)
                && self.feature(|on: &CoherentFeatures| on.device_coherent_memory),
        }
    }

    fn marker_method(&mut self) -> MarkerMethod {
        let why_not = if self.marker_mode == Some(MarkerMode::Off) {
            "they were turned off; capture without --markers off"
        } else if self.has(khr::performance_query::NAME) {
            // Such a query must begin with its command buffer's first command.
            "the program enabled VK_KHR_performance_query, which allows no added commands"
        } else if self.sc_faults.is_some() {
            "a Vulkan SC program has reserved no memory for them"
        } else if self.extensions.contains(&nv::device_diagnostic_checkpoints::NAME) {
            return MarkerMethod::Checkpoint;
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
    pub unsafe fn describe(
        mut self: Box<Self>,
        instance: &Instance,
        info: &vk::DeviceCreateInfo,
    ) -> Description {
        let (mut sources, marker_method) = (self.sources(), self.marker_method());
        sources.binding_report &= instance.listener.is_started();
        let unasked_binary = UnaskedBinary {
            ext: self.is_added(|on: &FaultFeatures| on.device_fault_vendor_binary),
            khr: self.is_added(|on: &newer::FaultFeatures| on.device_fault_vendor_binary),
        };
        let hears_masked_faults =
            sources.khr_fault && self.feature(|on: &newer::FaultFeatures| on.device_fault_report_masked);
        let has_shader_abort =
            self.has(KHR_SHADER_ABORT) && self.feature(|on: &ShaderAbortFeatures| on.shader_abort);
        if !sources.sc_fault
            && !self.physical.offers(ext::device_fault::NAME)
            && !self.physical.offers(KHR_DEVICE_FAULT)
        {
            self.gaps.push(Gap::new(topic::FAULT_ACCOUNT, "this driver offers no device fault extension"));
        }
        for route in [c"VK_EXT_descriptor_heap", c"VK_VALVE_descriptor_set_host_mapping"] {
            if self.has(route) {
                let what = format!("descriptors that the program wrote through {}", route.to_string_lossy());
                self.gaps.push(Gap::new(what, "vkfault cannot follow that route"));
            }
        }
        let tracing = self.tracing_support();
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
        let marks_at_stalls = self.marker_mode.is_none()
            && marker_method == MarkerMethod::BufferMarker
            && marker_stalls_the_gpu(properties.vendor_id, driver.driver_id);
        if marks_at_stalls {
            self.gaps.push(Gap::new(
                "progress between labels, barriers and render passes",
                "on this driver each marker stalls the GPU, so vkfault writes few; --markers commands writes one \
                 for each command, which is slow and can hide a missing barrier",
            ));
        }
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
            marker_mode: self.marker_mode.unwrap_or(if marks_at_stalls {
                MarkerMode::Labels
            } else {
                MarkerMode::Commands
            }),
            marker_method,
            created: clock::now(),
        };
        let imports_host_memory = properties.vendor_id != AMD && self.has(ext::external_memory_host::NAME);
        let has_synchronization2 =
            physical.api_version >= vk::API_VERSION_1_3 || self.has(khr::synchronization2::NAME);
        Description {
            facts,
            imports_host_memory,
            program_reads_reports: self.program_reads_reports,
            hears_masked_faults,
            unasked_binary,
            marks_at_stalls,
            has_shader_abort,
            has_synchronization2,
            tracing,
            sc_faults: self.sc_faults,
            physical: self.physical,
            gaps: self.gaps,
        }
    }
}
