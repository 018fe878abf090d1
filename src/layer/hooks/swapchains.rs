//! The hooks for swapchains, whose images and signals come from no call that creates or submits them.

use super::name_of;
use super::resources::create_one;
use super::waits::target;
use crate::format::model::{Object, ObjectDetail};
use crate::layer::state::device::Device;
use crate::layer::state::objects::{blank, key};
use crate::vulkan::array;
use ash::vk;

pub unsafe extern "system" fn create<const SLOT: usize>(
    owner: vk::Device,
    info: &vk::SwapchainCreateInfoKHR,
    allocator: *const vk::AllocationCallbacks,
    created: *mut vk::SwapchainKHR,
) -> vk::Result {
    // SAFETY: valid use.
    unsafe {
        let device = Device::of(owner);
        let call = || device.next::<vk::PFN_vkCreateSwapchainKHR>(SLOT)(owner, info, allocator, created);
        create_one(device, SLOT, call, |_| {
            let detail = ObjectDetail::Image {
                flags: 0,
                usage: info.image_usage.as_raw(),
                format: info.image_format.as_raw(),
                extent: [info.image_extent.width, info.image_extent.height, 1],
                levels: 1,
                layers: info.image_array_layers,
            };
            Object { detail, ..blank(*created) }
        })
    }
}

pub unsafe extern "system" fn get_images<const SLOT: usize>(
    owner: vk::Device,
    swapchain: vk::SwapchainKHR,
    count: *mut u32,
    images: *mut vk::Image,
) -> vk::Result {
    // SAFETY: valid use, and on success the driver has written `count` images.
    unsafe {
        let device = Device::of(owner);
        let result = device.next::<vk::PFN_vkGetSwapchainImagesKHR>(SLOT)(owner, swapchain, count, images);
        if !images.is_null() && result.as_raw() >= 0 {
            let images = array(images, *count);
            device.track(|tracker| tracker.objects().add_swapchain_images(key(swapchain), images));
        }
        device.noticed(name_of(SLOT), result)
    }
}

pub unsafe extern "system" fn acquire<const SLOT: usize>(
    owner: vk::Device,
    swapchain: vk::SwapchainKHR,
    timeout: u64,
    semaphore: vk::Semaphore,
    fence: vk::Fence,
    index: *mut u32,
) -> vk::Result {
    // SAFETY: valid use.
    unsafe {
        let device = Device::of(owner);
        let next = device.next::<vk::PFN_vkAcquireNextImageKHR>(SLOT);
        acquired(device, SLOT, semaphore, next(owner, swapchain, timeout, semaphore, fence, index))
    }
}

pub unsafe extern "system" fn acquire2<const SLOT: usize>(
    owner: vk::Device,
    info: &vk::AcquireNextImageInfoKHR,
    index: *mut u32,
) -> vk::Result {
    // SAFETY: valid use.
    unsafe {
        let device = Device::of(owner);
        let next = device.next::<vk::PFN_vkAcquireNextImage2KHR>(SLOT);
        acquired(device, SLOT, info.semaphore, next(owner, info, index))
    }
}

fn acquired(device: &Device, slot: usize, semaphore: vk::Semaphore, result: vk::Result) -> vk::Result {
    if matches!(result, vk::Result::SUCCESS | vk::Result::SUBOPTIMAL_KHR)
        && semaphore != vk::Semaphore::null()
    {
        device.track(|tracker| tracker.work().note_signal(name_of(slot), target(semaphore, 0)));
    }
    device.noticed(name_of(slot), result)
}
