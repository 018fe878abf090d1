//! The names in a session folder, and the settings that the agent leaves there.

use crate::format::model::{MarkerMode, Process, ShaderHash};
use crate::os::files;
use serde::{Deserialize, Serialize};
use std::path::{Path, PathBuf};

/// Holds the session folder's path.
pub const FOLDER_VARIABLE: &str = "VKFAULT_SESSION";

/// Set to anything, it keeps vkfault out of a process.
pub const DISABLE_VARIABLE: &str = "VKFAULT_DISABLE";

pub const DEFAULT_JOURNAL_SIZE: u64 = 64 << 20;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    /// `None` leaves the choice to the layer, which knows the driver.
    pub markers: Option<MarkerMode>,
    pub journal_size: u64,
    pub driver_diagnostics: bool,
    /// The pattern of the shaders to trace.
    pub trace_shaders: Option<String>,
    pub simulation: Option<String>,
    /// What the agent started.
    pub command: Vec<String>,
    pub call_stacks: CallStacks,
    pub translator_names: bool,
}

/// Which of the program's calls have their stacks kept.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum CallStacks {
    Off,
    /// The creation and the destruction of resources, allocations and pipelines.
    #[default]
    Resources,
    /// Those, and the recording of each action.
    Commands,
}

/// A process's word that it loaded the layer. Each of its journals holds a copy.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Greeting {
    pub process: Process,
    /// Which pid namespace `process.pid` belongs to.
    pub pid_namespace: u64,
    /// When the process started, which tells it from a later one with its pid.
    pub started: Option<u64>,
}

/// A file that the layer made in the session folder.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Entry {
    /// Holds a [`Greeting`].
    Greeting {
        pid: u32,
    },
    Journal {
        pid: u32,
        serial: u64,
    },
    /// A journal could not be made. The file is empty, since that works on a full disk.
    Failure {
        pid: u32,
        errno: i32,
    },
}

impl Entry {
    pub fn file_name(&self) -> String {
        match self {
            Self::Greeting { pid } => format!("{pid}.process"),
            Self::Journal { pid, serial } => format!("{pid}.{serial}.journal"),
            Self::Failure { pid, errno } => format!("{pid}.{errno}.failure"),
        }
    }

    pub fn parse(name: &str) -> Option<Self> {
        let (pid, rest) = name.split_once('.')?;
        let pid = pid.parse().ok()?;
        match rest.split_once('.') {
            None if rest == "process" => Some(Self::Greeting { pid }),
            Some((serial, "journal")) => Some(Self::Journal { pid, serial: serial.parse().ok()? }),
            Some((errno, "failure")) => Some(Self::Failure { pid, errno: errno.parse().ok()? }),
            _ => None,
        }
    }
}

/// A session folder.
#[derive(Clone, Debug)]
pub struct Folder(pub PathBuf);

impl Folder {
    pub fn settings(&self) -> PathBuf {
        self.0.join("settings")
    }

    /// The agent holds its lock for as long as it lives.
    pub fn agent_lock(&self) -> PathBuf {
        self.0.join("agent")
    }

    /// Where the agent keeps a greeting that it has read, until the process ends.
    pub fn taken_greeting(&self, pid: u32) -> PathBuf {
        self.0.join(format!("{pid}.taken"))
    }

    /// Whether a file of this name holds a [`Greeting`], taken or not.
    pub fn is_greeting(name: &str) -> bool {
        name.ends_with(".taken") || matches!(Entry::parse(name), Some(Entry::Greeting { .. }))
    }

    pub fn entry(&self, entry: &Entry) -> PathBuf {
        self.0.join(entry.file_name())
    }

    /// In a session for one device, it tells the agent that no journal is still to come.
    pub fn begun(&self) -> PathBuf {
        self.0.join("begun")
    }

    /// Where a process says why it never met the simulation's cue.
    pub fn missed_simulation(&self) -> PathBuf {
        self.0.join("missed")
    }

    /// A link to the spool: a folder on disk, for what is too large to keep in memory.
    pub fn spool_link(&self) -> PathBuf {
        self.0.join("spool")
    }

    /// Stands in for the spool in a container that hides it.
    pub fn spare_spool(&self) -> PathBuf {
        self.0.join("spare-spool")
    }

    /// The spool, if this process can reach it.
    pub fn spool(&self) -> Option<PathBuf> {
        files::read_link(self.spool_link()).ok().filter(|spool| spool.is_dir())
    }

    /// Where a journal's file with this extension is, or else where it should go.
    fn spooled_as(&self, journal: &Path, extension: &str) -> PathBuf {
        let name = journal.with_extension(extension).file_name().unwrap_or_default().to_owned();
        let spare = self.spare_spool().join(&name);
        self.spool().filter(|_| !spare.exists()).map_or(spare, |spool| spool.join(name))
    }

    /// Each journal has shaders of its own, so that no device drops what another needs.
    pub fn shader(&self, journal: &Path, hash: ShaderHash) -> PathBuf {
        self.spooled_as(journal, &format!("{hash}.spv"))
    }

    /// All of a journal's files in the spool.
    pub fn spooled(&self, journal: &Path) -> impl Iterator<Item = PathBuf> {
        let start = format!("{}.", journal.file_stem().unwrap_or_default().display());
        let spools = self.spool().into_iter().chain([self.spare_spool()]);
        spools
            .flat_map(std::fs::read_dir)
            .flatten()
            .flatten()
            .filter(move |file| file.file_name().as_encoded_bytes().starts_with(start.as_bytes()))
            .map(|file| file.path())
    }

    /// Holds a journal's list of code objects.
    pub fn code_objects(&self, journal: &Path) -> PathBuf {
        self.spooled_as(journal, "code")
    }

    /// The memory that a device's traced shaders write, if the driver could import it.
    pub fn trail(journal: &Path) -> PathBuf {
        journal.with_extension("trail")
    }

    /// Otherwise the layer reads the trail, and leaves an encoded `Trail` here.
    pub fn trail_copy(journal: &Path) -> PathBuf {
        journal.with_extension("steps")
    }

    /// A link to the journal's provisional dump, so that `vkfault recover` can remove that.
    pub fn provisional(journal: &Path) -> PathBuf {
        journal.with_extension("provisional")
    }

    /// Where a journal's vendor binary goes: the spool, or beside the journal if the disk is full.
    pub fn vendor_binary(&self, journal: &Path) -> [PathBuf; 2] {
        [self.spooled_as(journal, "vendor"), journal.with_extension("vendor")]
    }
}
