//! Gathers a dump's facts: the journal's, the files beside it, and what only the agent knows.

use super::os;
use crate::format::codec;
use crate::format::model::{Capture, Facts, Gap, Process, Trigger};
use crate::journal::session::{Entry, Folder, Greeting, Settings};
use crate::journal::{clock, read};
use std::io::{self, Read};
use std::path::Path;
use std::time::SystemTime;

/// Well above the longest command line.
const GREETING_LIMIT: u64 = 16 << 20;
/// Leaves room for the rest within what a reader accepts.
const VENDOR_BINARY_LIMIT: u64 = 512 << 20;

pub fn greeting(folder: &Folder, pid: u32) -> Option<Greeting> {
    let bytes = read_at_most(&folder.entry(&Entry::Greeting { pid }), GREETING_LIMIT).ok()?;
    Some(codec::decode(&bytes).ok()?.0)
}

pub fn facts(
    folder: &Folder,
    settings: &Settings,
    journal: &Path,
    trigger: Trigger,
    process: Process,
) -> io::Result<Facts> {
    let (mut facts, progress) = read::facts(&os::open_regular(journal)?)?;
    let since_1970 = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    facts.capture = Some(Capture {
        writer: env!("CARGO_PKG_VERSION").into(),
        trigger,
        simulation: settings.simulation.clone(),
        time: clock::now(),
        unix_time: since_1970.as_nanos() as u64,
        system: os::system_name(),
        process,
        progress,
    });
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
