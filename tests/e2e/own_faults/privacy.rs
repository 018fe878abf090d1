//! What vkfault makes is its user's alone, and what is another's is not trusted.

use std::fs;
use std::os::unix::fs::symlink;

use super::Machine;
use crate::assert_blames_the_freed_pool;
use crate::support::{Driver, EXIT_DEVICE_LOST, Program, Sandbox};

/// Commands that put a folder in another user's reach, each with vkfault's objection.
fn ways_to_share() -> Vec<(&'static str, &'static str)> {
    let mut ways = vec![("chmod 777", "another user can write to it")];
    // SAFETY: it takes no arguments. Only root can give a folder away.
    ways.extend((unsafe { libc::geteuid() } == 0).then_some(("chown 1", "belongs to another user")));
    ways
}

#[test]
fn every_file_is_private_whatever_the_umask_and_the_program_keeps_its_own() {
    let machine = Machine::new();
    let game = Driver::Radv.testapp("mischief pause bug=freed").env("MESA_SHADER_CACHE_DISABLE", "true");
    let program = game.started_by(Program::shell(r#"umask; exec "$@""#)).captured(&[]);
    let running = machine.ready(&program.started_by(Program::shell(r#"umask 0; exec "$@""#)));
    let everything = "find . ../tmp ../cache /dev/shm -mindepth 1 ! -type l";
    let all = machine.shell(everything);
    assert!([".journal", ".spv", "libvkfault.so", ".json"].iter().all(|name| all.contains(name)));
    assert_eq!(machine.shell(&format!("{everything} -perm /077")), "");
    running.finish().assert_exit(EXIT_DEVICE_LOST).assert_stdout_has("0000\n");
    assert_eq!(machine.shell("stat -c %a crash.vkfault"), "600");
}

#[test]
fn a_link_in_place_of_the_cached_layer_is_replaced_and_not_followed() {
    let sandbox = Sandbox::new();
    let found = sandbox.run(&Program::shell("ls ../cache/vkfault/*/libvkfault.so").captured(&[]));
    let (library, elsewhere) = (sandbox.path(found.stdout.trim()), sandbox.path("../elsewhere.so"));
    // Even the right bytes could change between the check and the load.
    fs::rename(&library, &elsewhere).unwrap();
    symlink(&elsewhere, &library).unwrap();
    sandbox.run(&Driver::Radv.testapp("fault bug=freed").captured(&[])).assert_exit(EXIT_DEVICE_LOST);
    assert!(library.symlink_metadata().unwrap().is_file() && elsewhere.is_file());
    assert_blames_the_freed_pool(&sandbox.only_report());
}

#[test]
fn a_cache_in_another_users_reach_is_not_used() {
    let manifest = Program::shell(r#"cat "$VKFAULT_SESSION"/layers/vulkan/*/*.json"#).captured(&[]);
    for (share, _) in ways_to_share() {
        for folder in ["../cache", "../cache/vkfault", "../cache/vkfault/layer-*"] {
            let sandbox = Sandbox::new();
            sandbox.run(&manifest).assert_stdout_has("/cache/");
            sandbox.run(&Program::shell(&format!("{share} {folder}"))).assert_exit(0);
            sandbox.run(&manifest).assert_exit(0).assert_stdout_has("/vkfault-spool-");
        }
    }
}

#[test]
fn a_session_folder_in_another_users_reach_is_neither_written_nor_recovered() {
    for (share, objection) in ways_to_share() {
        let sandbox = Sandbox::new();
        let launcher = Program::shell(&format!(r#"{share} "$VKFAULT_SESSION" && exec "$@""#));
        let run = sandbox.run(&Driver::Radv.testapp("fault bug=freed").started_by(launcher).captured(&[]));
        run.assert_exit(EXIT_DEVICE_LOST).assert_stderr_has("no process loaded");

        sandbox
            .run(&Program::shell(&format!("mkdir left && touch left/agent && {share} left")))
            .assert_exit(0);
        sandbox.run(&Program::vkfault(&["recover", "left"])).assert_exit(1).assert_stderr_has(objection);
        assert_eq!(sandbox.files(), ["left"]);
    }
}
