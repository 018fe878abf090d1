//! A killed agent, and `vkfault recover`.

use super::{HEALTHY, Machine, await_the_agent, let_act, results};
use crate::assert_blames_the_freed_pool;
use crate::support::{Driver, EXIT_DEVICE_LOST, Program, Running, Sandbox};

const NOTICE: &str = "`vkfault recover` saves it";
const NOTHING: &str = "no crash to recover";

fn recover(arguments: &[&str]) -> Program {
    Program::vkfault(&["recover"]).args(arguments)
}

fn another_capture() -> Program {
    Program::new("true").captured(&[])
}

/// Kills the agent once the program is ready. What is returned ends only after the program has.
fn orphaned(machine: &Machine, program: &Program) -> Running {
    let launcher = Program::shell(r#"echo $PPID > ../agent; exec "$@""#);
    let outliving = Program::shell(r#"{ "$@"; echo killed >&2; } | cat"#);
    let mut running = machine.ready(&program.started_by(launcher).captured(&[]).started_by(outliving));
    machine.shell("kill -KILL $(cat ../agent)");
    running.wait_until("the agent was dead", |running| running.stderr().contains("killed\n"));
    running
}

#[test]
fn a_game_outlives_its_agent_and_the_next_capture_clears_up() {
    let mut machine = Machine::new();
    let running = orphaned(&machine, &Driver::Lavapipe.testapp("mischief pause"));
    assert!(!machine.run(&another_capture()).stderr.contains(NOTICE));
    machine.run(&recover(&[])).assert_exit(0).assert_stderr_has("still running").assert_stderr_has(NOTHING);
    assert_eq!(machine.sessions().len(), 1);

    assert_eq!(results(&running.finish().stdout), HEALTHY);
    assert!(!machine.run(&another_capture()).stderr.contains(NOTICE));
    machine.assert_no_leftovers();
    assert_eq!(machine.sandbox.files(), [""; 0]);
}

#[test]
fn the_folders_name_stays_taken_while_a_descendant_would_look_for_layers_there() {
    let mut machine = Machine::new();
    let daemon = "trap '' INT; mkfifo ../end; cat ../end >/dev/null 2>&1 & echo $! $PPID > ../pids";
    let mut running = machine.start(&Program::shell(daemon).captured(&[]));
    running.wait_until("the wait was explained", |running| running.stderr().contains("still watching cat"));
    let end = |name: &str, cause: &str| {
        let wait = format!("while grep -qs . /proc/${name}/environ; do sleep 0.01; done");
        machine.shell(&format!("read daemon agent < ../pids; {cause}; {wait}"));
    };
    end("agent", "kill -INT $agent");

    machine.run(&another_capture()).assert_exit(0);
    assert_eq!(machine.shell("ls /dev/shm/vkfault-*"), "agent");
    assert_eq!(machine.sandbox.temporary_files(), [""; 0]);

    end("daemon", ": > ../end");
    machine.run(&another_capture()).assert_exit(0);
    machine.assert_no_leftovers();
}

#[test]
fn a_loss_after_the_agents_death_is_announced_and_recovered_once() {
    let mut machine = Machine::new();
    let running = orphaned(&machine, &Driver::Radv.testapp("mischief pause bug=freed"));
    running.finish().assert_stdout_has("device lost");
    let session = machine.sessions().remove(0);
    machine.run(&another_capture()).assert_exit(0).assert_stderr_has(NOTICE).assert_stderr_has(&session);

    machine.run(&recover(&["-o", "/dev/null/crash.vkfault"])).assert_exit(1).assert_stderr_has("/dev/null");
    machine.run(&recover(&[])).assert_exit(0).assert_stderr_has("wrote crash.vkfault");
    machine.assert_no_leftovers();
    machine.run(&recover(&[])).assert_exit(0).assert_stderr_has(NOTHING);
    let report = machine.sandbox.only_report();
    assert_blames_the_freed_pool(&report);
    assert_eq!((&report["trigger"], &report["process"]["name"]), (&"device_lost".into(), &"testapp".into()));
    assert_eq!(
        report["suspects"][0]["locations"],
        crate::report_on_radv("fault bug=freed")["suspects"][0]["locations"]
    );
}

#[test]
fn a_launcher_that_outlives_the_agent_still_gets_its_game_recorded() {
    let mut machine = Machine::new();
    let launcher = Program::shell(r#"echo ready $$; read line; "$@""#);
    let running = orphaned(&machine, &Driver::Radv.testapp("fault bug=freed").started_by(launcher));
    machine.run(&another_capture());
    running.finish().assert_stdout_has("device lost");
    machine.run(&recover(&[&machine.sessions()[0], "-o", "game.vkfault"])).assert_exit(0);
    assert_blames_the_freed_pool(&machine.sandbox.report("game.vkfault"));
    machine.assert_no_leftovers();
}

#[test]
fn the_loss_of_a_game_that_carries_on_is_recovered_at_once() {
    let mut machine = Machine::new();
    let launcher = Program::shell(r#"echo ready $$; read line; exec "$@""#);
    let mut running = orphaned(&machine, &Driver::Radv.testapp("carry-on bug=freed").started_by(launcher));
    running.send("");
    running.wait_until("it lost its device", |running| running.stdout().contains("carrying on"));
    machine.run(&recover(&[])).assert_exit(0).assert_stderr_has("still running");
    assert_blames_the_freed_pool(&machine.sandbox.only_report());
    running.finish().assert_stdout_has("device lost");
    machine.run(&recover(&[])).assert_stderr_has(NOTHING);
    machine.assert_no_leftovers();
}

#[test]
fn a_death_is_recovered_and_an_exit_is_not() {
    let mut machine = Machine::new();
    let mut running = orphaned(&machine, &Driver::System.testapp("hold"));
    running.send("exit");
    running.finish();
    machine.run(&recover(&[])).assert_exit(0).assert_stderr_has(NOTHING);

    let mut running = orphaned(&machine, &Driver::System.testapp("hold"));
    running.signal_program(libc::SIGSEGV);
    running.finish();
    // The pipe closes a moment before the kernel lets go of the journal.
    while machine.run(&recover(&[])).assert_exit(0).stderr.contains("still running") {}
    let report = machine.sandbox.only_report();
    assert_eq!(report["trigger"], "process_died");
    assert!(
        report["process"]["signal"].is_null() && report["missing"].to_string().contains("recovered later")
    );
    machine.assert_no_leftovers();
}

#[test]
fn a_running_capture_and_other_folders_are_left_alone() {
    let machine = Machine::new();
    let mut running = machine.ready(&Driver::Radv.testapp("mischief pause bug=freed").captured(&[]));
    await_the_agent(&machine.sandbox, &mut running);
    let session = machine.sessions().remove(0);
    machine.shell("mkdir -m 700 /dev/shm/vkfault-notes && touch /dev/shm/vkfault-notes/mine");
    for (folder, cause) in [
        (&*session, "still running"),
        ("/dev/shm/vkfault-notes", "not the session folder"),
        ("absent", "No such"),
    ] {
        machine.run(&recover(&[folder])).assert_exit(1).assert_stderr_has(cause);
    }
    machine.run(&recover(&[])).assert_exit(0).assert_stderr_has(NOTHING);
    machine.run(&another_capture());
    machine.shell("test -e /dev/shm/vkfault-notes/mine");
    running.finish().assert_exit(EXIT_DEVICE_LOST);
    assert_blames_the_freed_pool(&machine.sandbox.only_report());
}

#[test]
fn what_is_kept_without_an_agent_is_bounded() {
    let machine = Machine::new();
    let mut running = orphaned(&machine, &Driver::System.testapp("mischief pause act=hoard"));
    let_act(&mut running);
    assert_eq!(machine.shell("ls /dev/shm/vkfault-*/*.journal | wc -l"), "4");
    assert_eq!(machine.shell("find /dev/shm/vkfault-*/spool/ -size 1024k | wc -l"), "64");
    assert_eq!(results(&running.finish().stdout), HEALTHY);
}

#[test]
fn a_frozen_game_gets_a_dump_and_keeps_its_journal() {
    let mut machine = Machine::new();
    let mut running = orphaned(&machine, &Driver::System.testapp("stall on=timeline"));
    running.wait_until("the stall was recovered", |_| machine.run(&recover(&[])).stderr.contains("wrote"));
    let report = machine.sandbox.only_report();
    assert_eq!((&report["trigger"], &report["process"]["running"]), (&"watchdog".into(), &true.into()));
    machine.shell("ls /dev/shm/vkfault-*/*.journal");
    running.send("release");
    running.finish().assert_stdout_has("finished");
    machine.run(&recover(&[])).assert_stderr_has(NOTHING);
    machine.assert_no_leftovers();
}

#[test]
fn journals_outside_the_listed_folders_are_neither_read_nor_removed() {
    let machine = Machine::new();
    orphaned(&machine, &Driver::Radv.testapp("mischief pause bug=freed")).finish();
    let elsewhere = |program: Program| machine.run(&program.env("VKFAULT_JOURNAL_DIRS", "../disk"));
    assert!(!elsewhere(another_capture()).assert_exit(0).stderr.contains(NOTICE));
    elsewhere(recover(&[])).assert_exit(0).assert_stderr_has(NOTHING);
    // An empty list stands for the usual places. A capture looks only beside its own folder, in this /dev/shm.
    machine.run(&another_capture().env("VKFAULT_JOURNAL_DIRS", "")).assert_stderr_has(NOTICE);
}

#[test]
fn a_sandbox_shares_its_place_for_journals_with_nobody() {
    let neighbours =
        Program::shell(r#"ls -A "$VKFAULT_SESSION/.." | wc -l; echo ready $$; cat"#).captured(&[]);
    let (first, second) = (Sandbox::new(), Sandbox::new());
    let mut running = first.start(&neighbours);
    running.wait_until_ready();
    assert_eq!(second.run(&neighbours).stdout.lines().next(), Some("1"));
}
