//! Sorts many dumps by bug.
//!
//! `walk` finds the files, `pool` reads them on all cores, and `record` reduces each to one row. `groups`
//! adds the rows up by signature, and `text` prints the sums.

mod groups;
mod pool;
mod record;
mod text;
mod walk;

pub use groups::{Groups, Summary};
pub use record::{Record, Unreadable};
pub use text::text;
pub use walk::{Entry, walk};

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

/// What came of one entry of the walk.
pub enum Outcome {
    Dump(Box<Record>),
    Unreadable(Unreadable),
    PassedOver,
}

/// Hands `take` each outcome in the order of the walk, until it breaks off.
pub fn read(paths: &[PathBuf], take: impl FnMut(Outcome) -> ControlFlow<()>) {
    pool::map_in_order(walk(paths), |entry| outcome(entry, Record::read), take);
}

fn outcome(entry: Entry, read: fn(&Path) -> Result<Record, crate::Error>) -> Outcome {
    match entry {
        Entry::File(path) => match std::panic::catch_unwind(|| read(&path)) {
            Ok(Ok(record)) => Outcome::Dump(Box::new(record)),
            Ok(Err(error)) => Outcome::Unreadable(Unreadable::new(&path, error)),
            Err(_) => Outcome::Unreadable(Unreadable::new(&path, "a bug in vkfault stopped its analysis")),
        },
        Entry::Unreadable(unreadable) => Outcome::Unreadable(unreadable),
        Entry::PassedOver => Outcome::PassedOver,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_costs_only_its_own_file() {
        let Outcome::Unreadable(file) = outcome(Entry::File("a.vkfault".into()), |_| panic!()) else {
            panic!("the file passed for read")
        };
        assert_eq!(file.to_string(), "a.vkfault: a bug in vkfault stopped its analysis");
    }
}
