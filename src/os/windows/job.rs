//! The job object that holds this process and all its descendants.

use super::{checked, owned};
use std::io;
use std::os::windows::io::{AsRawHandle, OwnedHandle};
use std::ptr::{null, null_mut};
use std::sync::OnceLock;
use std::time::Duration;
use windows_sys::Win32::Foundation::INVALID_HANDLE_VALUE;
use windows_sys::Win32::System::IO::{
    CreateIoCompletionPort, GetQueuedCompletionStatus, PostQueuedCompletionStatus,
};
use windows_sys::Win32::System::JobObjects::*;
use windows_sys::Win32::System::SystemServices::JOB_OBJECT_MSG_NEW_PROCESS;
use windows_sys::Win32::System::Threading::GetCurrentProcess;

const MOST_MEMBERS: usize = 4096;
const FROM_JOB: usize = 1;
const FROM_CONSOLE: usize = 2;

/// A process cannot leave a job, so there is one for good.
static JOB: OnceLock<Job> = OnceLock::new();

pub struct Job {
    handle: OwnedHandle,
    port: OwnedHandle,
}

pub enum News {
    Started(u32),
    StopRequest,
    /// The time is up, or a process has ended.
    Other,
}

impl Job {
    /// Puts this process into it, so that no child can start another before it is a member itself.
    pub fn enter() -> io::Result<&'static Self> {
        if let Some(job) = Self::entered() {
            return Ok(job);
        }
        // SAFETY: each call gives a handle of ours.
        let job = unsafe {
            let port = owned(CreateIoCompletionPort(INVALID_HANDLE_VALUE, null_mut(), 0, 1))?;
            Self { handle: owned(CreateJobObjectW(null(), null()))?, port }
        };
        let mut limits = JOBOBJECT_EXTENDED_LIMIT_INFORMATION::default();
        // Otherwise a program that asks to start a child outside its job would get an error.
        limits.BasicLimitInformation.LimitFlags = JOB_OBJECT_LIMIT_BREAKAWAY_OK;
        job.set(JobObjectExtendedLimitInformation, &limits)?;
        let port = JOBOBJECT_ASSOCIATE_COMPLETION_PORT {
            CompletionKey: FROM_JOB as _,
            CompletionPort: job.port.as_raw_handle(),
        };
        job.set(JobObjectAssociateCompletionPortInformation, &port)?;
        // SAFETY: both handles are open.
        checked(unsafe { AssignProcessToJobObject(job.handle.as_raw_handle(), GetCurrentProcess()) })?;
        Ok(JOB.get_or_init(|| job))
    }

    pub fn entered() -> Option<&'static Self> {
        JOB.get()
    }

    fn set<T>(&self, class: JOBOBJECTINFOCLASS, value: &T) -> io::Result<()> {
        let (job, size) = (self.handle.as_raw_handle(), size_of::<T>() as u32);
        // SAFETY: the value has that size, which the system checks against the class.
        checked(unsafe { SetInformationJobObject(job, class, std::ptr::from_ref(value).cast(), size) })
    }

    /// The pids of all but this process.
    pub fn members(&self) -> Vec<u32> {
        // Two counts of 32 bits come before the list.
        const HEADER: usize = 8 / size_of::<usize>();
        let mut answer = vec![0_usize; HEADER + MOST_MEMBERS];
        let (job, size) = (self.handle.as_raw_handle(), size_of_val(&answer[..]) as u32);
        // SAFETY: `answer` has that size. If there are more members, it gets as many as fit.
        unsafe {
            QueryInformationJobObject(
                job,
                JobObjectBasicProcessIdList,
                answer.as_mut_ptr().cast(),
                size,
                null_mut(),
            )
        };
        let pids = answer[HEADER..].iter().map(|&pid| pid as u32).take_while(|&pid| pid != 0);
        pids.filter(|&pid| pid != std::process::id()).collect()
    }

    pub fn wait(&self, timeout: Duration) -> News {
        let (mut message, mut source, mut detail) = (0, 0, null_mut());
        let (port, timeout) = (self.port.as_raw_handle(), timeout.as_millis() as u32);
        // SAFETY: all three are writable.
        let has_news =
            unsafe { GetQueuedCompletionStatus(port, &mut message, &mut source, &mut detail, timeout) } != 0;
        match source {
            FROM_JOB if has_news && message == JOB_OBJECT_MSG_NEW_PROCESS => {
                News::Started(detail as usize as u32)
            }
            FROM_CONSOLE if has_news => News::StopRequest,
            _ => News::Other,
        }
    }

    pub fn post_stop_request(&self) {
        // SAFETY: the port is open, and the message carries no pointer.
        unsafe { PostQueuedCompletionStatus(self.port.as_raw_handle(), 0, FROM_CONSOLE, null()) };
    }
}
