//! Prepares the recording of a device before it is created, and starts it afterwards.

use super::additions::Additions;
use crate::journal::write::Journal;
use crate::layer::state::device::Device;
use crate::layer::state::driver::Driver;
use crate::layer::state::instance::Instance;
use crate::layer::state::objects::bindings::Binding;
use crate::layer::state::session::Session;
use crate::layer::state::tracker::Tracker;
use crate::layer::state::{boxed, contained, monitor};
use crate::vulkan::generated::extensions::EXTENSION_COMMANDS;
use ash::vk;
use std::ffi::CStr;
use std::sync::Arc;

pub struct DevicePlan {
    session: Arc<Session>,
    journal: Journal,
    pub additions: Box<Additions>,
}

impl DevicePlan {
    /// `None` if the device is not to be recorded.
    ///
    /// # Safety
    /// These are the arguments of `vkCreateDevice`, and the result does not outlive that call.
    pub unsafe fn new(
        instance: &Instance,
        physical: vk::PhysicalDevice,
        info: &vk::DeviceCreateInfo,
    ) -> Option<Self> {
        let (session, journal) = instance.role?.new_journal()?;
        // SAFETY: the caller's promise.
        let additions = unsafe { Additions::plan(instance, physical, info, &session.settings) };
        Some(Self { session, journal, additions })
    }

    /// For a device that could not be created.
    pub fn abandon(&self) {
        self.journal.mapping.remove_file();
    }

    /// Gives the device its tracker. `bound` is what the driver reported while it created the device.
    ///
    /// # Safety
    /// `device` was created with these additions, and `info` is the one given to [`Self::new`].
    // A frame of its own would hold another copy of the plan, under the deepest calls that the layer makes.
    #[inline(always)]
    pub unsafe fn start(
        self,
        device: &mut Device,
        instance: &Instance,
        info: &vk::DeviceCreateInfo,
        bound: Vec<Binding>,
    ) {
        let Self { session, journal, additions } = self;
        device.hidden = commands_of(&additions.extensions);
        device.tracker = contained(|| {
            // SAFETY: that is the next layer's lookup for this device.
            let driver = boxed(|| unsafe { Driver::new(device.handle, |name| device.lookup(name)) });
            // SAFETY: the caller's promise.
            let description = boxed(|| unsafe { additions.describe(instance, info) });
            device.hears_masked_faults = description.hears_masked_faults;
            let tracker = Tracker::start(session, journal, driver, description);
            tracker.objects().apply(bound, &[]);
            instance.listener.subscribe(&tracker);
            monitor::start(instance.handle, &tracker);
            tracker
        });
    }
}

/// The commands of extensions that the layer enabled, which the program must not find.
fn commands_of(extensions: &[&CStr]) -> Vec<&'static CStr> {
    let added = EXTENSION_COMMANDS.iter().filter(|(extension, _)| extensions.contains(extension));
    added.flat_map(|(_, commands)| commands.iter().copied()).collect()
}
