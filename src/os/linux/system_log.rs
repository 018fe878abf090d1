//! Where Linux keeps its log and its device core dumps.

use rustix::fs::{MemfdFlags, Mode, OFlags};
use std::fs::{self, File};
use std::io::{self, Read, Seek};
use std::path::Path;
use std::process::{Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

pub const KMSG: &str = "/dev/kmsg";
pub const CORE_DUMPS: &str = "/sys/class/devcoredump";
const MOST_OUTPUT: u64 = 16 << 20;

/// At the end of the log, a read fails with `WouldBlock`.
pub fn open_without_waiting(path: &Path) -> io::Result<File> {
    Ok(rustix::fs::open(path, OFlags::RDONLY | OFlags::NONBLOCK | OFlags::CLOEXEC, Mode::empty())?.into())
}

/// Prints the newest lines of this boot's kernel, with their times on the monotonic clock.
pub fn journalctl() -> Command {
    let mut command = Command::new("journalctl");
    command.args(["--dmesg", "--quiet", "--no-pager", "--output=short-monotonic", "--lines=4096"]);
    command.env("SYSTEMD_COLORS", "0");
    command
}

/// What `command` prints. It is killed if it takes longer than `limit`.
pub fn output_within(mut command: Command, limit: Duration) -> io::Result<Vec<u8>> {
    // A file, unlike a pipe, needs no reader while the command runs.
    let mut file = File::from(rustix::fs::memfd_create("vkfault", MemfdFlags::CLOEXEC)?);
    let mut child = command.stdin(Stdio::null()).stdout(file.try_clone()?).stderr(Stdio::null()).spawn()?;
    let start = Instant::now();
    while child.try_wait()?.is_none() {
        if start.elapsed() > limit || file.metadata()?.len() > MOST_OUTPUT {
            child.kill()?;
            child.wait()?;
            return Err(io::Error::other("it did not finish in time"));
        }
        thread::sleep(Duration::from_millis(2));
    }
    let mut output = Vec::new();
    file.rewind()?;
    file.take(MOST_OUTPUT).read_to_end(&mut output)?;
    Ok(output)
}

/// The data files of the core dumps in `folder` that came from a GPU.
pub fn gpu_core_dumps(folder: &Path) -> Vec<String> {
    let dumps = fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    // Adreno's GPU is a device apart from the one that has the DRM nodes.
    let of_gpu =
        dumps.filter(|dump| ["drm", "devfreq"].iter().any(|n| dump.join("failing_device").join(n).exists()));
    let mut paths: Vec<_> = of_gpu.map(|dump| dump.join("data").display().to_string()).collect();
    paths.sort();
    paths
}
