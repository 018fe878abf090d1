//! Folders, permissions and locks.

use rustix::fs::{FlockOperation, StatVfsMountFlags};
use std::env;
use std::fs::{self, DirBuilder, File, Permissions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use tempfile::TempDir;

pub use std::os::unix::fs::symlink as link_folder;

const SHARED_MEMORY: &str = "/dev/shm";
const PRIVATE: u32 = 0o700;

fn folder_in(variable: &str) -> Option<PathBuf> {
    env::var_os(variable).map(PathBuf::from).filter(|path| path.is_absolute())
}

/// Places for temporary files, those in memory first.
pub fn memory_places() -> Vec<PathBuf> {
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

/// Creates the folder if need be, and fails if another user could change what is in it.
pub fn ensure_private_folder(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(PRIVATE).create(path)?;
    let metadata = fs::metadata(path)?;
    if metadata.uid() != rustix::process::geteuid().as_raw() || metadata.mode() & 0o022 != 0 {
        return Err(io::Error::other("another user can write to it"));
    }
    Ok(())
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

/// Whether the process that made this journal still holds its lock.
pub fn has_writer(journal: &File) -> bool {
    rustix::fs::flock(journal, FlockOperation::NonBlockingLockShared).is_err()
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
