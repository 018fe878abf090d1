//! `VK_EXT_device_address_binding_report`: the messenger that hears which addresses objects get.

use super::Key;
use crate::format::model::{AddressRange, GpuAddress, Handle, ObjectType, Time};
use crate::layer::state::tracker::Tracker;
use crate::layer::state::{contained, lock, text};
use crate::os::clock;
use crate::vulkan::loader::typed;
use crate::vulkan::{array, chain, string_bytes};
use ash::vk::{
    self, DebugUtilsMessageSeverityFlagsEXT as Severity, DebugUtilsMessageTypeFlagsEXT as Kind, Handle as _,
};
use std::cell::Cell;
use std::ffi::c_void;
use std::ptr::{null, null_mut};
use std::sync::{Arc, Mutex, Weak};

pub struct Binding {
    /// The driver's own handle, which is not the program's if a layer between wraps handles.
    pub key: Key,
    pub name: String,
    pub base: GpuAddress,
    pub size: u64,
    pub is_bound: bool,
    pub is_internal: bool,
    pub time: Time,
}

impl Binding {
    /// # Safety
    /// `data` is valid.
    unsafe fn reported(data: &vk::DebugUtilsMessengerCallbackDataEXT) -> Option<Self> {
        // SAFETY: the caller's promise.
        let (report, key, name) = unsafe {
            let report = chain::find::<vk::DeviceAddressBindingCallbackDataEXT>(data.p_next)?;
            let object = array(data.p_objects, data.object_count).first().copied().unwrap_or_default();
            let key = (ObjectType(object.object_type.as_raw()), Handle(object.object_handle));
            (report, key, text(string_bytes(object.p_object_name)))
        };
        Some(Self {
            key,
            name,
            base: GpuAddress(report.base_address),
            size: report.size,
            is_bound: report.binding_type == vk::DeviceAddressBindingTypeEXT::BIND,
            is_internal: report.flags.contains(vk::DeviceAddressBindingFlagsEXT::INTERNAL_OBJECT),
            time: clock::now(),
        })
    }

    pub fn range(&self) -> AddressRange {
        AddressRange { base: self.base, size: self.size, bound: self.time, unbound: None, reported: true }
    }
}

thread_local! {
    /// Where this thread's reports go while a hook waits for the driver. A pointer needs no destructor, so it
    /// is still there for calls from the program's own thread-exit and process-exit code.
    static COLLECTED: Cell<*mut Vec<Binding>> = const { Cell::new(null_mut()) };
}

/// Makes a call, and gives the reports that it caused. They come before the call returns its handle.
pub fn collect<R>(call: impl FnOnce() -> R) -> (R, Vec<Binding>) {
    struct Restore(*mut Vec<Binding>);
    impl Drop for Restore {
        fn drop(&mut self) {
            COLLECTED.set(self.0);
        }
    }
    let mut bindings = Vec::new();
    let outer = Restore(COLLECTED.replace(&raw mut bindings));
    let result = call();
    drop(outer);
    (result, bindings)
}

/// An instance's messenger. It is made only once a device has the extension.
pub struct Listener {
    instance: vk::Instance,
    create: Option<vk::PFN_vkCreateDebugUtilsMessengerEXT>,
    destroy: Option<vk::PFN_vkDestroyDebugUtilsMessengerEXT>,
    audience: Mutex<Audience>,
    devices: Mutex<Vec<Weak<Tracker>>>,
}

/// Who hears the reports.
#[derive(Default)]
struct Audience {
    messenger: vk::DebugUtilsMessengerEXT,
    /// A messenger of the program's would hear reports if there were any.
    program_listens: bool,
    /// The program has turned reports on for some device.
    program_wants_reports: bool,
}

impl Listener {
    /// # Safety
    /// The layers beneath have just created `instance`, and `get_proc_addr` belongs to one of them.
    pub unsafe fn new(instance: vk::Instance, get_proc_addr: vk::PFN_vkGetInstanceProcAddr) -> Self {
        // SAFETY: the caller's promise, and each name stands beside its type.
        unsafe {
            Self {
                instance,
                create: typed(get_proc_addr(instance, c"vkCreateDebugUtilsMessengerEXT".as_ptr())),
                destroy: typed(get_proc_addr(instance, c"vkDestroyDebugUtilsMessengerEXT".as_ptr())),
                audience: Mutex::default(),
                devices: Mutex::default(),
            }
        }
    }

