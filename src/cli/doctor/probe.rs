//! Asks the loader and the drivers, and saves what it knows before each call that might not return.

use crate::os::{libraries, supervise};
use crate::vulkan::{field_text, marker_stalls_the_gpu, newer};
use ash::vk;
use serde::{Deserialize, Serialize};
use std::ffi::CStr;
use std::io;
use std::path::Path;

/// A driver that takes longer over one step is taken to hang, and the probe is ended.
pub const STEP_SECONDS: u32 = 20;

#[derive(Serialize, Deserialize)]
pub struct Findings {
    /// What the probe was doing when it died; `None` if it came to its end.
    pub unfinished: Option<String>,
    pub loader: Option<Loader>,
    /// Why there is no loader or, if there is one, why there are no GPUs.
    pub error: Option<String>,
    pub gpus: Vec<Gpu>,
}

#[derive(Serialize, Deserialize)]
pub struct Loader {
    pub version: u32,
    pub path: Option<String>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Gpu {
    pub name: String,
    /// As the driver describes itself; empty if it does not.
    pub driver: String,
    pub api_version: u32,
    pub device_error: Option<String>,
    pub fault_info: bool,
    pub fault_reports: bool,
    pub masked_faults: bool,
    pub shader_abort: bool,
    pub vendor_binary: bool,
    pub checkpoints: bool,
    pub buffer_markers: bool,
    pub markers_stall: bool,
    pub coherent_memory: bool,
    pub binding_report: bool,
    pub buffer_addresses: bool,
}

impl Findings {
    fn at_start() -> Self {
        Self { unfinished: Some("starting".into()), loader: None, error: None, gpus: Vec::new() }
    }

    /// What a probe left in the file.
    pub fn read(file: &Path) -> Self {
        let saved = std::fs::read(file).ok().and_then(|bytes| serde_json::from_slice(&bytes).ok());
        saved.unwrap_or_else(Self::at_start)
    }

    /// Whether the probe survived, and created a device on some GPU.
    pub fn works(&self) -> bool {
        self.unfinished.is_none() && self.gpus.iter().any(|gpu| gpu.device_error.is_none())
    }

    /// All that went wrong, for comparing two runs.
    pub fn problems(&self) -> Vec<String> {
        let death = self.unfinished.iter().map(|step| format!("the probe died while {step}"));
        let devices =
            self.gpus.iter().filter_map(|gpu| Some(format!("{}: {}", gpu.name, gpu.device_error.as_ref()?)));
        death.chain(self.error.clone()).chain(devices).collect()
    }
}

struct Probe<'a> {
    file: &'a Path,
    findings: Findings,
}

/// Examines the machine and writes [`Findings`] to `file`.
pub fn run(file: &Path) -> io::Result<()> {
    let mut probe = Probe { file, findings: Findings::at_start() };
    probe.examine()?;
    probe.findings.unfinished = None;
    probe.save()
}

impl Probe<'_> {
    fn save(&self) -> io::Result<()> {
        std::fs::write(self.file, serde_json::to_vec(&self.findings)?)
    }

    fn begin(&mut self, step: &str) -> io::Result<()> {
        self.findings.unfinished = Some(step.into());
        supervise::end_after(STEP_SECONDS);
        self.save()
    }

    fn fail(&mut self, why: String) -> io::Result<()> {
        self.findings.error = Some(why);
        Ok(())
    }

    fn examine(&mut self) -> io::Result<()> {
        self.begin("loading the Vulkan loader")?;
        // SAFETY: the system's loader is trusted.
        let entry = match unsafe { ash::Entry::load() } {
            Ok(entry) => entry,
            Err(error) => return self.fail(error.to_string()),
        };
        // SAFETY: the call has no preconditions.
        let version = unsafe { entry.try_enumerate_instance_version() }.ok().flatten();
        let version = version.unwrap_or(vk::API_VERSION_1_0);
        let path = libraries::library_of(entry.static_fn().get_instance_proc_addr as *const _);
        self.findings.loader = Some(Loader { version, path });

        self.begin("loading the drivers and layers")?;
        let application =
            vk::ApplicationInfo::default().application_name(c"vkfault doctor").api_version(version);
        let info = vk::InstanceCreateInfo::default().application_info(&application);
        // SAFETY: the create info is complete.
        let instance = match unsafe { entry.create_instance(&info, None) } {
            Ok(instance) => instance,
            Err(error) => return self.fail(format!("vkCreateInstance returned VK_{error:?}")),
        };
        self.begin("listing the GPUs")?;
        // SAFETY: the instance is live.
        match unsafe { instance.enumerate_physical_devices() } {
            Ok(gpus) if gpus.is_empty() => self.fail("the drivers found no GPU".into())?,
            Ok(gpus) => gpus.into_iter().try_for_each(|gpu| self.examine_gpu(&instance, version, gpu))?,
            Err(error) => self.fail(format!("vkEnumeratePhysicalDevices returned VK_{error:?}"))?,
        }
        self.begin("unloading the drivers")?;
        // SAFETY: its devices are gone.
        unsafe { instance.destroy_instance(None) };
        Ok(())
    }

    fn examine_gpu(
        &mut self,
        instance: &ash::Instance,
        version: u32,
        handle: vk::PhysicalDevice,
    ) -> io::Result<()> {
        self.begin(&format!("querying GPU {}", self.findings.gpus.len()))?;
        let gpu = describe(instance, version, handle);
        let step = format!("creating a device on {}", gpu.name);
        self.findings.gpus.push(gpu);
        self.begin(&step)?;
        let queues = [vk::DeviceQueueCreateInfo::default().queue_priorities(&[1.0])];
        let info = vk::DeviceCreateInfo::default().queue_create_infos(&queues);
        // SAFETY: every GPU has a queue in family 0, and the device is never used.
        let tried =
            unsafe { instance.create_device(handle, &info, None).map(|device| device.destroy_device(None)) };
        if let (Err(error), Some(gpu)) = (tried, self.findings.gpus.last_mut()) {
            gpu.device_error = Some(format!("vkCreateDevice returned VK_{error:?}"));
        }
        Ok(())
    }
}

