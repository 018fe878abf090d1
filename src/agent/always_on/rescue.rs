//! Saves the crashes whose agent was killed, with no need for `vkfault recover`.

use super::{SESSION_PREFIX, store};
use crate::Dump;
use crate::agent::abandoned::{self, Abandoned, Orphan};
use crate::agent::recover::save_journal;
use crate::agent::watch::Dumps;
use crate::journal::session::Folder;
use crate::os::files::{self, Patience};
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

/// Gives the new dumps. What fails is tried again the next time.
pub fn rescue(output: &Path) -> Vec<PathBuf> {
    let mut saved = Vec::new();
    for place in files::memory_places() {
        for found in Abandoned::all_in(&place, SESSION_PREFIX, Patience::None) {
            for orphan in abandoned::orphans(&found.folder).filter(|orphan| !orphan.is_open) {
                saved.extend(save(&found.folder, &orphan, output).unwrap_or_default());
            }
            let _ = found.remove_if_spent();
        }
    }
    saved
}

/// Whether a further crash may wait in its journal. That takes memory, and a full disk can stay full for long.
pub fn has_room_to_wait() -> bool {
    const MOST_WAITING: usize = 4;
    let places = files::memory_places();
    let sessions = places.iter().flat_map(|place| Abandoned::all_in(place, SESSION_PREFIX, Patience::None));
    sessions.filter(|found| abandoned::holds_fault(&found.folder)).count() < MOST_WAITING
}

fn save(folder: &Folder, orphan: &Orphan, output: &Path) -> io::Result<Vec<PathBuf>> {
    let mut dumps = Dumps::new(store::output(output, &orphan.process.name, orphan.process.pid)?, true);
    save_journal(folder, orphan, &mut dumps)?;
    let paths = dumps.into_paths();
    for path in &paths {
        // It only keeps the list in order.
        let _ = date_at_crash(path);
        store::make_room_for(path);
    }
    Ok(paths)
}

fn date_at_crash(dump: &Path) -> Option<()> {
    let time = SystemTime::UNIX_EPOCH + Duration::from_nanos(Dump::open(dump).ok()?.facts.capture?.unix_time);
    File::options().write(true).open(dump).ok()?.set_modified(time).ok()
}
