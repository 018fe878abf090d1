//! `vkfault recover`.

use crate::agent;
use clap::ValueHint;
use std::path::PathBuf;
use std::process::ExitCode;

/// Write the dumps that a killed capture left unwritten, and remove its files
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  vkfault recover
  vkfault recover /dev/shm/vkfault-Ja4nyV -o dumps/

It leaves alone a capture that is still running. It exits with 1 if it cannot
use FOLDER or save a crash.")]
pub struct Arguments {
    /// A capture's session folder. Without it, all that you have left behind
    #[arg(value_hint = ValueHint::DirPath)]
    folder: Option<PathBuf>,

    /// The dump's path, or a folder for it; a missing folder is made. A name that is taken gets a number
    #[arg(short, long, value_name = "PATH", default_value = agent::DEFAULT_NAME)]
    output: PathBuf,
}

pub fn run(Arguments { folder, output }: Arguments) -> ExitCode {
    if agent::recover(folder.as_deref(), &output) { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
