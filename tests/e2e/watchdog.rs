//! Dumps of work that has stopped advancing.

use std::time::Duration;
use std::{fs, thread};

use crate::support::{Driver, HEALTHY_SUM, Program, Report, Running, Sandbox};

/// Twice the watchdog of the healthy programs, and twice the stall that makes an exit suspicious.
const LONG: Duration = Duration::from_secs(2);

/// Runs `stall` until the watchdog has fired for it.
fn stalled(sandbox: &Sandbox, driver: Driver, arguments: &str) -> Running {
    let program = driver.testapp(&format!("stall {arguments}"));
    let mut running = sandbox.start(&program.captured(&["--watchdog", "0.5"]));
    running.wait_until_ready();
    running.wait_until("the watchdog fired", Running::has_stalled);
    running
}

#[track_caller]
fn assert_deadlock(report: &Report, trigger: &str, words: &[&str]) {
    assert_eq!(report["trigger"], trigger);
    assert_eq!(report["simulated"], false);
    report.assert_verdict("deadlock").assert_verdict_has(words);
}

/// Also checks that the program is none the worse, and that its recovery removes the dump.
#[track_caller]
fn assert_watchdog_finds(arguments: &str, words: &[&str]) {
    for driver in Driver::LAVAPIPES {
        let sandbox = Sandbox::new();
        let running = stalled(&sandbox, driver, arguments);
        let report = sandbox.only_report();
        assert_deadlock(&report, "watchdog", words);
        assert_eq!(report["process"]["running"], true);
        let run = running.finish();
        run.assert_exit(0)
            .assert_stdout_has(HEALTHY_SUM)
            .assert_stderr_has("after all; removed crash.vkfault");
        assert_eq!(sandbox.files(), [""; 0]);
    }
}

#[test]
fn a_timeline_value_that_never_comes_is_a_deadlock() {
    assert_watchdog_finds("on=timeline", &["UploadDone", "77", "41"]);
}

#[test]
fn a_deadlock_is_found_although_no_thread_waits() {
    assert_watchdog_finds("on=timeline unwatched", &["UploadDone", "77", "41"]);
}

#[test]
fn an_event_that_is_never_set_is_a_deadlock() {
    assert_watchdog_finds("on=event", &["CullDone"]);
}

#[test]
fn submissions_that_wait_on_each_other_are_a_deadlock() {
    assert_watchdog_finds("on=each-other", &["UploadDone", "77", "41"]);
}

#[test]
fn the_report_shows_the_blocked_threads() {
    for driver in Driver::LAVAPIPES {
        let sandbox = Sandbox::new();
        let _running = stalled(&sandbox, driver, "");
        let text = sandbox.run(&Program::vkfault(&["analyze", "crash.vkfault"]));
        for word in ["vkWaitForFences", "FrameFence", "vkWaitSemaphores", "FrameDone"] {
            text.assert_stdout_has(word);
        }
    }
}

#[test]
fn the_dump_goes_as_soon_as_the_work_finishes() {
    for driver in Driver::LAVAPIPES {
        let sandbox = Sandbox::new();
        let mut running = stalled(&sandbox, driver, "unwatched");
        running.send("release");
        running.wait_until("the dump was removed", |_| sandbox.files().is_empty());
        running.send("exit");
        running.finish().assert_exit(7);
        assert_eq!(sandbox.files(), [""; 0]);
    }
}

#[test]
fn a_file_that_took_the_dumps_name_is_not_removed() {
    let sandbox = Sandbox::new();
    let running = stalled(&sandbox, Driver::System, "");
    fs::rename(sandbox.path("crash.vkfault"), sandbox.path("kept.vkfault")).unwrap();
    fs::write(sandbox.path("crash.vkfault"), "precious").unwrap();
    running.finish().assert_exit(0).assert_stderr_has("did not remove crash.vkfault");
    assert_eq!(sandbox.files(), ["crash.vkfault", "kept.vkfault"]);
    assert_eq!(fs::read(sandbox.path("crash.vkfault")).unwrap(), b"precious");
}

#[test]
fn the_end_of_a_stalled_program_replaces_the_watchdogs_dump() {
    for driver in Driver::LAVAPIPES {
        for signal in [libc::SIGKILL, libc::SIGINT] {
            let sandbox = Sandbox::new();
            let mut running = stalled(&sandbox, driver, "");
            running.signal_program(signal);
            running.wait_for_end().assert_exit(128 + signal).assert_stderr_has("updated crash.vkfault");
            let report = sandbox.only_report();
            assert_eq!(report["trigger"], "process_died");
            report.assert_verdict("deadlock").assert_verdict_has(&["UploadDone", "77", "41"]);
            assert_eq!(report["process"]["signal"], signal);
        }
    }
}

#[test]
fn without_a_watchdog_a_stall_is_dumped_only_when_the_program_ends() {
    let sandbox = Sandbox::new();
    let mut running = sandbox.start(&Driver::System.testapp("stall").captured(&["--watchdog", "off"]));
    running.wait_until_ready();
    thread::sleep(LONG);
    assert_eq!(sandbox.files(), [""; 0]);
    running.signal(libc::SIGTERM);
    running.wait_for_end().assert_exit(128 + libc::SIGTERM).assert_stderr_has("while its work was stalled");
    assert_deadlock(&sandbox.only_report(), "process_died", &["UploadDone"]);
}

#[test]
fn a_plain_exit_with_stalled_work_keeps_the_dump() {
    for driver in Driver::LAVAPIPES {
        let sandbox = Sandbox::new();
        let mut running = stalled(&sandbox, driver, "unwatched");
        running.send("exit");
        running.wait_for_end().assert_exit(7);
        assert_deadlock(&sandbox.only_report(), "process_died", &["UploadDone"]);
    }
}

