//! This process's part in the capture: its settings, its greeting, and its forks.

use super::{device, monitor, os};
use crate::format::codec;
use crate::format::model::Process;
use crate::journal::clock;
use crate::journal::session::{Entry, FOLDER_VARIABLE, Folder, Greeting, Settings};
use crate::journal::write::{Journal, write_new_file};
use std::ffi::OsStr;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering};

/// The variables that steer graphics drivers. A dump holds no others.
const GRAPHICS_PREFIXES: [&str; 20] = [
    "VK_", "MESA_", "RADV_", "ACO_", "AMD_", "AMDVLK_", "ANV_", "INTEL_", "NVK_", "NIR_", "TU_", "PANVK_",
    "LP_", "LVP_", "ZINK_", "GALLIUM_", "DXVK_", "VKD3D_", "__GL_", "__NV_",
];
/// Keeps a greeting small, whatever the program was started with.
const MOST_ARGUMENTS: usize = 256;

pub struct Session {
    pub folder: Folder,
    pub settings: Settings,
}

impl Session {
    /// `None` if no agent is listening, which leaves the layer passive.
    pub fn join() -> Option<&'static Self> {
        static SESSION: OnceLock<Option<Session>> = OnceLock::new();
        static GREETED_AS: AtomicU32 = AtomicU32::new(0);
        let session = SESSION.get_or_init(Self::open).as_ref()?;
        let pid = std::process::id();
        if GREETED_AS.swap(pid, Ordering::Relaxed) != pid {
            session.greet(pid);
        }
        Some(session)
    }

    fn open() -> Option<Self> {
        let folder = Folder(std::env::var_os(FOLDER_VARIABLE)?.into());
        let settings = codec::decode(&std::fs::read(folder.settings()).ok()?).ok()?.0;
        os::in_forked_child(in_forked_child);
        Some(Self { folder, settings })
    }

    fn greet(&self, pid: u32) {
        let mut bytes = Vec::new();
        codec::encode(
            &Greeting { process: this_process(pid), pid_namespace: os::pid_namespace() },
            &mut bytes,
        );
        if let Err(error) = write_new_file(&self.folder.entry(&Entry::Greeting { pid }), &bytes) {
            self.report(&error);
        }
    }

    pub fn new_journal(&self) -> Option<Journal> {
        // A counter would start again after an exec, under the same pid.
        let entry = Entry::Journal { pid: std::process::id(), serial: clock::now().0 };
        Journal::create(&self.folder.entry(&entry), self.settings.journal_size)
            .inspect_err(|error| self.report(error))
            .ok()
    }

    fn report(&self, error: &std::io::Error) {
        let failure = Entry::Failure { pid: std::process::id(), errno: error.raw_os_error().unwrap_or(0) };
        // If this fails too, there is nobody left to tell.
        let _ = write_new_file(&self.folder.entry(&failure), &[]);
    }
}

fn this_process(pid: u32) -> Process {
    let lossy = |text: &OsStr| super::text(text.as_encoded_bytes());
    let mut arguments = std::env::args_os().map(|argument| lossy(&argument));
    let executable = std::env::current_exe().map(|path| lossy(path.as_os_str())).unwrap_or_default();
    // Under Wine or a dynamic linker, the executable is not the program.
    let called = arguments.next().unwrap_or_else(|| executable.clone());
    let variables = std::env::vars_os().map(|(name, value)| (lossy(&name), lossy(&value)));
    Process {
        pid,
        name: called.rsplit(['/', '\\']).next().unwrap_or_default().into(),
        executable,
        arguments: arguments.take(MOST_ARGUMENTS).collect(),
        environment: variables
            .filter(|(name, _)| GRAPHICS_PREFIXES.iter().any(|start| name.starts_with(start)))
            .collect(),
        exit: None,
    }
}

/// The child has neither the journals' mappings nor the monitors.
extern "C" fn in_forked_child() {
    // SAFETY: the child has only this thread.
    unsafe { device::DEVICES.values() }.for_each(device::Device::disown);
    monitor::forget_all();
}
