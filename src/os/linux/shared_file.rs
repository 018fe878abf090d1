//! A file that the layer maps and the agent reads.

use memmap2::{Advice, MmapOptions, MmapRaw};
use std::fs::{self, File, OpenOptions, Permissions};
use std::io;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::Path;

/// No file descriptor is kept: the program may close any, or count them.
pub struct SharedFile {
    pub map: MmapRaw,
}

impl SharedFile {
    /// The file is sparse.
    pub fn map(file: File, size: u64) -> io::Result<Self> {
        // The lock lasts as long as the mapping.
        // SAFETY: the descriptor is open.
        if unsafe { libc::flock(file.as_raw_fd(), libc::LOCK_EX) } != 0 {
            return Err(io::Error::last_os_error());
        }
        file.set_len(size)?;
        let map = MmapOptions::new().map_raw(&file)?;
        // A forked child would hold the lock, and must not write here.
        map.advise(Advice::DontFork)?;
        Ok(Self { map })
    }

    pub fn allocate(&self, path: &Path, range: Range<usize>) -> io::Result<()> {
        if self.map.advise_range(Advice::PopulateWrite, range.start, range.len()).is_ok() {
            return Ok(());
        }
        // Kernels before 5.14 come here, and so does a failure, for which this gives the real reason.
        let file = OpenOptions::new().write(true).open(path)?;
        // SAFETY: the descriptor is open.
        match unsafe { libc::posix_fallocate(file.as_raw_fd(), range.start as _, range.len() as _) } {
            0 => Ok(()),
            errno => Err(io::Error::from_raw_os_error(errno)),
        }
    }

    /// A write to a truncated mapping raises SIGBUS. No handler could mend that, since drivers write markers from
    /// threads that block the signal. So the file is made read-only, which the mapping does not notice.
    pub fn guard_against_truncation(&self, path: &Path) {
        let set_mode = |mode| fs::set_permissions(path, Permissions::from_mode(mode));
        // Before Linux 5.14 a journal grows only through a writable file.
        if set_mode(0o400).is_ok() && self.allocate(path, 0..1).is_err() {
            let _ = set_mode(0o600);
        }
    }
}

/// A new and empty file for its owner alone, which will grow to `size`.
pub fn create(path: &Path, size: u64) -> io::Result<File> {
    let mut limit = libc::rlimit64 { rlim_cur: 0, rlim_max: 0 };
    // Growing a file past the process's limit would raise SIGXFSZ in the program.
    // SAFETY: `limit` is writable.
    if unsafe { libc::getrlimit64(libc::RLIMIT_FSIZE, &mut limit) } == 0 && size > limit.rlim_cur {
        return Err(io::Error::from_raw_os_error(libc::EFBIG));
    }
    OpenOptions::new().read(true).write(true).create_new(true).mode(0o600).open(path)
}
