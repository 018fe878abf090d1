//! Full and read-only file systems.

use super::{HEALTHY, Machine, let_act, results};
use crate::assert_blames_the_freed_pool;
use crate::support::{Driver, EXIT_DEVICE_LOST, Program};

const NO_SPACE: &str = "No space left on device";

fn fill(machine: &Machine, folder: &str) {
    machine.shell(&format!("! cat /dev/zero > {folder}/ballast"));
}

#[test]
fn a_full_or_read_only_output_folder_is_said_before_the_game_starts() {
    for (spoil, cause) in [
        ("! cat /dev/zero > ../disk/ballast", NO_SPACE),
        ("mount -o remount,bind,ro ../disk", "Read-only file system"),
    ] {
        let mut machine = Machine::new();
        machine.shell(spoil);
        let run = machine.run(&Driver::System.testapp("mischief").captured(&["-o", "../disk"]));
        run.assert_exit(125).assert_stderr_has("cannot write a dump to ../disk").assert_stderr_has(cause);
        assert_eq!(run.stdout, "");
        machine.assert_no_leftovers();
    }
}

#[test]
fn a_disk_that_fills_up_gets_no_part_of_a_dump() {
    let machine = Machine::new();
    let running =
        machine.ready(&Driver::Radv.testapp("mischief pause bug=freed").captured(&["-o", "../disk"]));
    fill(&machine, "../disk");
    running.finish().assert_exit(EXIT_DEVICE_LOST).assert_stderr_has(NO_SPACE);
    assert_eq!(machine.shell("ls -A ../disk"), "ballast");
    assert_blames_the_freed_pool(&machine.sandbox.report("../tmp/crash.vkfault"));
}

#[test]
fn a_full_disk_for_the_cache_and_the_spool_costs_nothing() {
    let machine = Machine::new();
    fill(&machine, "../disk");
    let disk = machine.shell("realpath ../disk");
    let program = Driver::Radv.testapp("fault bug=freed").env("TMPDIR", &disk).env("XDG_CACHE_HOME", &disk);
    let run = machine.run(&program.captured(&[]));
    run.assert_exit(EXIT_DEVICE_LOST).assert_stderr_has(&format!("{disk} is full"));
    let report = machine.sandbox.only_report();
    assert_blames_the_freed_pool(&report);
    assert!(!report["missing"].to_string().contains("stored"));
}

#[test]
fn a_spool_that_fills_up_costs_only_shaders() {
    let machine = Machine::new();
    let disk = machine.shell("realpath ../disk");
    let mut running = machine.ready(
        &Driver::Radv.testapp("mischief pause act=hoard bug=freed").env("TMPDIR", &disk).captured(&[]),
    );
    fill(&machine, "../disk");
    running.wait_until("it was told", |running| {
        running.stderr().contains("is full, so new shaders are not kept")
    });
    running.finish().assert_exit(EXIT_DEVICE_LOST);
    let report = machine.sandbox.only_report();
    assert_blames_the_freed_pool(&report);
    assert!(report["missing"].to_string().contains(NO_SPACE));
}

#[test]
fn full_shared_memory_sends_the_journals_elsewhere() {
    let mut machine = Machine::with_shared_memory("1m");
    let run = machine.run(&Driver::Radv.testapp("fault bug=freed").captured(&[]));
    run.assert_exit(EXIT_DEVICE_LOST).assert_stderr_has("/dev/shm is full");
    assert_blames_the_freed_pool(&machine.sandbox.only_report());
    machine.assert_no_leftovers();
}

