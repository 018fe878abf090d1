//! The journal's file and its mapping.

use memmap2::{Advice, MmapOptions, MmapRaw};
use std::fs::{self, File, OpenOptions, Permissions};
use std::io::{self, Write};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};

/// No file descriptor is kept: the program may close any, or count them.
pub struct Mapping {
    map: MmapRaw,
    path: PathBuf,
}

impl Mapping {
    /// The file is sparse. Touch only what [`Self::allocate`] has granted.
    pub fn create(path: &Path, size: u64) -> io::Result<Self> {
        check_size_limit(size)?;
        let file = new_file(path)?;
        let map = || {
            // The lock lasts as long as the mapping, which tells the agent when the process is gone.
            // SAFETY: the descriptor is open.
            if unsafe { libc::flock(file.as_raw_fd(), libc::LOCK_EX) } != 0 {
                return Err(io::Error::last_os_error());
            }
            file.set_len(size)?;
            let map = MmapOptions::new().map_raw(&file)?;
            // A forked child would hold the lock, and must not write here.
            map.advise(Advice::DontFork)?;
            Ok(Self { map, path: path.into() })
        };
        map().inspect_err(|_| drop(fs::remove_file(path)))
    }

    /// Backs a range with memory, so that a full mount is an error here and never a SIGBUS later.
    pub fn allocate(&self, range: Range<usize>) -> io::Result<()> {
        if self.map.advise_range(Advice::PopulateWrite, range.start, range.len()).is_ok() {
            return Ok(());
        }
        // Kernels before 5.14 come here, and so does a failure, for which this gives the real reason.
        let file = OpenOptions::new().write(true).open(&self.path)?;
        // SAFETY: the descriptor is open.
        match unsafe { libc::posix_fallocate(file.as_raw_fd(), range.start as i64, range.len() as i64) } {
            0 => Ok(()),
            errno => Err(io::Error::from_raw_os_error(errno)),
        }
    }

    /// A write to a truncated mapping raises SIGBUS. No handler could mend that, since drivers write markers from
    /// threads that block the signal. So the file is made read-only, which the mapping does not notice.
    pub fn guard_against_truncation(&self) {
        let set_mode = |mode| fs::set_permissions(&self.path, Permissions::from_mode(mode));
        // Before Linux 5.14 a journal grows only through a writable file.
        if set_mode(0o400).is_ok() && self.allocate(0..1).is_err() {
            let _ = set_mode(0o600);
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn remove_file(&self) {
        // The agent removes the whole folder in the end.
        let _ = fs::remove_file(&self.path);
    }

    /// The address of `range`, which must lie in the file.
    pub fn address(&self, range: Range<usize>) -> *mut u8 {
        assert!(range.start <= range.end && range.end <= self.map.len());
        // SAFETY: just checked.
        unsafe { self.map.as_mut_ptr().add(range.start) }
    }

    pub fn write(&self, offset: usize, bytes: &[u8]) {
        // SAFETY: `address` checks the range, and each region has one writer.
        unsafe { self.address(offset..offset + bytes.len()).copy_from(bytes.as_ptr(), bytes.len()) };
    }

    pub fn read(&self, offset: usize, bytes: &mut [u8]) {
        // SAFETY: as for `write`.
        unsafe { self.address(offset..offset + bytes.len()).copy_to(bytes.as_mut_ptr(), bytes.len()) };
    }

    /// Stores the file's 64-bit word of this index.
    pub fn set(&self, word: impl Into<usize>, value: u64) {
        let offset = word.into() * 8;
        // SAFETY: the word is inside the mapping and aligned, and is only ever used atomically.
        unsafe { AtomicU64::from_ptr(self.address(offset..offset + 8).cast()) }
            .store(value, Ordering::Release);
    }
}

fn new_file(path: &Path) -> io::Result<File> {
    OpenOptions::new().read(true).write(true).create_new(true).mode(0o600).open(path)
}

/// Growing a file past the process's limit would raise SIGXFSZ in the program.
fn check_size_limit(size: u64) -> io::Result<()> {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: `limit` is writable.
    if unsafe { libc::getrlimit(libc::RLIMIT_FSIZE, &mut limit) } == 0 && size > limit.rlim_cur {
        return Err(io::Error::from_raw_os_error(libc::EFBIG));
    }
    Ok(())
}

/// Writes a private file that appears whole or not at all.
pub fn write_new_file(path: &Path, bytes: &[u8]) -> io::Result<()> {
    static SERIAL: AtomicU32 = AtomicU32::new(0);
    check_size_limit(bytes.len() as u64)?;
    let serial = SERIAL.fetch_add(1, Ordering::Relaxed);
    let partial = path.with_extension(format!("{}-{serial}-partial", std::process::id()));
    let written = new_file(&partial)?.write_all(bytes).and_then(|()| fs::rename(&partial, path));
    written.inspect_err(|_| drop(fs::remove_file(&partial)))
}
