//! `vkfault enable` and `vkfault disable`.

use super::capture_options::CaptureOptions;
use super::files::{self, Failure};
use crate::agent::{self, always_on};
use crate::os;
use crate::report::render::Page;
use clap::ValueHint;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

/// Make every Vulkan program of yours leave a dump when it crashes, however it is started
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  vkfault enable
  vkfault enable --only 'game.exe,editor' -o ~/dumps

It lasts until `vkfault disable`, and replaces the options of an earlier call.
Run it again after you move or update vkfault.")]
pub struct Arguments {
    /// The folder for the dumps [default: ~/.local/state/vkfault, or %LOCALAPPDATA%\vkfault\dumps]
    #[arg(short, long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    output: Option<PathBuf>,

    /// Watch only the programs with this name or path; `*` stands for any text, and commas separate alternatives.
    /// A compositor or display server is watched only if it is named here
    #[arg(long, value_name = "PATTERN", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    only: Vec<String>,

    #[command(flatten)]
    options: CaptureOptions,
}

pub fn run(arguments: Arguments) -> ExitCode {
    files::exit_code(enable(arguments))
}

fn enable(Arguments { output, only, options }: Arguments) -> Result<(), Failure> {
    let output = output.or_else(os::files::dump_folder).ok_or("this user has no home folder")?;
    let options = agent::Options { output, ..options.for_agent() };
    let only = (!only.is_empty()).then(|| only.join(","));
    let installation = always_on::enable(&options, only).map_err(|error| error.to_string())?;
    let mut page = Page::new(false);
    page.line("", &format!("vkfault is enabled {}.", scope(&installation)));
    page.unwrapped("Dumps go to ", &installation.output.to_string_lossy());
    page.line("", &format!("It keeps at most {}.", always_on::limits()));
    if options.driver_diagnostics {
        page.line("", "For RADV's hang report, also start the program with RADV_DEBUG=hang.");
    }
    page.line("", "`vkfault list` shows the dumps, and `vkfault disable` turns this off.");
    files::print(&page.finish())
}

/// What follows "enabled" in a sentence.
pub fn scope(installation: &always_on::Installation) -> String {
    let mut text = match &installation.only {
        Some(pattern) => format!("for programs that match '{pattern}'"),
        None => "for every Vulkan program that you start".into(),
    };
    if let Some(simulation) = &installation.simulation {
        text += &format!(". Each of them will meet the simulated fault {simulation}");
    }
    if installation.on_dump.is_some() {
        text += ". Each dump is given to your --on-dump command";
    }
    text
}

pub fn run_disable() -> ExitCode {
    files::exit_code(disable())
}

fn disable() -> Result<(), Failure> {
    let mut page = Page::new(false);
    match always_on::disable().map_err(|error| error.to_string())? {
        Some(output) => {
            page.line("", "vkfault is disabled. A program that is running now is watched until it ends.");
            if output.exists() {
                page.unwrapped("The dumps stay in ", &output.to_string_lossy());
            }
        }
        None => page.line("", "vkfault was not enabled."),
    }
    files::print(&page.finish())
}

/// What the layer starts for each device.
pub fn run_agent(folder: &Path, pid: &OsStr, program: &OsStr) -> ExitCode {
    let watched =
        pid.to_string_lossy().parse().map(|pid| always_on::watch(folder, pid, &program.to_string_lossy()));
    if matches!(watched, Ok(Ok(()))) { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
