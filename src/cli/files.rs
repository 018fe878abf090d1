//! Input and output for every subcommand that reads a dump. `-` is a standard stream.

use crate::os::files::{STANDARD_INPUT, is_same_file};
use crate::report::render::escape;
use crate::{Dump, Error};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use std::fs::File;
use std::io::{self, IsTerminal, Read, Write};
use std::path::Path;
use std::process::ExitCode;

/// What went wrong, in words for the user.
pub type Failure = String;

pub fn exit_code(outcome: Result<(), Failure>) -> ExitCode {
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(message) => {
            complain(&message);
            ExitCode::FAILURE
        }
    }
}

pub fn complain(message: &str) {
    // With standard error gone too, there is nobody left to tell.
    let _ = writeln!(io::stderr(), "vkfault: {}", escape(message));
}

pub fn is_standard_stream(path: &Path) -> bool {
    path == Path::new("-")
}

/// A dump, or anything else that [`Dump::open`] takes.
pub fn read(input: &Path) -> Result<Dump, Failure> {
    let name = if is_standard_stream(input) { "standard input".into() } else { input.display().to_string() };
    let dump = match input.is_dir() && !is_standard_stream(input) {
        true => Dump::open(input),
        false => open(input, "a dump")?.and_then(|input| {
            let size = input.size;
            crate::analysis::input::stream(input, size)
        }),
    };
    dump.map_err(|error| match error {
        Error::Foreign { looks_like: None } => format!("{name}: {error}, a vendor binary or a kernel log"),
        _ => format!("{name}: {error}"),
    })
}

/// `what` is what a pipe should bring.
pub fn open(path: &Path, what: &str) -> Result<Result<Input, Error>, Failure> {
    let input = |source, size| Input { source, size, position: 0, bar: None };
    Ok(match is_standard_stream(path) {
        true => Ok(input(Box::new(piped(what)?), 0)),
        false => File::open(path).map_err(Error::Io).map(|file| {
            let size = file.metadata().map_or(0, |about| about.len());
            input(Box::new(file), size)
        }),
    })
}

/// A file or a pipe. Once it turns out to be long, it shows its progress if standard error is a terminal.
pub struct Input {
    source: Box<dyn Read>,
    /// 0 if it is unknown.
    size: u64,
    position: u64,
    bar: Option<ProgressBar>,
}

impl Read for Input {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        const LONG: u64 = 16 << 20;
        let length = self.source.read(bytes)?;
        self.position += length as u64;
        if self.position > LONG {
            let bar = self.bar.get_or_insert_with(|| {
                let template = if self.size > 0 {
                    "Reading {wide_bar} {bytes} of {total_bytes}"
                } else {
                    "Read {bytes}"
                };
                let style = ProgressStyle::with_template(template).expect("the template is fixed");
                ProgressBar::new(self.size).with_style(style).with_finish(ProgressFinish::AndClear)
            });
            bar.set_position(self.position);
        }
        Ok(length)
    }
}

pub fn piped(what: &str) -> Result<io::Stdin, Failure> {
    let stdin = Some(io::stdin()).filter(|stdin| !stdin.is_terminal());
    stdin.ok_or_else(|| format!("standard input is a terminal; pipe {what} into it"))
}

/// Refuses an output file that is one of the inputs.
pub fn keep_inputs<'a>(inputs: impl IntoIterator<Item = &'a Path>, output: &Path) -> Result<(), Failure> {
    let file_of = |path| if is_standard_stream(path) { Path::new(STANDARD_INPUT) } else { path };
    if inputs.into_iter().any(|input| is_same_file(file_of(input), output)) {
        return Err(format!("{}: the output would overwrite its input; name another file", output.display()));
    }
    Ok(())
}

/// Writes `text` to the file that `-o` named, or else prints it. Colour reaches only a terminal.
pub fn write<'a>(
    text: &str,
    output: Option<&Path>,
    inputs: impl IntoIterator<Item = &'a Path>,
) -> Result<(), Failure> {
    let Some(output) = output.filter(|path| !is_standard_stream(path)) else { return print(text) };
    keep_inputs(inputs, output)?;
    std::fs::write(output, text).map_err(|error| format!("cannot write {}: {error}", output.display()))
}

/// Whether text for this output should have colour.
pub fn takes_colour(output: Option<&Path>) -> bool {
    output.is_none_or(is_standard_stream)
        // This also has a Windows console understand the escapes.
        && anstream::AutoStream::auto(io::stdout()).current_choice() == anstream::ColorChoice::AlwaysAnsi
}

pub fn print(text: &str) -> Result<(), Failure> {
    let mut stdout = io::stdout().lock();
    printed(stdout.write_all(text.as_bytes()).and_then(|()| stdout.flush()))
}

/// A reader that has closed the pipe has all that it wants.
pub fn printed(outcome: io::Result<()>) -> Result<(), Failure> {
    match outcome {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(format!("cannot write the output: {error}"))
        }
        _ => Ok(()),
    }
}
