//! The `vkfault` command: one file or folder for each subcommand.

mod analyze;
mod capture;
mod capture_options;
mod completions;
mod demo;
mod doctor;
mod enable;
mod extract;
mod files;
mod inspect;
mod list;
mod recover;
mod redact;
#[cfg(test)]
mod tests;
mod timeline;
pub(crate) mod triage;

use crate::agent::naming;
use crate::journal::orders::WATCH_COMMAND;
use clap::{Parser, Subcommand};
use std::process::ExitCode;

/// Captures and explains Vulkan device losses
#[derive(Parser)]
#[command(name = "vkfault", version)]
#[command(after_help = "\
Example:
  vkfault capture -- ./game
  vkfault analyze crash.vkfault")]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Capture(capture::Arguments),
    Enable(enable::Arguments),
    /// Undo `vkfault enable`, and remove all of it but the dumps
    #[command(after_help = "Example:\n  vkfault disable")]
    Disable,
    List(list::Arguments),
    Recover(recover::Arguments),
    Analyze(analyze::Arguments),
    Timeline(timeline::Arguments),
    Triage(triage::Arguments),
    Inspect(inspect::Arguments),
    Extract(extract::Arguments),
    Redact(redact::Arguments),
    Completions(completions::Arguments),
    /// Show what can be captured on this machine's GPUs
    #[command(after_help = "Example:\n  vkfault doctor\n\nIt exits with 1 if nothing can be captured here.")]
    Doctor,
    /// Capture a simulated fault in a built-in program, and show the report
    #[command(after_help = "Example:\n  vkfault demo")]
    Demo,
}

/// Runs the command line of this process.
pub fn main() -> ExitCode {
    // vkfault starts itself for these. Clap does not know them, since it would offer them as completions.
    match &Vec::from_iter(std::env::args_os().skip(1))[..] {
        [name] if name == demo::PROGRAM_COMMAND => return demo::run_program(),
        [name] if name == triage::WORKER_COMMAND => return triage::run_worker(),
        [name] if name == naming::NAMING_COMMAND => {
            return naming::serve().map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS);
        }
        [name, findings] if name == doctor::PROBE_COMMAND => {
            return doctor::run_probe(findings.as_ref());
        }
        [name, folder, pid, program] if name == WATCH_COMMAND => {
            return enable::run_agent(folder.as_ref(), pid, program);
        }
        _ => {}
    }
    match Arguments::parse().command {
        Command::Capture(arguments) => capture::run(arguments),
        Command::Enable(arguments) => enable::run(arguments),
        Command::Disable => enable::run_disable(),
        Command::List(arguments) => list::run(arguments),
        Command::Recover(arguments) => recover::run(arguments),
        Command::Analyze(arguments) => analyze::run(arguments),
        Command::Timeline(arguments) => timeline::run(arguments),
        Command::Triage(arguments) => triage::run(arguments),
        Command::Inspect(arguments) => inspect::run(arguments),
        Command::Extract(arguments) => extract::run(arguments),
        Command::Redact(arguments) => redact::run(arguments),
        Command::Completions(arguments) => completions::run(arguments),
        Command::Doctor => doctor::run(),
        Command::Demo => demo::run(),
    }
}
