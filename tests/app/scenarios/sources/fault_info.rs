//! A program that asks `VK_EXT_device_fault` about its loss.

use ash::prelude::VkResult;
use ash::{ext, vk};

use super::command;
use crate::args::Args;
use crate::gpu::{Device, Instance};
use crate::scene::{Plan, Scene};

/// With `binary` it enables the vendor binary. Without, it makes no room for one, as it need not.
pub fn run(args: &mut Args) -> VkResult<()> {
    let (plan, wants_binary) = (Plan::from(args), args.flag("binary"));
    let features = vk::PhysicalDeviceFaultFeaturesEXT::default()
        .device_fault(true)
        .device_fault_vendor_binary(wants_binary);
    let instance = Instance::new()?;
    let chain = (&raw const features).cast();
    let device = Device::with_extras(&instance, Default::default(), &[ext::device_fault::NAME], chain)?;
    let result = Scene::new(&device, plan)?.play(&device.queue(0)?);
    if result.is_ok() {
        return result;
    }

    // SAFETY: that is the command's type.
    let query: vk::PFN_vkGetDeviceFaultInfoEXT = unsafe { command(&device, c"vkGetDeviceFaultInfoEXT") };
    let mut counts = vk::DeviceFaultCountsEXT::default();
    // SAFETY: the device is lost.
    let counted = unsafe { query(device.raw.handle(), &mut counts, std::ptr::null_mut()) };
    println!("counted: {counted:?}, {} bytes", counts.vendor_binary_size);

    let mut addresses = vec![vk::DeviceFaultAddressInfoEXT::default(); counts.address_info_count as usize];
    let mut vendor = vec![vk::DeviceFaultVendorInfoEXT::default(); counts.vendor_info_count as usize];
    let mut binary = vec![0_u8; counts.vendor_binary_size as usize];
    let mut info = vk::DeviceFaultInfoEXT::default().description(c"untouched").unwrap();
    (info.p_address_infos, info.p_vendor_infos) = (addresses.as_mut_ptr(), vendor.as_mut_ptr());
    match wants_binary {
        true => info.p_vendor_binary_data = binary.as_mut_ptr().cast(),
        false => counts.vendor_binary_size = 0,
    }
    // SAFETY: each array is as long as its count.
    let fetched = unsafe { query(device.raw.handle(), &mut counts, &mut info) };
    println!("fetched: {fetched:?}, {:?}", info.description_as_c_str().unwrap());
    for address in addresses {
        println!("{:?} within {:#x}", address.address_type, address.address_precision);
    }
    result
}
