//! Reads many dumps at once, and hands out what came of each.

use super::pool;
use super::record::{Record, Unreadable};
use super::walk::{Entry, walk};
use super::worker::Reader;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

/// What came of one entry of the walk.
pub enum Outcome {
    Dump(Box<Record>),
    Unreadable(Unreadable),
    PassedOver,
}

/// Hands `take` each outcome in the order of the walk, until it breaks off. `vkfault` is the program to run as a
/// worker. Without it, or if it cannot be started, this process reads the dumps itself.
pub fn read(paths: &[PathBuf], vkfault: Option<&Path>, take: impl FnMut(Outcome) -> ControlFlow<()>) {
    pool::map_in_order(walk(paths), |reader, entry| outcome(reader, vkfault, entry), take);
}

fn outcome(reader: &mut Reader, vkfault: Option<&Path>, entry: Entry) -> Outcome {
    match entry {
        Entry::File(path) => match reader.read(vkfault, &path) {
            Ok(record) => Outcome::Dump(Box::new(record)),
            Err(why) => Outcome::Unreadable(Unreadable::new(&path, why)),
        },
        Entry::Unreadable(unreadable) => Outcome::Unreadable(unreadable),
        Entry::PassedOver => Outcome::PassedOver,
    }
}
