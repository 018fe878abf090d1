//! `vkfault demo`: captures `program`, which is built in, and shows the report.

mod gpu;
mod program;

use crate::{Dump, agent, simulate};
use std::process::ExitCode;

/// The hidden subcommand that runs [`run_program`].
pub const PROGRAM_COMMAND: &str = "demo-program";

/// Captures the built-in program and prints the report.
pub fn run() -> ExitCode {
    exit_code(show())
}

/// Runs the built-in program in this process.
pub fn run_program() -> ExitCode {
    // SAFETY: this process has started no thread yet.
    unsafe { std::env::set_var(simulate::KEEP_VARIABLE, "1") };
    exit_code(program::play().map_err(Into::into))
}

fn exit_code(result: Result<(), Box<dyn std::error::Error>>) -> ExitCode {
    let Err(error) = result else { return ExitCode::SUCCESS };
    agent::tell(&error.to_string());
    ExitCode::FAILURE
}

fn show() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir().map_err(|error| format!("cannot make a temporary folder: {error}"))?;
    let outcome = agent::run(&agent::Options {
        program: vec![std::env::current_exe()?.into(), PROGRAM_COMMAND.into()],
        output: folder.path().join("demo.vkfault"),
        simulation: Some(program::SIMULATION.parse()?),
        quiet: true,
        ..Default::default()
    })?;
    let Some(path) = outcome.dumps.first() else {
        let why = match outcome.exit_code {
            0 if outcome.layer_loaded => "the demo program did not lose its device".into(),
            0 => "the demo program did not load vkfault's layer".into(),
            code => format!("the demo program ended with status {code}"),
        };
        return Err(format!("{why}. `vkfault doctor` shows what is missing.").into());
    };
    super::analyze::print_text(&crate::analyze(&Dump::open(path)?, &crate::Options::default()));
    agent::tell("for a program of your own, run `vkfault capture -- ./game`");
    Ok(())
}
