//! Where vkfault keeps things, and folders that no other user can change.

use super::{check_private, user};
use rustix::fs::{AtFlags, Mode, OFlags, StatVfsMountFlags};
use std::env;
use std::fs::{self, DirBuilder, File, Permissions};
use std::io::{self, Write};
use std::os::fd::OwnedFd;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use tempfile::TempDir;

pub const CACHE_VARIABLE: &str = "XDG_CACHE_HOME";
const SHARED_MEMORY: &str = "/dev/shm";
const JOURNAL_PLACES: &str = "VKFAULT_JOURNAL_DIRS";
const PRIVATE: u32 = 0o700;

fn folder_in(variable: &str) -> Option<PathBuf> {
    env::var_os(variable).map(PathBuf::from).filter(|path| path.is_absolute())
}

/// The only places where session folders are made and looked for: those that the user lists, or else the usual
/// ones, in memory first.
pub fn memory_places() -> Vec<PathBuf> {
    let listed = env::var_os(JOURNAL_PLACES).unwrap_or_default();
    let listed = Vec::from_iter(env::split_paths(&listed).filter_map(|path| std::path::absolute(path).ok()));
    if !listed.is_empty() {
        return listed;
    }
    [Some(SHARED_MEMORY.into()), folder_in("TMPDIR"), Some("/tmp".into())].into_iter().flatten().collect()
}

/// Places for temporary files, those on disk first. Many systems keep /tmp in memory.
pub fn disk_places() -> Vec<PathBuf> {
    folder_in("TMPDIR").into_iter().chain(["/var/tmp", "/tmp", SHARED_MEMORY].map(PathBuf::from)).collect()
}

pub fn cache_place() -> Option<PathBuf> {
    folder_in(CACHE_VARIABLE).or_else(|| Some(folder_in("HOME")?.join(".cache")))
}

/// Where the user's programs keep their own files.
pub fn data_place() -> Option<PathBuf> {
    folder_in("XDG_DATA_HOME").or_else(|| Some(folder_in("HOME")?.join(".local/share")))
}

/// Where `vkfault enable` puts dumps unless it is told otherwise.
pub fn dump_folder() -> Option<PathBuf> {
    Some(
        folder_in("XDG_STATE_HOME")
            .or_else(|| Some(folder_in("HOME")?.join(".local/state")))?
            .join("vkfault"),
    )
}

pub fn private_temporary_folder(place: &Path, prefix: &str) -> io::Result<TempDir> {
    tempfile::Builder::new().prefix(prefix).permissions(Permissions::from_mode(PRIVATE)).tempdir_in(place)
}

/// Creates the folder if need be, and fails if another user could change what is in it or replace it.
pub fn ensure_private_folder(path: &Path) -> io::Result<()> {
    /// How a user namespace shows root.
    const UNMAPPED_USER: u32 = 65534;
    if let Some(parent) = path.parent().and_then(|parent| fs::metadata(parent).ok()) {
        let is_sticky = Mode::from_raw_mode(parent.mode()).contains(Mode::SVTX);
        let has_trusted_owner =
            [user(), 0].contains(&parent.uid()) || (is_sticky && parent.uid() == UNMAPPED_USER);
        if !has_trusted_owner || (parent.mode() & 0o002 != 0 && !is_sticky) {
            return Err(io::Error::other("another user could replace it"));
        }
    }
    create_private_folders(path)?;
    check_private(path)
}

/// Those that exist stay as they are.
pub fn create_private_folders(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(PRIVATE).create(path)
}

/// True also if the file system does not say.
pub fn has_room(folder: &Path, bytes: u64) -> bool {
    !rustix::fs::statvfs(folder).is_ok_and(|disk| {
        let blocks = if user() == 0 { disk.f_bfree } else { disk.f_bavail };
        disk.f_blocks != 0 && blocks.saturating_mul(disk.f_frsize) < bytes
    })
}

pub fn check_allows_programs(folder: &Path) -> io::Result<()> {
    if rustix::fs::statvfs(folder)?.f_flag.contains(StatVfsMountFlags::NOEXEC) {
        return Err(io::Error::other("it is mounted noexec"));
    }
    Ok(())
}

/// Held open, so that nobody can swap it for another while files are written.
pub struct OpenFolder(OwnedFd);

impl OpenFolder {
    /// Creates it if need be, for the user alone.
    pub fn open(path: &Path) -> io::Result<Self> {
        // With a final slash, a link would be followed after all.
        let path = PathBuf::from_iter(path.components());
        if path.is_symlink() {
            return Err(io::Error::other("it is a symbolic link; name the folder itself"));
        }
        create_private_folders(&path)?;
        let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
        Ok(Self(rustix::fs::open(&path, flags, Mode::empty())?))
    }

    pub fn has(&self, name: &str) -> bool {
        rustix::fs::statat(&self.0, name, AtFlags::SYMLINK_NOFOLLOW).is_ok()
    }

    /// Fails if anything has the name, a link included. It leaves no partial file.
    pub fn create(&self, name: &str, bytes: &[u8]) -> io::Result<()> {
        let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        let file = rustix::fs::openat(&self.0, name, flags, Mode::RUSR | Mode::WUSR)?;
        File::from(file).write_all(bytes).inspect_err(|_| {
            // The failure to write is the one to report.
            let _ = rustix::fs::unlinkat(&self.0, name, AtFlags::empty());
        })
    }
}
