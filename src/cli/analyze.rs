//! `vkfault analyze`: explains one dump.

use crate::render::{self, escape};
use crate::{Dump, Options, Report};
use clap::ValueEnum;
use std::io::{self, IsTerminal, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

/// Explain a dump: what happened, in which command, and what to try next
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  vkfault analyze crash.vkfault
  vkfault analyze --json crash.vkfault | jq .verdict")]
pub struct Arguments {
    /// The dump, or - for standard input
    input: PathBuf,
    /// The form of the report
    #[arg(long, value_enum, default_value_t = Format::Text)]
    format: Format,
    /// Short for --format json
    #[arg(long, conflicts_with = "format")]
    json: bool,
    /// Search DIR for unstripped shaders, code objects and source files; may be repeated
    #[arg(long, value_name = "DIR")]
    symbols: Vec<PathBuf>,
    /// Write the report to FILE instead of standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    /// For people
    Text,
    /// For programs
    Json,
}

pub fn run(arguments: Arguments) -> ExitCode {
    match analyze(&arguments) {
        Ok(()) => ExitCode::SUCCESS,
        Err(message) => {
            complain(&message);
            ExitCode::FAILURE
        }
    }
}

/// Prints the text report to standard output, in colour if that is a terminal.
pub fn print_text(report: &Report) {
    if let Err(message) = print(&render::text(report, true)) {
        complain(&message);
    }
}

fn analyze(arguments: &Arguments) -> Result<(), String> {
    let input = Some(&*arguments.input).filter(|path| !is_standard_stream(path));
    let output = arguments.output.as_deref().filter(|path| !is_standard_stream(path));
    for folder in &arguments.symbols {
        folder.read_dir().map_err(|error| format!("--symbols {}: {error}", folder.display()))?;
    }
    let options = Options { symbols: arguments.symbols.clone() };
    let report = crate::analyze(&read(input)?, &options);
    let text = match if arguments.json { Format::Json } else { arguments.format } {
        Format::Text => render::text(&report, output.is_none()),
        Format::Json => render::json(&report),
    };
    let Some(output) = output else { return print(&text) };
    if is_same_file(input.unwrap_or(Path::new("/dev/stdin")), output) {
        return Err(format!("{}: the report would overwrite the dump; name another file", output.display()));
    }
    std::fs::write(output, text).map_err(|error| format!("cannot write {}: {error}", output.display()))
}

fn is_standard_stream(path: &Path) -> bool {
    path == Path::new("-")
}

fn is_same_file(a: &Path, b: &Path) -> bool {
    let identity = |path: &Path| path.metadata().ok().filter(|m| m.is_file()).map(|m| (m.dev(), m.ino()));
    identity(a).is_some_and(|a| Some(a) == identity(b))
}

fn read(input: Option<&Path>) -> Result<Dump, String> {
    match input {
        Some(path) => Dump::open(path).map_err(|error| format!("{}: {error}", path.display())),
        None if io::stdin().is_terminal() => Err("standard input is a terminal; pipe a dump into it".into()),
        None => Dump::read(io::stdin().lock()).map_err(|error| format!("standard input: {error}")),
    }
}

/// anstream drops the colour where it is not wanted.
fn print(text: &str) -> Result<(), String> {
    let mut stdout = anstream::stdout().lock();
    match stdout.write_all(text.as_bytes()).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(format!("cannot write the report: {error}"))
        }
        _ => Ok(()),
    }
}

fn complain(message: &str) {
    // With standard error gone too, there is nobody left to tell.
    let _ = writeln!(io::stderr(), "vkfault: {}", escape(message));
}
