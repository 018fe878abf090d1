//! Collects the start of the kernel's crash files, which says what happened. Usually only root may read them.

use crate::analysis::vendor::logs::{self, Event, Sieve, Source};
use crate::format::model::{KernelLine, Process};
use crate::os::{clock, processes};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

/// The GPU's state, which follows, has megabytes and may hold any program's data.
const START_BYTES: &str = "65536";

/// The data files of the core dumps in `folder` that came from a GPU.
pub fn core_dumps(folder: &Path) -> Vec<String> {
    // Adreno's GPU is a device apart from the one that has the DRM nodes.
    let is_gpus = |dump: &PathBuf| {
        ["drm", "devfreq"].iter().any(|name| dump.join("failing_device").join(name).exists())
    };
    let mut paths =
        Vec::from_iter(entries(folder).filter(is_gpus).map(|dump| dump.join("data").display().to_string()));
    paths.sort();
    paths
}

fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path())
}

/// The telling lines of the files that are about `process`. `log` has the kernel's lines from its run, and `run` gives
/// a command's output if that comes in time: a driver makes its file as it is read, and may wait for the GPU.
pub fn lines(
    core_dumps: &[String],
    cards: &Path,
    log: &[KernelLine],
    process: &Process,
    run: impl Fn(Command) -> Option<Vec<u8>>,
) -> Vec<KernelLine> {
    let logged = logs::events(log);
    let error_states = entries(cards).map(|card| card.join("error"));
    let files = core_dumps.iter().map(PathBuf::from).chain(error_states);
    let of_file = |path: PathBuf| {
        let mut head = Command::new("head");
        head.args(["-c", START_BYTES]).arg(path);
        let mut sieve = Sieve::default();
        String::from_utf8_lossy(&run(head)?).lines().for_each(|line| sieve.push_collected(None, line));
        let mut lines = sieve.finish().lines;
        let event = logs::events(&lines).into_iter().find(|event| event.source() == Source::CrashFile)?;
        let in_log = logged.iter().rfind(|other| other.vendor_id() == event.vendor_id());
        let time = in_log.and_then(|other| other.time).unwrap_or_else(clock::now);
        lines.iter_mut().for_each(|line| line.time = Some(time));
        is_about(&event, process, in_log.is_some())
            .then(|| Vec::from_iter(event.lines.iter().map(|&line| lines[line].clone())))
    };
    files.filter(|path| fs::File::open(path).is_ok()).filter_map(of_file).flatten().collect()
}

/// A file stays for minutes, so one that gives only a name may be from the program's previous run.
fn is_about(event: &Event, process: &Process, is_in_log: bool) -> bool {
    event.finding.owner.as_ref().is_some_and(|owner| match owner.pid {
        Some(pid) => pid == process.pid || processes::has_thread(process.pid, pid),
        None => is_in_log && owner.is_named(&process.name),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_gpus_core_dump_is_noted() {
        let folder = tempfile::tempdir().unwrap();
        for path in ["devcd1/failing_device/net", "devcd2/failing_device/drm"] {
            fs::create_dir_all(folder.path().join(path)).unwrap();
        }
        assert_eq!(core_dumps(folder.path()), [format!("{}/devcd2/data", folder.path().display())]);
    }

    #[test]
    fn only_the_telling_lines_of_this_processs_file_are_kept() {
        let folder = tempfile::tempdir().unwrap();
        let state = |pid: u32| {
            format!("GPU HANG: ecode 12:1:85dffffb, in game [{pid}]\nKernel: 6.1-private\nTime: 5 s 1 us\n")
        };
        for (card, text) in [
            ("card0", state(42)),
            ("card1", state(4_000_000_000)),
            ("card2", "No error state collected".into()),
        ] {
            fs::create_dir(folder.path().join(card)).unwrap();
            fs::write(folder.path().join(card).join("error"), text).unwrap();
        }
        let msm = folder.path().join("data").display().to_string();
        fs::write(&msm, "---\nmodule: msm\ncomm: game\ncmdline: game --private\n").unwrap();
        let process = Process { pid: 42, name: "game".into(), ..Process::default() };
        let kept = |log: &[KernelLine]| {
            let run = |mut command: Command| Some(command.output().ok()?.stdout);
            let lines = lines(std::slice::from_ref(&msm), folder.path(), log, &process, run);
            Vec::from_iter(lines.into_iter().map(|line| line.text))
        };
        let own = ["GPU HANG: ecode 12:1:85dffffb, in game [42]", "Time: 5 s 1 us"];
        assert_eq!(kept(&[]), own);
        let hang =
            KernelLine { text: "adreno 3d00000.gpu: gpu fault ring 0".into(), ..KernelLine::default() };
        assert_eq!(kept(&[hang]), [&["module: msm", "comm: game"][..], &own].concat());
    }
}
