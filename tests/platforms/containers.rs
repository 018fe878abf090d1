//! Imitations of Steam's container and of Flatpak's sandbox.

use crate::support::{Driver, EXIT_DEVICE_LOST, Program, Report, Sandbox};
use crate::wine::Wine;
use crate::{assert_blames_the_freed_pool, built, captured, in_checkout, only_report, vkfault};

fn in_steam(program: &Program) -> Program {
    program.started_by(Program::new(in_checkout("tests/rig/like-pressure-vessel")))
}

#[track_caller]
fn assert_has_shader_code(report: &Report) {
    assert_eq!(report["suspects"][0]["locations"][0]["line"], 11);
}

#[test]
fn in_steams_container_a_loss_keeps_its_shader_code() {
    for private_home in ["", "1"] {
        let sandbox = Sandbox::new();
        let program = in_steam(&Driver::Radv.testapp("fault bug=freed")).env("PRIVATE_HOME", private_home);
        sandbox.run(&captured(&program, &[])).assert_exit(EXIT_DEVICE_LOST);
        let report = only_report(&sandbox);
        assert_blames_the_freed_pool(&report);
        assert_has_shader_code(&report);
    }
}

#[test]
fn in_steams_container_the_simulator_works_for_either_width() {
    let wine = Wine::new();
    for architecture in ["x86_64", "i686"] {
        let game = wine.exe("lavapipe", &built(&format!("windows/{architecture}/direct3d/d3d11.exe")));
        let dump = format!("{architecture}.vkfault");
        wine.run(&captured(&in_steam(&game), &["--simulate", "hang@Particles", "-o", &dump]));
        let report = wine.report(&dump);
        assert_eq!(report.assert_verdict("hang")["suspects"][0]["command"], "vkCmdDispatch");
    }
}

/// The recipe in docs/capturing.md: vkfault runs inside, and one folder is shared.
#[test]
fn inside_a_sandbox_like_flatpaks_the_dump_reaches_the_shared_folder() {
    let sandbox = Sandbox::new();
    let script = r#"exec bwrap --dev-bind / / --unshare-user --unshare-pid --proc /proc --new-session \
        --tmpfs /dev/shm --tmpfs /var/tmp --tmpfs /tmp --dir "$HOME" --dir "$TMPDIR" --bind "$PWD" "$PWD" \
        --unsetenv VKFAULT_JOURNAL_DIRS --unsetenv TMPDIR --setenv XDG_DATA_DIRS /app/share:/usr/share "$@""#;
    let inside = Driver::Radv.testapp("fault bug=freed").started_by(vkfault(&["capture", "--"]));
    sandbox.run(&inside.started_by(Program::shell(script))).assert_exit(EXIT_DEVICE_LOST);
    let report = only_report(&sandbox);
    assert_blames_the_freed_pool(&report);
    assert_has_shader_code(&report);
}

#[test]
fn once_enabled_a_program_in_steams_container_leaves_a_dump_unless_the_home_folder_is_hidden() {
    let sandbox = Sandbox::new();
    sandbox.run(&vkfault(&["enable"])).assert_exit(0);
    for private_home in ["", "1"] {
        let program = in_steam(&Driver::Radv.testapp("fault bug=freed")).env("PRIVATE_HOME", private_home);
        sandbox.run(&program).assert_exit(EXIT_DEVICE_LOST);
    }
    let [dump] = &sandbox.listed()[..] else { panic!("not one dump") };
    let report = sandbox.report(dump["path"].as_str().unwrap());
    assert_blames_the_freed_pool(&report);
    assert_has_shader_code(&report);
}

#[test]
fn once_enabled_a_direct3d_game_of_either_width_leaves_a_dump() {
    let wine = Wine::new();
    wine.run(&vkfault(&["enable", "--only", "D3D11.exe", "--simulate", "hang@Particles"])).assert_exit(0);
    for architecture in ["x86_64", "i686"] {
        let game = wine.exe("lavapipe", &built(&format!("windows/{architecture}/direct3d/d3d11.exe")));
        wine.run(&in_steam(&game).env("DXVK_DEBUG", "markers"));
    }
    let listed = wine.listed();
    assert_eq!(listed.len(), 2);
    assert!(listed.iter().all(|dump| dump["kind"] == "hang" && dump["command"] == "vkCmdDispatch"));
}
