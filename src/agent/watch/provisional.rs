//! The dump that goes to disk early in a stall. A hung GPU often takes the machine or the session with it, and
//! with them the journal and the agent.

use crate::Dump;
use crate::agent::output::Written;
use crate::journal::read;
use crate::journal::session::Folder;
use crate::os::files;
use std::fs::{self, File};
use std::path::Path;
use std::time::Duration;

pub struct Provisional {
    submission: u64,
    /// `None` if it could not be written.
    pub dump: Option<Written>,
    /// The driver has signalled the work although its markers say that it did not finish, as a reset does.
    was_cut_off: bool,
}

impl Provisional {
    /// It leaves another second for writing.
    pub const DUE: Duration = Duration::from_secs(1);

    pub fn new(submission: u64, dump: Option<Written>) -> Self {
        Self { submission, dump, was_cut_off: false }
    }

    /// Whether the work has moved on. `stalled` is the submission that the journal's header names.
    pub fn is_outdated(&mut self, journal: &File, stalled: u64, stands_still: bool) -> bool {
        if stalled != self.submission {
            return true;
        } else if stands_still || self.was_cut_off {
            return false;
        }
        self.was_cut_off = read::facts(journal).is_ok_and(|(facts, _)| {
            facts.pending().any(|work| work.id.0 == self.submission && work.signalled.is_some())
        });
        !self.was_cut_off
    }

    /// Removes the one that a killed agent wrote for this journal of process `pid`.
    pub fn remove_left_behind(journal: &Path, pid: u32) {
        // The program could have pointed the link anywhere.
        let is_ours = |path: &Path| {
            let facts = Dump::read_native(files::open_regular(path).ok()?).ok()?.facts;
            Some(facts.provisional.is_some() && facts.capture?.process.pid == pid)
        };
        if let Some(path) =
            files::read_link(Folder::provisional(journal)).ok().filter(|path| is_ours(path) == Some(true))
        {
            // If it stays, nothing is lost.
            let _ = fs::remove_file(path);
        }
    }
}
