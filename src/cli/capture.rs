//! `vkfault capture`.

use super::capture_options::CaptureOptions;
use crate::agent;
use clap::ValueHint;
use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

/// Run a program, and write a dump if it loses its Vulkan device, stalls or dies
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  vkfault capture -- ./game --level 3
  vkfault capture -o dumps/ --simulate hang@Shadows -- ./game
  vkfault capture --trace-shaders=emit.comp -- ./game
  vkfault capture --on-dump './upload --project game' -- ./game

On Linux, SIGUSR1 to vkfault writes a dump of each device at once.

It exits as the program did, with 128 + N for signal N; with 125 if it cannot
set itself up, 126 if the program cannot be run and 127 if it is not found.")]
pub struct Arguments {
    /// The dump's path, or a folder for it; a missing folder is made. A name that is taken gets a number
    #[arg(short, long, value_name = "PATH", default_value = agent::DEFAULT_NAME)]
    output: PathBuf,

    #[command(flatten)]
    options: CaptureOptions,

    /// The program and its arguments
    #[arg(required = true, trailing_var_arg = true, value_hint = ValueHint::CommandWithArguments)]
    program: Vec<OsString>,
}

pub fn run(arguments: Arguments) -> ExitCode {
    let Arguments { output, options, program } = arguments;
    let options = agent::Options { program, output, ..options.for_agent() };
    // Windows has codes of 32 bits, which `ExitCode` cannot hold.
    std::process::exit(match agent::run(&options) {
        Ok(outcome) => outcome.exit_code,
        Err(error) => {
            agent::tell(&error.to_string());
            error.exit_code()
        }
    })
}
