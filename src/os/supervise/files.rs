//! Folders, permissions and locks.

use crate::os::locks::{check_private, user};
use rustix::fs::{FlockOperation, StatVfsMountFlags};
use std::env;
use std::ffi::OsStr;
use std::fs::{self, DirBuilder, File, Permissions};
use std::io::{self, Read};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use tempfile::TempDir;

pub use std::os::unix::fs::symlink as link;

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
    folder_in("XDG_CACHE_HOME").or_else(|| Some(folder_in("HOME")?.join(".cache")))
}

pub fn private_temporary_folder(place: &Path, prefix: &str) -> io::Result<TempDir> {
    tempfile::Builder::new().prefix(prefix).permissions(Permissions::from_mode(PRIVATE)).tempdir_in(place)
}

/// Creates the folder if need be, and fails if another user could change what is in it or replace it.
pub fn ensure_private_folder(path: &Path) -> io::Result<()> {
    /// How a user namespace shows root.
    const UNMAPPED_USER: u32 = 65534;
    if let Some(parent) = path.parent().and_then(|parent| fs::metadata(parent).ok()) {
        let is_sticky = parent.mode() & libc::S_ISVTX != 0;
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

/// The file that a command of this name would run.
pub fn find_program(name: &OsStr) -> Option<PathBuf> {
    let search_path =
        env::var_os("PATH").filter(|_| !name.as_encoded_bytes().contains(&b'/')).unwrap_or_default();
    let is_program =
        |path: &PathBuf| path.metadata().is_ok_and(|file| file.is_file() && file.mode() & 0o111 != 0);
    env::split_paths(&search_path).map(|folder| folder.join(name)).find(is_program)
}

pub fn is_32_bit(program: &Path) -> io::Result<bool> {
    let mut start = [0; 5];
    File::open(program)?.read_exact(&mut start)?;
    Ok(start == *b"\x7fELF\x01")
}

pub fn check_allows_programs(folder: &Path) -> io::Result<()> {
    if rustix::fs::statvfs(folder)?.f_flag.contains(StatVfsMountFlags::NOEXEC) {
        return Err(io::Error::other("it is mounted noexec"));
    }
    Ok(())
}

/// Opens a regular file. A link or a pipe in its place is an error, and never a wait.
pub fn open_regular(path: &Path) -> io::Result<File> {
    let file = File::options().read(true).custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK).open(path)?;
    if file.metadata()?.is_file() { Ok(file) } else { Err(io::Error::other("it is not a regular file")) }
}

/// For how long to wait for a lock.
#[derive(Clone, Copy)]
pub enum Patience {
    None,
    Endless,
}

/// The lock lasts until the file is closed.
pub fn lock(file: &File, patience: Patience) -> io::Result<()> {
    let operation = match patience {
        Patience::None => FlockOperation::NonBlockingLockExclusive,
        Patience::Endless => FlockOperation::LockExclusive,
    };
    Ok(rustix::fs::flock(file, operation)?)
}

/// Any number of processes can hold it, and it keeps [`lock`] from succeeding.
pub fn lock_shared(file: &File) -> io::Result<()> {
    Ok(rustix::fs::flock(file, FlockOperation::NonBlockingLockShared)?)
}

/// Whether `path` still names this open file.
pub fn is_named(file: &File, path: &Path) -> bool {
    let identity = |metadata: fs::Metadata| (metadata.dev(), metadata.ino());
    matches!((file.metadata().map(identity), fs::symlink_metadata(path).map(identity)), (Ok(a), Ok(b)) if a == b)
}

/// Such as `Linux 6.12.4 x86_64`.
pub fn system_name() -> String {
    let names = rustix::system::uname();
    [names.sysname(), names.release(), names.machine()].map(|name| name.to_string_lossy()).join(" ")
}

/// As a greeting gives it: 0 if it is unknown.
pub fn pid_namespace() -> u64 {
    fs::metadata("/proc/self/ns/pid").map_or(0, |metadata| metadata.ino())
}