#[test]
fn shared_memory_that_fills_up_before_the_device_leaves_the_game_unrecorded() {
    let mut machine = Machine::with_shared_memory("8m");
    let launcher = Program::shell(r#"cat /dev/zero > /dev/shm/ballast 2> /dev/null; exec "$@""#);
    let run = machine.run(&Driver::Lavapipe.testapp("mischief").started_by(launcher).captured(&[]));
    run.assert_exit(0).assert_stderr_has("runs unrecorded").assert_stderr_has(NO_SPACE);
    assert_eq!(results(&run.stdout), HEALTHY);
    machine.assert_no_leftovers();
}

#[test]
fn shared_memory_that_fills_up_under_a_journal_spares_the_game_and_the_crash() {
    for (driver, bug) in [(Driver::Lavapipe, "none"), (Driver::Radv, "freed")] {
        let machine = Machine::with_shared_memory("8m");
        let mut running =
            machine.ready(&driver.testapp(&format!("mischief pause act=churn bug={bug}")).captured(&[]));
        fill(&machine, "/dev/shm");
        let_act(&mut running);
        running.wait_until("it was told", |running| running.stderr().contains("/dev/shm is full"));
        let run = running.finish();
        if driver == Driver::Lavapipe {
            assert_eq!(results(&run.assert_exit(0).stdout), HEALTHY);
        } else {
            run.assert_exit(EXIT_DEVICE_LOST);
            let report = machine.sandbox.only_report();
            assert!(report.assert_verdict("use_after_free")["missing"].to_string().contains("was full"));
        }
    }
}

#[test]
fn a_crash_that_fits_nowhere_is_kept_with_the_command_that_saves_it() {
    let mut machine = Machine::new();
    // Every write of the agent's stops short. Its messages go through a pipe, which has no such limit.
    let launcher = Program::shell(r#"prlimit --pid $PPID --fsize=500 && exec "$@""#);
    let program = Driver::Radv.testapp("fault bug=freed").started_by(launcher).captured(&[]);
    let run = machine.run(&program.started_by(Program::shell(r#""$@" 2>&1 | cat"#)));
    run.assert_stdout_has("device lost").assert_stdout_has("File too large");
    assert_eq!(machine.sandbox.files(), [""; 0]);
    let command = run.stdout.split_once("`vkfault ").unwrap().1.split_once('`').unwrap().0;
    machine.run(&Program::vkfault(&[]).args(command.split(' '))).assert_exit(0);
    assert_blames_the_freed_pool(&machine.sandbox.only_report());
    machine.assert_no_leftovers();
}

#[test]
fn the_spool_is_bounded_and_keeps_the_shaders_of_the_crash() {
    let machine = Machine::new();
    // The guilty pipeline is older than the 100 MiB of shaders that come and go.
    let mut running =
        machine.ready(&Driver::Radv.testapp("mischief pause act=hoard bug=freed").captured(&[]));
    let_act(&mut running);
    assert_eq!(machine.shell("find /dev/shm/vkfault-*/spool/ -size 1024k | wc -l"), "65");
    let spooled = machine.shell("ls /dev/shm/vkfault-*/spool/");
    running.finish().assert_exit(EXIT_DEVICE_LOST);
    let report = machine.sandbox.only_report();
    assert_eq!(report["suspects"][0]["locations"][0]["file"], "emit.comp");
    assert!(spooled.contains(report["suspects"][0]["shaders"][0]["hash"].as_str().unwrap()));
}

#[test]
fn a_dump_names_the_shaders_that_the_spool_no_longer_has() {
    let machine = Machine::new();
    let running = machine.ready(&Driver::Radv.testapp("mischief pause bug=freed").captured(&[]));
    machine.shell("rm /dev/shm/vkfault-*/spool/*.spv");
    running.finish().assert_exit(EXIT_DEVICE_LOST);
    let report = machine.sandbox.only_report();
    let hash = report["suspects"][0]["shaders"][0]["hash"].as_str().unwrap();
    assert!(report["missing"].to_string().contains(&hash[..16]));
}

#[test]
fn a_destroyed_devices_shaders_leave_the_spool() {
    let machine = Machine::new();
    let launcher = Program::shell(r#""$@"; echo ready $$; cat"#);
    let mut running = machine.ready(&Driver::Radv.testapp("fault").started_by(launcher).captured(&[]));
    running.wait_until("they had gone", |_| !machine.shell("ls /dev/shm/vkfault-*/spool/").contains(".spv"));
}
