//! The program's threads, and its start, forks and exit, as a layer sees them.

use super::identity::Stat;
use std::cell::Cell;
use std::io;
use std::mem::MaybeUninit;
use std::sync::Once;
use std::thread::{self, JoinHandle};

thread_local! {
    /// 0 until it is asked for. Each submission and each wait needs it, and the system call was 5% of a small one.
    static THREAD_ID: Cell<u32> = const { Cell::new(0) };
}

pub fn thread_id() -> u32 {
    extern "C" fn forget() {
        THREAD_ID.set(0);
    }
    if THREAD_ID.get() == 0 {
        static FORGOTTEN_AT_FORK: Once = Once::new();
        FORGOTTEN_AT_FORK.call_once(|| in_forked_child(forget));
        // SAFETY: it takes no arguments and cannot fail.
        THREAD_ID.set(unsafe { libc::syscall(libc::SYS_gettid) as u32 });
    }
    THREAD_ID.get()
}

/// When this process started, which tells it from a later one with its pid.
pub fn process_start_time() -> Option<u64> {
    Stat::of("self")?.start_time()
}

/// Whether other threads still run while the handlers of [`on_exit`] do.
pub const OUTLIVE_EXIT_HANDLERS: bool = true;

pub fn on_exit(handler: extern "C" fn()) {
    // SAFETY: the library is linked with `-z nodelete`, so the function stays mapped.
    unsafe { libc::atexit(handler) };
}

pub fn in_forked_child(handler: extern "C" fn()) {
    // SAFETY: as above.
    unsafe { libc::pthread_atfork(None, None, Some(handler)) };
}

/// Starts a thread that takes none of the signals meant for the program.
pub fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<JoinHandle<()>> {
    // A fault whose signal is blocked would kill the process without running the program's handler.
    let faults = [libc::SIGSEGV, libc::SIGBUS, libc::SIGILL, libc::SIGFPE, libc::SIGTRAP, libc::SIGSYS];
    with_signals_blocked(&faults, || thread::Builder::new().name(name.into()).spawn(work))
}

/// What `work` starts inherits the mask.
pub(super) fn with_signals_blocked<T>(except: &[libc::c_int], work: impl FnOnce() -> T) -> T {
    let (mut all, mut before) = (MaybeUninit::uninit(), MaybeUninit::uninit());
    // SAFETY: each set is written before it is read.
    unsafe {
        libc::sigfillset(all.as_mut_ptr());
        for &signal in except {
            libc::sigdelset(all.as_mut_ptr(), signal);
        }
        libc::pthread_sigmask(libc::SIG_SETMASK, all.as_ptr(), before.as_mut_ptr());
    }
    let result = work();
    // SAFETY: the call above has written the set.
    unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, before.as_ptr(), std::ptr::null_mut()) };
    result
}

/// Waits until the thread's work is over. A panic there is not passed on.
pub fn join(thread: JoinHandle<()>) {
    let _ = thread.join();
}
