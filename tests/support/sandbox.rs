//! Runs programs in an empty folder, with a private home and journals, a clean environment and a deadline.
//!
//! Every command and its output is printed, which `cargo test` shows when the test fails.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};
use std::{env, thread};

use tempfile::{NamedTempFile, TempDir};

use super::{Program, Report};

/// Only ends a test that would never finish, so it is far longer than any run.
const DEADLINE: Duration = Duration::from_secs(180);

pub struct Sandbox {
    root: TempDir,
    /// Takes the place of /dev/shm, where `capture` and `recover` would find the user's own journals.
    journals: TempDir,
}

impl Sandbox {
    pub fn new() -> Self {
        let root = tempfile::Builder::new().prefix("e2e-").tempdir().unwrap();
        for folder in ["work", "home", "cache", "tmp"] {
            fs::create_dir(root.path().join(folder)).unwrap();
        }
        Self { root, journals: tempfile::Builder::new().prefix("e2e-").tempdir_in("/dev/shm").unwrap() }
    }

    /// A path in the programs' working folder.
    pub fn path(&self, name: &str) -> PathBuf {
        self.root.path().join("work").join(name)
    }

    /// The sorted names in the working folder.
    pub fn files(&self) -> Vec<String> {
        list(&self.path("."))
    }

    /// The sorted names in `TMPDIR`, which is also `XDG_RUNTIME_DIR`.
    pub fn temporary_files(&self) -> Vec<String> {
        list(&self.root.path().join("tmp"))
    }

    /// A path in the programs' home folder.
    pub fn home(&self, name: &str) -> PathBuf {
        self.root.path().join("home").join(name)
    }

    /// The sorted names of the session folders.
    pub fn sessions(&self) -> Vec<String> {
        list(self.journals.path())
    }

    /// The pids of the agents that the layer has started in this sandbox.
    pub fn agents(&self) -> Vec<i32> {
        let home = self.home("").display().to_string();
        let is_agent = |pid: &i32| {
            let line = fs::read_to_string(format!("/proc/{pid}/cmdline")).unwrap_or_default();
            line.contains("watch-device") && line.contains(&home)
        };
        list(Path::new("/proc")).iter().filter_map(|name| name.parse().ok()).filter(is_agent).collect()
    }

    #[track_caller]
    pub fn wait_for_agents(&self) {
        let deadline = Instant::now() + DEADLINE;
        while !self.agents().is_empty() {
            assert!(Instant::now() < deadline, "an agent stays");
            thread::sleep(Duration::from_millis(20));
        }
    }

    /// What `vkfault list --json` prints, once every agent has ended.
    #[track_caller]
    pub fn listed(&self) -> Vec<serde_json::Value> {
        self.wait_for_agents();
        serde_json::from_str(&self.run(&Program::vkfault(&["list", "--json"])).assert_exit(0).stdout).unwrap()
    }

    pub fn run(&self, program: &Program) -> Finished {
        self.start(program).finish()
    }

    /// Starts the program in a process group of its own. Its standard input stays open.
    pub fn start(&self, program: &Program) -> Running {
        println!("$ {program:?}");
        let root = self.root.path();
        let [stdout, stderr] = [(); 2].map(|()| NamedTempFile::new_in(root).unwrap());
        let append = |log: &NamedTempFile| File::options().append(true).open(log).unwrap();
        let mut command = Command::new(&program.words[0]);
        command
            .args(&program.words[1..])
            .current_dir(self.path("."))
            .env_clear()
            .envs(
                ["PATH", "LLVM_PROFILE_FILE"].into_iter().filter_map(|name| Some((name, env::var_os(name)?))),
            )
            .env("HOME", root.join("home"))
            .env("XDG_CACHE_HOME", root.join("cache"))
            .env("XDG_RUNTIME_DIR", root.join("tmp"))
            .env("TMPDIR", root.join("tmp"))
            .env("VKFAULT_JOURNAL_DIRS", self.journals.path())
            .envs(program.environment.iter().cloned())
            .stdin(Stdio::piped())
            .stdout(append(&stdout))
            .stderr(append(&stderr))
            .process_group(0);
        // SAFETY: the closure makes only plain system calls.
        unsafe {
            command.pre_exec(|| {
                // A background job inherits these as ignored.
                for signal in [libc::SIGHUP, libc::SIGINT, libc::SIGQUIT] {
                    libc::signal(signal, libc::SIG_DFL);
                }
                libc::setrlimit(libc::RLIMIT_CORE, &libc::rlimit { rlim_cur: 0, rlim_max: 0 });
                Ok(())
            });
        }
        let child = command.spawn().unwrap_or_else(|error| panic!("cannot start {program:?}: {error}"));
        Running { child, stdout, stderr, deadline: Instant::now() + DEADLINE }
    }

