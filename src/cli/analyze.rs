//! `vkfault analyze`: explains one dump.

use crate::render::{self, escape};
use crate::{Dump, Error, Options, Report};
use clap::ValueEnum;
use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

/// Explain a dump: what happened, in which command, and what to try next
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  vkfault analyze crash.vkfault
  vkfault analyze --json crash.vkfault | jq .verdict
  sudo dmesg | vkfault analyze crash.vkfault --kernel-log -
  journalctl -k | vkfault analyze -")]
pub struct Arguments {
    /// A dump, a vendor binary, a radv_dumps folder or a kernel log; - for standard input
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
    /// Add the output of dmesg or journalctl -k to the dump; - for standard input
    #[arg(long, value_name = "FILE")]
    kernel_log: Option<PathBuf>,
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
    let log = arguments.kernel_log.as_deref().map(|path| Some(path).filter(|path| !is_standard_stream(path)));
    if log == Some(None) && input.is_none() {
        return Err("standard input cannot give both the dump and the kernel log".into());
    }
    let mut dump = read(input)?;
    if let Some(log) = log {
        add_kernel_log(&mut dump, log)?;
    }
    let report = crate::analyze(&dump, &options);
    let text = match if arguments.json { Format::Json } else { arguments.format } {
        Format::Text => render::text(&report, output.is_none()),
        Format::Json => render::json(&report),
    };
    let Some(output) = output else { return print(&text) };
    if log
        .into_iter()
        .chain([input])
        .any(|path| is_same_file(path.unwrap_or(Path::new("/dev/stdin")), output))
    {
        return Err(format!("{}: the report would overwrite its input; name another file", output.display()));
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
    let (name, dump) = match input {
        Some(path) => (path.display().to_string(), Dump::open(path)),
        None => ("standard input".into(), Dump::read(piped("a dump")?)),
    };
    dump.map_err(|error| match error {
        Error::Foreign { looks_like: None } => format!("{name}: {error}, a vendor binary or a kernel log"),
        _ => format!("{name}: {error}"),
    })
}

fn add_kernel_log(dump: &mut Dump, log: Option<&Path>) -> Result<(), String> {
    let added = match log {
        Some(path) => File::open(path).map_err(Error::Io).and_then(|file| dump.add_kernel_log(file)),
        None => dump.add_kernel_log(piped("the log")?),
    };
    added.map_err(|error| format!("--kernel-log {}: {error}", log.unwrap_or(Path::new("-")).display()))
}

fn piped(what: &str) -> Result<io::Stdin, String> {
    let stdin = Some(io::stdin()).filter(|stdin| !stdin.is_terminal());
    stdin.ok_or_else(|| format!("standard input is a terminal; pipe {what} into it"))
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
