//! `vkfault inspect`: checks a dump's sections.

use super::files::{self, Failure};
use crate::analysis::toolkit::inspect;
use std::io::{self, BufWriter};
use std::path::PathBuf;
use std::process::ExitCode;

/// List a dump's sections, sizes and checksums, or print its raw facts
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  vkfault inspect crash.vkfault
  vkfault inspect --json crash.vkfault | jq .facts.DEVI

It exits with 1 if the file is damaged.")]
pub struct Arguments {
    /// A dump; - for standard input
    dump: PathBuf,
    /// Print the sections and all the facts in them as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(arguments: Arguments) -> ExitCode {
    files::exit_code(inspect(&arguments))
}

fn inspect(arguments: &Arguments) -> Result<(), Failure> {
    let dump = files::read(&arguments.dump)?;
    let output = BufWriter::new(io::stdout().lock());
    files::printed(if arguments.json { inspect::json(&dump, output) } else { inspect::text(&dump, output) })?;
    match dump.container.losses.first() {
        Some(loss) => Err(format!("{}: {}", arguments.dump.display(), loss.why)),
        None => Ok(()),
    }
}
