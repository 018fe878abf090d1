//! Devices: their creation and destruction, and the way to the next layer.

mod additions;
mod description;
pub mod driver;
mod physical;
mod tracing;

use super::dispatch::{self, SLOTS};
use super::instance::Instance;
use super::objects::bindings;
use super::record::lifecycle::Pools;
use super::table::Table;
use super::tracker::Tracker;
use super::{boxed, contained, loss, monitor};
use crate::vulkan::loader::{Position, dispatch_key, typed};
use additions::Additions;
use ash::vk;
use driver::Driver;
use std::ffi::{CStr, CString};
use std::sync::Arc;

pub static DEVICES: Table<Device, 16> = Table::new();

pub struct Device {
    next: Box<[vk::PFN_vkVoidFunction; SLOTS]>,
    handle: vk::Device,
    get_proc_addr: vk::PFN_vkGetDeviceProcAddr,
    /// Commands that exist only because the layer added their extension.
    pub hidden: Vec<&'static CStr>,
    /// `None` if there is no agent, or no journal could be made.
    pub tracker: Option<Arc<Tracker>>,
    /// The driver reports faults that it recovers from.
    pub hears_masked_faults: bool,
    pub pools: Pools,
}

impl Device {
    /// # Safety
    /// `handle` is a live device, queue or command buffer, and the result does not outlive the device.
    pub unsafe fn find(handle: impl vk::Handle) -> Option<&'static Self> {
        // SAFETY: the caller's promise.
        unsafe { DEVICES.get(dispatch_key(handle)) }
    }

    /// # Safety
    /// As for [`Self::find`], and the handle came to a hook, so its device was created through the layer.
    pub unsafe fn of(handle: impl vk::Handle) -> &'static Self {
        // SAFETY: the caller's promise.
        unsafe { Self::find(handle) }.expect("the loader passes a layer only devices that it created")
    }

    pub fn lookup(&self, name: &CStr) -> vk::PFN_vkVoidFunction {
        // SAFETY: the device is live, and the name is terminated.
        unsafe { (self.get_proc_addr)(self.handle, name.as_ptr()) }
    }

    /// The next layer's function for a hook that only `vkGetDeviceProcAddr` hands out.
    ///
    /// # Safety
    /// `F` is that command's type.
    #[inline(always)]
    pub unsafe fn next<F: Copy>(&self, slot: usize) -> F {
        // SAFETY: the caller's promise.
        unsafe { self.next_if_any(slot) }
            .expect("a hook is handed out only if the next layer has the command")
    }

    /// # Safety
    /// `F` is the type of the slot's command.
    #[inline(always)]
    pub unsafe fn next_if_any<F: Copy>(&self, slot: usize) -> Option<F> {
        // SAFETY: the caller's promise.
        unsafe { typed(self.next[slot]) }
    }

    /// Runs `work` unless recording has stopped. A panic in it stops the recording.
    #[inline(always)]
    pub fn track<R>(&self, work: impl FnOnce(&Tracker) -> R) -> Option<R> {
        self.tracker.as_ref()?.while_recording(work)
    }

    /// Passes on the result of a call, after saving the crash if it shows one. Drivers report a loss from calls
    /// for which the registry lists none, and a program may give up at the first.
    #[inline]
    pub fn noticed(&self, call: &'static str, result: vk::Result) -> vk::Result {
        if let Some(tracker) = &self.tracker {
            contained(|| loss::notice_error(tracker, call, result));
        }
        result
    }

    pub fn disown(&self) {
        self.tracker.iter().for_each(|tracker| tracker.disown());
    }

    /// A forked child must leave alone all that it inherited: locks may be held, and mappings are gone.
    pub fn is_inherited(&self) -> bool {
        self.tracker.as_ref().is_some_and(|tracker| tracker.is_inherited())
    }
}

pub unsafe extern "system" fn create(
    physical: vk::PhysicalDevice,
    info: &vk::DeviceCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    created: *mut vk::Device,
) -> vk::Result {
    // SAFETY: the loader passes its links in the chain, and the rest is valid use.
    unsafe {
        let (Some(instance), Some(position)) = (Instance::of(physical), Position::of_device(info)) else {
            return vk::Result::ERROR_INITIALIZATION_FAILED;
        };
        let link = position.link;
        let next = (link.get_instance_proc_addr)(instance.handle, c"vkCreateDevice".as_ptr());
        let Some(next) = typed::<vk::PFN_vkCreateDevice>(next) else {
            return vk::Result::ERROR_INITIALIZATION_FAILED;
        };

        position.advance();
        let mut plan = contained(|| {
            let session = instance.session?;
            let journal = session.new_journal()?;
            Some((session, journal, Additions::plan(instance, physical, info, &session.settings)))
        })
        .flatten();
        let extended = plan.as_mut().and_then(|(_, _, additions)| additions.create_info(info));
        // The loader passes its own device down in `created`, and an attempt that fails may overwrite it.
        let from_loader = *created;
        let attempt = |info| {
            *created = from_loader;
            bindings::collect(|| next(physical, info, allocator, created))
        };
        let (mut result, mut bound) = attempt(extended.as_ref().unwrap_or(info));
        if let Some((_, _, additions)) =
            plan.as_mut().filter(|_| result != vk::Result::SUCCESS && extended.is_some())
        {
            additions.withdraw(result);
            position.advance();
            (result, bound) = attempt(info);
        }
        if result != vk::Result::SUCCESS {
            plan.inspect(|(_, journal, _)| journal.mapping.remove_file());
            return result;
        }

        let mut device = Box::new(Device {
            next: vec![None; SLOTS].try_into().expect("it has that length"),
            handle: *created,
            get_proc_addr: link.get_device_proc_addr,
            hidden: Vec::new(),
            tracker: None,
            hears_masked_faults: false,
            pools: Pools::default(),
        });
        for hook in dispatch::hooks().values() {
            let name = CString::new(hook.name).unwrap_or_default();
            // Asking the instance for a name that the loader does not know can crash it.
            let from_instance =
                || dispatch::is_debug_utils(hook.name).then(|| instance.lookup(&name)).flatten();
            device.next[hook.slot] = device.lookup(&name).or_else(from_instance);
        }
        if let Some((session, journal, additions)) = plan {
            device.hidden = dispatch::commands_of(&additions.extensions);
            device.tracker = contained(|| {
                let driver = boxed(|| Driver::new(device.handle, |name| device.lookup(name)));
                let description = boxed(|| additions.describe(instance, info));
                device.hears_masked_faults = description.hears_masked_faults;
                let tracker = Tracker::start(session, journal, driver, description);
                tracker.objects().apply(bound, &[]);
                instance.listener.subscribe(&tracker);
                monitor::start(instance.handle, &tracker);
                tracker
            });
        }
        DEVICES.insert(dispatch_key(*created), device);
        result
    }
}

pub unsafe extern "system" fn destroy<const SLOT: usize>(
    handle: vk::Device,
    allocator: *const vk::AllocationCallbacks,
) {
    if handle == vk::Device::null() {
        return;
    }
    // SAFETY: valid use.
    unsafe {
        let Some(device) = DEVICES.remove(dispatch_key(handle)) else { return };
        let next = device.next::<vk::PFN_vkDestroyDevice>(SLOT);
        if device.is_inherited() {
            std::mem::forget(device);
            return next(handle, allocator);
        }
        contained(|| {
            device.pools.clear();
            if let Some(tracker) = &device.tracker {
                monitor::stop(tracker);
                tracker.close();
            }
        });
        next(handle, allocator);
    }
}

pub use description::Description;
pub use physical::Physical;
