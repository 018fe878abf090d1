//! The life of the session folder and its spool.

use super::{first_that_works, layers, os};
use crate::format::codec;
use crate::journal::session::{Folder, Settings};
use std::path::{Path, PathBuf};
use std::{fs, io};
use tempfile::TempDir;

/// Dropping it removes both folders.
pub struct Session {
    folder: Folder,
    memory: TempDir,
    disk: TempDir,
}

impl Session {
    pub fn create(settings: &Settings) -> io::Result<Self> {
        let mut encoded = Vec::new();
        codec::encode(settings, &mut encoded);
        let disk = first_that_works(os::disk_places(), |place| {
            os::private_temporary_folder(place, "vkfault-spool-")
        })?;
        let (folder, memory) = first_that_works(os::memory_places(), |place| {
            layers::loader_text(place)?;
            let memory = os::private_temporary_folder(place, "vkfault-")?;
            let folder = Folder(memory.path().into());
            fs::write(folder.settings(), &encoded)?;
            os::link_folder(disk.path(), folder.spool())?;
            Ok((folder, memory))
        })?;
        Ok(Self { folder, memory, disk })
    }

    pub fn folder(&self) -> &Folder {
        &self.folder
    }

    /// Private places that last as long as the session.
    pub fn places(&self) -> [&Path; 2] {
        [self.disk.path(), self.memory.path()]
    }

    /// Leaves both folders in place, and gives the session folder's path.
    pub fn keep(self) -> PathBuf {
        let _ = self.disk.keep();
        self.memory.keep()
    }
}
