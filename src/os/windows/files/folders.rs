//! Where vkfault keeps things, and folders that no other user can change.

use super::{check_private, create_private};
use crate::os::windows::security::OwnerOnly;
use crate::os::windows::{checked, wide};
use std::env;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::windows::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::ptr::null_mut;
use tempfile::TempDir;
use windows_sys::Win32::Security::{
    DACL_SECURITY_INFORMATION, PROTECTED_DACL_SECURITY_INFORMATION, SetFileSecurityW,
};
use windows_sys::Win32::Storage::FileSystem::*;

pub const CACHE_VARIABLE: &str = "LOCALAPPDATA";
const JOURNAL_PLACES: &str = "VKFAULT_JOURNAL_DIRS";

/// The only places where session folders are made and looked for: those that the user lists, or else the usual one.
/// Windows has no folder in memory.
pub fn memory_places() -> Vec<PathBuf> {
    let listed = env::var_os(JOURNAL_PLACES).unwrap_or_default();
    let listed = Vec::from_iter(env::split_paths(&listed).filter_map(|path| std::path::absolute(path).ok()));
    if listed.is_empty() { disk_places() } else { listed }
}

/// Places for temporary files.
pub fn disk_places() -> Vec<PathBuf> {
    let mut places = vec![env::temp_dir()];
    places.extend(cache_place().map(|place| place.join("Temp")).filter(|usual| *usual != places[0]));
    places
}

pub fn cache_place() -> Option<PathBuf> {
    env::var_os(CACHE_VARIABLE).map(PathBuf::from).filter(|path| path.is_absolute())
}

/// Where the user's programs keep their own files.
pub fn data_place() -> Option<PathBuf> {
    cache_place()
}

/// Where `vkfault enable` puts dumps unless it is told otherwise.
pub fn dump_folder() -> Option<PathBuf> {
    Some(data_place()?.join(r"vkfault\dumps"))
}

pub fn private_temporary_folder(place: &Path, prefix: &str) -> io::Result<TempDir> {
    let (folder, security) = (tempfile::Builder::new().prefix(prefix).tempdir_in(place)?, OwnerOnly::new()?);
    let parts = DACL_SECURITY_INFORMATION | PROTECTED_DACL_SECURITY_INFORMATION;
    // SAFETY: the name is terminated, and the descriptor outlives the call.
    checked(unsafe {
        SetFileSecurityW(wide(folder.path()).as_ptr(), parts, security.attributes().lpSecurityDescriptor)
    })?;
    // Until just now, whoever may write to `place` could write here.
    if fs::read_dir(&folder)?.next().is_some() {
        return Err(io::Error::other("another user has written to it"));
    }
    check_private(folder.path())?;
    Ok(folder)
}

/// Creates the folder if need be, and fails if another user could change what is in it.
pub fn ensure_private_folder(path: &Path) -> io::Result<()> {
    if !path.is_dir() {
        path.parent().map_or(Ok(()), fs::create_dir_all)?;
        let security = OwnerOnly::new()?;
        // SAFETY: the name is terminated, and the descriptor outlives the call.
        let made = checked(unsafe { CreateDirectoryW(wide(path).as_ptr(), &security.attributes()) });
        made.or_else(|error| if path.is_dir() { Ok(()) } else { Err(error) })?;
    }
    check_private(path)
}

/// They get the permissions of the folder above, which in a user's profile are that user's alone.
pub fn create_private_folders(path: &Path) -> io::Result<()> {
    fs::create_dir_all(path)
}

/// True also if the file system does not say.
pub fn has_room(folder: &Path, bytes: u64) -> bool {
    let mut free = 0;
    // SAFETY: the name is terminated, and `free` is writable.
    unsafe {
        GetDiskFreeSpaceExW(wide(folder).as_ptr(), &mut free, null_mut(), null_mut()) == 0 || free >= bytes
    }
}

/// No volume forbids them.
pub fn check_allows_programs(_: &Path) -> io::Result<()> {
    Ok(())
}

pub struct OpenFolder {
    path: PathBuf,
    /// While it is open, nobody can rename or remove the folder.
    _held: File,
}

impl OpenFolder {
    /// Creates it if need be.
    pub fn open(path: &Path) -> io::Result<Self> {
        let path = std::path::absolute(path)?;
        if path.is_symlink() {
            return Err(io::Error::other("it is a symbolic link; name the folder itself"));
        }
        create_private_folders(&path)?;
        let held = File::options()
            .read(true)
            .share_mode(FILE_SHARE_READ | FILE_SHARE_WRITE)
            .custom_flags(FILE_FLAG_BACKUP_SEMANTICS)
            .open(&path)?;
        // In this form a path may be long, and a name such as `nul` is a file's like any other.
        Ok(Self { path: path.canonicalize()?, _held: held })
    }

    pub fn has(&self, name: &str) -> bool {
        self.path.join(name).symlink_metadata().is_ok()
    }

    /// Fails if anything has the name, a link included. It leaves no partial file.
    pub fn create(&self, name: &str, bytes: &[u8]) -> io::Result<()> {
        let path = self.path.join(name);
        let written = create_private(&path, FILE_FLAG_OPEN_REPARSE_POINT)?.write_all(bytes);
        // The failure to write is the one to report.
        written.inspect_err(|_| drop(fs::remove_file(&path)))
    }
}
