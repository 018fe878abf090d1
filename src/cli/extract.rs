//! `vkfault extract`: writes a dump's binaries and logs out for other tools.

use super::files::{self, Failure};
use crate::analysis::toolkit::extract::{self, MOST_FILES};
use crate::os::files::OpenFolder;
use crate::report::render::escape;
use crate::report::units::count;
use std::path::PathBuf;
use std::process::ExitCode;

/// Write a dump's vendor binary, shaders, code objects and logs into a folder
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  vkfault extract crash.vkfault -o crash-files")]
pub struct Arguments {
    /// A dump or a vendor binary; - for standard input
    dump: PathBuf,
    /// The folder, which is made if need be. Nothing in it is overwritten
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
}

pub fn run(arguments: Arguments) -> ExitCode {
    files::exit_code(extract(&arguments))
}

fn extract(Arguments { dump: input, output }: &Arguments) -> Result<(), Failure> {
    if files::is_standard_stream(output) {
        return Err("extract writes several files; name a folder with -o".into());
    }
    let dump = files::read(input)?;
    for gap in &dump.container.losses {
        files::complain(&format!("not extracted: {}: {}", gap.what, gap.why));
    }
    let items: Vec<_> = extract::items(&dump.facts).take(MOST_FILES + 1).collect();
    if items.len() > MOST_FILES {
        return Err(format!("{}: it would give more than {MOST_FILES} files", input.display()));
    } else if items.is_empty() {
        return files::print(match dump.facts.redaction {
            Some(_) => "Nothing to extract: the dump was redacted.\n",
            None => "Nothing to extract: the dump has no vendor binary, shader, code object or log.\n",
        });
    }
    let folder = OpenFolder::open(output)
        .map_err(|error| format!("cannot write into {}: {error}", output.display()))?;
    if let Some(taken) = items.iter().find(|item| folder.has(&item.name)) {
        let path = output.join(&taken.name);
        return Err(format!("{} exists, so nothing was written; name another folder", path.display()));
    }
    for item in &items {
        let path = output.join(&item.name).display().to_string();
        folder.create(&item.name, &item.bytes).map_err(|error| format!("cannot write {path}: {error}"))?;
        files::print(&format!(
            "{}: {}, {}\n",
            escape(&path),
            item.what,
            count(item.bytes.len() as u64, "byte")
        ))?;
    }
    Ok(())
}
