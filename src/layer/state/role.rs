//! Why the layer is in this process: a capture started the program, or `vkfault enable` is in force.

use super::always_on::AlwaysOn;
use super::session::{Session, this_process};
use super::{device, monitor};
use crate::journal::session::{CallStacks, FOLDER_VARIABLE, Folder, Settings};
use crate::journal::write::Journal;
use crate::os::{stack, threads};
use std::sync::{Arc, OnceLock};

pub enum Role {
    /// All devices share the capture's session.
    Captured(Arc<Session>),
    /// Each device gets a session and an agent of its own.
    AlwaysOn(Box<AlwaysOn>),
}

impl Role {
    /// `None` leaves the layer passive.
    pub fn take_up() -> Option<&'static Self> {
        static ROLE: OnceLock<Option<Role>> = OnceLock::new();
        let role = ROLE.get_or_init(Self::find).as_ref()?;
        if let Self::Captured(session) = role {
            session.greet();
        }
        Some(role)
    }

    fn find() -> Option<Self> {
        let role = match std::env::var_os(FOLDER_VARIABLE) {
            Some(folder) => Self::Captured(Session::open(Folder(folder.into()), this_process())?),
            None => Self::AlwaysOn(AlwaysOn::find()?),
        };
        threads::in_forked_child(in_forked_child);
        if role.settings().call_stacks != CallStacks::Off {
            stack::prepare();
        }
        Some(role)
    }

    pub fn settings(&self) -> &Settings {
        match self {
            Self::Captured(session) => &session.settings,
            Self::AlwaysOn(always_on) => &always_on.orders.settings,
        }
    }

    /// The simulation that no variable has told the simulator of.
    pub fn ordered_simulation(&self) -> Option<&str> {
        self.settings().simulation.as_deref().filter(|_| matches!(self, Self::AlwaysOn(_)))
    }

    /// For a new device.
    pub fn new_journal(&self) -> Option<(Arc<Session>, Journal)> {
        match self {
            Self::Captured(session) => Some((session.clone(), session.new_journal()?)),
            Self::AlwaysOn(always_on) => {
                let session = always_on.start_agent()?;
                session.greet();
                let journal = session.new_journal();
                session.note_begun();
                Some((session, journal?))
            }
        }
    }
}

/// The child has neither the journals' mappings nor the monitors.
extern "C" fn in_forked_child() {
    // SAFETY: the child has only this thread.
    unsafe { device::DEVICES.values() }.for_each(device::Device::disown);
    monitor::forget_all();
}
