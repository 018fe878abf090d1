//! The program's threads, and its start and exit, as a layer sees them.

use super::identity;
use std::ffi::c_void;
use std::io;
use std::sync::atomic::{AtomicPtr, Ordering};
use std::thread::{self, JoinHandle};
use std::time::Duration;
use windows_sys::Win32::Foundation::{HINSTANCE, TRUE};
use windows_sys::Win32::System::LibraryLoader::{
    GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS, GET_MODULE_HANDLE_EX_FLAG_PIN, GetModuleHandleExW,
};
use windows_sys::Win32::System::SystemServices::{DLL_PROCESS_ATTACH, DLL_PROCESS_DETACH};
use windows_sys::Win32::System::Threading::{GetCurrentProcess, GetCurrentThreadId};
use windows_sys::core::BOOL;

/// Whether other threads still run while the handlers of [`on_exit`] do.
pub const OUTLIVE_EXIT_HANDLERS: bool = false;

/// The monitors' and the simulator's. They need no lock, since a thread that the exit has ended may hold any.
static EXIT_HANDLERS: [AtomicPtr<()>; 2] = [const { AtomicPtr::new(std::ptr::null_mut()) }; 2];

pub fn thread_id() -> u32 {
    // SAFETY: it takes no arguments and cannot fail.
    unsafe { GetCurrentThreadId() }
}

/// When this process started, which tells it from a later one with its pid.
pub fn process_start_time() -> Option<u64> {
    // SAFETY: as above.
    identity::start_time(unsafe { GetCurrentProcess() })
}

/// The handler runs once, however often it is given.
pub fn on_exit(handler: extern "C" fn()) {
    let handler = handler as *mut ();
    let takes_it = |slot: &AtomicPtr<()>| match slot.compare_exchange(
        std::ptr::null_mut(),
        handler,
        Ordering::AcqRel,
        Ordering::Acquire,
    ) {
        Ok(_) => true,
        Err(present) => present == handler,
    };
    assert!(EXIT_HANDLERS.iter().any(takes_it), "too many exit handlers");
}

/// Windows has no fork.
pub fn in_forked_child(_: extern "C" fn()) {}

pub fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<JoinHandle<()>> {
    thread::Builder::new().name(name.into()).spawn(work)
}

/// Waits until the thread's work is over, and not until it has ended. A thread cannot end while another is in a
/// `DllMain`, and programs destroy devices there.
pub fn join(thread: JoinHandle<()>) {
    while !thread.is_finished() {
        thread::sleep(Duration::from_micros(200));
    }
}

#[unsafe(no_mangle)]
extern "system" fn DllMain(mut module: HINSTANCE, reason: u32, _: *mut c_void) -> BOOL {
    if reason == DLL_PROCESS_ATTACH {
        // The loader unloads layers with each instance, and the layer's state has to stay.
        let flags = GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | GET_MODULE_HANDLE_EX_FLAG_PIN;
        // SAFETY: with those flags, the name is any address in the module.
        unsafe { GetModuleHandleExW(flags, module.cast(), &mut module) };
    } else if reason == DLL_PROCESS_DETACH {
        let handlers = EXIT_HANDLERS.iter().map(|slot| slot.load(Ordering::Acquire));
        for handler in handlers.filter(|handler| !handler.is_null()) {
            // SAFETY: `on_exit` stored a function of this type.
            unsafe { std::mem::transmute::<*mut (), extern "C" fn()>(handler)() };
        }
    }
    TRUE
}
