//! Collects what the GPU's kernel driver logged during the run.

use super::crash_files;
use crate::analysis::vendor::logs::{self, Owner, Sieve};
use crate::format::model::{Gap, KernelLine, KernelLog, Process, Time, topic};
use crate::os::system_log::{self, Sources};
use crate::os::{files, processes};
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Seek};
use std::path::Path;
use std::process::{Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

/// How long journalctl may take.
pub const TIME_LIMIT: Duration = Duration::from_secs(2);
/// Twice the largest log that a kernel can be built with.
const MOST_BYTES: u64 = 64 << 20;
const MOST_OUTPUT: u64 = 16 << 20;
/// How often the kernel may overwrite the record that is next to be read.
const MOST_OVERRUNS: usize = 64;
/// /dev/kmsg refuses a read that is shorter than the record.
const READ_SIZE: usize = 16 << 10;

/// The GPU drivers' lines since `since` and the start of their crash files, without the faults of processes other than
/// `process`. The gap says why the log could not be read.
pub fn collect(since: Time, process: &Process, limit: Duration) -> (Option<KernelLog>, Option<Gap>) {
    let Some(Sources { kmsg, journalctl, core_dumps, cards }) = system_log::sources() else {
        return (None, None);
    };
    let deadline = Instant::now() + limit;
    let (source, lines, mut gap) = match read(kmsg, journalctl, limit) {
        Ok((source, lines)) => {
            (source, of_this_run(lines, since, process, processes::is_in_container()), None)
        }
        Err(gap) => ("crash file".into(), Vec::new(), Some(gap)),
    };
    let core_dumps = crash_files::core_dumps(core_dumps);
    let read_start =
        |command| output_within(command, deadline.saturating_duration_since(Instant::now())).ok();
    let from_files = crash_files::lines(&core_dumps, cards, &lines, process, read_start);
    if let Some(gap) = gap.as_mut().filter(|_| from_files.is_empty()) {
        core_dumps.iter().for_each(|path| gap.why += &format!(". A device core dump was waiting in {path}"));
        return (None, Some(gap.clone()));
    }
    (Some(KernelLog { source, lines: [lines, from_files].concat(), core_dumps }), gap)
}

fn read(kmsg: &Path, journalctl: Command, limit: Duration) -> Result<(String, Vec<KernelLine>), Gap> {
    let direct = match system_log::open_without_waiting(kmsg).and_then(read_kmsg) {
        Ok(lines) => return Ok((kmsg.display().to_string(), lines)),
        Err(error) => error,
    };
    let journal = match read_journal(journalctl, limit) {
        Ok(lines) => return Ok(("journalctl".into(), lines)),
        Err(error) => error,
    };
    let why = format!(
        "neither {} ({}) nor journalctl ({}) gave it. Before the next reboot, run `sudo dmesg > kernel.log`, \
         then add `--kernel-log kernel.log` to `vkfault analyze`",
        kmsg.display(),
        reason(&direct),
        reason(&journal),
    );
    Err(Gap::new(topic::KERNEL_LOG, why))
}

/// What `command` prints. It is killed if it takes longer than `limit`.
fn output_within(mut command: Command, limit: Duration) -> io::Result<Vec<u8>> {
    // A file, unlike a pipe, needs no reader while the command runs.
    let mut file = files::scratch_file()?;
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

fn reason(error: &io::Error) -> String {
    if error.raw_os_error().is_some() { error.kind().to_string() } else { error.to_string() }
}

/// Each record is `priority,sequence,microseconds,flags;text`, then indented lines of metadata.
fn read_kmsg(input: impl Read) -> io::Result<Vec<KernelLine>> {
    let mut input = BufReader::with_capacity(READ_SIZE, input).take(MOST_BYTES);
    let (mut sieve, mut record, mut overruns, mut is_empty) = (Sieve::default(), Vec::new(), 0, true);
    loop {
        record.clear();
        match input.read_until(b'\n', &mut record) {
            Ok(0) => break,
            Ok(_) => is_empty = false,
            Err(error) if error.kind() == ErrorKind::WouldBlock => break,
            Err(error) if error.kind() == ErrorKind::BrokenPipe && overruns < MOST_OVERRUNS => overruns += 1,
            Err(error) => return Err(error),
        }
        if let Some((time, text)) = kmsg_record(&String::from_utf8_lossy(&record)) {
            sieve.push_collected(Some(time), text);
        }
    }
    // Containers put /dev/null in its place.
    if is_empty { Err(io::Error::other("it is empty")) } else { Ok(sieve.finish().lines) }
}

fn kmsg_record(record: &str) -> Option<(Time, &str)> {
    let (header, text) = record.split_once(';')?;
    let mut fields = header.split(',').map(|field| field.parse::<u64>().ok());
    let (priority, microseconds) = (fields.next()??, fields.nth(1)??);
    // Only the kernel can write with facility 0.
    (priority >> 3 == 0).then_some((Time(microseconds.checked_mul(1000)?), text))
}

fn read_journal(journalctl: Command, limit: Duration) -> io::Result<Vec<KernelLine>> {
    let output = output_within(journalctl, limit)?;
    let (mut sieve, mut time) = (Sieve::default(), None);
    for line in String::from_utf8_lossy(&output).lines() {
        // The later lines of a message have no time of their own.
        time = journal_time(line).or(time);
        sieve.push_collected(time, line);
    }
    // To a user who may not read the system's journal, it prints nothing and succeeds.
    if time.is_some() {
        Ok(sieve.finish().lines)
    } else {
        Err(io::Error::other("it showed this user nothing"))
    }
}

fn journal_time(line: &str) -> Option<Time> {
    let seconds = line.strip_prefix('[')?.split_once(']')?.0.trim().parse().ok()?;
    Some(Time(Duration::try_from_secs_f64(seconds).ok()?.as_nanos().try_into().ok()?))
}

fn of_this_run(
    mut lines: Vec<KernelLine>,
    since: Time,
    process: &Process,
    in_container: bool,
) -> Vec<KernelLine> {
    let is_recent = |time: Option<Time>| time.is_some_and(|time| time >= since);
    let has_its_pid = |owner: &Owner| {
        !in_container
            && owner.pid.is_some_and(|pid| pid == process.pid || processes::has_thread(process.pid, pid))
    };
    let names_a_process = |text: &str| ["pid", "rocess", "comm="].iter().any(|word| text.contains(word));
    let mut keep: Vec<_> =
        lines.iter().map(|line| is_recent(line.time) && !names_a_process(&line.text)).collect();
    let is_own = |owner: &Owner| {
        let by_name = (in_container || owner.pid.is_none()) && owner.is_named(&process.name);
        by_name || owner.pid == Some(process.pid) || has_its_pid(owner)
    };
    let events = logs::events(&lines);
    for (index, event) in events.iter().enumerate() {
        let is_wanted = match &event.finding.owner {
            // The log's clock drifts from the monotonic one, so a pid counts for more than a time.
            Some(owner) if has_its_pid(owner) && owner.is_named(&process.name) => true,
            Some(owner) => is_recent(event.time) && is_own(owner),
            None => is_recent(event.time) && logs::likely_owner(&lines, &events, index).is_none_or(is_own),
        };
        event.lines.iter().for_each(|&line| keep[line] = is_wanted);
    }
    // A failure of the GPU is every program's, but NVIDIA names whichever one was running.
    let failures = events.iter().filter(|event| event.finding.kind.is_device_failure());
    for &line in failures.flat_map(|event| &event.lines) {
        let parts = lines[line]
            .text
            .split(", ")
            .filter(|part| !part.starts_with("pid=") && !part.starts_with("name="));
        lines[line].text = Vec::from_iter(parts).join(", ");
    }
    lines.into_iter().zip(keep).filter_map(|(line, keep)| keep.then_some(line)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::fs;
    use std::io::Write;

    const RECORDS: &str = "\
3,1,1000000,-;NVRM: Xid (PCI:0000:01:00): 8, Channel 00000001
4,2,9000000,-;NVRM: GPU at PCI:0000:01:00: GPU-00000000-1111-2222-3333-444444444444
4,3,9000001,-;NVRM: GPU Board Serial Number: 1234567
6,4,9000002,-;usb 1-4: new full-speed USB device
 SUBSYSTEM=usb
3,5,9000003,-;mali fb000000.gpu: Unhandled Page fault in AS2 at VA 0x1000\\x0aaccess type 0x2: READ\\x0apid: 4000000077
3,6,9000004,-;mali fb000000.gpu: Unhandled Page fault in AS3 at VA 0x2000\\x0aaccess type 0x3: WRITE\\x0apid: 42
11,7,9000005,-;NVRM: Xid (PCI:0000:01:00): 79, written by a program
3,8,9000006,-;NVRM: Xid (PCI:0000:01:00): 109, pid=4000000078, name=game, Ch 00000016
";

    fn shell(script: &str) -> Command {
        let mut command = Command::new("sh");
        command.args(["-c", script]);
        command
    }

    fn kept(in_container: bool) -> Vec<String> {
        let process = Process { pid: 42, name: "game".into(), ..Process::default() };
        let lines = read_kmsg(RECORDS.as_bytes()).unwrap();
        of_this_run(lines, Time(5_000_000_000), &process, in_container).into_iter().map(|l| l.text).collect()
    }

    #[test]
    fn only_this_runs_lines_are_kept() {
        let own = [
            "mali fb000000.gpu: Unhandled Page fault in AS3 at VA 0x2000",
            "access type 0x3: WRITE",
            "pid: 42",
        ];
        assert_eq!(kept(false), own);
    }

    #[test]
    fn in_a_container_the_name_stands_for_the_pid() {
        assert!(kept(true).last().unwrap().contains("name=game"));
    }

    #[test]
    fn a_log_that_stays_open_is_not_waited_for() {
        let folder = tempfile::tempdir().unwrap();
        let pipe = folder.path().join("pipe");
        assert!(Command::new("mkfifo").arg(&pipe).status().unwrap().success());
        let mut writer = fs::File::options().read(true).write(true).open(&pipe).unwrap();
        writer.write_all(RECORDS.as_bytes()).unwrap();
        let (_, lines) = read(&pipe, shell("exit 1"), TIME_LIMIT).unwrap();
        assert_eq!((lines.len(), lines[0].time), (8, Some(Time(1_000_000_000))));
    }

    #[test]
    fn the_journal_stands_in_and_a_gap_says_what_to_do() {
        let folder = tempfile::tempdir().unwrap();
        let absent = folder.path().join("kmsg");
        let journal = shell("echo '[   12.500000] host kernel: NVRM: Xid (PCI:0000:01:00): 8, Channel 1'");
        let (source, lines) = read(&absent, journal, TIME_LIMIT).unwrap();
        assert_eq!((&*source, lines[0].time), ("journalctl", Some(Time(12_500_000_000))));
        assert_eq!(lines[0].text, "NVRM: Xid (PCI:0000:01:00): 8, Channel 1");
        let why = read(&absent, shell("true"), TIME_LIMIT).unwrap_err().why;
        assert!(why.contains("showed this user nothing") && why.contains("--kernel-log"), "{why}");
    }

    #[test]
    fn a_journal_that_hangs_is_given_up() {
        let error = output_within(shell("exec sleep 600"), Duration::from_millis(20)).unwrap_err();
        assert_eq!(error.to_string(), "it did not finish in time");
    }
}
