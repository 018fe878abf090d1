//! What `--trace-shaders` needs of a device.

use super::additions::Additions;
use ash::vk::{self, ShaderStageFlags as Stages};
use ash::{ext, khr};

type AddressFeatures = vk::PhysicalDeviceBufferDeviceAddressFeatures<'static>;
type Features12 = vk::PhysicalDeviceVulkan12Features<'static>;
type Features2 = vk::PhysicalDeviceFeatures2<'static>;

impl Additions {
    pub(super) fn add_tracing(&mut self) {
        if self.tracing_obstacle().is_none() && self.add_buffer_addresses() {
            self.add_stores();
            self.add_host_memory();
        }
    }

    fn tracing_obstacle(&self) -> Option<&'static str> {
        let group = self.asked_struct::<vk::DeviceGroupDeviceCreateInfo>();
        if self.sc_faults.is_some() {
            Some("a Vulkan SC program's shaders are compiled before it runs")
        } else if self.has(ext::buffer_device_address::NAME) {
            Some(
                "the program enabled VK_EXT_buffer_device_address, which rules out the feature that tracing needs",
            )
        } else if group.is_some_and(|group| group.physical_device_count > 1) {
            Some("the device is a group of several GPUs")
        } else if self.has_protected_queue {
            Some("the device has a protected queue, whose work may not write to the trail")
        } else {
            None
        }
    }

    /// Says whether they will be enabled.
    fn add_buffer_addresses(&mut self) -> bool {
        let (name, version) = (khr::buffer_device_address::NAME, self.physical.api_version);
        let is_core = version >= vk::API_VERSION_1_2;
        let assumed = AddressFeatures::default().buffer_device_address(true);
        if !(is_core || self.physical.offers(name))
            || self.physical.features(assumed).buffer_device_address == vk::FALSE
            || (version < vk::API_VERSION_1_1 && !self.add(khr::device_group::NAME))
        {
            return false;
        }
        // A chain may not hold both structs.
        let is_enabled = if self.asked_struct::<Features12>().is_some() {
            self.edit(name, |features: &mut Features12| features.buffer_device_address = vk::TRUE)
        } else {
            self.edit(name, |features: &mut AddressFeatures| features.buffer_device_address = vk::TRUE)
        };
        is_enabled && (is_core || self.add(name))
    }

    fn add_stores(&mut self) {
        let offered = *self.physical.core_features;
        let enable = |features: &mut vk::PhysicalDeviceFeatures| {
            features.vertex_pipeline_stores_and_atomics |= offered.vertex_pipeline_stores_and_atomics;
            features.fragment_stores_and_atomics |= offered.fragment_stores_and_atomics;
        };
        if self.asked_struct::<Features2>().is_some() {
            self.edit(c"Vulkan 1.0", |all: &mut Features2| enable(&mut all.features));
        } else {
            enable(self.core_features.insert(self.asked_core_features));
        }
    }

    /// What the device allows as it was created, which may be without the additions.
    pub(super) fn tracing_support(&mut self) -> Result<Stages, &'static str> {
        self.tracing_obstacle().map_or(Ok(()), Err)?;
        let has_commands =
            self.physical.api_version >= vk::API_VERSION_1_2 || self.has(khr::buffer_device_address::NAME);
        let has_feature = self.feature(|on: &Features12| on.buffer_device_address)
            || self.feature(|on: &AddressFeatures| on.buffer_device_address);
        if !has_commands || !has_feature {
            return Err("the bufferDeviceAddress feature could not be enabled");
        }
        let plain = self.core_features.unwrap_or(self.asked_core_features);
        let mut without_stores = Stages::empty();
        if plain.vertex_pipeline_stores_and_atomics == vk::FALSE
            && !self.feature(|on: &Features2| on.features.vertex_pipeline_stores_and_atomics)
        {
            without_stores |= Stages::ALL_GRAPHICS & !Stages::FRAGMENT;
        }
        if plain.fragment_stores_and_atomics == vk::FALSE
            && !self.feature(|on: &Features2| on.features.fragment_stores_and_atomics)
        {
            without_stores |= Stages::FRAGMENT;
        }
        Ok(without_stores)
    }
}
