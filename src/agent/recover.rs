//! Writes the dumps that an agent did not live to write.

use super::abandoned::{self, Abandoned, Orphan};
use super::output::Output;
use super::watch::{Dumps, FAULT_CLAIM, Provisional, Reason};
use super::{Error, collect, tell};
use crate::format::model::{Facts, Gap, Time};
use crate::journal::layout::Field;
use crate::journal::read::Header;
use crate::journal::session::Folder;
use crate::os::files;
use std::io;
use std::path::Path;

/// Saves what `folder` holds, or else what all of this user's abandoned session folders hold. It says whether
/// nothing went wrong; what did has been told.
pub fn recover(folder: Option<&Path>, output: &Path) -> bool {
    let mut dumps = match Output::checked(output) {
        Ok(output) => Dumps::new(output, false),
        Err(source) => {
            tell(&Error::Output { path: output.into(), source }.to_string());
            return false;
        }
    };
    let mut went_well = true;
    let mut note = |folder: &Path, result: io::Result<()>| {
        if let Err(error) = result {
            tell(&format!("cannot recover {}: {error}", folder.display()));
            went_well = false;
        }
    };
    match folder {
        Some(path) => note(
            path,
            Abandoned::claim(path, files::Patience::Endless).and_then(|found| save(found, &mut dumps)),
        ),
        None => {
            for place in files::memory_places() {
                for found in Abandoned::all_in(&place, abandoned::SESSION_PREFIX, files::Patience::Endless) {
                    note(&found.folder.0.clone(), save(found, &mut dumps));
                }
            }
        }
    }
    if went_well && dumps.into_paths().is_empty() {
        tell("found no crash to recover");
    }
    went_well
}

/// One bad journal does not cost the others.
fn save(abandoned: Abandoned, dumps: &mut Dumps) -> io::Result<()> {
    let folder = &Folder(abandoned.folder.0.clone());
    let results =
        Vec::from_iter(abandoned::orphans(folder).map(|orphan| save_journal(folder, &orphan, dumps)));
    results.into_iter().collect::<io::Result<()>>()?;
    if !abandoned.remove_if_spent()? {
        tell(&format!(
            "the program of {} is still running, so that folder stays; recover it again after a crash",
            folder.0.display()
        ));
    }
    Ok(())
}

/// Writes its dump if it deserves one, and removes it unless it is open.
pub fn save_journal(folder: &Folder, orphan: &Orphan, dumps: &mut Dumps) -> io::Result<()> {
    if let Some(reason) = orphan.reason {
        let settings = collect::read_settings(folder)?;
        let capture = || collect::capture(&settings, reason.trigger(), orphan.process.clone());
        let mut facts = collect::facts(folder, &orphan.path, &orphan.file, reason, capture)?;
        if !orphan.is_open {
            backdate(&mut facts, Time(Header::read(&orphan.file)?.get(Field::MarkersRead)));
        }
        if matches!(reason, Reason::Crash | Reason::EndWhileStalled) {
            facts.gaps.push(Gap::new(
                "when and how the process ended",
                "this dump was recovered later, and is dated at the last recorded work; the end may also have been \
                 an exec or a request to stop",
            ));
        }
        dumps.save(reason, facts, None).ok_or_else(|| io::Error::other("a dump could not be written"))?;
    }
    if orphan.reason.is_some() || orphan.has_moved_on {
        Provisional::remove_left_behind(&orphan.path, orphan.process.pid);
    }
    if !orphan.is_open {
        collect::remove_journal(folder, &orphan.path);
    }
    Ok(())
}

/// Days may have passed. They are no part of how long work was pending, and the kernel's lines from them are no
/// evidence about this crash.
fn backdate(facts: &mut Facts, markers_read: Time) {
    let signs_of_life = (facts.submissions.iter().map(|work| work.time))
        .chain(facts.faults.iter().map(|fault| fault.time))
        .chain(facts.device.as_ref().map(|device| device.created))
        .chain(facts.loss.as_ref().map(|loss| loss.time));
    let last = signs_of_life.fold(markers_read, Time::max);
    if let Some(capture) = &mut facts.capture {
        capture.unix_time = capture.unix_time.saturating_sub(capture.time.0.saturating_sub(last.0));
        capture.progress.markers_read = capture.progress.markers_read.min(last);
        capture.time = last;
    }
    let end = Time(last.0.saturating_add(FAULT_CLAIM.as_nanos() as u64));
    if let Some(log) = &mut facts.kernel_log {
        log.lines.retain(|line| line.time.is_none_or(|time| time <= end));
    }
}

#[test]
fn the_days_before_a_recovery_are_no_part_of_the_crash() {
    use crate::format::model::{Capture, KernelLine, KernelLog};
    let seconds = |count: u64| Time(count * 1_000_000_000);
    let line = |at| KernelLine { time: Some(seconds(at)), text: "GPU reset".into(), context: None };
    let mut facts = Facts {
        capture: Some(Capture { time: seconds(9000), unix_time: seconds(20_000).0, ..Capture::default() }),
        kernel_log: Some(KernelLog { lines: vec![line(110), line(5000)], ..KernelLog::default() }),
        ..Facts::default()
    };
    backdate(&mut facts, seconds(100));
    let capture = facts.capture.unwrap();
    assert_eq!((capture.time, capture.unix_time), (seconds(100), seconds(11_100).0));
    assert_eq!(facts.kernel_log.unwrap().lines, [line(110)]);
}
