//! Warns of 32-bit programs. Their loader skips the 64-bit layer in silence, so only an outsider can tell.

use crate::agent::tell;
use crate::os::processes;
use std::collections::HashSet;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

const BETWEEN_LOOKS: Duration = Duration::from_millis(250);

pub struct NarrowPrograms {
    descendants: processes::Descendants,
    /// The programs that have been looked at.
    seen: HashSet<PathBuf>,
    last_look: Instant,
}

impl NarrowPrograms {
    /// Looks at the file of the program that was started, which may end before it is seen to run.
    pub fn starting_with(program: &OsStr) -> Self {
        let mut new = Self {
            descendants: processes::Descendants::default(),
            seen: HashSet::new(),
            last_look: Instant::now(),
        };
        if let Some(path) = processes::find_program(program).and_then(|path| path.canonicalize().ok()) {
            new.check(path.clone(), &path);
        }
        new
    }

    pub fn poll(&mut self, now: Instant) {
        if now < self.last_look + BETWEEN_LOOKS {
            return;
        }
        self.last_look = now;
        for link in self.descendants.executables() {
            // Only the link leads into a container.
            if let Ok(name) = link.read_link() {
                self.check(name, &link);
            }
        }
    }

    fn check(&mut self, name: PathBuf, file: &Path) {
        if !cfg!(target_pointer_width = "64") || self.seen.contains(&name) {
            return;
        }
        // A process that has just ended says nothing about its program.
        let Ok(is_32_bit) = processes::is_32_bit(file) else { return };
        if is_32_bit {
            tell(&format!("{} is a 32-bit program, so it runs unrecorded", name.display()));
        }
        self.seen.insert(name);
    }
}
