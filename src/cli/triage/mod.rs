//! `vkfault triage`: groups many dumps by bug.
//!
//! `walk` finds the files, `pool` spreads them over the cores, and in a `worker` process `record` reduces each to
//! one row; `outcomes` joins those steps. `groups` adds the rows up by signature, and `text` prints the sums.

pub mod groups;
pub mod outcomes;
mod pool;
pub mod record;
#[cfg(test)]
mod tests;
mod text;
mod walk;
mod worker;

pub use worker::WORKER_COMMAND;

use super::files::{self, Failure};
use crate::report::render;
use crate::report::units::count;
use clap::ValueEnum;
use groups::{Groups, Summary};
use indicatif::{ProgressBar, ProgressStyle};
use outcomes::Outcome;
use std::io::{self, IsTerminal, Write};
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::process::ExitCode;
use std::{panic, thread};
use walk::Entry;

/// Group many dumps by bug
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  vkfault triage crashes/
  vkfault triage crashes/ --format ndjson > crashes.ndjson

It exits with 1 if a file could not be read. The output still covers all the others.")]
pub struct Arguments {
    /// Dumps, vendor binaries and kernel logs, or folders to search for *.vkfault files
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// The form of the output
    #[arg(long, value_enum, default_value_t = Format::Text)]
    format: Format,
    /// Short for --format json
    #[arg(long, conflicts_with = "format")]
    json: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Format {
    /// The groups, for people
    Text,
    /// The groups, for programs
    Json,
    /// One flat record for each dump, for databases
    Ndjson,
}

pub fn run(arguments: Arguments) -> ExitCode {
    let format = if arguments.json { Format::Json } else { arguments.format };
    escape_panics();
    let mut reading = Reading::new(&arguments.paths, format);
    let printed = match format {
        Format::Text => files::print(&text::text(&reading.group(), files::takes_colour(None))),
        Format::Json => files::print(&render::json(&reading.group())),
        Format::Ndjson => reading.stream(),
    };
    if printed.is_ok() && reading.any_unreadable { ExitCode::FAILURE } else { files::exit_code(printed) }
}

pub fn run_worker() -> ExitCode {
    escape_panics();
    // It fails when `triage` has gone, and then nobody wants to hear of it.
    if worker::serve().is_ok() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// A panic costs one file. Its message may quote that file, and the usual hook would not escape it.
fn escape_panics() {
    panic::set_hook(Box::new(|panic| files::complain(&panic.to_string())));
}

struct Reading<'a> {
    paths: &'a [PathBuf],
    bar: ProgressBar,
    any_unreadable: bool,
}

impl<'a> Reading<'a> {
    fn new(paths: &'a [PathBuf], format: Format) -> Self {
        // A bar hides itself unless standard error is a terminal. Records on that terminal would tear it.
        let is_torn = format == Format::Ndjson && io::stdout().is_terminal();
        let bar = if is_torn { ProgressBar::hidden() } else { ProgressBar::new(0) };
        let style = ProgressStyle::with_template("{wide_bar} {human_pos}/{human_len} dumps, {eta} left");
        Self { paths, bar: bar.with_style(style.expect("the template is valid")), any_unreadable: false }
    }

    fn group(&mut self) -> Summary {
        let mut groups = Groups::default();
        self.read(|outcome| {
            groups.add(outcome);
            ControlFlow::Continue(())
        });
        groups.summary()
    }

    fn stream(&mut self) -> Result<(), Failure> {
        let (mut stdout, mut written, mut passed_over) = (io::stdout().lock(), Ok(()), 0);
        self.read(|outcome| {
            match outcome {
                Outcome::Dump(record) => written = stdout.write_all(render::json_line(&record).as_bytes()),
                Outcome::PassedOver => passed_over += 1,
                Outcome::Unreadable(_) => {}
            }
            if written.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        if written.is_ok() && passed_over > 0 {
            files::complain(&format!("{} passed over", count(passed_over, "other file")));
        }
        files::printed(written)
    }

    /// Shows the progress, and names each unreadable file as it comes.
    fn read(&mut self, mut take: impl FnMut(Outcome) -> ControlFlow<()>) {
        let Self { paths, bar, any_unreadable } = self;
        thread::scope(|scope| {
            if !bar.is_hidden() {
                // The work does not wait for the total: a second walk runs ahead to count.
                scope.spawn(|| {
                    let entries = walk::walk(paths).take_while(|_| !bar.is_finished());
                    entries.filter(|entry| matches!(entry, Entry::File(_))).for_each(|_| bar.inc_length(1));
                });
            }
            outcomes::read(paths, std::env::current_exe().ok().as_deref(), |outcome| {
                if let Outcome::Unreadable(file) = &outcome {
                    *any_unreadable = true;
                    bar.suspend(|| files::complain(&file.to_string()));
                }
                bar.inc(u64::from(!matches!(outcome, Outcome::PassedOver)));
                take(outcome)
            });
            bar.finish_and_clear();
        });
    }
}
