//! Children and signals.
//!
//! The agent installs no handler. It blocks the signals that it wants and takes them as it waits.

pub use crate::os::common::Reaped;

use crate::format::model::{Exception, Exit, Process};
use libc::c_int;
use rustix::fs::Mode;
use rustix::process::{self, Pid, Signal, WaitOptions};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, ExitStatus};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{io, mem, ptr};

const STOP_REQUESTS: [c_int; 4] = [libc::SIGHUP, libc::SIGINT, libc::SIGQUIT, libc::SIGTERM];
const ALSO_FORWARDED: [c_int; 3] = [libc::SIGUSR2, libc::SIGALRM, libc::SIGWINCH];
const DUMP_REQUEST: c_int = libc::SIGUSR1;

/// Rust's runtime ignores SIGPIPE before `main`, so only a constructor sees what was inherited.
static SIGPIPE_WAS_IGNORED: AtomicBool = AtomicBool::new(false);

#[used]
#[unsafe(link_section = ".init_array")]
static NOTE_SIGPIPE: extern "C" fn() = {
    extern "C" fn note() {
        SIGPIPE_WAS_IGNORED.store(is_ignored(libc::SIGPIPE), Ordering::Relaxed);
    }
    note
};

fn is_ignored(signal: c_int) -> bool {
    // SAFETY: zero is a valid `sigaction`, and the call only fills it in.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        libc::sigaction(signal, ptr::null(), &mut action);
        action.sa_sigaction == libc::SIG_IGN
    }
}

fn set_ignored(signal: c_int, ignored: bool) {
    // SAFETY: neither disposition runs code.
    unsafe { libc::signal(signal, if ignored { libc::SIG_IGN } else { libc::SIG_DFL }) };
}

/// What the agent changes of its own state, as it was before.
#[derive(Clone, Copy)]
struct Inherited {
    mask: libc::sigset_t,
    ignored: [(c_int, bool); 2],
    umask: Mode,
}

impl Inherited {
    /// It is safe between `fork` and `exec`.
    fn restore(&self) {
        self.ignored.into_iter().for_each(|(signal, ignored)| set_ignored(signal, ignored));
        process::umask(self.umask);
        // SAFETY: the set is initialised.
        unsafe { libc::sigprocmask(libc::SIG_SETMASK, &self.mask, ptr::null_mut()) };
    }
}

/// While it lives, this process adopts orphaned descendants and is not ended by the forwarded signals.
pub struct Supervisor {
    awaited: libc::sigset_t,
    inherited: Inherited,
    adopts: bool,
}

/// What someone has asked of the agent or of the program: here, by a signal.
pub struct Request {
    number: c_int,
    sender: u32,
    /// The terminal sent it to the agent's whole process group.
    reached_group: bool,
}

impl Supervisor {
    pub fn new() -> io::Result<Self> {
        // qemu-user refuses this.
        let adopts = process::set_child_subreaper(Some(process::getpid())).is_ok();
        let ignored = [libc::SIGCHLD, libc::SIGXFSZ].map(|signal| (signal, is_ignored(signal)));
        // Ignored, the first would discard exit statuses. The second would kill the agent in mid-dump.
        set_ignored(libc::SIGCHLD, false);
        set_ignored(libc::SIGXFSZ, true);
        // Whatever the agent makes is private, and usable.
        let umask = process::umask(Mode::RWXG | Mode::RWXO);
        // SAFETY: zero is a valid set, and the calls only read and write the two sets.
        unsafe {
            let (mut awaited, mut mask) = mem::zeroed();
            libc::sigemptyset(&mut awaited);
            for signal in STOP_REQUESTS.into_iter().chain(ALSO_FORWARDED).chain([DUMP_REQUEST, libc::SIGCHLD])
            {
                libc::sigaddset(&mut awaited, signal);
            }
            libc::sigprocmask(libc::SIG_BLOCK, &awaited, &mut mask);
            Ok(Self { awaited, inherited: Inherited { mask, ignored, umask }, adopts })
        }
    }

    /// Whether every descendant stays a child of this process, or of another descendant.
    pub fn sees_all_descendants(&self) -> bool {
        self.adopts
    }

    /// Starts a child with the signal state and umask that it would have had without the agent, and gives its pid.
    pub fn spawn(&self, mut command: Command) -> io::Result<u32> {
        let inherited = self.inherited;
        // SAFETY: the closure makes only async-signal-safe calls.
        unsafe {
            command.pre_exec(move || {
                set_ignored(libc::SIGPIPE, SIGPIPE_WAS_IGNORED.load(Ordering::Relaxed));
                inherited.restore();
                Ok(())
            });
        }
        Ok(command.spawn()?.id())
    }

