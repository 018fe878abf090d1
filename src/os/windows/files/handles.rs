//! Opening, locking and comparing files.

pub use crate::os::common::Patience;

use super::lock_with;
use crate::os::windows::checked;
use std::fs::{self, File};
use std::io;
use std::os::windows::ffi::OsStrExt;
use std::os::windows::fs::{FileExt, OpenOptionsExt};
use std::os::windows::io::{AsRawHandle, RawHandle};
use std::path::Path;
use tempfile::NamedTempFile;
use windows_sys::Win32::Foundation::{ERROR_IO_PENDING, ERROR_LOCK_VIOLATION};
use windows_sys::Win32::Storage::FileSystem::*;

/// Names that [`is_same_file`] takes for whatever this process's streams are. No file can have them.
pub const STANDARD_INPUT: &str = "<stdin>";
pub const STANDARD_OUTPUT: &str = "<stdout>";

/// Only [`read_link`](super::read_link) follows it.
pub fn link(target: impl AsRef<Path>, link: impl AsRef<Path>) -> io::Result<()> {
    fs::write(link, Vec::from_iter(target.as_ref().as_os_str().encode_wide().flat_map(u16::to_le_bytes)))
}

/// It has the permissions of any new file in that place.
pub fn ordinary_temporary_file(place: &Path, prefix: &str) -> io::Result<NamedTempFile> {
    tempfile::Builder::new().prefix(prefix).tempfile_in(place)
}

/// A file that goes when it is closed.
pub fn scratch_file() -> io::Result<File> {
    tempfile::tempfile()
}

pub fn read_exact_at(file: &File, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
    let mut done = 0;
    while done < bytes.len() {
        match file.seek_read(&mut bytes[done..], offset + done as u64)? {
            0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            length => done += length,
        }
    }
    Ok(())
}

/// Opens a regular file. A link in its place is an error.
pub fn open_regular(path: &Path) -> io::Result<File> {
    let file = File::options().read(true).custom_flags(FILE_FLAG_OPEN_REPARSE_POINT).open(path)?;
    if file.metadata()?.is_file() { Ok(file) } else { Err(io::Error::other("it is not a regular file")) }
}

/// The file whose lock stands for a folder's. Windows locks no folder itself.
pub fn folder_lock(folder: &Path) -> io::Result<File> {
    File::options().read(true).write(true).create(true).truncate(false).open(folder.join("lock"))
}

/// `lock` is its [`folder_lock`]. Before Windows 10, and on Wine, that file stays for as long as it is open.
pub fn remove_locked_folder(folder: &Path, lock: File) -> io::Result<()> {
    fs::remove_dir_all(folder).or_else(|_| {
        drop(lock);
        fs::remove_dir_all(folder)
    })
}

/// The lock lasts until the file is closed.
pub fn lock(file: &File, patience: Patience) -> io::Result<()> {
    let waiting = match patience {
        Patience::None => LOCKFILE_FAIL_IMMEDIATELY,
        Patience::Endless => 0,
    };
    lock_with(file, LOCKFILE_EXCLUSIVE_LOCK | waiting).map_err(as_would_block)
}

/// Any number of processes can hold it, and it keeps [`lock`] from succeeding.
pub fn lock_shared(file: &File) -> io::Result<()> {
    lock_with(file, LOCKFILE_FAIL_IMMEDIATELY).map_err(as_would_block)
}

fn as_would_block(error: io::Error) -> io::Error {
    match error.raw_os_error().map(|code| code as u32) {
        Some(ERROR_LOCK_VIOLATION | ERROR_IO_PENDING) => io::ErrorKind::WouldBlock.into(),
        _ => error,
    }
}

/// Tells a file from one that takes its name later. It closes the file, since an open one cannot be replaced.
pub struct Identity(Option<FileId>);

/// The volume, and the file's index there.
type FileId = [u32; 3];

impl Identity {
    pub fn of(file: File) -> Self {
        Self(id_of(file.as_raw_handle()))
    }

    pub fn is_at(&self, path: &Path) -> bool {
        let found = open_regular(path).ok().and_then(|file| id_of(file.as_raw_handle()));
        // The folder fixes the volume, which Wine cannot tell of a file that was renamed while it was open.
        self.0.zip(found).is_some_and(|(own, found)| own[1..] == found[1..])
    }
}

/// Whether both paths lead to one regular file.
pub fn is_same_file(first: &Path, second: &Path) -> bool {
    let id_at = |path: &Path| match path.to_str() {
        Some(STANDARD_INPUT) => id_of(io::stdin().as_raw_handle()),
        Some(STANDARD_OUTPUT) => id_of(io::stdout().as_raw_handle()),
        _ => id_of(File::options().access_mode(0).open(path).ok()?.as_raw_handle()),
    };
    id_at(first).is_some_and(|id| Some(id) == id_at(second))
}

fn id_of(file: RawHandle) -> Option<FileId> {
    let mut info = BY_HANDLE_FILE_INFORMATION::default();
    // SAFETY: the system checks the handle, and `info` is writable.
    let is_file = unsafe {
        GetFileType(file) == FILE_TYPE_DISK && checked(GetFileInformationByHandle(file, &mut info)).is_ok()
    };
    is_file.then_some([info.dwVolumeSerialNumber, info.nFileIndexHigh, info.nFileIndexLow])
}
