//! A device, and its way to the next layer and to its tracker.

use super::record::pools::Pools;
use super::table::Table;
use super::tracker::Tracker;
use super::{contained, loss};
use crate::vulkan::loader::{dispatch_key, typed};
use ash::vk;
use std::ffi::CStr;
use std::sync::Arc;

/// How many hooks there is room for. `hooks` checks at compile time that it has no more.
pub const SLOTS: usize = 704;

/// Programs have few devices, and with one bucket a hook finds the first without a hash.
pub static DEVICES: Table<Device, 1> = Table::new();

pub struct Device {
    /// The next layer's function for each hook, by its slot.
    pub next: Box<[vk::PFN_vkVoidFunction; SLOTS]>,
    pub handle: vk::Device,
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
    /// A device that has no hooks or tracker yet.
    ///
    /// # Safety
    /// `get_proc_addr` is the next layer's, and the result is not used after `handle` is destroyed.
    pub unsafe fn new(handle: vk::Device, get_proc_addr: vk::PFN_vkGetDeviceProcAddr) -> Box<Self> {
        Box::new(Self {
            next: vec![None; SLOTS].try_into().expect("it has that length"),
            handle,
            get_proc_addr,
            hidden: Vec::new(),
            tracker: None,
            hears_masked_faults: false,
            pools: Pools::default(),
        })
    }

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

    /// The tracker, also after recording has stopped, unless it is the parent process's.
    pub fn own_tracker(&self) -> Option<&Tracker> {
        self.tracker.as_deref().filter(|tracker| !tracker.is_inherited())
    }

    pub fn disown(&self) {
        self.tracker.iter().for_each(|tracker| tracker.disown());
    }

    /// A forked child must leave alone all that it inherited: locks may be held, and mappings are gone.
    pub fn is_inherited(&self) -> bool {
        self.tracker.as_ref().is_some_and(|tracker| tracker.is_inherited())
    }
}
