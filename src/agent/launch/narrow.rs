//! Warns of 32-bit programs, in a build that has no layer for them. Their loader skips the 64-bit layer in silence, so
//! only an outsider can tell.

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
    pub fn starting_with(program: &OsStr) -> Option<Self> {
        if super::has_32_bit_layer() {
            return None;
        }
        let mut new = Self {
            descendants: processes::Descendants::default(),
            seen: HashSet::new(),
            last_look: Instant::now(),
        };
        let path = processes::find_program(program).and_then(|path| path.canonicalize().ok());
        if let Some(path) = path.filter(|path| !is_wine(path)) {
            new.check(path.clone(), &path);
        }
        Some(new)
    }

    pub fn poll(&mut self, now: Instant) {
        if now < self.last_look + BETWEEN_LOOKS {
            return;
        }
        self.last_look = now;
        for pid in self.descendants.pids().clone() {
            let Some((name, file)) = processes::executable(pid) else { continue };
            if !is_wine(&name) {
                self.check(name, &file);
            } else if let Some(program) = processes::name(pid).filter(|name| !super::wine::is_service(name))
                && processes::is_32_bit(&file).unwrap_or(false)
                // Wine's 32-bit loader also starts 64-bit programs, but it opens no Vulkan for those.
                && processes::mapped_files(pid).iter().any(|file| file.starts_with("libvulkan."))
            {
                self.check(program.into(), &file);
            }
        }
    }

    fn check(&mut self, name: PathBuf, file: &Path) {
        if self.seen.contains(&name) {
            return;
        }
        // A process that has just ended says nothing about its program.
        let Ok(is_32_bit) = processes::is_32_bit(file) else { return };
        if is_32_bit {
            tell(&format!(
                "{} is a 32-bit program, so it runs unrecorded. `vkfault doctor` says how to get a layer for it.",
                name.display()
            ));
        }
        self.seen.insert(name);
    }
}

fn is_wine(executable: &Path) -> bool {
    crate::format::model::is_wine(&executable.to_string_lossy())
}
