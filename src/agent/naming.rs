//! Names a dump's call stacks from the files on this machine.
//!
//! Debug info can be huge, damaged or on a slow disk. So a child process reads it, for a limited time, and sends each
//! name as a line of JSON as soon as it has it.

use crate::analysis::locate::calls;
use crate::analysis::symbolize::native::files::Binary;
use crate::format::model::{CallName, Facts, Module};
use crate::os::{supervise, worker};
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

/// The hidden subcommand that runs [`serve`].
pub const NAMING_COMMAND: &str = "name-calls";
const TIME_LIMIT: Duration = Duration::from_secs(10);
const MOST_BYTES: u64 = 32 << 20;

/// As many as could be found in time. The report says what stayed without a name.
pub fn names(facts: &Facts) -> Vec<CallName> {
    let (modules, mut names) = (calls::by_module(facts), Vec::new());
    if !modules.is_empty() {
        let _ = ask(&modules, &mut names);
    }
    names
}

fn ask(modules: &[(&Module, Vec<u64>)], names: &mut Vec<CallName>) -> io::Result<()> {
    let deadline = Instant::now() + TIME_LIMIT;
    let mut command = Command::new(std::env::current_exe()?);
    command.arg(NAMING_COMMAND).stdin(Stdio::null()).stderr(Stdio::null());
    let (mut child, channel) = worker::start(command)?;
    let mut converse = || -> io::Result<()> {
        channel.set_write_timeout(Some(TIME_LIMIT))?;
        (&channel).write_all(&line(&modules)?)?;
        let mut answers = BufReader::new((&channel).take(MOST_BYTES)).lines();
        loop {
            // A timeout of zero is an error.
            channel.set_read_timeout(Some(deadline.saturating_duration_since(Instant::now())))?;
            let Some(answer) = answers.next() else { return Ok(()) };
            names.push(serde_json::from_str(&answer?)?);
        }
    };
    let outcome = converse();
    child.kill().and_then(|()| child.wait()).and(outcome)
}

pub fn serve() -> io::Result<()> {
    // In case the agent is killed meanwhile.
    supervise::end_after(2 * TIME_LIMIT.as_secs() as u32);
    let (channel, mut request) = (worker::join()?, String::new());
    BufReader::new(&channel).read_line(&mut request)?;
    for (module, offsets) in serde_json::from_str::<Vec<(Module, Vec<u64>)>>(&request)? {
        let Some(binary) =
            Binary::installed(Path::new(&module.path), &module.build_id, || has_header(&module))
        else {
            continue;
        };
        calls::names(&module, &offsets, &binary).try_for_each(|name| (&channel).write_all(&line(&name)?))?;
    }
    Ok(())
}

fn has_header(module: &Module) -> bool {
    let mut header = [0; Module::HEADER];
    let read = File::open(&module.path).and_then(|mut file| file.read_exact(&mut header));
    read.is_ok() && Module::hash_of(&header) == module.header_hash
}

fn line(value: &impl serde::Serialize) -> io::Result<Vec<u8>> {
    let mut line = serde_json::to_vec(value)?;
    line.push(b'\n');
    Ok(line)
}