// SAFETY: the registry lets it extend `VkPhysicalDeviceFeatures2`.
unsafe impl vk::ExtendsPhysicalDeviceFeatures2 for newer::FaultFeatures {}
// SAFETY: as above.
unsafe impl vk::ExtendsPhysicalDeviceFeatures2 for newer::ShaderAbortFeatures {}

fn describe(instance: &ash::Instance, instance_version: u32, gpu: vk::PhysicalDevice) -> Gpu {
    // SAFETY: the GPU is the instance's.
    let (properties, extensions) = unsafe {
        (instance.get_physical_device_properties(gpu), instance.enumerate_device_extension_properties(gpu))
    };
    let extensions = extensions.unwrap_or_default();
    let has =
        |name: &CStr| extensions.iter().any(|extension| extension.extension_name_as_c_str() == Ok(name));
    let version = instance_version.min(properties.api_version);

    let mut fault = vk::PhysicalDeviceFaultFeaturesEXT::default();
    let mut reports = newer::FaultFeatures::default();
    let mut abort = newer::ShaderAbortFeatures::default();
    let mut coherent = vk::PhysicalDeviceCoherentMemoryFeaturesAMD::default();
    let mut report = vk::PhysicalDeviceAddressBindingReportFeaturesEXT::default();
    let mut addresses = vk::PhysicalDeviceBufferDeviceAddressFeatures::default();
    let mut driver = vk::PhysicalDeviceDriverProperties::default();
    if version >= vk::API_VERSION_1_1 {
        let is_1_2 = version >= vk::API_VERSION_1_2;
        let query = |features: &mut dyn vk::ExtendsPhysicalDeviceFeatures2, supported: bool| {
            if supported {
                let mut all = vk::PhysicalDeviceFeatures2::default().push_next(features);
                // SAFETY: the GPU has this command, and knows the struct.
                unsafe { instance.get_physical_device_features2(gpu, &mut all) };
            }
        };
        query(&mut fault, has(vk::EXT_DEVICE_FAULT_NAME));
        query(&mut reports, has(newer::KHR_DEVICE_FAULT));
        query(&mut abort, has(newer::KHR_SHADER_ABORT));
        query(&mut coherent, has(vk::AMD_DEVICE_COHERENT_MEMORY_NAME));
        query(&mut report, has(vk::EXT_DEVICE_ADDRESS_BINDING_REPORT_NAME));
        query(&mut addresses, is_1_2 || has(vk::KHR_BUFFER_DEVICE_ADDRESS_NAME));
        if is_1_2 || has(vk::KHR_DRIVER_PROPERTIES_NAME) {
            let mut all = vk::PhysicalDeviceProperties2::default().push_next(&mut driver);
            // SAFETY: as above.
            unsafe { instance.get_physical_device_properties2(gpu, &mut all) };
        }
    }
    Gpu {
        name: field_text(&properties.device_name),
        driver: format!("{} {}", field_text(&driver.driver_name), field_text(&driver.driver_info))
            .trim()
            .into(),
        api_version: properties.api_version,
        device_error: None,
        fault_info: fault.device_fault == vk::TRUE,
        fault_reports: reports.device_fault == vk::TRUE,
        masked_faults: reports.device_fault_report_masked == vk::TRUE,
        shader_abort: abort.shader_abort == vk::TRUE,
        vendor_binary: (fault.device_fault_vendor_binary | reports.device_fault_vendor_binary) == vk::TRUE,
        checkpoints: has(vk::NV_DEVICE_DIAGNOSTIC_CHECKPOINTS_NAME),
        buffer_markers: has(vk::AMD_BUFFER_MARKER_NAME),
        markers_stall: marker_stalls_the_gpu(properties.vendor_id, driver.driver_id),
        coherent_memory: coherent.device_coherent_memory == vk::TRUE,
        binding_report: report.report_address_binding == vk::TRUE,
        buffer_addresses: addresses.buffer_device_address == vk::TRUE,
    }
}