    /// Waits until a signal comes, a child ends or the time is up.
    pub fn wait(&self, timeout: Duration) -> Option<Request> {
        let timeout = libc::timespec { tv_sec: timeout.as_secs() as _, tv_nsec: timeout.subsec_nanos() as _ };
        // SAFETY: zero is a valid `siginfo_t`, and every awaited signal has a sender's pid, or 0.
        let (number, code, sender) = unsafe {
            let mut info: libc::siginfo_t = mem::zeroed();
            let number = libc::sigtimedwait(&self.awaited, &mut info, &timeout);
            (number, info.si_code, info.si_pid() as u32)
        };
        // SAFETY: it touches no memory. rustix's cannot give the 0 that means a leader outside this pid namespace.
        let leads_session = unsafe { libc::getsid(0) } as u32 == std::process::id();
        // A terminal that hangs up tells only the session's leader, and an alarm only its owner.
        let for_agent_alone = number == libc::SIGALRM || (number == libc::SIGHUP && leads_session);
        let reached_group = code == libc::SI_KERNEL && !for_agent_alone;
        (number > 0 && number != libc::SIGCHLD).then_some(Request { number, sender, reached_group })
    }
}

impl Drop for Supervisor {
    fn drop(&mut self) {
        // A signal that came too late for the program must not replace its exit status.
        while self.wait(Duration::ZERO).is_some() {}
        self.inherited.restore();
        let _ = process::set_child_subreaper(None);
    }
}

impl Request {
    pub fn asks_for_dump(&self) -> bool {
        self.number == DUMP_REQUEST
    }

    pub fn asks_to_stop(&self) -> bool {
        STOP_REQUESTS.contains(&self.number) && !is_ignored(self.number)
    }

    /// Passes it on, unless the child has it already or sent it. The child must not have been reaped.
    pub fn forward_to(&self, child: u32) {
        // SAFETY: as for `getsid` above.
        let in_group = || unsafe { libc::getpgid(child as i32) == libc::getpgrp() };
        let has_it = self.sender == child || (self.reached_group && in_group());
        if !has_it
            && let Some((child, signal)) =
                Pid::from_raw(child as i32).zip(Signal::from_named_raw(self.number))
        {
            // A child that has changed its user cannot be told.
            let _ = process::kill_process(child, signal);
        }
    }
}

/// Lets go of the files and the folder that this process has from the one that started it. It must be called before
/// any file is opened.
pub fn leave_inheritance() -> io::Result<()> {
    let names = std::fs::read_dir("/proc/self/fd")?.flatten();
    let descriptors =
        Vec::from_iter(names.filter_map(|file| file.file_name().to_str()?.parse::<c_int>().ok()));
    for descriptor in descriptors.into_iter().filter(|&descriptor| descriptor > 2) {
        // SAFETY: nothing in this process owns it. That of the listing is closed already.
        unsafe { libc::close(descriptor) };
    }
    std::env::set_current_dir("/")
}

pub fn reap() -> Reaped {
    match process::wait(WaitOptions::NOHANG) {
        Ok(Some((pid, status))) => {
            Reaped::Child(pid.as_raw_nonzero().get() as u32, ExitStatus::from_raw(status.as_raw()))
        }
        Err(rustix::io::Errno::CHILD) => Reaped::NoChildren,
        Ok(None) | Err(_) => Reaped::AllRunning,
    }
}

pub fn exit_of(status: ExitStatus) -> Exit {
    status.code().map(Exit::Code).or(status.signal().map(Exit::Signal)).unwrap_or(Exit::Unknown)
}

/// As a shell gives it.
pub fn exit_code(status: ExitStatus) -> i32 {
    status.code().unwrap_or_else(|| 128 + status.signal().unwrap_or(0))
}

/// How a process ended, from its [`exit_code`], such as `died of signal 11`.
pub fn ending(exit_code: i32) -> String {
    match exit_code - 128 {
        signal @ 1.. => format!("died of signal {signal}"),
        _ => format!("ended with status {exit_code}"),
    }
}

/// Whether a process that gave this code without running its exit handlers has crashed or was killed. Here a crash is
/// a signal, except under Wine, which turns an exception into the last byte of its code.
pub fn is_forced_exit(code: i32, process: &Process) -> bool {
    process.is_under_wine() && Exception::ending_in(code as u32).is_some()
}

/// Ends this process after so many seconds, unless it is called again before.
pub fn end_after(seconds: u32) {
    // SAFETY: the call has no preconditions.
    unsafe { libc::alarm(seconds) };
}

/// Whether [`end_after`] ended the process that has this [`exit_code`].
pub fn ran_out_of_time(exit_code: i32) -> bool {
    exit_code == 128 + libc::SIGALRM
}
