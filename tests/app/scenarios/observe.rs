//! What a program can see of the layers beneath it.

use std::ffi::CString;
use std::fs;

use ash::prelude::VkResult;
use ash::vk;

use crate::args::Args;
use crate::gpu::{Device, Instance, Naming};

/// Enables nothing and prints what it is offered. Takes `api=`, and `commands=`, a file of names.
pub fn run(args: &mut Args) -> VkResult<()> {
    let versions = [("1.2", vk::API_VERSION_1_2), ("1.0", vk::API_VERSION_1_0), ("1.3", vk::API_VERSION_1_3)];
    let instance = Instance::with(args.choice("api", &versions), Naming::None)?;
    let device = Device::with_features(&instance, Default::default(), &[], Default::default())?;
    let commands =
        args.value("commands").map(|path| fs::read_to_string(path).expect("cannot read the commands"));
    let print_extensions = |kind, extensions: Vec<vk::ExtensionProperties>| {
        for extension in extensions {
            println!(
                "{kind} extension {:?} {}",
                extension.extension_name_as_c_str().unwrap(),
                extension.spec_version
            );
        }
    };
    // SAFETY: these are queries on live objects, and no function that they return is called.
    unsafe {
        print_extensions("instance", instance.entry.enumerate_instance_extension_properties(None)?);
        print_extensions("device", instance.raw.enumerate_device_extension_properties(instance.gpu)?);
        println!("{:?}", instance.raw.get_physical_device_features(instance.gpu));
        println!("{:?}", instance.raw.get_physical_device_queue_family_properties(instance.gpu));
        println!(
            "{:?}",
            instance.raw.get_physical_device_memory_properties(instance.gpu).memory_types_as_slice()
        );
        for name in commands.unwrap_or_default().lines() {
            let text = CString::new(name).unwrap();
            let found = instance.raw.get_device_proc_addr(device.raw.handle(), text.as_ptr());
            println!("{name} is {}", if found.is_some() { "present" } else { "null" });
        }
    }
    Ok(())
}

/// Breaks VUID-VkSamplerCreateInfo-anisotropyEnable-01070, which no driver minds. A validation
/// layer that says nothing about it is not running.
pub fn invalid_call(_: &mut Args) -> VkResult<()> {
    let instance = Instance::new()?;
    let device = Device::new(&instance, Default::default())?;
    let info = vk::SamplerCreateInfo::default().anisotropy_enable(true).max_anisotropy(1.0);
    // SAFETY: the sampler is never used.
    unsafe {
        // Some versions of the validation layer refuse the call.
        if let Ok(sampler) = device.raw.create_sampler(&info, None) {
            device.raw.destroy_sampler(sampler, None);
        }
    }
    Ok(())
}
