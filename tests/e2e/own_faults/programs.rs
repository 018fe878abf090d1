//! Programs that spoil the journal, fork, exec, are 32-bit, or are captured side by side.

use std::fs;

use super::{HEALTHY, await_the_agent, let_act, results};
use crate::support::{Driver, EXIT_DEVICE_LOST, Program, Running, Sandbox};
use crate::{assert_blames_the_freed_pool, report_on_radv};

/// Runs `mischief` up to the end of its act, which the agent then sees.
fn after_act(sandbox: &Sandbox, driver: Driver, arguments: &str) -> Running {
    let program = driver.testapp(&format!("mischief pause {arguments}"));
    let mut running = sandbox.start(&program.captured(&["--journal-size", "2"]));
    running.wait_until_ready();
    await_the_agent(sandbox, &mut running);
    let_act(&mut running);
    running
}

#[test]
fn scribbling_over_the_journal_harms_only_the_dump() {
    for act in ["scribble", "zero"] {
        for (driver, bug) in [(Driver::Lavapipe, "none"), (Driver::System, "none"), (Driver::Radv, "freed")] {
            let sandbox = Sandbox::new();
            let mut running = after_act(&sandbox, driver, &format!("act={act} bug={bug}"));
            running.wait_until("it was told", |running| running.stderr().contains("overwrote the journal"));
            let run = running.finish();
            if driver == Driver::Radv {
                run.assert_exit(EXIT_DEVICE_LOST);
                let report = sandbox.only_report();
                assert_eq!(report["trigger"], "device_lost");
                assert!(report["missing"].to_string().contains("overwrote"));
                assert_eq!(report.addresses()[0]["type"], "write_invalid");
            } else {
                assert_eq!(results(&run.assert_exit(0).stdout), HEALTHY);
                assert_eq!(sandbox.files(), [""; 0]);
            }
        }
    }
}

#[test]
fn a_program_cannot_truncate_the_journal() {
    let as_a_user = Program::new("unshare").args(["--map-user=1000", "--map-group=1000"]);
    let run = |sandbox: &Sandbox, program: Program| {
        let run = sandbox.run(&program.captured(&[]).started_by(as_a_user.clone()));
        run.assert_stderr_has("truncating: Err(PermissionDenied)");
        run
    };
    let sandbox = Sandbox::new();
    assert_eq!(results(&run(&sandbox, Driver::Lavapipe.testapp("mischief act=truncate")).stdout), HEALTHY);
    run(&sandbox, Driver::Radv.testapp("mischief act=truncate bug=freed")).assert_exit(EXIT_DEVICE_LOST);
    assert_blames_the_freed_pool(&sandbox.only_report());
}

#[test]
fn a_journal_that_was_truncated_by_force_is_named_as_the_cause() {
    let sandbox = Sandbox::new();
    let mut running =
        sandbox.start(&Driver::Lavapipe.testapp("mischief pause act=force-truncate").captured(&[]));
    running.wait_until_ready();
    await_the_agent(&sandbox, &mut running);
    running.finish().assert_exit(128 + libc::SIGBUS).assert_stderr_has("truncated the journal");
    assert_eq!(sandbox.only_report()["trigger"], "process_died");
}

#[test]
fn a_loss_after_a_fork_or_an_exec_is_captured() {
    for act in ["fork", "exec"] {
        assert_blames_the_freed_pool(&report_on_radv(&format!("mischief act={act} bug=freed")));
    }
}

