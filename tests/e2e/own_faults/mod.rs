//! When vkfault itself is in trouble, the game runs on and the message names the cause.

mod privacy;
mod programs;
mod recovery;
mod space;

use std::fs;

use crate::support::{Finished, Program, Running, Sandbox};

/// A sandbox with its own /dev/shm, and a small disk at `../disk`. No other test sees the session folders there.
struct Machine {
    /// Keeps the mounts alive.
    holder: Running,
    pid: i32,
    sandbox: Sandbox,
}

impl Machine {
    fn new() -> Self {
        Self::with_shared_memory("256m")
    }

    fn with_shared_memory(size: &str) -> Self {
        let sandbox = Sandbox::new();
        let mounts = format!(
            "mkdir ../disk && mount -t tmpfs -o size=4m disk ../disk && \
             mount -t tmpfs -o size={size} shm /dev/shm && echo ready $$ && exec cat"
        );
        let namespace = Program::new("unshare").args(["--map-root-user", "--mount"]);
        let mut holder = sandbox.start(&Program::shell(&mounts).started_by(namespace));
        let pid = holder.wait_until_ready();
        Self { holder, pid, sandbox }
    }

    fn start(&self, program: &Program) -> Running {
        let target = format!("--target={}", self.pid);
        let enter =
            Program::new("nsenter").args([&target, "--user", "--mount", "--preserve-credentials", "--wd"]);
        // The usual places, less the /tmp that it shares with the real machine.
        let places = format!("/dev/shm:{}", self.sandbox.path("../tmp").display());
        self.sandbox.start(&program.started_by(enter.env("VKFAULT_JOURNAL_DIRS", places)))
    }

    fn run(&self, program: &Program) -> Finished {
        self.start(program).finish()
    }

    /// What a script prints. It must succeed.
    #[track_caller]
    fn shell(&self, script: &str) -> String {
        self.run(&Program::shell(script)).assert_exit(0).stdout.trim().into()
    }

    /// Starts a program that says `ready PID`, and waits for that.
    fn ready(&self, program: &Program) -> Running {
        let mut running = self.start(program);
        running.wait_until_ready();
        running
    }

    /// The paths of the session folders, as the machine's programs see them.
    fn sessions(&self) -> Vec<String> {
        let names = fs::read_dir(format!("/proc/{}/root/dev/shm", self.pid)).unwrap();
        let paths = names.map(|file| format!("/dev/shm/{}", file.unwrap().file_name().display()));
        paths.filter(|path| path.contains("vkfault-")).collect()
    }

    #[track_caller]
    fn assert_no_leftovers(&mut self) {
        assert!(self.holder.is_running());
        assert_eq!(self.sessions(), [""; 0]);
        assert_eq!(self.sandbox.temporary_files(), [""; 0]);
    }
}

/// Lets `mischief pause` commit its act, and waits until it has.
fn let_act(running: &mut Running) {
    running.send("");
    running.wait_until("it had acted", |running| running.stdout().contains("acted"));
}

/// Once the agent has answered a request, it has read the journal's header.
fn await_the_agent(sandbox: &Sandbox, running: &mut Running) {
    running.signal(libc::SIGUSR1);
    running.wait_until("the agent answered", |running| running.stderr().contains("requested; wrote"));
    fs::remove_file(sandbox.path("crash.vkfault")).unwrap();
}

/// Standard output without the lines that hold a pid.
fn results(stdout: &str) -> Vec<&str> {
    stdout.lines().filter(|line| !line.starts_with("ready ") && !line.starts_with("acted ")).collect()
}

/// What `mischief` prints on lavapipe when nothing is wrong.
const HEALTHY: [&str; 3] = [crate::support::HEALTHY_SUM, crate::support::HEALTHY_SUM, "finished"];
