//! Session folders whose agent has gone: finding them, and judging what they hold.

use super::watch::{Provisional, Reason, STALL_AT_END};
use super::{collect, tell};
use crate::format::model::{Exit, Process};
use crate::journal::layout::{DeviceState, Field};
use crate::journal::read::{self, Header};
use crate::journal::session::{Entry, Folder, Greeting};
use crate::os::files::{self, Patience, check_private, is_held};
use crate::os::{machine, processes};
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

pub const SESSION_PREFIX: &str = "vkfault-";
pub const SPOOL_PREFIX: &str = "vkfault-spool-";
/// A link in a spool to its session folder.
pub const SPOOL_OWNER: &str = "session.link";

pub struct Abandoned {
    pub folder: Folder,
    /// Keeps a second vkfault from saving or removing the same journals.
    claim: File,
}

/// A journal that nobody watches.
pub struct Orphan {
    pub path: PathBuf,
    pub file: File,
    pub process: Process,
    /// Why it deserves a dump.
    pub reason: Option<Reason>,
    /// Its process may still add to it.
    pub is_open: bool,
    /// All work that ever stood still has completed.
    pub has_moved_on: bool,
}

impl Abandoned {
    /// Fails unless `path` is a session folder of this user's with no agent.
    pub fn claim(path: &Path, patience: Patience) -> io::Result<Self> {
        check_private(path)?;
        let folder = Folder(path.into());
        let agent = files::open_regular(&folder.agent_lock())
            .map_err(|_| io::Error::other("it is not the session folder of a capture"))?;
        if is_held(&agent) {
            return Err(io::Error::other("its capture is still running"));
        }
        let claim = files::folder_lock(path)?;
        files::lock(&claim, patience)?;
        Ok(Self { folder, claim })
    }

    /// Those whose names start with `prefix`.
    pub fn all_in(
        place: &Path,
        prefix: &'static str,
        patience: Patience,
    ) -> impl Iterator<Item = Self> + use<> {
        files_in(place)
            .filter(move |(name, _)| name.starts_with(prefix) && !name.starts_with(SPOOL_PREFIX))
            .filter_map(move |(_, path)| Self::claim(&path, patience).ok())
    }

    /// Whether a process of the run could still write here.
    fn is_inhabited(&self) -> bool {
        let greetings = files_in(&self.folder.0).filter(|(name, _)| Folder::is_greeting(name));
        greetings.filter_map(|(_, path)| collect::read_greeting(&path)).any(|greeting| lives(&greeting))
    }

    /// Removes the folder and its spool, unless they hold a fault or are in use. Says whether it did.
    pub fn remove_if_spent(self) -> io::Result<bool> {
        let path = fs::canonicalize(&self.folder.0)?;
        // Processes first: one that ends in between has left its journal by then.
        if self.is_inhabited()
            || is_searched(&path)
            || orphans(&self.folder).any(|orphan| orphan.is_open || orphan.reason.is_some())
        {
            return Ok(false);
        }
        for orphan in orphans(&self.folder).filter(|orphan| orphan.has_moved_on) {
            Provisional::remove_left_behind(&orphan.path, orphan.process.pid);
        }
        // The program could have pointed the link anywhere.
        let is_spool = |path: &PathBuf| {
            path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(SPOOL_PREFIX.as_bytes()))
                && check_private(path).is_ok()
        };
        if let Some(spool) = files::read_link(self.folder.spool_link()).ok().filter(is_spool) {
            fs::remove_dir_all(spool)?;
        }
        files::remove_locked_folder(&path, self.claim)?;
        Ok(true)
    }
}

/// Whether some process would look for layers in the folder. Its name must then stay taken, or another user could
/// put a layer there.
fn is_searched(folder: &Path) -> bool {
    folder
        .file_name()
        .is_some_and(|name| processes::is_in_an_environment(&[b"/", name.as_encoded_bytes(), b"/"].concat()))
}