#[test]
fn a_fork_and_an_exec_give_the_same_output() {
    for driver in Driver::LAVAPIPES {
        for (act, sign) in [("fork", "outlived its parent"), ("exec", "finished")] {
            let sandbox = Sandbox::new();
            let program = driver.testapp(&format!("mischief act={act}"));
            let alone = sandbox.run(&program.started_by(Program::shell(r#""$@" | cat"#)));
            let captured = sandbox.run(&program.captured(&[]));
            assert_eq!(captured.assert_exit(0).assert_stdout_has(sign).stdout, alone.stdout);
            assert_eq!(sandbox.files(), [""; 0]);
        }
    }
}

fn sandbox_with_a_32_bit_program() -> Sandbox {
    let sandbox = Sandbox::new();
    let source =
        "#include <stdio.h>\nint main(void) { getchar(); printf(\"%zu bits\\n\", 8 * sizeof(long)); }";
    fs::write(sandbox.path("../old.c"), source).unwrap();
    sandbox.run(&Program::new("gcc").args(["-m32", "../old.c", "-o", "../old-game"])).assert_exit(0);
    sandbox
}

const WARNING: &str = "old-game is a 32-bit program";

#[test]
fn a_32_bit_program_runs_and_earns_a_warning_however_short_its_life() {
    let run = sandbox_with_a_32_bit_program().run(&Program::new("../old-game").captured(&[]));
    assert_eq!(run.assert_exit(0).assert_stderr_has(WARNING).stdout, "32 bits\n");
}

#[test]
fn a_32_bit_descendant_earns_one_warning_beside_a_captured_game() {
    let sandbox = sandbox_with_a_32_bit_program();
    let launcher = Program::shell(r#""$@"; (../old-game | ../old-game; true)"#);
    let mut running =
        sandbox.start(&Driver::Radv.testapp("fault bug=freed").started_by(launcher).captured(&[]));
    running.wait_until("it was told", |running| running.stderr().contains(WARNING));
    let run = running.finish();
    assert_eq!(run.assert_exit(0).assert_stdout_has("32 bits").stderr.matches("32-bit").count(), 1);
    assert_blames_the_freed_pool(&sandbox.only_report());
}

#[test]
fn two_captures_share_an_output_folder_and_an_empty_cache() {
    let sandbox = Sandbox::new();
    let programs =
        ["freed", "hang"].map(|bug| Driver::Radv.testapp(&format!("mischief pause bug={bug}")).captured(&[]));
    let mut both = programs.map(|program| sandbox.start(&program));
    both.iter_mut().for_each(|running| _ = running.wait_until_ready());
    both.iter_mut().for_each(|running| running.send("\n"));
    for (running, verdict) in both.into_iter().zip(["use_after_free", "hang"]) {
        let run = running.finish();
        let said = run.assert_exit(EXIT_DEVICE_LOST).stderr.split_once("wrote ").unwrap().1;
        sandbox.report(said.lines().next().unwrap()).assert_verdict(verdict);
    }
    assert_eq!(sandbox.files(), ["crash-2.vkfault", "crash.vkfault"]);
    assert_eq!(sandbox.temporary_files(), [""; 0]);
}

#[test]
fn a_program_that_opens_the_driver_itself_is_told_so_and_no_other_is() {
    let sandbox = Sandbox::new();
    let source = r#"#include <dlfcn.h>
        #include <stdio.h>
        #include <unistd.h>
        int main(int count, char **libraries) {
            for (int i = 1; i < count; i++) if (!dlopen(libraries[i], RTLD_NOW)) return 1;
            sleep(1);
            return getchar() != EOF;
        }"#;
    fs::write(sandbox.path("../open.c"), source).unwrap();
    sandbox.run(&Program::new("gcc").args(["../open.c", "-o", "../open"])).assert_exit(0);
    let opening = |libraries: &[&str]| Program::new("../open").args(libraries).captured(&[]);

    let mut running = sandbox.start(&opening(&["libvulkan_lvp.so"]));
    running.wait_until("it was told", |running| {
        running.stderr().contains("libvulkan_lvp.so with no Vulkan loader")
    });
    assert!(!running.finish().assert_exit(0).stderr.contains("Likely reasons"));

    let run = sandbox.run(&opening(&["libvulkan.so.1", "libvulkan_lvp.so"]));
    assert!(!run.assert_exit(0).assert_stderr_has("Likely reasons").stderr.contains("with no Vulkan loader"));
}