    /// `vkfault analyze --json DUMP`, which must succeed.
    #[track_caller]
    pub fn report(&self, dump: &str) -> Report {
        let analysis = self.run(&Program::vkfault(&["analyze", "--json", dump]));
        analysis.assert_exit(0);
        Report::parse(&analysis.stdout)
    }

    /// The report on `crash.vkfault`, which must be the only file.
    #[track_caller]
    pub fn only_report(&self) -> Report {
        assert_eq!(self.files(), ["crash.vkfault"]);
        self.report("crash.vkfault")
    }
}

fn list(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).unwrap();
    let mut names: Vec<_> =
        entries.map(|entry| entry.unwrap().file_name().to_string_lossy().into_owned()).collect();
    names.sort();
    names
}

/// Dropping it kills the whole process group.
pub struct Running {
    child: Child,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
    deadline: Instant,
}

impl Running {
    pub fn stdout(&self) -> String {
        read(&self.stdout)
    }

    pub fn stderr(&self) -> String {
        read(&self.stderr)
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    /// Whether the watchdog has a dump standing. On a busy machine the driver's first compilation is a stall too,
    /// whose dump is taken back.
    pub fn has_stalled(&self) -> bool {
        let said = self.stderr();
        said.matches("has not advanced").count() > said.matches("after all").count()
    }

    /// Fails if the process ends first.
    #[track_caller]
    pub fn wait_until(&mut self, what: &str, condition: impl Fn(&Self) -> bool) {
        while !condition(self) {
            assert!(self.is_running(), "the process ended before {what}");
            self.pause(what);
        }
    }

    /// Waits for the line `ready PID`, and gives the pid.
    #[track_caller]
    pub fn wait_until_ready(&mut self) -> i32 {
        let pid = |running: &Self| running.stdout().split_once("ready ")?.1.split_once('\n')?.0.parse().ok();
        self.wait_until("it was ready", |running| pid(running).is_some());
        pid(self).unwrap()
    }

    /// Writes a line to standard input.
    pub fn send(&mut self, line: &str) {
        writeln!(self.child.stdin.as_ref().unwrap(), "{line}").unwrap();
    }

    /// Signals the descendant that said it was ready.
    #[track_caller]
    pub fn signal_program(&mut self, signal: i32) {
        let pid = self.wait_until_ready();
        // SAFETY: `kill` touches no memory.
        assert_eq!(unsafe { libc::kill(pid, signal) }, 0);
    }

    /// Signals the process alone, as `kill` does.
    pub fn signal(&self, signal: i32) {
        // SAFETY: `kill` touches no memory.
        assert_eq!(unsafe { libc::kill(self.id(), signal) }, 0);
    }

    /// Signals the process and its children, as a terminal does for Ctrl-C.
    pub fn signal_group(&self, signal: i32) {
        // SAFETY: `killpg` touches no memory.
        unsafe { libc::killpg(self.id(), signal) };
    }

    /// Closes standard input and waits for the end.
    #[track_caller]
    pub fn finish(mut self) -> Finished {
        drop(self.child.stdin.take());
        self.wait_for_end()
    }

    /// Waits for the end with standard input open.
    #[track_caller]
    pub fn wait_for_end(mut self) -> Finished {
        while self.is_running() {
            self.pause("the process ended");
        }
        Finished { status: self.child.wait().unwrap(), stdout: self.stdout(), stderr: self.stderr() }
    }

    #[track_caller]
    fn pause(&self, what: &str) {
        assert!(Instant::now() < self.deadline, "the deadline passed before {what}");
        thread::sleep(Duration::from_millis(5));
    }

    fn id(&self) -> i32 {
        self.child.id().try_into().unwrap()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.signal_group(libc::SIGKILL);
        println!(
            "{}{}[{:?}]",
            self.stdout(),
            self.stderr(),
            self.child.wait().map(|status| status.to_string())
        );
    }
}

fn read(log: &NamedTempFile) -> String {
    String::from_utf8_lossy(&fs::read(log).unwrap_or_default()).into_owned()
}

pub struct Finished {
    pub status: ExitStatus,
    pub stdout: String,
    pub stderr: String,
}

impl Finished {
    #[track_caller]
    pub fn assert_exit(&self, code: i32) -> &Self {
        assert_eq!(self.status.code(), Some(code), "wrong exit code");
        self
    }

    #[track_caller]
    pub fn assert_stdout_has(&self, text: &str) -> &Self {
        assert!(self.stdout.contains(text), "stdout lacks {text:?}");
        self
    }

    #[track_caller]
    pub fn assert_stderr_has(&self, text: &str) -> &Self {
        assert!(self.stderr.contains(text), "stderr lacks {text:?}");
        self
    }
}
