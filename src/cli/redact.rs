//! `vkfault redact`: writes a copy of a dump for a public bug report.

use super::files::{self, Failure};
use crate::Dump;
use crate::analysis::toolkit::redact::redact;
use crate::os::files::{STANDARD_OUTPUT, ordinary_temporary_file};
use crate::os::machine;
use std::io::{self, BufWriter, IsTerminal};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

/// Write a copy of a dump for a public bug report, with the same verdict
///
/// The copy has no paths, arguments, user or host names, kernel log, shader code, vendor binary or unknown
/// sections.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  vkfault redact crash.vkfault -o public.vkfault
  vkfault redact --names crash.vkfault -o public.vkfault")]
pub struct Arguments {
    /// A dump, a vendor binary, a radv_dumps folder or a kernel log; - for standard input
    dump: PathBuf,
    /// Where to write the copy; - for standard output
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// Also replace debug names, labels and the program's name with numbers
    #[arg(long)]
    names: bool,
}

pub fn run(arguments: Arguments) -> ExitCode {
    files::exit_code(write_copy(&arguments))
}

fn write_copy(Arguments { dump: input, output, names }: &Arguments) -> Result<(), Failure> {
    let copy = || files::read(input).map(|dump| redact(dump, *names, &identities()));
    if files::is_standard_stream(output) {
        if io::stdout().is_terminal() {
            return Err("standard output is a terminal; name a file with -o".into());
        }
        files::keep_inputs([&**input], Path::new(STANDARD_OUTPUT))?;
        return files::printed(copy()?.write(BufWriter::new(io::stdout().lock())));
    }
    files::keep_inputs([&**input], output)?;
    if output.symlink_metadata().is_ok_and(|existing| !existing.is_file()) {
        return Err(format!("{}: it is not a regular file; name one, or - for a pipe", output.display()));
    }
    replace(output, &copy()?).map_err(|error| format!("cannot write {}: {error}", output.display()))
}

/// This machine's user and host, since a dump is mostly redacted where it was captured.
fn identities() -> Vec<String> {
    let host = machine::host_name();
    let short_host = host.split('.').next().map(String::from);
    let home = std::env::home_dir().and_then(|home| Some(home.file_name()?.to_str()?.to_owned()));
    let users =
        ["USER", "LOGNAME", "SUDO_USER", "USERNAME"].into_iter().filter_map(|name| std::env::var(name).ok());
    users.chain(home).chain(short_host).chain([host]).collect()
}

/// The file is either whole or as it was.
fn replace(path: &Path, dump: &Dump) -> io::Result<()> {
    let file = ordinary_temporary_file(path.parent().unwrap_or(Path::new(".")), ".vkfault-")?;
    dump.write(BufWriter::new(file.as_file()))?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    Ok(())
}
