//! Reads dumps in a child process. Running out of memory or of CPU time ends a process, and must cost only one dump.
//!
//! A channel carries each path with a zero byte after it, and each answer as a line of JSON. Standard input stays
//! the user's, since /dev/stdin is a path too.

use super::record::Record;
use crate::os::worker::{self, Channel};
use std::io::{self, BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, Command};

/// The hidden subcommand that runs [`serve`].
pub const WORKER_COMMAND: &str = "triage-worker";

/// The record, or why there is none.
type Answer = Result<Record, String>;

/// Keeps one worker for as long as that lives.
#[derive(Default)]
pub struct Reader(Option<Worker>);

impl Reader {
    pub fn read(&mut self, vkfault: Option<&Path>, path: &Path) -> Answer {
        // What earlier dumps took counts towards a worker's limits, so only a fresh one's death is this dump's doing.
        if let Some(answer) = self.0.as_mut().and_then(|worker| worker.ask(path)) {
            return answer;
        }
        self.0 = None;
        let Some(Ok(mut worker)) = vkfault.map(Worker::start) else { return answer(path, Record::read) };
        let Some(answer) = worker.ask(path) else {
            let end = worker.end().map_or_else(|error| error.to_string(), |status| status.to_string());
            return Err(format!(
                "its analysis was cut short ({end}); it may need more memory or time than is allowed"
            ));
        };
        self.0 = Some(worker);
        answer
    }
}

struct Worker {
    child: Child,
    channel: BufReader<Channel>,
}

impl Worker {
    fn start(vkfault: &Path) -> io::Result<Self> {
        let mut command = Command::new(vkfault);
        command.arg(WORKER_COMMAND);
        let (child, channel) = worker::start(command)?;
        Ok(Self { child, channel: BufReader::new(channel) })
    }

    /// `None` if it died.
    fn ask(&mut self, path: &Path) -> Option<Answer> {
        self.channel.get_ref().write_all(&[path.as_os_str().as_encoded_bytes(), b"\0"].concat()).ok()?;
        let mut line = String::new();
        self.channel.read_line(&mut line).ok()?;
        serde_json::from_str(&line).ok()
    }

    fn end(&mut self) -> io::Result<std::process::ExitStatus> {
        worker::close(self.channel.get_ref());
        self.child.wait()
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        let _ = self.end();
    }
}

/// Answers until the channel closes.
pub fn serve() -> io::Result<()> {
    let channel = worker::join()?;
    for path in BufReader::new(&channel).split(0) {
        let mut line = serde_json::to_vec(&answer(&worker::path_from(path?), Record::read))?;
        line.push(b'\n');
        (&channel).write_all(&line)?;
    }
    Ok(())
}

fn answer(path: &Path, read: fn(&Path) -> Result<Record, crate::Error>) -> Answer {
    match std::panic::catch_unwind(|| read(path)) {
        Ok(read) => read.map_err(|error| error.to_string()),
        Err(_) => Err("a bug in vkfault stopped its analysis".into()),
    }
}

#[test]
fn a_panic_costs_only_its_own_file() {
    assert_eq!(
        answer(Path::new("a.vkfault"), |_| panic!()).unwrap_err(),
        "a bug in vkfault stopped its analysis"
    );
}