    /// Starts listening, or says why not. `self` must not move afterwards.
    pub fn start(&self, program_wants_reports: bool) -> Result<(), &'static str> {
        let mut audience = lock(&self.audience);
        audience.program_wants_reports |= program_wants_reports;
        if audience.program_listens && !program_wants_reports {
            return Err("the program's own messenger would have received them too");
        }
        if !audience.messenger.is_null() {
            return Ok(());
        }
        let info = vk::DebugUtilsMessengerCreateInfoEXT::default()
            .message_severity(Severity::INFO)
            .message_type(Kind::DEVICE_ADDRESS_BINDING)
            .pfn_user_callback(Some(hear))
            .user_data(std::ptr::from_ref(self).cast_mut().cast());
        let mut messenger = Default::default();
        // SAFETY: the instance is live, and has the extension.
        let result =
            self.create.map(|create| unsafe { create(self.instance, &info, null(), &mut messenger) });
        if result != Some(vk::Result::SUCCESS) {
            return Err("no debug messenger could be made for them");
        }
        audience.messenger = messenger;
        Ok(())
    }

    pub fn is_started(&self) -> bool {
        !lock(&self.audience).messenger.is_null()
    }

    pub fn stop(&self) {
        let messenger = std::mem::take(&mut lock(&self.audience).messenger);
        if let Some(destroy) = self.destroy.filter(|_| !messenger.is_null()) {
            // SAFETY: the instance is live, and the messenger is ours.
            unsafe { destroy(self.instance, messenger, null()) };
        }
    }

    pub fn subscribe(&self, tracker: &Arc<Tracker>) {
        let mut devices = lock(&self.devices);
        devices.retain(|device| device.strong_count() > 0);
        devices.extend(tracker.sources.binding_report.then(|| Arc::downgrade(tracker)));
    }

    /// Keeps a new messenger of the program's from hearing reports that only the layer turned on.
    pub fn screen<'a>(
        &self,
        mut info: vk::DebugUtilsMessengerCreateInfoEXT<'a>,
    ) -> vk::DebugUtilsMessengerCreateInfoEXT<'a> {
        if info.message_type.contains(Kind::DEVICE_ADDRESS_BINDING)
            && info.message_severity.contains(Severity::INFO)
        {
            let mut audience = lock(&self.audience);
            audience.program_listens = true;
            // A messenger must have some type.
            if !audience.messenger.is_null()
                && !audience.program_wants_reports
                && info.message_type != Kind::DEVICE_ADDRESS_BINDING
            {
                info.message_type &= !Kind::DEVICE_ADDRESS_BINDING;
            }
        }
        info
    }

    /// Takes a report that came outside any hook. It does not say which device it is from.
    fn deliver(&self, binding: Binding) {
        let devices: Vec<_> = lock(&self.devices).iter().filter_map(Weak::upgrade).collect();
        let is_owner = |tracker: &&Arc<Tracker>| {
            devices.len() == 1
                || binding.key == super::key(tracker.driver.device)
                || tracker.while_recording(|tracker| tracker.objects().knows(&binding)) == Some(true)
        };
        if let Some(owner) = devices.iter().find(is_owner) {
            owner.while_recording(|tracker| tracker.objects().apply(vec![binding], &[]));
        }
    }
}

unsafe extern "system" fn hear(
    _: Severity,
    _: Kind,
    data: *const vk::DebugUtilsMessengerCallbackDataEXT,
    listener: *mut c_void,
) -> vk::Bool32 {
    contained(|| {
        // SAFETY: the driver passes valid data.
        let Some(binding) = (unsafe { data.as_ref().and_then(|data| Binding::reported(data)) }) else {
            return;
        };
        // SAFETY: `collect` clears its pointer before the list goes.
        match unsafe { COLLECTED.get().as_mut() } {
            Some(collected) => collected.push(binding),
            // SAFETY: the listener outlives its messenger.
            None => unsafe { &*listener.cast::<Listener>() }.deliver(binding),
        }
    });
    vk::FALSE
}
