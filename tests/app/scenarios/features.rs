//! Ways of creating a device that a layer must cope with when it adds to the request.

use std::ffi::c_void;
use std::ptr;

use ash::prelude::VkResult;
use ash::{amd, ext, vk};

use crate::args::Args;
use crate::gpu::{Device, Instance, Naming, Pipeline};
use crate::rig;
use crate::scene::{Bug, GUILTY_COUNT, Plan, Scene};

#[derive(Clone, Copy, PartialEq)]
enum Chain {
    /// The program enables the fault extensions, and reads the fault itself.
    FaultOn,
    /// It enables those extensions, but sets their features to false.
    FaultOff,
    /// A structure from a future Vulkan comes first, and those of `FaultOff` follow it.
    UnknownFirst,
    Vulkan12,
}

/// Takes `chain=`. Every chain is in read-only memory, as a `static const` one in C is.
pub fn chain(args: &mut Args) -> VkResult<()> {
    let plan = Plan::from(args);
    let chains = [
        ("vulkan12", Chain::Vulkan12),
        ("fault-on", Chain::FaultOn),
        ("fault-off", Chain::FaultOff),
        ("unknown-first", Chain::UnknownFirst),
    ];
    let chain = args.choice("chain", &chains);

    let mut links = ReadOnlyChain::new();
    let mut extensions = Vec::new();
    if chain == Chain::Vulkan12 {
        links.prepend(vk::PhysicalDeviceVulkan12Features::default().buffer_device_address(true));
    } else {
        let on = chain == Chain::FaultOn;
        extensions.extend([
            ext::device_fault::NAME,
            amd::buffer_marker::NAME,
            amd::device_coherent_memory::NAME,
        ]);
        links.prepend(vk::PhysicalDeviceBufferDeviceAddressFeatures::default().buffer_device_address(true));
        links.prepend(vk::PhysicalDeviceFaultFeaturesEXT::default().device_fault(on));
        links.prepend(vk::PhysicalDeviceCoherentMemoryFeaturesAMD::default().device_coherent_memory(on));
    }
    links.prepend(vk::PhysicalDeviceFeatures2::default().features(Device::core_features()));
    if chain == Chain::UnknownFirst {
        let header =
            vk::BaseOutStructure { s_type: vk::StructureType::from_raw(1_000_999_000), ..Default::default() };
        links.prepend(FutureFeatures { header, features: [vk::TRUE; 40] });
    }
    let info = vk::DeviceCreateInfo { p_next: links.seal(), ..Default::default() };

    let instance = Instance::new()?;
    let device = Device::with_features(&instance, Default::default(), &extensions, info)?;
    let outcome = Scene::new(&device, plan)?.play(&device.queue(0)?);
    if outcome == Err(vk::Result::ERROR_DEVICE_LOST) && chain == Chain::FaultOn {
        print_fault(&device)?;
    }
    outcome
}

#[repr(C)]
struct FutureFeatures {
    header: vk::BaseOutStructure<'static>,
    features: [vk::Bool32; 40],
}

/// A `pNext` chain in a page of its own, which is never unmapped.
struct ReadOnlyChain {
    page: *mut c_void,
    used: usize,
    head: *mut vk::BaseOutStructure<'static>,
}

impl ReadOnlyChain {
    const SIZE: usize = 4096;

    fn new() -> Self {
        let (protection, flags) =
            (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
        // SAFETY: a new anonymous mapping aliases nothing.
        let page = unsafe { libc::mmap(ptr::null_mut(), Self::SIZE, protection, flags, -1, 0) };
        assert_ne!(page, libc::MAP_FAILED);
        Self { page, used: 0, head: ptr::null_mut() }
    }

    /// `structure` must start with `sType` and `pNext`.
    fn prepend<T>(&mut self, structure: T) {
        assert!(self.used + size_of::<T>() <= Self::SIZE);
        // SAFETY: the slot is inside the page, and aligned because each structure holds a pointer.
        unsafe {
            let slot = self.page.byte_add(self.used).cast::<T>();
            slot.write(structure);
            let link = slot.cast::<vk::BaseOutStructure>();
            (*link).p_next = self.head;
            self.head = link;
        }
        self.used += size_of::<T>();
    }

    fn seal(self) -> *const c_void {
        // SAFETY: the page is ours, and we write to it no more.
        assert_eq!(unsafe { libc::mprotect(self.page, Self::SIZE, libc::PROT_READ) }, 0);
        self.head.cast()
    }
}

fn print_fault(device: &Device) -> VkResult<()> {
    let query =
        ext::device_fault::Device::new(&device.instance.raw, &device.raw).fp().get_device_fault_info_ext;
    let mut counts = vk::DeviceFaultCountsEXT::default();
    // SAFETY: the device is lost and enabled the extension. The array has the size that was counted.
    unsafe {
        query(device.raw.handle(), &mut counts, ptr::null_mut()).result()?;
        let mut addresses =
            vec![vk::DeviceFaultAddressInfoEXT::default(); counts.address_info_count as usize];
        let mut info =
            vk::DeviceFaultInfoEXT { p_address_infos: addresses.as_mut_ptr(), ..Default::default() };
        (counts.vendor_info_count, counts.vendor_binary_size) = (0, 0);
        query(device.raw.handle(), &mut counts, &mut info).result()?;
        for address in addresses {
            println!("driver reports {:#x}", address.reported_address);
        }
    }
    Ok(())
}

/// Vulkan 1.0 with no features. It has no buffer addresses, so `bug=` is `none` or `hang`.
pub fn api_1_0(args: &mut Args) -> VkResult<()> {
    let hang = args.choice("bug", &[("none", Bug::None), ("hang", Bug::Hang)]) == Bug::Hang;
    let instance = Instance::with(vk::API_VERSION_1_0, Naming::DebugUtils)?;
    let device = Device::with_features(&instance, Default::default(), &[], Default::default())?;
    let queue = device.queue(0)?;
    let pipeline = Pipeline::compute(&device, "EmitParticles", "idle.comp")?;
    let frame = queue.record(|commands| {
        pipeline.bind(commands, &[]);
        commands.label("Frame", || {
            for (label, groups) in [("Sky", 6), ("Particles", GUILTY_COUNT), ("Sparks", 9)] {
                commands.label(label, || commands.dispatch(groups));
            }
        });
    })?;
    if hang {
        rig::arm(GUILTY_COUNT, None);
    }
    queue.run(&[&frame])?;
    queue.run(&[&frame])
}
