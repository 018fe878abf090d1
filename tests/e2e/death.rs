//! Dumps of processes that die.

use std::collections::BTreeMap;

use crate::support::{Driver, Program, Report, Running, Sandbox};
use crate::{GUILTY_LABELS, GUILTY_PIPELINE};

fn ready(sandbox: &Sandbox, program: &Program) -> Running {
    let mut running = sandbox.start(&program.captured(&[]));
    running.wait_until_ready();
    running
}

#[track_caller]
fn assert_died_of(report: &Report, signal: i32) {
    assert_eq!(report["trigger"], "process_died");
    assert_eq!(report["process"]["signal"], signal);
}

#[track_caller]
fn report_on_bad_address(driver: Driver, arguments: &str) -> Report {
    let sandbox = Sandbox::new();
    let program = driver.testapp(&format!("fault bug=near-null {arguments}"));
    sandbox.run(&program.captured(&[])).assert_exit(128 + libc::SIGSEGV).assert_stderr_has("crash.vkfault");
    let report = sandbox.only_report();
    assert_died_of(&report, libc::SIGSEGV);
    report.assert_verdict("process_crash");
    report
}

#[test]
fn a_shader_that_kills_the_process_is_the_first_suspect() {
    for driver in Driver::LAVAPIPES {
        for arguments in ["", "shape=secondary", "submit2"] {
            let report = report_on_bad_address(driver, arguments);
            report.assert_first_suspect("vkCmdDispatch", GUILTY_LABELS, GUILTY_PIPELINE);
        }
    }
}

#[test]
fn a_draw_that_kills_the_process_is_narrowed_to_its_pass() {
    for driver in Driver::LAVAPIPES {
        let report = report_on_bad_address(driver, "command=draw");
        let suspects = report["suspects"].as_array().unwrap();
        assert_eq!(suspects[0]["command"], "vkCmdDraw");
        assert!(suspects.iter().any(|suspect| suspect["pipeline"] == GUILTY_PIPELINE));
        assert!(suspects.iter().all(|suspect| suspect["command"] != "vkCmdDispatch"));
        assert!(suspects.iter().all(|suspect| suspect["confidence"] != "high"));
        assert_eq!(suspects[0]["position"], "pass");
        report.assert_verdict_has(&["pass"]);
    }
}

#[test]
fn sigkill_at_any_moment_gives_a_readable_dump() {
    const COUNT: usize = 200;
    for (seed, driver) in Driver::LAVAPIPES.into_iter().enumerate() {
        let sandbox = Sandbox::new();
        let program = driver.testapp(&format!("kills count={COUNT} seed={seed}"));
        let run = sandbox.run(&program.captured(&["--journal-size", "2"]));
        let lines = run.assert_exit(0).stdout.lines();
        let mut phases: BTreeMap<_, _> =
            lines.filter_map(|line| line.strip_prefix("killed ")?.split_once(' ')).collect();
        assert_eq!((phases.len(), sandbox.files().len()), (COUNT, COUNT));
        for dump in sandbox.files() {
            let report = sandbox.report(&dump);
            assert_died_of(&report, libc::SIGKILL);
            report.assert_verdict("process_crash");
            let phase = phases.remove(&*report["process"]["pid"].to_string()).expect("a second dump");
            assert!(phase == "starting" || report["device"].is_object(), "{dump} lacks its device");
            let missing = report["missing"].to_string();
            assert!(!missing.contains("overwrote") && !missing.contains("damaged"), "{dump}: {missing}");
        }
    }
}

#[test]
fn a_crash_with_no_work_gives_one_dump_that_blames_no_command() {
    use libc::{SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGKILL, SIGSEGV};
    let with_device = [SIGSEGV, SIGABRT, SIGKILL, SIGBUS, SIGILL, SIGFPE].map(|signal| ("", signal, true));
    let others = [("devices=2", SIGSEGV, true), ("devices=0", SIGKILL, false), ("destroyed", SIGABRT, false)];
    for (arguments, signal, has_device) in with_device.into_iter().chain(others) {
        let sandbox = Sandbox::new();
        let mut running = ready(&sandbox, &Driver::System.testapp(&format!("hold {arguments}")));
        running.signal_program(signal);
        running.wait_for_end().assert_exit(128 + signal);
        let report = sandbox.only_report();
        assert_died_of(report.assert_verdict("process_crash"), signal);
        assert_eq!(report["process"]["name"], "testapp");
        assert_eq!(report["device"].is_object(), has_device);
        assert_eq!(report["suspects"], serde_json::json!([]));
    }
}

