//! Gathers a dump's facts: the journal's, the files beside it, and what only the agent knows.

use super::watch::Reason;
use super::{kernel, launch};
use crate::analysis::vendor::radv;
use crate::format::codec;
use crate::format::model::{
    Capture, Facts, Gap, Process, Progress, Provisional, Shader, ShaderHash, Trigger,
};
use crate::journal::read;
use crate::journal::session::{Entry, Folder, Greeting, Settings};
use crate::os::{clock, files, machine};
use crate::spirv::trace::trail;
use ash::vk;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;
use std::time::{Duration, SystemTime};

/// Well above the longest command line.
const GREETING_LIMIT: u64 = 16 << 20;
/// Leaves room for the rest within what a reader accepts.
const VENDOR_BINARY_LIMIT: u64 = 512 << 20;
const CODE_LIMIT: u64 = 64 << 20;
/// Of the shaders that a dump lacks.
const MOST_NAMED: usize = 8;
/// An encoded step can be larger than its slot.
const TRAIL_COPY_LIMIT: u64 = 2 * trail::SIZE as u64;
/// The most that a journal grows by at once.
const GROWTH_STEP: u64 = 256 << 10;
/// How long a provisional dump waits for the kernel's log.
const HURRIED_LOG: Duration = Duration::from_millis(200);

/// Moves the greeting aside, so that the next under this pid is known to be another program's.
pub fn take_greeting(folder: &Folder, pid: u32) -> Option<Greeting> {
    let taken = folder.taken_greeting(pid);
    fs::rename(folder.entry(&Entry::Greeting { pid }), &taken).ok()?;
    read_greeting(&taken)
}

pub fn read_greeting(path: &Path) -> Option<Greeting> {
    Some(codec::decode(&read_at_most(path, GREETING_LIMIT).ok()?).ok()?.0)
}

pub fn read_settings(folder: &Folder) -> io::Result<Settings> {
    let bytes = read_at_most(&folder.settings(), GREETING_LIMIT)?;
    Ok(codec::decode(&bytes).map_err(|_| io::Error::other("its settings are damaged"))?.0)
}

/// Why the process that had most to say never met the simulation's cue.
pub fn missed_simulation(folder: &Folder) -> Option<String> {
    String::from_utf8(read_at_most(&folder.missed_simulation(), GREETING_LIMIT).ok()?).ok()
}

/// Whether the file system of this folder is too full for the layer.
pub fn is_full(folder: &Path) -> bool {
    !files::has_room(folder, GROWTH_STEP)
}

/// Frees the memory of a journal and of the files that belong to it.
pub fn remove_journal(folder: &Folder, journal: &Path) {
    let others =
        [Folder::trail(journal), Folder::trail_copy(journal), Folder::provisional(journal), journal.into()];
    for path in folder.vendor_binary(journal).into_iter().chain(folder.spooled(journal)).chain(others) {
        // Most do not exist.
        let _ = fs::remove_file(path);
    }
}

/// What the agent knows without a journal.
pub fn capture(settings: &Settings, trigger: Trigger, mut process: Process) -> Capture {
    if settings.translator_names && !process.is_under_wine() {
        // They are vkfault's own, and seldom mean anything to such a program.
        process.environment.retain(|(name, value)| !launch::is_added_for_translators(name, value));
    }
    let since_1970 = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    Capture {
        writer: env!("CARGO_PKG_VERSION").into(),
        trigger,
        simulation: settings.simulation.clone(),
        time: clock::now(),
        unix_time: since_1970.as_nanos() as u64,
        system: machine::system_name(),
        process,
        progress: Progress::default(),
        command: settings.command.clone(),
    }
}

