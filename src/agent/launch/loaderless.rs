//! Warns of programs that open a Vulkan driver themselves. Only the loader can put a layer into a process.

use crate::agent::tell;
use crate::os::processes;
use std::collections::{BTreeSet, HashSet};
use std::time::{Duration, Instant};

/// How the names of libraries start that are Vulkan drivers and nothing else. NVIDIA's serves OpenGL too, so it is
/// known by a part that only Vulkan loads.
const DRIVERS: [&str; 4] = ["libvulkan_", "amdvlk", "libvk_swiftshader", "libnvidia-glvkspirv"];
/// The loader, under its own name or a bundled copy's; and the layer, which shows a loader under any other.
const LOADERS: [&str; 4] = ["libvulkan.", "libvulkan-", "libvulkansc.", "libvkfault."];
/// A look costs the program a little, so the pause between two grows with the run's age.
const AGE_PER_PAUSE: u32 = 20;
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

pub struct LoaderlessPrograms {
    descendants: processes::Descendants,
    /// The processes that need no further look.
    settled: HashSet<u32>,
    /// The drivers that the user has been told of.
    told: HashSet<String>,
    start: Instant,
    next_look: Instant,
}

impl LoaderlessPrograms {
    pub fn new(start: Instant) -> Self {
        Self {
            descendants: processes::Descendants::default(),
            settled: HashSet::new(),
            told: HashSet::new(),
            start,
            next_look: start,
        }
    }

    pub fn found_any(&self) -> bool {
        !self.told.is_empty()
    }

    pub fn poll(&mut self, now: Instant) {
        if now < self.next_look {
            return;
        }
        self.next_look = now + ((now - self.start) / AGE_PER_PAUSE).min(LONGEST_PAUSE);
        let pids = self.descendants.pids();
        self.settled.retain(|pid| pids.contains(pid));
        for pid in Vec::from_iter(pids.difference(&self.settled).copied()) {
            let files = processes::mapped_files(pid);
            if find(&files, &LOADERS).is_some() {
                self.settled.insert(pid);
            } else if let Some(driver) = find(&files, &DRIVERS)
                && self.told.insert(driver.clone())
            {
                tell(&format!(
                    "process {pid} has opened the driver {driver} with no Vulkan loader, so it runs unrecorded. \
                     Make it use libvulkan.so.1; some programs do once VK_DRIVER_FILES and VK_ICD_FILENAMES are unset."
                ));
            }
        }
    }
}

fn find<'a>(files: &'a BTreeSet<String>, starts: &[&str]) -> Option<&'a String> {
    files.iter().find(|file| starts.iter().any(|start| file.starts_with(start)))
}