#[test]
fn a_request_to_stop_writes_nothing() {
    for signal in [libc::SIGINT, libc::SIGTERM, libc::SIGHUP, libc::SIGPIPE] {
        let sandbox = Sandbox::new();
        let mut running = ready(&sandbox, &Driver::System.testapp("hold"));
        running.signal_program(signal);
        running.wait_for_end().assert_exit(128 + signal);
        assert_eq!(sandbox.files(), [""; 0]);
    }
}

#[test]
fn an_exit_an_exec_and_a_forked_childs_death_write_nothing() {
    // The program that the exec starts uses no Vulkan, and is killed.
    for (order, code) in [("exit", 7), ("_exit", 7), ("exec", 128 + libc::SIGKILL), ("fork-and-abort", 0)] {
        for driver in Driver::LAVAPIPES {
            let sandbox = Sandbox::new();
            let mut running = ready(&sandbox, &driver.testapp("hold"));
            running.send(order);
            running.finish().assert_exit(code);
            assert_eq!(sandbox.files(), [""; 0], "{order}");
        }
    }
}

#[test]
fn an_exec_without_a_device_ends_the_watch_too() {
    let sandbox = Sandbox::new();
    let mut running = ready(&sandbox, &Driver::System.testapp("hold devices=0"));
    await_the_agent(&mut running, "nothing to dump");
    running.send("exec");
    running.finish().assert_exit(128 + libc::SIGKILL);
    assert_eq!(sandbox.files(), [""; 0]);
}

/// Once the agent has answered a request, it has seen the process.
fn await_the_agent(running: &mut Running, answer: &str) {
    running.signal(libc::SIGUSR1);
    running.wait_until("the agent answered", |running| running.stderr().contains(answer));
}

fn kernel_keeps_exit_statuses() -> bool {
    let release = std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap();
    let version: Vec<u32> = release.split(['.', '-']).take(2).map(|part| part.parse().unwrap()).collect();
    version >= vec![6, 15]
}

#[test]
fn a_game_that_its_launcher_reaps_gets_a_dump_at_once() {
    let sandbox = Sandbox::new();
    let launcher = Program::shell(r#""$@"; cat"#);
    let mut running = ready(&sandbox, &Driver::System.testapp("hold").started_by(launcher));
    await_the_agent(&mut running, "wrote crash.vkfault");
    running.signal_program(libc::SIGSEGV);
    running.wait_until("the death was dumped", |running| {
        running.stderr().contains("died; wrote crash-2.vkfault")
    });
    running.finish().assert_exit(0);
    let report = sandbox.report("crash-2.vkfault");
    assert_eq!(report["trigger"], "process_died");
    let signal = &report["process"]["signal"];
    assert!(signal == libc::SIGSEGV || (signal.is_null() && !kernel_keeps_exit_statuses()), "{signal}");
}

#[test]
fn a_game_that_exits_or_is_interrupted_under_a_launcher_writes_nothing() {
    let ends: [fn(&mut Running); 2] =
        [|running| running.send("exit"), |running| running.signal_group(libc::SIGINT)];
    for end in ends {
        let sandbox = Sandbox::new();
        let launcher = Program::shell(r#"trap : INT; "$@"; true"#);
        let mut running = ready(&sandbox, &Driver::System.testapp("hold").started_by(launcher));
        end(&mut running);
        running.wait_for_end().assert_exit(0);
        assert_eq!(sandbox.files(), [""; 0]);
    }
}

#[test]
fn a_kill_after_a_loss_adds_no_dump() {
    let sandbox = Sandbox::new();
    let launcher = Program::shell(r#"echo ready $$; exec "$@""#);
    let mut running = ready(&sandbox, &Driver::Radv.testapp("carry-on bug=freed").started_by(launcher));
    running.wait_until("the loss was dumped", |running| running.stderr().contains("crash.vkfault"));
    running.signal_program(libc::SIGKILL);
    running.wait_for_end().assert_exit(128 + libc::SIGKILL);
    assert_eq!(sandbox.only_report()["trigger"], "device_lost");
}