/// Removes the spent session folders in `place`, and tells of those that hold a fault.
pub fn sweep(place: &Path) {
    let mut faulty = Vec::new();
    for abandoned in Abandoned::all_in(place, SESSION_PREFIX, Patience::None) {
        if holds_fault(&abandoned.folder) {
            faulty.push(abandoned.folder.0);
        } else {
            // The next capture tries again.
            let _ = abandoned.remove_if_spent();
        }
    }
    let folders = match &faulty[..] {
        [] => return,
        [only] => only.display().to_string(),
        several => format!("{} folders in {}", several.len(), place.display()),
    };
    tell(&format!("an earlier capture left a crash unsaved in {folders}; `vkfault recover` saves it"));
}

/// Removes the spools in `place` whose session folder went with a restart. A later spool may be of a session folder
/// that is only out of sight, in a container.
pub fn sweep_spools(place: &Path) {
    let boot = machine::boot_time();
    for (_, spool) in files_in(place).filter(|(name, _)| name.starts_with(SPOOL_PREFIX)) {
        let owner = spool.join(SPOOL_OWNER);
        if check_private(&spool).is_ok()
            && spool.metadata().and_then(|folder| folder.modified()).is_ok_and(|time| time < boot)
            && files::read_link(owner).is_ok_and(|session| !session.exists())
        {
            // The next capture tries again.
            let _ = fs::remove_dir_all(spool);
        }
    }
}

pub fn holds_fault(folder: &Folder) -> bool {
    orphans(folder).any(|orphan| orphan.reason.is_some())
}

/// Oldest first. One that cannot be opened has just been removed, or is no journal.
pub fn orphans(folder: &Folder) -> impl Iterator<Item = Orphan> {
    let mut journals =
        Vec::from_iter(files_in(&folder.0).filter_map(|(name, path)| match Entry::parse(&name)? {
            Entry::Journal { pid, serial } => Some((serial, pid, path)),
            _ => None,
        }));
    journals.sort();
    journals.into_iter().filter_map(|(_, pid, path)| Orphan::open(pid, path).ok())
}

impl Orphan {
    fn open(pid: u32, path: PathBuf) -> io::Result<Self> {
        let file = files::open_regular(&path)?;
        // The layer locks the file before it sizes it, and must not find our lock in its way.
        Header::read(&file)?;
        let is_locked = is_held(&file);
        let header = Header::read(&file)?;
        let greeting = read::greeting(&file);
        // Without its lock, a process that lives has called exec or destroyed the device.
        let has_ended = !is_locked && !greeting.as_ref().is_some_and(lives);
        let process = greeting.map_or(Process { pid, ..Process::default() }, |greeting| greeting.process);
        let process = Process { exit: has_ended.then_some(Exit::Unknown), ..process };

        let stalled_for = Duration::from_nanos(header.get(Field::StalledFor));
        let is_stalled = header.get(Field::StalledSubmission) != 0 && stalled_for >= STALL_AT_END;
        let reason = match header.state() {
            Some(DeviceState::Lost | DeviceState::Asking) => Some(Reason::Loss),
            Some(DeviceState::Live) if has_ended && header.get(Field::Exiting) == 0 => Some(Reason::Crash),
            Some(DeviceState::Live) if has_ended && is_stalled => Some(Reason::EndWhileStalled),
            Some(DeviceState::Live | DeviceState::Closed) if is_stalled => {
                Some(Reason::Stall(Duration::from_secs(stalled_for.as_secs())))
            }
            Some(DeviceState::Live | DeviceState::Closed) => {
                (header.get(Field::RecoveredFaults) > 0).then_some(Reason::RecoveredFault)
            }
            // The header says nothing, so the records decide.
            None | Some(DeviceState::Starting) => read::has_loss(&file).then_some(Reason::Loss),
        };
        let is_open = is_locked && header.state() != Some(DeviceState::Lost);
        let has_moved_on = header.state().is_some() && header.get(Field::StalledSubmission) == 0;
        Ok(Self { path, file, process, reason, is_open, has_moved_on })
    }
}

fn lives(greeting: &Greeting) -> bool {
    processes::Life::of(greeting.process.pid, greeting.pid_namespace).is_some_and(|life| {
        life.status() == processes::Status::Running
            && greeting.started.is_none_or(|time| life.started() == Some(time))
    })
}

fn files_in(folder: &Path) -> impl Iterator<Item = (String, PathBuf)> + use<> {
    let files = fs::read_dir(folder).into_iter().flatten().flatten();
    files.filter_map(|file| Some((file.file_name().into_string().ok()?, file.path())))
}
