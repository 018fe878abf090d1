//! Other processes, which need not be the agent's children, and their programs.

pub use crate::os::common::Status;

use super::identity::{Stat, pid_namespace};
use super::supervise::exit_of;
use crate::format::model::Exit;
use rustix::process::{self, Pid, PidfdFlags};
use std::collections::{BTreeSet, HashMap, HashSet};
use std::env;
use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::io::{self, Read};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};

// Fields of a `Stat`.
const NAME: usize = 2;
const STATE: usize = 3;
const PARENT: usize = 4;
const FLAGS: usize = 9;
const THREADS: usize = 20;
const EXIT_STATUS: usize = 52;

/// The kernel's `PF_EXITING`. A thread has it before it lets go of its memory, and so of a journal's lock.
const EXITING_FLAG: u64 = 4;

pub struct Life {
    pid: u32,
    /// From Linux 6.15, it keeps the exit status after the parent has taken it.
    handle: Option<OwnedFd>,
    /// Tells the process from a later one with its pid.
    started: Option<u64>,
    executable: Option<(u64, u64)>,
}

impl Life {
    /// Whether a process can let go of a journal and run on as another program.
    pub const CAN_BE_REPLACED: bool = true;

    /// `None` if the process is in a container, and cannot be found from here.
    pub fn of(pid: u32, namespace: u64) -> Option<Self> {
        let pid = if namespace == pid_namespace() { pid } else { find_in_container(pid, namespace)? };
        let handle = process::pidfd_open(Pid::from_raw(pid.try_into().ok()?)?, PidfdFlags::empty()).ok();
        Some(Self { pid, handle, started: start_time(pid), executable: executable_of(pid) })
    }

    /// As the agent's own namespace numbers it.
    pub fn pid(&self) -> u32 {
        self.pid
    }

    pub fn started(&self) -> Option<u64> {
        self.started
    }

    pub fn runs_another_executable(&self) -> bool {
        self.executable.zip(executable_of(self.pid)).is_some_and(|(first, now)| first != now)
    }

    pub fn status(&self) -> Status {
        let reaped = || Status::Ended(self.kept_exit().unwrap_or(Exit::Unknown));
        let Some(stat) = Stat::of(self.pid) else {
            // Without /proc, nothing tells an exec from an end that has begun.
            return if exists(self.pid) { Status::Ending } else { reaped() };
        };
        if self.started.is_some_and(|started| stat.start_time() != Some(started)) {
            reaped()
        } else if stat.field(STATE) == Some("Z") && stat.number(THREADS) == Some(1) {
            stat.number(EXIT_STATUS).map_or_else(reaped, |raw| Status::Ended(exit_from(raw as i32)))
        } else if stat.number(FLAGS).is_some_and(|flags| flags & EXITING_FLAG == 0) {
            Status::Running
        } else {
            Status::Ending
        }
    }

    fn kept_exit(&self) -> Option<Exit> {
        let (handle, wanted) = (self.handle.as_ref()?, u64::from(libc::PIDFD_INFO_EXIT));
        // SAFETY: zero is a valid `pidfd_info`, and the request holds the size that the kernel may fill.
        let (result, info) = unsafe {
            let mut info: libc::pidfd_info = std::mem::zeroed();
            info.mask = wanted;
            (libc::ioctl(handle.as_raw_fd(), libc::PIDFD_GET_INFO, &raw mut info), info)
        };
        (result == 0 && info.mask & wanted != 0).then(|| exit_from(info.exit_code))
    }
}

fn exit_from(wait_status: i32) -> Exit {
    exit_of(ExitStatus::from_raw(wait_status))
}

fn exists(pid: u32) -> bool {
    let pid = i32::try_from(pid).ok().and_then(Pid::from_raw);
    pid.is_some_and(|pid| process::test_kill_process(pid) != Err(rustix::io::Errno::SRCH))
}

fn executable_of(pid: u32) -> Option<(u64, u64)> {
    fs::metadata(format!("/proc/{pid}/exe")).ok().map(|file| (file.dev(), file.ino()))
}

fn all_pids() -> impl Iterator<Item = u32> {
    let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
    entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok())
}

fn find_in_container(inner_pid: u32, namespace: u64) -> Option<u32> {
    let inner_pid_of = |pid: u32| -> Option<u32> {
        fs::metadata(format!("/proc/{pid}/ns/pid")).ok().filter(|link| link.ino() == namespace)?;
        let status = fs::read(format!("/proc/{pid}/status")).ok()?;
        let status = String::from_utf8_lossy(&status);
        status.lines().find(|line| line.starts_with("NSpid:"))?.split_whitespace().last()?.parse().ok()
    };
    all_pids().find(|&pid| inner_pid_of(pid) == Some(inner_pid))
}

/// The pids and names of this process's children, adopted ones included.
pub fn children() -> Vec<(u32, String)> {
    let is_child = |stat: &Stat| stat.number(PARENT) == Some(std::process::id().into());
    all_pids().filter_map(|pid| Some((pid, Stat::of(pid).filter(is_child)?.field(NAME)?.into()))).collect()
}

