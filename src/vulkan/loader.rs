//! The loader's layer interface, version 2 (`vk_layer.h`), which is not in the registry.

use super::chain;
use ash::vk;
use std::ffi::{CStr, c_char, c_void};

/// `VK_LAYER_LINK_INFO`.
const LINK_INFO: u32 = 0;

pub type GetPhysicalDeviceProcAddr =
    unsafe extern "system" fn(vk::Instance, *const c_char) -> vk::PFN_vkVoidFunction;

/// `VkNegotiateLayerInterface`.
#[repr(C)]
pub struct Negotiation {
    structure_type: u32,
    next: *mut c_void,
    version: u32,
    get_instance_proc_addr: Option<vk::PFN_vkGetInstanceProcAddr>,
    get_device_proc_addr: Option<vk::PFN_vkGetDeviceProcAddr>,
    get_physical_device_proc_addr: Option<GetPhysicalDeviceProcAddr>,
}

impl Negotiation {
    /// Hands the loader a layer's entry points.
    pub fn agree(
        &mut self,
        instance: vk::PFN_vkGetInstanceProcAddr,
        device: vk::PFN_vkGetDeviceProcAddr,
    ) -> vk::Result {
        if self.version < 2 {
            return vk::Result::ERROR_INITIALIZATION_FAILED;
        }
        self.version = 2;
        self.get_instance_proc_addr = Some(instance);
        self.get_device_proc_addr = Some(device);
        // With none, the loader routes the physical-device commands that it does not know past the layer.
        self.get_physical_device_proc_addr = None;
        vk::Result::SUCCESS
    }
}

/// `VkLayerInstanceLink`.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct InstanceLink {
    next: *mut InstanceLink,
    pub get_instance_proc_addr: vk::PFN_vkGetInstanceProcAddr,
    get_physical_device_proc_addr: Option<GetPhysicalDeviceProcAddr>,
}

impl InstanceLink {
    /// This link and the ones beneath it. The last leads to the loader itself.
    pub fn and_below(&self) -> impl Iterator<Item = &Self> {
        // SAFETY: only the loader makes links, and its list lasts as long as its first link.
        std::iter::successors(Some(self), |link| unsafe { link.next.as_ref() })
    }
}

/// `VkLayerDeviceLink`.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct DeviceLink {
    next: *mut DeviceLink,
    pub get_instance_proc_addr: vk::PFN_vkGetInstanceProcAddr,
    pub get_device_proc_addr: vk::PFN_vkGetDeviceProcAddr,
}

/// `VkLayerDeviceCreateInfo`, and the start of `VkLayerInstanceCreateInfo`.
#[repr(C)]
pub struct CreateInfo<Link> {
    structure_type: vk::StructureType,
    next: *const c_void,
    function: u32,
    link: *mut Link,
}

pub type DeviceCreateInfo = CreateInfo<DeviceLink>;

/// The entry points of a layer that the loader does not know of.
#[derive(Clone, Copy)]
pub struct HiddenLayer {
    pub instance: vk::PFN_vkGetInstanceProcAddr,
    pub device: vk::PFN_vkGetDeviceProcAddr,
}

/// This layer's place in the loader's list of layers, while an instance or a device is created.
pub struct Position<Link> {
    info: *mut CreateInfo<Link>,
    /// How to reach the next layer.
    pub link: Link,
}

impl<Link: Copy> Position<Link> {
    /// # Safety
    /// `head` is the chain that the loader gave the layer, and `tag` marks a `CreateInfo<Link>` in it.
    unsafe fn find(head: *const c_void, tag: vk::StructureType) -> Option<Self> {
        // SAFETY: the caller's promise.
        unsafe {
            let info = chain::links(head)
                .filter(|link| link.0 == tag)
                .map(|link| link.1.cast::<CreateInfo<Link>>().cast_mut())
                .find(|&info| (*info).function == LINK_INFO)?;
            Some(Self { info, link: *(*info).link.as_ref()? })
        }
    }

    fn current(&self) -> *mut Link {
        // SAFETY: the loader's struct lasts as long as the call.
        unsafe { (*self.info).link }
    }
}

impl Position<InstanceLink> {
    /// `beneath` becomes the next layer, and takes over this one's link.
    ///
    /// # Safety
    /// `info` is what the loader passed to the layer's `vkCreateInstance`, and the result ends with that call.
    pub unsafe fn of_instance(info: &vk::InstanceCreateInfo, beneath: Option<HiddenLayer>) -> Option<Self> {
        // SAFETY: the caller's promise.
        let mut position =
            unsafe { Self::find(info.p_next, vk::StructureType::LOADER_INSTANCE_CREATE_INFO) }?;
        if let Some(layer) = beneath {
            (position.link.next, position.link.get_instance_proc_addr) = (position.current(), layer.instance);
        }
        Some(position)
    }

    /// Points the list at the next layer. Call it before each call down, since lower layers move it on.
    pub fn advance(&self) {
        // SAFETY: the loader owns this struct, and means layers to write to it.
        unsafe { (*self.info).link = self.link.next };
    }
}

impl Position<DeviceLink> {
    /// # Safety
    /// As for [`Position::of_instance`], in `vkCreateDevice`.
    pub unsafe fn of_device(info: &vk::DeviceCreateInfo, beneath: Option<HiddenLayer>) -> Option<Self> {
        // SAFETY: the caller's promise.
        let mut position = unsafe { Self::find(info.p_next, vk::StructureType::LOADER_DEVICE_CREATE_INFO) }?;
        if let Some(HiddenLayer { instance, device }) = beneath {
            position.link = DeviceLink {
                next: position.current(),
                get_instance_proc_addr: instance,
                get_device_proc_addr: device,
            };
        }
        Some(position)
    }

    /// Points the list at the next layer. Call it before each call down, since lower layers move it on,
    /// and before the chain is copied.
    pub fn advance(&self) {
        // SAFETY: the loader owns this struct, and means layers to write to it.
        unsafe { (*self.info).link = self.link.next };
    }
}

/// What an instance shares with its physical devices, and a device with its queues and command buffers.
///
/// # Safety
/// `handle` is a live dispatchable handle.
pub unsafe fn dispatch_key(handle: impl vk::Handle) -> u64 {
    // SAFETY: the loader keeps its dispatch table's address in the object's first word.
    unsafe { *(handle.as_raw() as *const usize) as u64 }
}

/// Gives a command's address its real type.
///
/// # Safety
/// `F` is the function pointer type of the command that `address` was looked up for.
pub unsafe fn typed<F: Copy>(address: vk::PFN_vkVoidFunction) -> Option<F> {
    const { assert!(size_of::<F>() == size_of::<usize>()) };
    // SAFETY: the caller's promise.
    address.map(|function| unsafe { std::mem::transmute_copy(&function) })
}

/// A hook's address, as `vkGet*ProcAddr` returns it.
pub fn untyped(hook: *const ()) -> vk::PFN_vkVoidFunction {
    // SAFETY: the two have one layout, and whoever calls the result first gives it its real type.
    unsafe { std::mem::transmute::<*const (), vk::PFN_vkVoidFunction>(hook) }
}

/// The names in an array of strings, such as the enabled extensions.
///
/// # Safety
/// `names` points to `count` terminated strings that outlive the result.
pub unsafe fn names<'a>(names: *const *const c_char, count: u32) -> Vec<&'a CStr> {
    // SAFETY: the caller's promise.
    unsafe { super::array(names, count).iter().map(|&name| CStr::from_ptr(name)).collect() }
}
