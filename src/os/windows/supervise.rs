//! Descendants, and Ctrl-C.
//!
//! The agent treats every process of its job as a child.

pub use crate::os::common::Reaped;

use super::job::{Job, News};
use super::processes::Handle;
use super::{checked, owned};
use crate::format::model::{Exception, Exit, Process};
use std::collections::BTreeMap;
use std::io;
use std::os::windows::io::AsRawHandle;
use std::os::windows::process::ExitStatusExt;
use std::process::{Command, ExitStatus};
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;
use windows_sys::Win32::Foundation::{HWND, LPARAM, STATUS_CONTROL_C_EXIT, TRUE};
use windows_sys::Win32::System::Console::{
    CTRL_BREAK_EVENT, CTRL_C_EVENT, GetConsoleProcessList, SetConsoleCtrlHandler,
};
use windows_sys::Win32::System::Threading::{
    GetCurrentProcess, OpenProcess, PROCESS_TERMINATE, TerminateProcess,
};
use windows_sys::Win32::UI::WindowsAndMessaging::{
    EnumWindows, GetWindowThreadProcessId, IsWindowVisible, PostMessageW, WM_CLOSE,
};
use windows_sys::core::BOOL;

/// `ERROR_TIMEOUT`.
const OUT_OF_TIME: i32 = 1460;

/// The descendants whose end has not been told yet. A handle keeps a process's exit code, and its pid from reuse.
static CHILDREN: Mutex<BTreeMap<u32, Handle>> = Mutex::new(BTreeMap::new());

fn children() -> MutexGuard<'static, BTreeMap<u32, Handle>> {
    CHILDREN.lock().unwrap_or_else(PoisonError::into_inner)
}

fn adopt(pid: u32) {
    let mut children = children();
    if pid != std::process::id()
        && !children.contains_key(&pid)
        && let Some(handle) = Handle::open(pid).filter(|handle| handle.exit_code().is_none())
    {
        children.insert(pid, handle);
    }
}