/// A dump that was written and taken back is a failure too.
#[track_caller]
fn assert_never_fires(scenario: &str, meanwhile: impl Fn(&mut Running)) {
    for driver in Driver::LAVAPIPES {
        let sandbox = Sandbox::new();
        let mut running = sandbox.start(&driver.testapp(scenario).captured(&["--watchdog", "1"]));
        meanwhile(&mut running);
        assert!(!running.finish().assert_exit(0).stderr.contains("vkfault:"), "{driver:?}");
        assert_eq!(sandbox.files(), [""; 0]);
    }
}

#[test]
fn an_idle_program_is_no_hang() {
    assert_never_fires("idle", |_| {});
}

#[test]
fn a_compiling_program_is_no_hang() {
    assert_never_fires("compiling", |_| {});
}

#[test]
fn a_long_queue_that_advances_is_no_hang() {
    assert_never_fires("advancing", |_| {});
}

#[test]
fn a_slow_command_buffer_is_no_hang() {
    assert_never_fires("slow", |_| {});
}

#[test]
fn a_stopped_program_is_no_hang() {
    assert_never_fires("stopped", |running| {
        let stat = format!("/proc/{}/stat", running.wait_until_ready());
        running.wait_until("it stopped", |_| fs::read_to_string(&stat).unwrap().contains(") T "));
        thread::sleep(LONG);
        running.signal_program(libc::SIGCONT);
    });
}

const PROVISIONAL: &str = "crash.provisional.vkfault";

#[test]
fn a_stall_gets_a_silent_provisional_dump_that_goes_when_the_work_moves_on() {
    let sandbox = Sandbox::new();
    let options = ["--watchdog", "1000", "--on-dump", "touch uploaded"];
    let mut running = sandbox.start(&Driver::Lavapipe.testapp("stall").captured(&options));
    running.wait_until_ready();
    let is_the_stall =
        |_: &Running| sandbox.run(&Program::vkfault(&["analyze", PROVISIONAL])).stdout.contains("UploadDone");
    running.wait_until("the dump was there", |running| {
        sandbox.path(PROVISIONAL).exists() && is_the_stall(running)
    });
    let report = sandbox.report(PROVISIONAL);
    assert_deadlock(&report, "watchdog", &["UploadDone", "provisional"]);
    assert_eq!(report["capture"]["provisional"], true);
    assert_ne!(report["verdict"]["confidence"], "high");
    let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap().trim().replace('-', "");
    let advice = report["verdict"]["next_steps"][0].as_str().unwrap();
    assert!(["journalctl -k -b -1", "--kernel-log", &boot].iter().all(|part| advice.contains(part)));
    sandbox
        .run(&Program::vkfault(&["triage", "--format", "ndjson", "."]))
        .assert_stdout_has(r#""provisional":true"#);

    // What the kernel logged after the dump was written decides the verdict.
    let log = format!(
        "[9.0] amdgpu 0000:0a:00.0: amdgpu: [gfxhub] page fault (src_id:0 for process testapp pid {0} thread t pid {0})\n\
         [9.0] amdgpu 0000:0a:00.0: amdgpu:   in page starting at address 0x0000000000000000 from client 0x1b\n",
        report["process"]["pid"]
    );
    fs::write(sandbox.path("../log"), log).unwrap();
    let run = sandbox.run(&Program::vkfault(&["analyze", PROVISIONAL, "--kernel-log", "../log"]));
    assert!(!run.assert_stdout_has("Null pointer").stdout.contains("journalctl -k -b"));

    running.send("release");
    running.wait_until("the dump was removed", |_| sandbox.files().is_empty());
    assert!(!running.finish().assert_exit(0).stderr.contains("vkfault:"));
    assert_eq!(sandbox.files(), [""; 0]);
}

#[test]
fn a_provisional_dump_outlasts_its_session_until_it_is_recovered() {
    let sandbox = Sandbox::new();
    let mut running = sandbox.start(&Driver::System.testapp("stall").captured(&["--watchdog", "1000"]));
    running.wait_until_ready();
    running.wait_until("the dump was there", |_| sandbox.path(PROVISIONAL).exists());
    // As when the desktop session ends.
    running.signal_group(libc::SIGKILL);
    running.wait_for_end();
    assert_eq!(sandbox.report(PROVISIONAL)["capture"]["provisional"], true);
    let recovered = sandbox.run(&Program::vkfault(&["recover"]));
    recovered.assert_exit(0).assert_stderr_has("wrote crash.vkfault");
    assert_eq!(sandbox.only_report()["capture"]["provisional"], false);
}

#[test]
fn a_busy_cpu_device_gets_patience_by_default_and_is_never_announced_as_hung() {
    let program = Driver::Lavapipe.testapp("endless");
    let (patient, strict) = (Sandbox::new(), Sandbox::new());
    let mut running = strict.start(&program.captured(&["--watchdog", "0.5"]));
    running.wait_until("it was explained", |running| running.stderr().contains("compiling"));
    assert!(!running.stderr().contains("Hang"));
    drop(running);

    let mut running = patient.start(&program.captured(&[]));
    // The same limit passes for this one, whose wait no compiler explains.
    let control = Sandbox::new();
    running.wait_until("it had stalled", |_| patient.path(PROVISIONAL).exists());
    let mut deadlocked = control.start(&Driver::Lavapipe.testapp("stall").captured(&[]));
    deadlocked.wait_until("the watchdog fired", Running::has_stalled);
    assert!(!running.stderr().contains("vkfault:"));
    running.signal(libc::SIGINT);
    running.wait_for_end();
    let report = patient.only_report();
    assert_eq!(report.assert_verdict_has(&["compiling"])["verdict"]["confidence"], "low");
}
