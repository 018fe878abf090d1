//! A dump, read into memory.

use crate::analysis::input;
use crate::format::model::{Facts, Gap};
use crate::format::{self, Container, Error};
use std::io::{self, Read, Write};
use std::path::Path;

/// The contents of a `.vkfault` file, or what another tool wrote about a crash.
///
/// A cut or damaged file gives a dump of all that is intact, and its report says what was lost.
pub struct Dump {
    pub(crate) facts: Facts,
    /// What the file should have given and did not: lost to damage, or too new for this version.
    pub(crate) damage: Vec<Gap>,
    /// The sections seen and those kept unread. It is empty for a dump that came from no file.
    pub(crate) container: Container,
    /// The user's choice among the crashes of a log, as an index.
    pub(crate) crash: Option<usize>,
}

impl Dump {
    /// Reads the dump at `path`. It may also be a raw vendor binary, a `radv_dumps` folder, a log or a kernel's
    /// crash file, which are told apart by their content. Of a log's crashes, the latest is explained.
    ///
    /// # Errors
    ///
    /// If the file cannot be read, is none of these, has a newer format version, has nothing intact, or passes
    /// a limit on size.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        if path.is_dir() { input::folder(path) } else { input::file(path) }
    }

    /// Reads a dump, a vendor binary, a log or a crash file from a stream, to its end. It needs no buffering.
    ///
    /// # Errors
    ///
    /// As for [`Dump::open`].
    pub fn read(input: impl Read) -> Result<Self, Error> {
        input::stream(input, 0)
    }

    /// Adds the output of `dmesg` or `journalctl -k`. The analysis ignores the faults of other processes.
    ///
    /// # Errors
    ///
    /// If the log cannot be read, is no log, or passes a limit on size.
    pub fn add_kernel_log(&mut self, log: impl Read) -> Result<(), Error> {
        input::add_kernel_log(&mut self.facts, log)?;
        // The verdict may change now, and the signature with it.
        self.facts.redaction.iter_mut().for_each(|redaction| redaction.signature = None);
        Ok(())
    }

    /// Reads a `.vkfault` file, and refuses anything else.
    pub(crate) fn read_native(input: impl Read) -> Result<Self, Error> {
        let (facts, container) = format::read(input)?;
        let damage = [container.losses.as_slice(), &container.skipped, &inherited_damage(&facts)].concat();
        Ok(Self { facts, damage, container, crash: None })
    }

    pub(crate) fn from_facts(facts: Facts) -> Self {
        Self { damage: inherited_damage(&facts), facts, container: Container::default(), crash: None }
    }

    /// Writes a sound file with the facts and the unknown sections, which still says what was lost.
    pub(crate) fn write(&self, output: impl Write) -> io::Result<()> {
        format::write(&self.facts, &self.container, output)
    }
}

/// A redacted copy is sound, but must not earn more confidence than its original.
fn inherited_damage(facts: &Facts) -> Vec<Gap> {
    let incomplete = facts.redaction.iter().filter(|redaction| redaction.was_incomplete);
    incomplete.map(|_| Gap::new("part of the original dump", "it could not be read for redaction")).collect()
}

// The facts can run to hundreds of megabytes.
impl std::fmt::Debug for Dump {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Dump").field("damage", &self.damage).finish_non_exhaustive()
    }
}