/// Whether a process that this user may inspect was started with `text` in its environment.
pub fn is_in_an_environment(text: &[u8]) -> bool {
    let mut environments = all_pids().filter_map(|pid| fs::read(format!("/proc/{pid}/environ")).ok());
    environments.any(|environment| environment.windows(text.len()).any(|part| part == text))
}

/// The names, without their folders, of the files that a process has mapped.
pub fn mapped_files(pid: u32) -> BTreeSet<String> {
    let maps = fs::read(format!("/proc/{pid}/maps")).unwrap_or_default();
    String::from_utf8_lossy(&maps).lines().filter_map(|line| Some(line.rsplit_once('/')?.1.into())).collect()
}

/// This process's descendants. It asks for each process's parent only once, so a later look costs one listing.
#[derive(Default)]
pub struct Descendants {
    parents: HashMap<u32, u32>,
    members: HashSet<u32>,
}

impl Descendants {
    pub fn pids(&mut self) -> &HashSet<u32> {
        let parent_of =
            |pid| self.parents.get(&pid).copied().or_else(|| Stat::of(pid)?.number(PARENT)?.try_into().ok());
        self.parents = all_pids().filter_map(|pid| Some((pid, parent_of(pid)?))).collect();
        self.members.retain(|pid| self.parents.contains_key(pid));
        let (own, mut has_grown) = (std::process::id(), true);
        while std::mem::take(&mut has_grown) {
            for (&pid, parent) in &self.parents {
                has_grown |= (*parent == own || self.members.contains(parent)) && self.members.insert(pid);
            }
        }
        &self.members
    }
}

/// As much of it as the system keeps.
pub fn name(pid: u32) -> Option<String> {
    Some(Stat::of(pid)?.field(NAME)?.into())
}

/// The path that a process knows its program by, and one that leads to that file from here, even into a container.
pub fn executable(pid: u32) -> Option<(PathBuf, PathBuf)> {
    let link = PathBuf::from(format!("/proc/{pid}/exe"));
    Some((link.read_link().ok()?, link))
}

/// When a process started, which tells it from a later one with its pid.
pub fn start_time(pid: u32) -> Option<u64> {
    Stat::of(pid)?.start_time()
}

pub fn has_thread(pid: u32, thread: u32) -> bool {
    Path::new(&format!("/proc/{pid}/task/{thread}")).exists()
}

/// Whether the pids seen here differ from those that the kernel prints.
pub fn is_in_container() -> bool {
    /// The inode of the first pid namespace is fixed.
    const FIRST_NAMESPACE: u64 = 0xefff_fffc;
    pid_namespace() != FIRST_NAMESPACE
}

/// The file that a command of this name would run.
pub fn find_program(name: &OsStr) -> Option<PathBuf> {
    let search_path =
        env::var_os("PATH").filter(|_| !name.as_encoded_bytes().contains(&b'/')).unwrap_or_default();
    let is_program =
        |path: &PathBuf| path.metadata().is_ok_and(|file| file.is_file() && file.mode() & 0o111 != 0);
    env::split_paths(&search_path).map(|folder| folder.join(name)).find(is_program)
}

/// A command for the program and the arguments that end this process's own command line.
pub fn command(program: &OsStr, arguments: &[OsString]) -> Command {
    let mut command = Command::new(program);
    command.args(arguments);
    command
}

/// The words of a command line. Quotes group them as in a shell, but nothing is expanded.
pub fn split_words(text: &str) -> Option<Vec<String>> {
    shlex::split(text)
}

/// Text as one word for the user's shell.
pub fn quoted(text: &str) -> String {
    shlex::try_quote(text).unwrap_or_default().into()
}

pub fn is_32_bit(program: &Path) -> io::Result<bool> {
    let mut start = [0; 5];
    File::open(program)?.read_exact(&mut start)?;
    Ok(start == *b"\x7fELF\x01")
}

#[cfg(test)]
mod tests {
    use super::*;
    use rustix::process::{WaitId, WaitIdOptions};

    #[test]
    fn a_zombie_tells_its_signal_and_a_reaped_process_is_unknown_without_a_pidfd() {
        let mut child = Command::new("sleep").arg("100").spawn().unwrap();
        let life = Life { handle: None, ..Life::of(child.id(), pid_namespace()).unwrap() };
        assert_eq!(life.status(), Status::Running);
        child.kill().unwrap();
        let leaving_the_zombie = WaitIdOptions::EXITED | WaitIdOptions::NOWAIT;
        process::waitid(WaitId::Pid(Pid::from_child(&child)), leaving_the_zombie).unwrap();
        assert_eq!(life.status(), Status::Ended(Exit::Signal(libc::SIGKILL)));
        child.wait().unwrap();
        assert_eq!(life.status(), Status::Ended(Exit::Unknown));
    }
}
