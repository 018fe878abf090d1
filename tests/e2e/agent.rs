//! `vkfault capture` as a process: its files, messages, signals and exit codes.

use std::fs;

use crate::assert_blames_the_freed_pool;
use crate::support::{Driver, EXIT_DEVICE_LOST, Program, Sandbox};

const NO_LAYER: &str = "no process loaded";

fn faulting_program() -> Program {
    Driver::Radv.testapp("fault bug=freed")
}

#[test]
fn prints_the_path_and_the_verdict_on_stderr() {
    let sandbox = Sandbox::new();
    let run = sandbox.run(&faulting_program().captured(&[]));
    run.assert_exit(EXIT_DEVICE_LOST).assert_stderr_has("crash.vkfault").assert_stderr_has("ParticlePool");
    assert!(!run.stdout.contains("vkfault"));
    assert_eq!(sandbox.temporary_files(), [""; 0]);
}

#[test]
fn a_healthy_run_leaves_no_file() {
    for driver in Driver::ALL {
        let sandbox = Sandbox::new();
        let run = sandbox.run(&driver.testapp("fault").captured(&[]));
        run.assert_exit(0);
        assert!(!run.stderr.to_lowercase().contains(NO_LAYER));
        assert_eq!(sandbox.files(), [""; 0]);
        assert_eq!(sandbox.temporary_files(), [""; 0]);
    }
}

#[test]
fn says_when_no_process_loaded_the_layer() {
    let sandbox = Sandbox::new();
    let run = sandbox.run(&Program::new("true").captured(&[]));
    run.assert_exit(0);
    assert!(run.stderr.to_lowercase().contains(NO_LAYER));
    assert_eq!(sandbox.files(), [""; 0]);
}

#[test]
fn leaves_the_standard_streams_alone() {
    let program =
        Program::shell("cat; echo err >&2").captured(&[]).started_by(Program::shell(r#"echo in | "$@""#));
    let run = Sandbox::new().run(&program);
    run.assert_exit(0);
    assert_eq!(run.stdout, "in\n");
    assert!(run.stderr.lines().any(|line| line == "err"));
}

#[test]
fn never_overwrites_a_file() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("crash.vkfault"), "precious").unwrap();
    for bug in ["freed", "hang"] {
        sandbox
            .run(&Driver::Radv.testapp(&format!("fault bug={bug}")).captured(&[]))
            .assert_exit(EXIT_DEVICE_LOST);
    }
    assert_eq!(sandbox.files(), ["crash-2.vkfault", "crash-3.vkfault", "crash.vkfault"]);
    assert_eq!(fs::read(sandbox.path("crash.vkfault")).unwrap(), b"precious");
    sandbox.report("crash-2.vkfault").assert_verdict("use_after_free");
    sandbox.report("crash-3.vkfault").assert_verdict("hang");
}

#[test]
fn numbers_a_chosen_path_too() {
    let sandbox = Sandbox::new();
    for expected in ["my game.vkfault", "my game-2.vkfault"] {
        sandbox.run(&faulting_program().captured(&["-o", "my game.vkfault"])).assert_stderr_has(expected);
        assert_blames_the_freed_pool(&sandbox.report(expected));
    }
}

#[test]
fn writes_one_dump_for_each_lost_device() {
    let sandbox = Sandbox::new();
    sandbox.run(&Driver::Radv.testapp("recreate bug=freed").captured(&[])).assert_exit(0);
    assert_eq!(sandbox.files(), ["crash-2.vkfault", "crash.vkfault"]);
    assert_blames_the_freed_pool(&sandbox.report("crash.vkfault"));
    sandbox.report("crash-2.vkfault").assert_verdict("hang");
}

