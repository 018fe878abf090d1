//! Other processes, which need not be the agent's children, and their programs.

pub use super::command_line::{command, find_program, quoted, split_words};

pub use crate::os::common::Status;

use super::job::Job;
use super::supervise::exit_of;
use super::{LONGEST_PATH, checked, identity, owned};
use crate::format::model::Exit;
use object::read::ReadCache;
use std::collections::{BTreeSet, HashSet};
use std::ffi::OsString;
use std::fs::File;
use std::io;
use std::os::windows::ffi::OsStringExt;
use std::os::windows::io::{AsRawHandle, OwnedHandle};
use std::os::windows::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::ExitStatus;
use windows_sys::Win32::Foundation::{STILL_ACTIVE, WAIT_OBJECT_0};
use windows_sys::Win32::System::Threading::*;

pub(super) struct Handle(pub OwnedHandle);

impl Handle {
    pub fn open(pid: u32) -> Option<Self> {
        // SAFETY: the call gives a handle of ours.
        unsafe { owned(OpenProcess(PROCESS_SYNCHRONIZE | PROCESS_QUERY_LIMITED_INFORMATION, 0, pid)) }
            .ok()
            .map(Self)
    }

    /// It is set from the moment that the process begins to end.
    fn status_code(&self) -> u32 {
        let mut code = STILL_ACTIVE as u32;
        // SAFETY: the handle is open, and `code` is writable.
        unsafe { GetExitCodeProcess(self.0.as_raw_handle(), &mut code) };
        code
    }

    /// `None` until it has ended.
    pub fn exit_code(&self) -> Option<u32> {
        // SAFETY: the handle is open.
        (unsafe { WaitForSingleObject(self.0.as_raw_handle(), 0) } == WAIT_OBJECT_0)
            .then(|| self.status_code())
    }
}

pub struct Life {
    pid: u32,
    /// `None` if the process had gone before it could be opened.
    handle: Option<Handle>,
}

impl Life {
    /// Whether a process can let go of a journal and run on as another program.
    pub const CAN_BE_REPLACED: bool = false;

    pub fn of(pid: u32, _namespace: u64) -> Option<Self> {
        Some(Self { pid, handle: Handle::open(pid) })
    }

    pub fn pid(&self) -> u32 {
        self.pid
    }

    pub fn started(&self) -> Option<u64> {
        identity::start_time(self.handle.as_ref()?.0.as_raw_handle())
    }

    pub fn runs_another_executable(&self) -> bool {
        false
    }

    pub fn status(&self) -> Status {
        let Some(handle) = &self.handle else { return Status::Ended(Exit::Unknown) };
        match handle.exit_code() {
            Some(code) => Status::Ended(exit_of(ExitStatus::from_raw(code))),
            None if handle.status_code() == STILL_ACTIVE as u32 => Status::Running,
            None => Status::Ending,
        }
    }
}

/// The pids and names of this process's descendants.
pub fn children() -> Vec<(u32, String)> {
    Descendants::default().pids().iter().filter_map(|&pid| Some((pid, name(pid)?))).collect()
}

/// Never known. A session folder's name needs no guarding here, since it lies in the user's own temporary folder.
pub fn is_in_an_environment(_: &[u8]) -> bool {
    false
}

/// None are listed. Windows drivers serve Direct3D from the same files, so they would show nothing.
pub fn mapped_files(_: u32) -> BTreeSet<String> {
    BTreeSet::new()
}

/// This process's descendants.
#[derive(Default)]
pub struct Descendants(HashSet<u32>);

impl Descendants {
    pub fn pids(&mut self) -> &HashSet<u32> {
        self.0 = Job::entered().iter().flat_map(|job| job.members()).collect();
        &self.0
    }
}

pub fn name(pid: u32) -> Option<String> {
    Some(executable(pid)?.0.file_name()?.to_string_lossy().into_owned())
}

/// The path that a process knows its program by, and one that leads to that file from here.
pub fn executable(pid: u32) -> Option<(PathBuf, PathBuf)> {
    let (process, mut path, mut length) = (Handle::open(pid)?, vec![0; LONGEST_PATH], LONGEST_PATH as u32);
    // SAFETY: the handle is open, and `path` has that length.
    checked(unsafe {
        QueryFullProcessImageNameW(process.0.as_raw_handle(), 0, path.as_mut_ptr(), &mut length)
    })
    .ok()?;
    let path = PathBuf::from(OsString::from_wide(&path[..length as usize]));
    Some((path.clone(), path))
}

/// When a process started, which tells it from a later one with its pid.
pub fn start_time(pid: u32) -> Option<u64> {
    Life::of(pid, 0)?.started()
}

pub fn has_thread(pid: u32, thread: u32) -> bool {
    // SAFETY: the first call gives a handle of ours, which is open during the second.
    unsafe {
        owned(OpenThread(THREAD_QUERY_LIMITED_INFORMATION, 0, thread))
            .is_ok_and(|thread| GetProcessIdOfThread(thread.as_raw_handle()) == pid)
    }
}

pub fn is_in_container() -> bool {
    false
}

pub fn is_32_bit(program: &Path) -> io::Result<bool> {
    Ok(object::FileKind::parse(&ReadCache::new(File::open(program)?)) == Ok(object::FileKind::Pe32))
}