/// While it lives, this process follows its descendants and is not ended by Ctrl-C.
pub struct Supervisor(&'static Job);

/// What someone has asked of the agent or of the program: here, always to stop.
pub struct Request;

unsafe extern "system" fn on_console_event(event: u32) -> BOOL {
    Job::entered().inspect(|job| job.post_stop_request());
    if ![CTRL_C_EVENT, CTRL_BREAK_EVENT].contains(&event) {
        // The console is closing, and this process ends when the handler returns. The system allows five seconds.
        thread::sleep(Duration::from_secs(5));
    }
    TRUE
}

impl Supervisor {
    pub fn new() -> io::Result<Self> {
        let job = Job::enter()?;
        // SAFETY: the handler is a function of this program. No child inherits it.
        checked(unsafe { SetConsoleCtrlHandler(Some(on_console_event), 1) })?;
        Ok(Self(job))
    }

    /// A process leaves the job only if it asks to.
    pub fn sees_all_descendants(&self) -> bool {
        true
    }

    /// Starts a child, and gives its pid.
    pub fn spawn(&self, mut command: Command) -> io::Result<u32> {
        const ELEVATION_REQUIRED: i32 = 740;
        let child = command.spawn().map_err(|error| match error.raw_os_error() {
            Some(ELEVATION_REQUIRED) => io::Error::other(
                "it asks to run as administrator, and the Vulkan loader ignores the layer in such a program. Set \
                 __COMPAT_LAYER=RunAsInvoker to run it as an ordinary user",
            ),
            _ => error,
        })?;
        let pid = child.id();
        children().insert(pid, Handle(child.into()));
        Ok(pid)
    }

    /// Waits until a request comes, a descendant starts or ends, or the time is up.
    pub fn wait(&self, timeout: Duration) -> Option<Request> {
        match self.0.wait(timeout) {
            News::StopRequest => return Some(Request),
            News::Started(pid) => adopt(pid),
            News::Other => {}
        }
        None
    }
}

impl Drop for Supervisor {
    fn drop(&mut self) {
        // SAFETY: it removes the handler that `new` added.
        unsafe { SetConsoleCtrlHandler(Some(on_console_event), 0) };
    }
}

impl Request {
    pub fn asks_for_dump(&self) -> bool {
        false
    }

    pub fn asks_to_stop(&self) -> bool {
        true
    }

    /// The console has told its own processes. Any other is asked to close its windows, or ended as by Ctrl-C if it
    /// has none.
    pub fn forward_to(&self, child: u32) {
        if shares_console(child) || close_windows(child) {
            return;
        }
        // SAFETY: the first call gives a handle of ours, which is open during the second.
        unsafe {
            if let Ok(process) = owned(OpenProcess(PROCESS_TERMINATE, 0, child)) {
                TerminateProcess(process.as_raw_handle(), STATUS_CONTROL_C_EXIT as u32);
            }
        }
    }
}

fn shares_console(pid: u32) -> bool {
    let mut pids = [0; 1024];
    // SAFETY: the array has that length.
    unsafe { GetConsoleProcessList(pids.as_mut_ptr(), pids.len() as u32) };
    pids.contains(&pid)
}

/// Says whether the process has any.
fn close_windows(pid: u32) -> bool {
    unsafe extern "system" fn visit(window: HWND, search: LPARAM) -> BOOL {
        let mut owner = 0;
        // SAFETY: `search` is the pair below, and the system checks the window.
        unsafe {
            let (pid, has_any) = &mut *(search as *mut (u32, bool));
            GetWindowThreadProcessId(window, &mut owner);
            if owner == *pid && IsWindowVisible(window) != 0 {
                *has_any |= PostMessageW(window, WM_CLOSE, 0, 0) != 0;
            }
        }
        TRUE
    }
    let mut search = (pid, false);
    // SAFETY: `search` outlives the call.
    unsafe { EnumWindows(Some(visit), &raw mut search as LPARAM) };
    search.1
}

/// Lets go of the folder that this process has from the one that started it, so that it can be removed.
pub fn leave_inheritance() -> io::Result<()> {
    std::env::set_current_dir(std::env::temp_dir())
}

pub fn reap() -> Reaped {
    // The job's messages can be late, or lost.
    Job::entered().iter().flat_map(|job| job.members()).for_each(adopt);
    let mut children = children();
    match children.iter().find_map(|(&pid, handle)| Some((pid, handle.exit_code()?))) {
        Some((pid, code)) => {
            children.remove(&pid);
            Reaped::Child(pid, ExitStatus::from_raw(code))
        }
        None if children.is_empty() => Reaped::NoChildren,
        None => Reaped::AllRunning,
    }
}

pub fn exit_of(status: ExitStatus) -> Exit {
    let code = exit_code(status);
    if Exception::of(code as u32).is_some() { Exit::Forced(code as u32) } else { Exit::Code(code) }
}

/// As a shell gives it.
pub fn exit_code(status: ExitStatus) -> i32 {
    status.code().unwrap_or(1)
}

/// How a process ended, from its [`exit_code`], such as `ended with status 1`.
pub fn ending(exit_code: i32) -> String {
    match Exception::of(exit_code as u32) {
        Some(exception) => format!("died of {exception}"),
        None => format!("ended with status {exit_code}"),
    }
}

/// Whether a process that gave this code without running its exit handlers has crashed or was killed. Engines end
/// themselves so with 0, to save time.
pub fn is_forced_exit(code: i32, _: &Process) -> bool {
    code != 0 && code != STATUS_CONTROL_C_EXIT
}

/// Ends this process after so many seconds, unless it is called again before.
pub fn end_after(seconds: u32) {
    static CALLS: AtomicU32 = AtomicU32::new(0);
    let call = CALLS.fetch_add(1, Ordering::Relaxed) + 1;
    thread::spawn(move || {
        thread::sleep(Duration::from_secs(seconds.into()));
        if CALLS.load(Ordering::Relaxed) == call {
            // An ordinary exit could wait for the driver that hangs.
            // SAFETY: it only ends this process.
            unsafe { TerminateProcess(GetCurrentProcess(), OUT_OF_TIME as u32) };
        }
    });
}

/// Whether [`end_after`] ended the process that has this [`exit_code`].
pub fn ran_out_of_time(exit_code: i32) -> bool {
    exit_code == OUT_OF_TIME
}