#[test]
fn writes_the_dump_while_the_program_carries_on() {
    let sandbox = Sandbox::new();
    let mut running = sandbox.start(&Driver::Radv.testapp("carry-on bug=freed").captured(&[]));
    running.wait_until("the dump was announced", |running| running.stderr().contains("crash.vkfault"));
    assert_blames_the_freed_pool(&sandbox.only_report());
    assert!(running.is_running() && !running.stdout().contains("device lost"));
    running.finish().assert_exit(EXIT_DEVICE_LOST);
    assert_eq!(sandbox.files(), ["crash.vkfault"]);
}

#[test]
fn keeps_the_crash_when_the_program_aborts_at_once() {
    let sandbox = Sandbox::new();
    sandbox.run(&Driver::Radv.testapp("abort bug=freed").captured(&[])).assert_exit(128 + libc::SIGABRT);
    let report = sandbox.only_report();
    assert_eq!(report["trigger"], "device_lost");
    assert_blames_the_freed_pool(&report);
}

#[test]
fn follows_a_game_whose_launcher_exits_first() {
    // The game starts only once the launcher has gone and been reaped.
    let launcher =
        Program::shell(r#"(while kill -0 $$ 2>/dev/null; do sleep 0.05; done; sleep 0.3; exec "$@") &"#);
    let sandbox = Sandbox::new();
    sandbox.run(&faulting_program().started_by(launcher).captured(&[])).assert_exit(0);
    assert_blames_the_freed_pool(&sandbox.only_report());
}

#[test]
fn follows_children_that_run_elsewhere_and_at_once() {
    let launcher = Program::shell(r#"cd "$HOME"; "$@" & "$@"; wait"#);
    let sandbox = Sandbox::new();
    sandbox.run(&faulting_program().started_by(launcher).captured(&[])).assert_exit(0);
    assert_eq!(sandbox.files(), ["crash-2.vkfault", "crash.vkfault"]);
    for dump in sandbox.files() {
        assert_blames_the_freed_pool(&sandbox.report(&dump));
    }
}

fn program_that_traps_signals() -> Program {
    Program::shell("trap 'exit 42' HUP INT TERM; echo ready; while :; do sleep 0.05; done").captured(&[])
}

#[test]
fn forwards_signals() {
    for signal in [libc::SIGHUP, libc::SIGINT, libc::SIGTERM] {
        let sandbox = Sandbox::new();
        let mut running = sandbox.start(&program_that_traps_signals());
        running.wait_until("the trap was set", |running| running.stdout().contains("ready"));
        running.signal(signal);
        running.finish().assert_exit(42);
    }
}

#[test]
fn survives_ctrl_c() {
    let sandbox = Sandbox::new();
    let mut running = sandbox.start(&program_that_traps_signals());
    running.wait_until("the trap was set", |running| running.stdout().contains("ready"));
    running.signal_group(libc::SIGINT);
    running.finish().assert_exit(42);
}

#[test]
fn exits_as_the_program_did() {
    for (script, code) in
        [("exit 0", 0), ("exit 7", 7), ("exit 255", 255), ("kill -TERM $$", 143), ("kill -KILL $$", 137)]
    {
        Sandbox::new().run(&Program::shell(script).captured(&[])).assert_exit(code);
    }
}

#[test]
fn exits_with_125_when_it_could_not_write_a_dump() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("file"), "").unwrap();
    let run = sandbox.run(&Program::shell("echo started").captured(&["-o", "file/crash.vkfault"]));
    run.assert_exit(125).assert_stderr_has("file");
    assert_eq!(run.stdout, "", "the program ran although its crash would have been lost");
}

#[test]
fn exits_with_126_when_the_program_cannot_be_run() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("notes.txt"), "").unwrap();
    sandbox.run(&Program::new("./notes.txt").captured(&[])).assert_exit(126).assert_stderr_has("notes.txt");
}

#[test]
fn exits_with_127_when_the_program_is_missing() {
    for name in ["./no-such-game", "no-such-game"] {
        Sandbox::new().run(&Program::new(name).captured(&[])).assert_exit(127).assert_stderr_has(name);
    }
}
