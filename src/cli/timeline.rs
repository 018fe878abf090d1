//! `vkfault timeline`: draws the frames around the failure.

use super::files::{self, Failure};
use crate::Options;
use crate::report::render;
use clap::ValueEnum;
use std::path::PathBuf;
use std::process::ExitCode;

/// Draw the last frames of a dump in host time, with a lane for each queue
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  vkfault timeline crash.vkfault
  vkfault timeline crash.vkfault --format perfetto -o crash.trace.json")]
pub struct Arguments {
    /// A dump, or anything else that analyze reads; - for standard input
    input: PathBuf,
    /// The form of the timeline
    #[arg(long, value_enum, default_value_t = Format::Text)]
    format: Format,
    /// Write the timeline to FILE instead of standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    /// For a terminal
    Text,
    /// Trace Event JSON, for Perfetto
    Perfetto,
}

pub fn run(arguments: Arguments) -> ExitCode {
    files::exit_code(draw(&arguments))
}

fn draw(arguments: &Arguments) -> Result<(), Failure> {
    let (input, output) = (&*arguments.input, arguments.output.as_deref());
    let report = crate::analyze(&files::read(input)?, &Options::default());
    let text = match arguments.format {
        Format::Text => render::timeline(&report, files::takes_colour(output)),
        Format::Perfetto => report.to_perfetto_trace(),
    };
    files::write(&text, output, [input])
}
