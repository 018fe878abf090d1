//! The life of a device, and what the layer knows of it.

use super::descriptors::Sets;
use super::dispatch::DeviceCommands;
use super::extensions::{self, Enabled};
use super::fault_reports::ReportQueue;
use super::instance::Instance;
use super::process::{Registry, guarded, lock, plan, profile};
use super::resources::Resources;
use super::safety_critical::FaultStore;
use super::{binding_report, physical};
use crate::simulate::gpu::cue::Progress;
use crate::simulate::gpu::fault::{Access, Fault, invent_target};
use crate::simulate::gpu::memory::{AddressSpace, Object};
use crate::simulate::gpu::processor::{Checkpoints, CommandBuffer, Labels};
use crate::simulate::profile::Loss;
use crate::vulkan::generated::commands::COMMANDS;
use crate::vulkan::loader::{Position, dispatch_key, typed};
use ash::vk::{self, Handle};
use std::collections::{HashMap, HashSet};
use std::ffi::CStr;
use std::mem::take;
use std::ptr::null;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

static DEVICES: Registry<Device> = Registry::new();

pub struct Device {
    pub handle: vk::Device,
    pub instance: Arc<Instance>,
    pub properties: Box<vk::PhysicalDeviceProperties>,
    pub enabled: Enabled,
    pub next_proc_addr: vk::PFN_vkGetDeviceProcAddr,
    pub next: Box<DeviceCommands>,
    /// The next layer's function for each of `COMMANDS`.
    pub next_actions: Vec<vk::PFN_vkVoidFunction>,
    /// The fault that stopped the GPU.
    pub fault: OnceLock<Fault>,
    /// The driver has noticed that fault.
    lost: AtomicBool,
    /// Some call has answered the loss with `VK_ERROR_UNKNOWN`.
    said_unknown: AtomicBool,
    pub reports: ReportQueue,
    pub sc_faults: FaultStore,
    /// A wait after the loss has run out of time, so later ones do not try.
    pub gave_up_waiting: AtomicBool,
    state: Mutex<Bookkeeping>,
}

#[derive(Default)]
pub struct Bookkeeping {
    pub command_buffers: HashMap<u64, CommandBuffer>,
    pub labels: HashMap<vk::Queue, Labels>,
    pub checkpoints: HashMap<vk::Queue, Checkpoints>,
    /// The fault that comes again with every submission.
    pub storm: Option<Fault>,
    /// Those created after the loss. No real work is left for them to wait for.
    pub late_fences: HashSet<vk::Fence>,
    pub progress: Progress,
    pub resources: Resources,
    /// What the program has destroyed, and the real driver still has.
    pub kept_buffers: Vec<vk::Buffer>,
    pub kept_memory: Vec<vk::DeviceMemory>,
    pub sets: Sets,
    pub space: AddressSpace,
    pub invented_target: Option<Access>,
    /// The pipeline or shader object of the guilty command.
    pub guilty_program: Option<Object>,
}

impl Device {
    /// # Safety
    /// `handle` is null, a live device, or one of its queues or command buffers.
    pub unsafe fn of(handle: impl Handle + Copy) -> Option<Arc<Self>> {
        // SAFETY: the caller's promise.
        (!handle.is_null()).then(|| DEVICES.get(unsafe { dispatch_key(handle) }))?
    }

    /// Changes the state, and reports what that did to the address space. A panic ends here, so the hook
    /// still makes its real call.
    pub fn update<T>(&self, change: impl FnOnce(&mut Bookkeeping) -> T) -> Option<T> {
        guarded(|| {
            let mut state = lock(&self.state);
            let result = change(&mut state);
            let bindings = state.space.take_changes();
            // The listeners take locks of their own.
            drop(state);
            if self.enabled.binding_report {
                bindings.iter().for_each(|binding| binding_report::announce(&self.instance, binding));
            }
            Some(result)
        })
    }

    pub fn is_lost(&self) -> bool {
        self.lost.load(Ordering::Acquire)
    }

    /// Whether `vkGetFenceStatus` shows the loss.
    pub fn admits_loss(&self) -> bool {
        self.is_lost() && (profile().loss != Loss::AsUnknown || self.said_unknown.load(Ordering::Acquire))
    }

    pub fn lose(&self) {
        self.lost.store(true, Ordering::Release);
    }

    /// The error of a call that maps memory, if it is to fail.
    pub fn refusal_to_map(&self) -> Option<vk::Result> {
        (profile().loss == Loss::AtMapping && self.fault.get().is_some()).then(|| {
            self.lose();
            vk::Result::ERROR_DEVICE_LOST
        })
    }

