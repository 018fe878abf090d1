//! A child process that answers its parent over a socket, which is its standard output.

use rustix::process::{Resource, Rlimit, setrlimit};
use std::ffi::OsString;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::ffi::OsStringExt;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::{Child, Command};

/// It can be read and written.
pub type Channel = UnixStream;

pub fn start(mut command: Command) -> io::Result<(Child, Channel)> {
    let (ours, theirs) = UnixStream::pair()?;
    Ok((command.stdout(OwnedFd::from(theirs)).spawn()?, ours))
}

/// A worker that is alive sees the end of its input.
pub fn close(channel: &Channel) {
    let _ = channel.shutdown(std::net::Shutdown::Both);
}

/// The worker's end.
pub fn join() -> io::Result<Channel> {
    // An abort is expected in a worker, and its core file would be as large as the cap on its memory.
    let _ = setrlimit(Resource::Core, Rlimit { current: Some(0), maximum: Some(0) });
    Ok(io::stdout().as_fd().try_clone_to_owned()?.into())
}

/// Undoes `OsStr::as_encoded_bytes`.
pub fn path_from(bytes: Vec<u8>) -> PathBuf {
    OsString::from_vec(bytes).into()
}