pub fn facts(
    folder: &Folder,
    journal: &Path,
    file: &File,
    reason: Reason,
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
    if is_full(&folder.0) {
        let why = "the file system that held the journal was full, so the journal could not grow";
        facts.gaps.push(Gap::new("perhaps some objects and work", why));
    }
    radv::scrub(&mut facts.vendor_binary);
    add_code(folder, journal, &mut facts);
    add_trail(journal, &mut facts);
    let is_provisional = reason == Reason::Provisional;
    facts.provisional = is_provisional.then(|| Provisional { boot_id: machine::boot_id() });
    add_kernel_log(&mut facts, if is_provisional { HURRIED_LOG } else { kernel::TIME_LIMIT });
    Ok(facts)
}

fn add_trail(journal: &Path, facts: &mut Facts) {
    let is_absent = |error: &io::Error| error.kind() == io::ErrorKind::NotFound;
    let found = match trail::read_twice(|| read_trail(&Folder::trail(journal))) {
        Err(error) if is_absent(&error) => read_at_most(&Folder::trail_copy(journal), TRAIL_COPY_LIMIT)
            .and_then(|bytes| Ok(codec::decode(&bytes).map_err(io::Error::other)?.0)),
        live => live,
    };
    match found {
        Ok(trail) => facts.trail = Some(trail),
        // Nothing was traced, or the layer has said why there is no trail.
        Err(error) if is_absent(&error) => {}
        Err(error) => facts
            .gaps
            .push(Gap::new("the trace of the running shaders", format!("it could not be read: {error}"))),
    }
}

fn read_trail(path: &Path) -> io::Result<Vec<u8>> {
    let bytes = read_at_most(path, trail::SIZE as u64)?;
    if bytes.len() == trail::SIZE { Ok(bytes) } else { Err(io::Error::other("it was cut short")) }
}

fn add_kernel_log(facts: &mut Facts, limit: Duration) {
    let (Some(capture), Some(device)) = (&facts.capture, &facts.device) else { return };
    // The kernel knows nothing of a simulated fault, or of a device that is the CPU.
    if capture.simulation.is_some() || device.device_type == vk::PhysicalDeviceType::CPU.as_raw() {
        return;
    }
    let (log, gap) = kernel::collect(device.created, &capture.process, limit);
    facts.kernel_log = log;
    facts.gaps.extend(gap);
}

fn add_code(folder: &Folder, journal: &Path, facts: &mut Facts) {
    let (mut room, mut dropped, mut too_large) = (CODE_LIMIT, Vec::new(), 0);
    for hash in read::shaders_in_use(facts) {
        match read_at_most(&folder.shader(journal, hash), room) {
            Ok(code) if ShaderHash::of(&code) == hash => {
                room -= code.len() as u64;
                facts.shaders.push(Shader { hash, code });
            }
            Err(error) if error.kind() == io::ErrorKind::FileTooLarge => too_large += 1,
            _ => dropped.push(format!("{:.16}", hash.to_string())),
        }
    }
    if !dropped.is_empty() {
        let why = format!(
            "they could not be stored, or made room for newer ones after the program had destroyed them: {}{}",
            dropped[..dropped.len().min(MOST_NAMED)].join(", "),
            if dropped.len() > MOST_NAMED { " and more" } else { "" }
        );
        facts.gaps.push(Gap::new(format!("{} shader(s) of recent work", dropped.len()), why));
    }
    if too_large > 0 {
        let why = format!("they do not fit the {} MiB that a dump keeps", CODE_LIMIT >> 20);
        facts.gaps.push(Gap::new(format!("{too_large} further shader(s) of recent work"), why));
    }
    let stored = read_at_most(&folder.code_objects(journal), CODE_LIMIT).ok();
    facts.code_objects = stored.and_then(|bytes| codec::decode(&bytes).ok()).unwrap_or_default().0;
}

fn read_at_most(path: &Path, limit: u64) -> io::Result<Vec<u8>> {
    let file = files::open_regular(path)?;
    let size = file.metadata()?.len();
    if size > limit {
        return Err(io::Error::new(
            io::ErrorKind::FileTooLarge,
            format!("it has {size} bytes, and the limit is {limit}"),
        ));
    }
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(size as usize)?;
    file.take(size).read_to_end(&mut bytes)?;
    Ok(bytes)
}
