//! A child process that answers its parent over a pipe that goes both ways, which is its standard output.

use super::security::OwnerOnly;
use super::{checked, owned, wide};
use std::cell::Cell;
use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::windows::io::{AsHandle, AsRawHandle};
use std::path::PathBuf;
use std::process::{Child, Command};
use std::ptr::null_mut;
use std::sync::atomic::{AtomicU32, Ordering};
use std::thread;
use std::time::{Duration, Instant};
use windows_sys::Win32::Foundation::ERROR_PIPE_NOT_CONNECTED;
use windows_sys::Win32::Storage::FileSystem::{FILE_FLAG_FIRST_PIPE_INSTANCE, PIPE_ACCESS_DUPLEX};
use windows_sys::Win32::System::Pipes::{
    CreateNamedPipeW, DisconnectNamedPipe, PIPE_REJECT_REMOTE_CLIENTS, PeekNamedPipe,
};

/// More than any request, so that a write never waits for a worker that is stuck.
const BUFFER_SIZE: u32 = 4 << 20;

/// It can be read and written.
pub struct Channel {
    pipe: File,
    read_timeout: Cell<Option<Duration>>,
}

pub fn start(mut command: Command) -> io::Result<(Child, Channel)> {
    static SERIAL: AtomicU32 = AtomicU32::new(0);
    let name = format!(r"\\.\pipe\vkfault-{}-{}", std::process::id(), SERIAL.fetch_add(1, Ordering::Relaxed));
    let (mode, security) = (PIPE_ACCESS_DUPLEX | FILE_FLAG_FIRST_PIPE_INSTANCE, OwnerOnly::new()?);
    // SAFETY: the name is terminated, the descriptor outlives the call, and the handle is ours.
    let ours = unsafe {
        let (name, kind) = (wide(&name), PIPE_REJECT_REMOTE_CLIENTS);
        owned(CreateNamedPipeW(
            name.as_ptr(),
            mode,
            kind,
            1,
            BUFFER_SIZE,
            64 << 10,
            0,
            &security.attributes(),
        ))?
    };
    let theirs = File::options().read(true).write(true).open(name)?;
    Ok((command.stdout(theirs).spawn()?, Channel { pipe: ours.into(), read_timeout: None.into() }))
}

/// A worker that is alive sees the end of its input.
pub fn close(channel: &Channel) {
    // SAFETY: the handle is open.
    unsafe { DisconnectNamedPipe(channel.pipe.as_raw_handle()) };
}

/// The worker's end.
pub fn join() -> io::Result<Channel> {
    Ok(Channel { pipe: io::stdout().as_handle().try_clone_to_owned()?.into(), read_timeout: None.into() })
}

/// Undoes `OsStr::as_encoded_bytes`.
pub fn path_from(bytes: Vec<u8>) -> PathBuf {
    // SAFETY: they come from that function in this same program, through a pipe that no other user can open.
    unsafe { OsString::from_encoded_bytes_unchecked(bytes) }.into()
}

impl Channel {
    pub fn set_read_timeout(&self, timeout: Option<Duration>) -> io::Result<()> {
        self.read_timeout.set(timeout);
        Ok(())
    }

    /// There is nothing to set: see [`BUFFER_SIZE`].
    pub fn set_write_timeout(&self, _: Option<Duration>) -> io::Result<()> {
        Ok(())
    }

    /// Whether a read would wait. On a broken pipe it would not.
    fn is_silent(&self) -> bool {
        let (pipe, mut waiting) = (self.pipe.as_raw_handle(), 0);
        // SAFETY: the handle is open, and `waiting` is writable.
        checked(unsafe { PeekNamedPipe(pipe, null_mut(), 0, null_mut(), &mut waiting, null_mut()) }).is_ok()
            && waiting == 0
    }
}

impl Read for &Channel {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        if let Some(deadline) = self.read_timeout.get().map(|timeout| Instant::now() + timeout) {
            while self.is_silent() {
                if Instant::now() >= deadline {
                    return Err(io::ErrorKind::TimedOut.into());
                }
                thread::sleep(Duration::from_millis(1));
            }
        }
        match (&self.pipe).read(bytes) {
            Err(error) if error.raw_os_error() == Some(ERROR_PIPE_NOT_CONNECTED as i32) => Ok(0),
            other => other,
        }
    }
}

impl Write for &Channel {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        (&self.pipe).write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Read for Channel {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        (&*self).read(bytes)
    }
}
