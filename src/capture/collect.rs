//! Gathers a dump's facts: the journal's, the files beside it, and what only the agent knows.

use super::os;
use crate::format::codec;
use crate::format::model::{Capture, Facts, Gap, Process, Progress, Trigger};
use crate::journal::session::{Entry, Folder, Greeting, Settings};
use crate::journal::{clock, read};
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;
use std::time::SystemTime;

/// Well above the longest command line.
const GREETING_LIMIT: u64 = 16 << 20;
/// Leaves room for the rest within what a reader accepts.
const VENDOR_BINARY_LIMIT: u64 = 512 << 20;

/// Removes the greeting, so that the next under this pid is known to be another program's.
pub fn take_greeting(folder: &Folder, pid: u32) -> Option<Greeting> {
    let path = folder.entry(&Entry::Greeting { pid });
    let taken = path.with_extension("taken");
    fs::rename(&path, &taken).ok()?;
    let bytes = read_at_most(&taken, GREETING_LIMIT);
    let _ = fs::remove_file(&taken);
    Some(codec::decode(&bytes.ok()?).ok()?.0)
}

/// What the agent knows without a journal.
pub fn capture(settings: &Settings, trigger: Trigger, process: Process) -> Capture {
    let since_1970 = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    Capture {
        writer: env!("CARGO_PKG_VERSION").into(),
        trigger,
        simulation: settings.simulation.clone(),
        time: clock::now(),
        unix_time: since_1970.as_nanos() as u64,
        system: os::system_name(),
        process,
        progress: Progress::default(),
    }
}

pub fn facts(
    folder: &Folder,
    journal: &Path,
    file: &File,
    capture: impl FnOnce() -> Capture,
) -> io::Result<Facts> {
    let (mut facts, progress) = read::facts(file)?;
    // Its time comes after all that was read.
    facts.capture = Some(Capture { progress, ..capture() });
    if let Some(path) = folder.vendor_binary(journal).into_iter().find(|path| path.exists()) {
        match read_at_most(&path, VENDOR_BINARY_LIMIT) {
            Ok(bytes) => facts.vendor_binary = bytes,
            Err(error) => {
                facts.gaps.push(Gap::new("the vendor binary", format!("it could not be read: {error}")))
            }
        }
    }
    Ok(facts)
}

fn read_at_most(path: &Path, limit: u64) -> io::Result<Vec<u8>> {
    let file = os::open_regular(path)?;
    let size = file.metadata()?.len();
    if size > limit {
        return Err(io::Error::other(format!("it has {size} bytes, and the limit is {limit}")));
    }
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(size as usize)?;
    file.take(size).read_to_end(&mut bytes)?;
    Ok(bytes)
}
