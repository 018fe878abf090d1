//! `vkfault capture` as a process: its files, messages, signals and exit codes.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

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

fn mode(path: &Path) -> u32 {
    fs::metadata(path).unwrap().permissions().mode() & 0o777
}

#[test]
fn its_folders_are_private_and_go_with_it() {
    let script =
        r#"for f in "$VKFAULT_SESSION" "$VKFAULT_SESSION/spool"; do stat -Lc %a "$f"; realpath "$f"; done"#;
    let sandbox = Sandbox::new();
    let run = sandbox.run(&Program::shell(script).captured(&[]));
    let ["700", session, "700", spool] = run.stdout.lines().collect::<Vec<_>>()[..] else {
        panic!("not private")
    };
    assert!(!Path::new(session).exists() && !Path::new(spool).exists());
}

#[test]
fn a_folder_takes_private_dumps() {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("dumps")).unwrap();
    sandbox.run(&faulting_program().captured(&["-o", "dumps"])).assert_stderr_has("dumps/crash.vkfault");
    assert_eq!(mode(&sandbox.path("dumps/crash.vkfault")), 0o600);
}

#[test]
fn keeps_the_crash_when_the_output_folder_has_gone() {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("dumps")).unwrap();
    let program = faulting_program().started_by(Program::shell(r#"rmdir dumps; exec "$@""#));
    let run = sandbox.run(&program.captured(&["-o", "dumps/game.vkfault"]));
    run.assert_exit(EXIT_DEVICE_LOST).assert_stderr_has("cannot write dumps/game.vkfault");
    run.assert_stderr_has("/tmp/crash.vkfault");
    assert_blames_the_freed_pool(&sandbox.report("../tmp/crash.vkfault"));
}

#[test]
fn repairs_a_damaged_layer_in_the_cache() {
    let sandbox = Sandbox::new();
    sandbox.run(&Program::new("true").captured(&[]));
    let folder = fs::read_dir(sandbox.path("../cache/vkfault")).unwrap().next().unwrap().unwrap().path();
    assert_eq!(mode(&folder), 0o700);
    let library = folder.join("libvkfault.so");
    let sound = fs::read(&library).unwrap();
    let mut flipped = sound.clone();
    flipped[sound.len() / 2] ^= 1;
    for damaged in [flipped, sound[..4096].to_vec(), [&sound[..], b"more"].concat()] {
        fs::write(&library, damaged).unwrap();
        sandbox.run(&Program::new("true").captured(&[])).assert_exit(0);
        assert!(fs::read(&library).unwrap() == sound);
    }
}

#[test]
fn does_without_a_cache_that_is_unusable_or_shared() {
    for spoil in ["touch ../cache/vkfault", "mkdir -m 777 ../cache/vkfault"] {
        let sandbox = Sandbox::new();
        sandbox.run(&Program::shell(spoil)).assert_exit(0);
        sandbox.run(&faulting_program().captured(&[])).assert_exit(EXIT_DEVICE_LOST);
        assert_blames_the_freed_pool(&sandbox.only_report());
        assert_eq!(fs::read_dir(sandbox.path("../cache/vkfault")).map_or(0, Iterator::count), 0);
        assert_eq!(sandbox.temporary_files(), [""; 0]);
    }
}

#[test]
fn keeps_the_data_folders_that_the_program_would_have_had() {
    let print = Program::shell(r#"echo "$XDG_DATA_DIRS""#).captured(&[]);
    for (program, start) in [
        (print.clone(), "/usr/local/share:/usr/share:"),
        (print.clone().env("XDG_DATA_DIRS", ""), "/usr/local/share:/usr/share:"),
        (print.env("XDG_DATA_DIRS", "/opt/a:/opt/b"), "/opt/a:/opt/b:"),
    ] {
        assert!(Sandbox::new().run(&program).stdout.starts_with(start));
    }
}

#[test]
fn a_capture_inside_another_takes_over() {
    for driver in [Driver::Lavapipe, Driver::System] {
        let sandbox = Sandbox::new();
        let inner = driver.testapp("fault").captured(&["--simulate", "out-of-bounds@Particles"]);
        let outer = inner.captured(&["-o", "outer.vkfault", "--simulate", "hang"]);
        let run = sandbox.run(&outer.env("VK_LOADER_DEBUG", "layer"));
        run.assert_exit(EXIT_DEVICE_LOST);
        let inserted = run.stderr.lines().filter(|line| line.contains("Insert instance layer"));
        assert_eq!(inserted.filter(|line| line.contains("VK_LAYER_VKFAULT_capture")).count(), 1);
        sandbox.only_report().assert_verdict("out_of_bounds");
    }
}

#[test]
fn says_when_a_process_cannot_make_its_journal() {
    let limited = Driver::System.testapp("fault").started_by(Program::shell(r#"ulimit -f 2000; exec "$@""#));
    // Mesa's own cache would pass the limit.
    let run = Sandbox::new().run(&limited.env("MESA_SHADER_CACHE_DISABLE", "true").captured(&[]));
    run.assert_exit(0).assert_stderr_has("runs unrecorded").assert_stderr_has("File too large");
}

#[test]
fn the_program_inherits_the_same_signal_state() {
    let print = Program::new("grep").args(["^Sig[BI]", "/proc/self/status"]);
    let unusual = ["--ignore-signal=PIPE,CHLD,HUP,XFSZ", "--block-signal=TERM,USR2"];
    let states = [&[][..], &unusual].map(|options| {
        let state = |program: &Program| {
            let sandbox = Sandbox::new();
            sandbox.run(&program.started_by(Program::new("env").args(options))).assert_exit(0).stdout.clone()
        };
        let alone = state(&print);
        assert_eq!(state(&print.captured(&[])), alone);
        alone
    });
    assert_ne!(states[0], states[1]);
}

#[test]
fn a_terminals_ctrl_c_reaches_the_program_once() {
    // The agent is stopped until the program has handled the first, so a second could not merge with it.
    let terminal = r#"
import os, pty, signal, sys
agent, terminal = pty.fork()
if agent == 0:
    os.execv(sys.argv[1], sys.argv[1:])
seen = b""
def expect(word):
    global seen
    while word not in seen:
        seen += os.read(terminal, 4096)
expect(b"ready")
os.kill(agent, signal.SIGSTOP)
os.waitpid(agent, os.WUNTRACED)
os.write(terminal, b"\x03")
expect(b"interrupted")
os.kill(agent, signal.SIGCONT)
os.kill(agent, signal.SIGTERM)
expect(b"ended")
os.waitpid(agent, 0)
print(seen.count(b"interrupted"))
"#;
    let script =
        "trap 'echo interrupted' INT; trap 'echo ended; exit' TERM; echo ready; while :; do sleep 0.05; done";
    let program =
        Program::shell(script).captured(&[]).started_by(Program::new("python3").args(["-c", terminal]));
    assert_eq!(Sandbox::new().run(&program).stdout, "1\n");
}

#[test]
fn names_a_lingering_daemon_and_can_be_stopped() {
    let sandbox = Sandbox::new();
    let mut running = sandbox.start(&Program::shell("trap '' INT; sleep 1000 & exit 5").captured(&[]));
    running.wait_until("the wait was explained", |running| running.stderr().contains("still watching sleep"));
    running.signal(libc::SIGINT);
    running.finish().assert_exit(5);
}

#[test]
fn a_wrong_call_starts_nothing() {
    for options in [
        ["--journal-size", "1"],
        ["--journal-size", "5000"],
        ["--markers", "all"],
        ["--simulate", "x"],
        ["--watchdog", "-1"],
        ["--watchdog", "nan"],
        ["--watchdog", "1e99"],
        ["--watchdog", "5s"],
    ] {
        let run = Sandbox::new().run(&Program::shell("echo started").captured(&options));
        run.assert_exit(2).assert_stderr_has(options[0]);
        assert_eq!(run.stdout, "");
    }
}

#[test]
fn the_smallest_journal_holds_a_small_crash() {
    assert_blames_the_freed_pool(&crate::report_on(&faulting_program(), &["--journal-size", "2"]));
}

#[test]
fn sigusr1_dumps_each_live_device_and_spares_the_program() {
    for driver in Driver::LAVAPIPES {
        let sandbox = Sandbox::new();
        let mut running = sandbox.start(&driver.testapp("hold devices=2").captured(&[]));
        running.wait_until_ready();
        running.signal(libc::SIGUSR1);
        running.wait_until("both were dumped", |running| running.stderr().contains("crash-2.vkfault"));
        running.finish().assert_exit(0);
        assert_eq!(sandbox.files(), ["crash-2.vkfault", "crash.vkfault"]);
        for dump in sandbox.files() {
            let report = sandbox.report(&dump);
            assert_eq!(report.assert_verdict("unknown")["trigger"], "requested");
            assert_eq!(report["process"]["running"], true);
        }
    }
}

#[test]
fn a_missing_output_folder_is_made() {
    for (output, dump) in
        [("dumps/", "dumps/crash.vkfault"), ("dumps/a/game.vkfault", "dumps/a/game.vkfault")]
    {
        let sandbox = Sandbox::new();
        sandbox.run(&faulting_program().captured(&["-o", output])).assert_exit(EXIT_DEVICE_LOST);
        assert_blames_the_freed_pool(&sandbox.report(dump));
        assert_eq!(mode(&sandbox.path("dumps")), 0o700);
    }
    Sandbox::new().run(&Program::vkfault(&["recover", "-o", "dumps/"])).assert_exit(0);
}

#[test]
fn the_cache_keeps_the_latest_layers_and_those_in_use() {
    let sandbox = Sandbox::new();
    let fill =
        "mkdir -m 700 ../cache/vkfault && cd ../cache/vkfault && mkdir notes && touch -d 1990-01-01 notes &&
        for n in 1 2 3 4 5 6; do mkdir layer-old$n && touch -d 200$n-01-01 layer-old$n; done";
    sandbox.run(&Program::shell(fill)).assert_exit(0);
    let using_the_oldest = Program::new("flock").args(["--shared", "../cache/vkfault/layer-old1"]);
    sandbox.run(&Program::new("true").captured(&[]).started_by(using_the_oldest)).assert_exit(0);
    let left = sandbox
        .run(&Program::shell("cd ../cache/vkfault; ls */libvkfault.so | wc -l; echo layer-old* notes*"));
    assert_eq!(left.stdout, "1\nlayer-old1 layer-old4 layer-old5 layer-old6 notes\n");
    let take_its_own = r#"flock -n "$(dirname ../cache/vkfault/*/libvkfault.so)" true"#;
    sandbox.run(&Program::shell(take_its_own).captured(&[])).assert_exit(1);
}

#[test]
fn a_spool_goes_once_a_restart_has_taken_its_journals() {
    let sandbox = Sandbox::new();
    let copy_spool =
        r#"for name in earlier hidden; do cp -a "$VKFAULT_SESSION/spool/" ../tmp/vkfault-spool-$name; done"#;
    sandbox.run(&Program::shell(copy_spool).captured(&[])).assert_exit(0);
    sandbox.run(&Program::shell("touch -d 2000-01-01 ../tmp/vkfault-spool-earlier")).assert_exit(0);
    sandbox.run(&Program::new("true").captured(&[])).assert_exit(0);
    assert_eq!(sandbox.temporary_files(), ["vkfault-spool-hidden"]);
}

#[test]
fn the_advice_for_driver_diagnostics_says_that_radv_needs_umr() {
    let report = crate::report_on_radv("fault bug=freed");
    let mut steps =
        report["verdict"]["next_steps"].as_array().unwrap().iter().map(|step| step.as_str().unwrap());
    assert!(steps.find(|step| step.contains("--driver-diagnostics")).unwrap().contains("umr"));
}
