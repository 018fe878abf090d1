//! Turns a dump's facts into a report. It reads no file but those under [`Options::symbols`].
//!
//! [`analyze`] calls the stages in order. Each returns a value, and imports only the stages before it. Beneath
//! them, `input` reads any file into a dump, `vendor` parses what drivers write, and `symbolize` maps code to
//! source lines. `toolkit` inspects, extracts and redacts dumps.

#![cfg_attr(not(test), deny(unsafe_code))]

mod blame;
mod describe;
pub mod input;
pub mod locate;
mod reconstruct;
pub mod symbolize;
#[cfg(test)]
pub mod tests;
#[cfg(any(feature = "cli", fuzzing))]
pub mod toolkit;
pub mod vendor;
mod verdict;

use crate::report::{Report, VerdictKind};
use input::dump::Dump;
use std::path::PathBuf;

/// Settings for [`analyze`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Folders to search for unstripped shaders, code objects, source files and the program's debug files. They
    /// are matched by content. The analysis reads no other file, unless one of those debug files refers to it.
    pub symbols: Vec<PathBuf>,
}

/// Explains a dump. Whatever the dump lacks, the report lists under `missing`.
pub fn analyze(dump: &Dump, options: &Options) -> Report {
    let names = locate::calls::names_from(&dump.facts, &options.symbols);
    let scene = reconstruct::scene(dump, &names);
    let blame = blame::assign(&scene);
    let judgement = verdict::judge(&scene, &blame);
    let lines = locate::lines(&scene, &blame, &judgement, &options.symbols);
    let kinds = Vec::from_iter(reconstruct::logged_crashes::each_alone(&scene).map(|crash| kind_of(&crash)));
    describe::report(&scene, &blame, judgement, lines, &kinds)
}

fn kind_of(dump: &Dump) -> VerdictKind {
    let scene = reconstruct::scene(dump, &[]);
    verdict::judge(&scene, &blame::assign(&scene)).conclusion.kind
}
