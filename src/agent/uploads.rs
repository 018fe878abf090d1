//! `--on-dump`: runs the user's command for each dump, beside the program.

use super::tell;
use crate::format::model::Exit;
use crate::os::processes;
use crate::os::supervise::{self, Reaped, Supervisor};
use serde::{Deserialize, Serialize};
use std::io;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::str::FromStr;
use std::time::Duration;

const POLL_INTERVAL: Duration = Duration::from_millis(250);

/// A program and its first arguments.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Uploader {
    program: String,
    arguments: Vec<String>,
}

impl FromStr for Uploader {
    type Err = &'static str;

    /// Quotes group words as in a shell, but nothing is expanded.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_path = text.contains(std::path::is_separator) && Path::new(text).is_file();
        let words = if is_path {
            vec![text.into()]
        } else {
            processes::split_words(text).ok_or("a quote is not closed")?
        };
        let (program, arguments) = words.split_first().ok_or("it names no program")?;
        Ok(Self { program: program.clone(), arguments: arguments.into() })
    }
}

impl Uploader {
    /// The same, for an agent with another folder and another search path.
    pub fn with_full_path(&self) -> io::Result<Self> {
        let found = processes::find_program(self.program.as_ref())
            .ok_or_else(|| io::Error::other(format!("--on-dump: {} was not found", self.program)))?;
        Ok(Self {
            program: std::path::absolute(found)?.to_string_lossy().into(),
            arguments: self.arguments.clone(),
        })
    }
}

pub struct Uploads<'a> {
    supervisor: &'a Supervisor,
    uploader: Option<&'a Uploader>,
    /// Each one's pid and dump.
    running: Vec<(u32, PathBuf)>,
}

impl<'a> Uploads<'a> {
    /// A missing uploader costs no dump, so it is told at once and the program runs all the same.
    pub fn new(supervisor: &'a Supervisor, uploader: Option<&'a Uploader>) -> Self {
        if let Some(Uploader { program, .. }) =
            uploader.filter(|uploader| processes::find_program(uploader.program.as_ref()).is_none())
        {
            tell(&format!("--on-dump: {program} was not found, so dumps will only be written"));
        }
        Self { supervisor, uploader, running: Vec::new() }
    }

    pub fn start(&mut self, dumps: Vec<PathBuf>) {
        let Some(Uploader { program, arguments }) = self.uploader else { return };
        for dump in dumps {
            // An absolute path cannot be taken for an option.
            let dump = std::path::absolute(&dump).unwrap_or(dump);
            let mut command = Command::new(program);
            // Standard input and output are the program's.
            command.args(arguments).arg(&dump).stdin(Stdio::null()).stdout(io::stderr());
            match self.supervisor.spawn(command) {
                Ok(pid) => self.running.push((pid, dump)),
                Err(error) => {
                    tell(&format!("--on-dump: cannot run {program} for {}: {error}", dump.display()))
                }
            }
        }
    }

    /// `ended` are any of the agent's children.
    pub fn note_ended(&mut self, ended: &[(u32, Exit)]) {
        for &(pid, exit) in ended {
            let Some(index) = self.running.iter().position(|upload| upload.0 == pid) else { continue };
            let dump = self.running.swap_remove(index).1;
            let how = match exit {
                Exit::Code(0) | Exit::Unknown => continue,
                Exit::Code(code) => format!("exited with {code}"),
                Exit::Forced(code) => format!("crashed with {code:#x}"),
                Exit::Signal(signal) => format!("was killed by signal {signal}"),
            };
            tell(&format!("--on-dump: the command for {} {how}", dump.display()));
        }
    }

    /// Waits for the last ones, until the user asks to stop.
    pub fn finish(mut self) {
        while !self.running.is_empty() {
            match supervise::reap() {
                Reaped::Child(pid, status) => self.note_ended(&[(pid, supervise::exit_of(status))]),
                Reaped::NoChildren => return,
                Reaped::AllRunning => {
                    if let Some(signal) =
                        self.supervisor.wait(POLL_INTERVAL).filter(|signal| signal.asks_to_stop())
                    {
                        return self.running.iter().for_each(|(pid, _)| signal.forward_to(*pid));
                    }
                }
            }
        }
    }
}
