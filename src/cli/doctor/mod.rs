//! `vkfault doctor`: `probe` asks the drivers, `diagnosis` runs it with and without the layer, and `text` prints
//! the result.

mod diagnosis;
mod probe;
mod text;

pub use diagnosis::PROBE_COMMAND;

use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

/// Prints the diagnosis. It fails if nothing can be captured here.
pub fn run() -> ExitCode {
    exit_code(diagnosis::examine().and_then(|diagnosis| match write!(io::stdout(), "{diagnosis}") {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error),
        _ => Ok(diagnosis.can_capture()),
    }))
}

/// Asks the drivers in this process, and writes the findings to `file`.
pub fn run_probe(file: &Path) -> ExitCode {
    exit_code(probe::run(file).map(|()| true))
}

fn exit_code(result: io::Result<bool>) -> ExitCode {
    match result {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(error) => {
            eprintln!("vkfault: cannot examine this machine: {error}");
            ExitCode::FAILURE
        }
    }
}