    /// What a call returns to which the real driver answered `real`.
    pub fn answer(&self, real: vk::Result) -> vk::Result {
        match profile().loss {
            _ if !self.is_lost() => real,
            Loss::AsUnknown => {
                self.said_unknown.store(true, Ordering::Release);
                vk::Result::ERROR_UNKNOWN
            }
            Loss::AtOnce | Loss::AtNextSubmission | Loss::AfterNextSubmission | Loss::AtMapping => {
                vk::Result::ERROR_DEVICE_LOST
            }
        }
    }
}

/// Runs a hook's body. It gives `None` only if the next layer lacks the command.
///
/// # Safety
/// As for [`Device::of`].
pub unsafe fn call(
    handle: impl Handle + Copy,
    body: impl FnOnce(&Device) -> Option<vk::Result>,
) -> vk::Result {
    // SAFETY: the caller's promise.
    guarded(|| body(&*unsafe { Device::of(handle) }?)).unwrap_or(vk::Result::ERROR_UNKNOWN)
}

/// The same for a command that returns nothing.
///
/// # Safety
/// As for [`Device::of`].
pub unsafe fn run(handle: impl Handle + Copy, body: impl FnOnce(&Device) -> Option<()>) {
    // SAFETY: the caller's promise.
    guarded(|| body(&*unsafe { Device::of(handle) }?));
}

pub unsafe extern "system" fn create(
    gpu: vk::PhysicalDevice,
    info: *const vk::DeviceCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    created: *mut vk::Device,
) -> vk::Result {
    guarded(|| {
        // SAFETY: valid usage, by which the GPU is live and the create info is the loader's.
        let (instance, position) = unsafe { (Instance::of(gpu)?, Position::of_device(&*info, None)?) };
        // SAFETY: the loader's link leads to the next layer.
        let from_instance =
            |name: &CStr| unsafe { (position.link.get_instance_proc_addr)(instance.handle, name.as_ptr()) };
        let next_proc_addr = position.link.get_device_proc_addr;
        // SAFETY: this is the command's type.
        let create: vk::PFN_vkCreateDevice = unsafe { typed(from_instance(c"vkCreateDevice")) }?;
        let mut properties = Box::<vk::PhysicalDeviceProperties>::default();
        // SAFETY: the GPU is the instance's.
        unsafe { instance.next.properties?(gpu, &mut *properties) };
        physical::disguise(&mut properties);

        // SAFETY: the link is advanced once, for the one call that goes down with the program's arguments.
        let (result, enabled) = unsafe {
            position.advance();
            extensions::without_simulated(&*info, |info| create(gpu, info, allocator, created))
        };
        if result != vk::Result::SUCCESS {
            return Some(result);
        }
        // SAFETY: a call that succeeds has written a live device.
        let (handle, key) = unsafe { (*created, dispatch_key(*created)) };
        // VK_EXT_debug_utils is an instance extension, and older loaders give its commands only that way.
        let find = |name: &CStr| {
            let of_instance = name.to_string_lossy().contains("DebugUtils");
            // SAFETY: the device is live.
            unsafe { next_proc_addr(handle, name.as_ptr()) }
                .or_else(|| of_instance.then(|| from_instance(name))?)
        };
        let device = Device {
            handle,
            properties,
            sc_faults: FaultStore::new(enabled.fault_callback),
            enabled,
            next_proc_addr,
            // SAFETY: `find` gives the command of each name.
            next: unsafe { DeviceCommands::load(find) },
            next_actions: COMMANDS.iter().map(|command| find(command.name)).collect(),
            instance,
            fault: OnceLock::new(),
            lost: AtomicBool::new(false),
            said_unknown: AtomicBool::new(false),
            reports: ReportQueue::default(),
            gave_up_waiting: AtomicBool::new(false),
            state: Mutex::new(Bookkeeping {
                space: AddressSpace::new(profile().sign_extends),
                ..Bookkeeping::default()
            }),
        };
        device.update(|state| {
            state.invented_target =
                plan().and_then(|plan| invent_target(plan.simulation.scenario, &mut state.space));
        });
        DEVICES.insert(key, device);
        Some(result)
    })
    .unwrap_or(vk::Result::ERROR_INITIALIZATION_FAILED)
}

pub unsafe extern "system" fn destroy(handle: vk::Device, allocator: *const vk::AllocationCallbacks) {
    // SAFETY: valid usage, which gives this call the device's queues too.
    unsafe {
        run(handle, |device| {
            DEVICES.remove(dispatch_key(handle));
            if device.is_lost() {
                // The program believes that nothing runs any more.
                let _ = device.next.device_idle?(handle);
            }
            let kept = device.update(|state| (take(&mut state.kept_buffers), take(&mut state.kept_memory)));
            let (buffers, memory) = kept.unwrap_or_default();
            for buffer in buffers {
                device.next.destroy_buffer?(handle, buffer, null());
            }
            for memory in memory {
                device.next.free_memory?(handle, memory, null());
            }
            device.next.destroy.map(|next| next(handle, allocator))
        });
    }
}
