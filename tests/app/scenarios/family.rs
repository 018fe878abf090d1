//! What a program can tell of other processes that were started from inside it.

use std::io::{self, Read};
use std::sync::atomic::{AtomicU32, Ordering};
use std::{fs, ptr};

use ash::prelude::VkResult;

use crate::args::Args;
use crate::gpu::{Device, Instance};
use crate::scene::{Plan, Scene};

static CHILD_SIGNALS: AtomicU32 = AtomicU32::new(0);

extern "C" fn count_signal(_: libc::c_int) {
    CHILD_SIGNALS.fetch_add(1, Ordering::Relaxed);
}

/// Prints what it has once it has made a device, and then plays the scene. With `subreaper` it adopts orphans, and
/// with `seccomp` it dies if the device's thread starts a process.
pub fn run(args: &mut Args) -> VkResult<()> {
    let (plan, adopts, is_confined) = (Plan::from(args), args.flag("subreaper"), args.flag("seccomp"));
    let (mut reader, writer) = io::pipe().unwrap();
    // SAFETY: the handler only counts, and the descriptor is open. Its copy is one that children inherit.
    let inheritable = unsafe {
        libc::signal(libc::SIGCHLD, count_signal as *const () as libc::sighandler_t);
        libc::prctl(libc::PR_SET_CHILD_SUBREAPER, libc::c_ulong::from(adopts));
        libc::dup(std::os::fd::AsRawFd::as_raw_fd(&writer))
    };
    let instance = Instance::new()?;
    // A filter holds only for the thread that sets it, and for that thread's children.
    let make_device = || {
        if is_confined {
            forbid_new_processes();
        }
        Device::new(&instance, Default::default())
    };
    let device = std::thread::scope(|scope| scope.spawn(make_device).join().unwrap())?;
    // SAFETY: nothing else owns the copy, and the wait writes nothing.
    let child = unsafe {
        libc::close(inheritable);
        libc::waitpid(-1, ptr::null_mut(), libc::WNOHANG | libc::__WALL)
    };
    drop(writer);
    // It would wait for ever if another process had kept the pipe.
    assert_eq!(reader.read(&mut [0]).unwrap(), 0);
    let descriptors = fs::read_dir("/proc/self/fd").unwrap().count();
    println!("child {child}, {} signals, {descriptors} descriptors", CHILD_SIGNALS.load(Ordering::Relaxed));
    Scene::new(&device, plan)?.play(&device.queue(0)?)
}

fn forbid_new_processes() {
    let step = |code: u32, jt, jf, k| libc::sock_filter { code: code as u16, jt, jf, k };
    let (load, jump) = (libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, libc::BPF_JMP | libc::BPF_K);
    let mut steps = [
        step(load, 0, 0, std::mem::offset_of!(libc::seccomp_data, nr) as u32),
        step(jump | libc::BPF_JEQ, 0, 3, libc::SYS_clone as u32),
        step(load, 0, 0, std::mem::offset_of!(libc::seccomp_data, args) as u32),
        step(jump | libc::BPF_JSET, 1, 0, libc::CLONE_THREAD as u32),
        step(libc::BPF_RET, 0, 0, libc::SECCOMP_RET_KILL_PROCESS),
        step(libc::BPF_RET, 0, 0, libc::SECCOMP_RET_ALLOW),
    ];
    let filter = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
    let [off, on]: [libc::c_ulong; 2] = [0, 1];
    // SAFETY: the filter outlives the call.
    unsafe {
        assert_eq!(libc::prctl(libc::PR_SET_NO_NEW_PRIVS, on, off, off, off), 0);
        assert_eq!(libc::prctl(libc::PR_SET_SECCOMP, libc::SECCOMP_MODE_FILTER as libc::c_ulong, &filter), 0);
    }
}
