//! `vkfault analyze`: explains one dump.

use super::files::{self, Failure, is_standard_stream};
use super::list;
use crate::agent::always_on;
use crate::report::render;
use crate::{Dump, Options, Report};
use clap::ValueEnum;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

/// Explain a dump or a log: what happened, in which command, and what to try next
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  vkfault analyze crash.vkfault
  vkfault analyze --json crash.vkfault | jq .verdict
  vkfault analyze crash.vkfault --format html -o crash.html
  sudo dmesg | vkfault analyze crash.vkfault --kernel-log -
  journalctl -k | vkfault analyze -
  vkfault analyze kern.log.gz --process game.exe
  vkfault analyze ~/steam-1234.log")]
pub struct Arguments {
    /// A dump, a log, a crash file of the kernel, a vendor binary or a radv_dumps folder; - for standard input.
    /// Without it, the newest dump that `vkfault list` shows
    input: Option<PathBuf>,
    /// The form of the report
    #[arg(long, value_enum, default_value_t = Format::Text)]
    format: Format,
    /// Short for --format json
    #[arg(long, conflicts_with = "format")]
    json: bool,
    /// Search DIR for unstripped shaders, code objects, source files and the program's debug files; may be repeated
    #[arg(long, value_name = "DIR")]
    symbols: Vec<PathBuf>,
    /// Add the output of dmesg or journalctl -k to the dump; - for standard input
    #[arg(long, value_name = "FILE")]
    kernel_log: Option<PathBuf>,
    /// Explain crash N of a log, and not the latest; the report lists them
    #[arg(long, value_name = "N")]
    crash: Option<u32>,
    /// Explain a log's latest crash of this process
    #[arg(long, value_name = "NAME|PID")]
    process: Option<String>,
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
    /// One self-contained page, to attach to a bug
    Html,
    /// An envelope for `sentry-cli send-envelope`
    Sentry,
}

pub fn run(arguments: Arguments) -> ExitCode {
    files::exit_code(analyze(&arguments))
}

/// Prints the text report to standard output, in colour if that is a terminal.
pub fn print_text(report: &Report) {
    files::exit_code(files::print(&render::text(report, files::takes_colour(None))));
}

fn analyze(arguments: &Arguments) -> Result<(), Failure> {
    let input = arguments.input.clone().map_or_else(newest_dump, Ok)?;
    let (input, log, output) = (&*input, arguments.kernel_log.as_deref(), arguments.output.as_deref());
    for folder in &arguments.symbols {
        folder.read_dir().map_err(|error| format!("--symbols {}: {error}", folder.display()))?;
    }
    if is_standard_stream(input) && log.is_some_and(is_standard_stream) {
        return Err("standard input cannot give both the dump and the kernel log".into());
    }
    let mut dump = files::read(input)?;
    if let Some(log) = log {
        add_kernel_log(&mut dump, log)?;
    }
    if arguments.crash.is_some() || arguments.process.is_some() {
        dump.choose_crash(arguments.crash, arguments.process.as_deref())?;
    }
    let report = crate::analyze(&dump, &Options { symbols: arguments.symbols.clone() });
    // The process is about to end, and freeing a large dump piece by piece would only delay that.
    std::mem::forget(dump);
    let text = match if arguments.json { Format::Json } else { arguments.format } {
        Format::Text => render::text(&report, files::takes_colour(output)),
        Format::Json => report.to_json(),
        Format::Html => report.to_html(),
        Format::Sentry => report.to_sentry_envelope(),
    };
    files::write(&text, output, log.into_iter().chain([input]))
}

fn newest_dump() -> Result<PathBuf, Failure> {
    let newest =
        always_on::dumps().pop().ok_or_else(|| format!("name a dump or a log. {}.", list::why_none()))?;
    files::complain(&format!("the newest dump is {}", newest.display()));
    Ok(newest)
}

fn add_kernel_log(dump: &mut Dump, log: &Path) -> Result<(), Failure> {
    let added = files::open(log, "the log")?.and_then(|input| dump.add_kernel_log(input));
    added.map_err(|error| format!("--kernel-log {}: {error}", log.display()))
}
