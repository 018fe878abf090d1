//! The life of the session folder and its spool.

use super::abandoned::{SPOOL_OWNER, SPOOL_PREFIX};
use super::{first_that_works, tell};
use crate::format::codec;
use crate::format::model::Process;
use crate::journal::layout::SMALLEST;
use crate::journal::session::{Folder, Greeting, Settings};
use crate::os::{files, identity, layer_search, processes};
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use tempfile::{NamedTempFile, TempDir};

/// Dropping it removes both folders.
pub struct Session {
    folder: Folder,
    memory: TempDir,
    disk: TempDir,
    /// Tells the layer and other vkfaults that the agent lives. It outlasts the folders.
    _lock: File,
    _remains: Remains,
}

/// Removes the session folder if it is empty. On some systems it cannot go while the lock's file is open.
struct Remains(PathBuf);

impl Drop for Remains {
    fn drop(&mut self) {
        // It is gone already, or meant to stay.
        let _ = fs::remove_dir(&self.0);
    }
}

impl Session {
    /// The session folder's name starts with `prefix`.
    pub fn create(prefix: &str, settings: &Settings) -> io::Result<Self> {
        let mut encoded = Vec::new();
        codec::encode(settings, &mut encoded);
        let disk = first_that_works(files::disk_places(), |place| folder_with_room(place, SPOOL_PREFIX))?;
        let (folder, memory, lock) = first_that_works(files::memory_places(), |place| {
            layer_search::loader_text(place)?;
            let memory = folder_with_room(place, prefix)?;
            let folder = Folder(memory.path().into());
            fs::write(folder.settings(), &encoded)?;
            files::link(disk.path(), folder.spool_link())?;
            fs::create_dir(folder.spare_spool())?;
            // It gets its name only once it is locked, so the folder never looks abandoned.
            let lock = NamedTempFile::new_in(&memory)?;
            files::lock(lock.as_file(), files::Patience::None)?;
            let lock = lock.persist(folder.agent_lock())?;
            Ok((folder, memory, lock))
        })?;
        // Without it, the spool only outlasts a restart.
        let _ = files::link(&folder.0, disk.path().join(SPOOL_OWNER));
        Ok(Self { _remains: Remains(folder.0.clone()), folder, memory, disk, _lock: lock })
    }

    pub fn folder(&self) -> &Folder {
        &self.folder
    }

    pub fn spool(&self) -> &Path {
        self.disk.path()
    }

    /// Private places that last as long as the session.
    pub fn places(&self) -> [&Path; 2] {
        [self.disk.path(), self.memory.path()]
    }

    /// Keeps the folder from being swept while a launcher that outlives the agent has yet to start its game.
    pub fn note_program(&self, pid: u32) {
        let greeting = Greeting {
            process: Process { pid, ..Process::default() },
            pid_namespace: identity::pid_namespace(),
            started: processes::start_time(pid),
        };
        let mut bytes = Vec::new();
        codec::encode(&greeting, &mut bytes);
        // The run itself does not need it.
        let _ = fs::write(self.folder.taken_greeting(pid), bytes);
    }

    /// Leaves both folders in place, and gives the session folder's path.
    pub fn keep(self) -> PathBuf {
        let _ = self.disk.keep();
        self.memory.keep()
    }

    /// Removes all but the session folder and its lock file, which a later capture sweeps. Processes that outlive the
    /// agent still look for layers there, so no other user may get the name.
    pub fn keep_name(self) {
        let files = fs::read_dir(self.memory.keep()).into_iter().flatten().flatten();
        for path in files.map(|file| file.path()).filter(|path| *path != self.folder.agent_lock()) {
            // The sweep takes what is left.
            let _ = fs::remove_file(&path).or_else(|_| fs::remove_dir_all(&path));
        }
    }
}

fn folder_with_room(place: &Path, prefix: &str) -> io::Result<TempDir> {
    let folder = files::private_temporary_folder(place, prefix)?;
    if !files::has_room(place, SMALLEST) {
        tell(&format!("{} is full. Trying another folder.", place.display()));
        return Err(io::ErrorKind::StorageFull.into());
    }
    Ok(folder)
}
