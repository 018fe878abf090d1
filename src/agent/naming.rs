//! Names a dump's call stacks from the files on this machine.
//!
//! Debug info can be huge, damaged or on a slow disk. So a child process reads it, for a limited time, and sends each
//! name as a line of JSON as soon as it has it.

use crate::analysis::locate::calls;
use crate::analysis::symbolize::native::files::Binary;
use crate::format::model::{CallName, CallSite, Facts, Module, SourceFrame};
use crate::os::{supervise, worker};
use std::collections::HashMap;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

/// The hidden subcommand that runs [`serve`].
pub const NAMING_COMMAND: &str = "name-calls";
/// The agent watches nothing meanwhile, so a dump that a loss may still follow gets less.
const AFTER_CRASH: Duration = Duration::from_secs(10);
const WHILE_RUNNING: Duration = Duration::from_secs(3);
const MOST_BYTES: u64 = 32 << 20;
const MOST_REMEMBERED: usize = 200_000;

/// Remembers its answers, so that a later dump seldom waits for any.
#[derive(Default)]
pub struct Namer {
    /// No frames for a call that no file knows.
    known: HashMap<CallSite, Vec<SourceFrame>>,
    /// The longest limit that was not enough. It is not spent again.
    too_short: Duration,
}

impl Namer {
    /// As many as could be found in time. The report says what stayed without a name.
    pub fn names(&mut self, facts: &Facts, is_crash: bool) -> Vec<CallName> {
        if self.known.len() > MOST_REMEMBERED {
            self.known.clear();
        }
        let modules = calls::by_module(facts);
        let mut new = modules.clone();
        new.retain_mut(|(module, offsets)| {
            offsets.retain(|&offset| !self.known.contains_key(&CallSite { module: module.id, offset }));
            !offsets.is_empty()
        });
        let limit = if is_crash { AFTER_CRASH } else { WHILE_RUNNING };
        if !new.is_empty() && limit > self.too_short {
            let (began, mut names) = (Instant::now(), Vec::new());
            if ask(&new, limit, &mut names).is_ok() {
                self.known.extend(sites(&new).map(|call| (call, Vec::new())));
            } else if began.elapsed() >= limit {
                self.too_short = limit;
            }
            self.known.extend(names.into_iter().map(|name| (name.call, name.frames)));
        }
        let names = sites(&modules)
            .filter_map(|call| Some(CallName { call, frames: self.known.get(&call)?.clone() }));
        names.filter(|name| !name.frames.is_empty()).collect()
    }
}

fn sites(modules: &[(&Module, Vec<u64>)]) -> impl Iterator<Item = CallSite> {
    modules
        .iter()
        .flat_map(|(module, offsets)| offsets.iter().map(|&offset| CallSite { module: module.id, offset }))
}

fn ask(modules: &[(&Module, Vec<u64>)], limit: Duration, names: &mut Vec<CallName>) -> io::Result<()> {
    let deadline = Instant::now() + limit;
    let mut command = Command::new(std::env::current_exe()?);
    command.arg(NAMING_COMMAND).stdin(Stdio::null()).stderr(Stdio::null());
    let (mut child, channel) = worker::start(command)?;
    let mut converse = || -> io::Result<()> {
        channel.set_write_timeout(Some(limit))?;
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
    supervise::end_after(2 * AFTER_CRASH.as_secs() as u32);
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
