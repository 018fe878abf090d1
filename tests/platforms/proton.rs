//! Direct3D programs on Wine, captured from Linux.

use std::fs;

use serde_json::json;

use crate::support::{Program, Report, Sandbox};
use crate::wine::{Wine, windows_path};
use crate::{built, captured, dumps, messages, only_report};

/// The rig hangs the dispatch or the draw that has this count.
const CUE: (&str, &str) = ("RIG_HANG_COUNT", "777");

fn d3d11(wine: &Wine, driver: &str, architecture: &str) -> Program {
    wine.exe(driver, &built(&format!("windows/{architecture}/direct3d/d3d11.exe")))
}

/// vkfault must have nothing to say but that it wrote the dump, and the verdict.
#[track_caller]
fn crash(wine: &Wine, program: &Program, options: &[&str]) -> Report {
    let _ = fs::remove_file(wine.path("crash.vkfault"));
    let run = wine.run(&captured(program, options));
    let said = messages(&run.stderr);
    assert!(said.len() == 2 && said[0].ends_with("wrote crash.vkfault"), "needless messages: {said:?}");
    only_report(wine)
}

#[track_caller]
fn assert_blames(report: &Report, command: &str, label: &str) {
    let suspect = &report["suspects"][0];
    let labels = suspect["labels"].as_array().expect("no suspect");
    assert_eq!(suspect["command"], command);
    assert!(labels.windows(2).any(|pair| pair == [json!("Frame"), json!(label)]), "wrong labels: {labels:?}");
}

#[test]
fn a_d3d11_program_of_either_width_gets_its_labels_and_names() {
    let wine = Wine::new();
    for architecture in ["x86_64", "i686"] {
        let report = crash(&wine, &d3d11(&wine, "radv", architecture).env(CUE.0, CUE.1), &[]);
        assert_blames(report.assert_verdict("hang"), "vkCmdDispatch", "Particles");
        let (process, application) = (&report["process"], &report["application"]);
        assert_eq!(
            json!([process["name"], process["wine"], application["translator"]]),
            json!(["d3d11.exe", true, "DXVK"])
        );
        let bound = report["suspects"][0]["bindings"][0]["resource"]["name"].as_str().unwrap();
        assert!(bound.starts_with("ParticlePool"), "{bound}");
    }
}

#[test]
fn a_shader_has_the_name_under_which_dxvk_dumps_it() {
    let wine = Wine::new();
    let program = d3d11(&wine, "radv", "x86_64").env("DXVK_SHADER_DUMP_PATH", windows_path(&wine.path(".")));
    crash(&wine, &program.env(CUE.0, CUE.1), &[]);
    let files = wine.files();
    let dumped =
        files.iter().find_map(|file| file.strip_suffix(".spv").filter(|name| name.starts_with("CS_")));
    wine.run(&crate::vkfault(&["analyze", "crash.vkfault"]))
        .assert_stdout_has(dumped.expect("DXVK dumped no compute shader"))
        .assert_stdout_has("d3d11.exe on DXVK 2.")
        .assert_stdout_has("d3d11.exe under Wine");
}

#[test]
fn a_draw_is_named_with_its_render_target() {
    let wine = Wine::new();
    let report = crash(&wine, &d3d11(&wine, "radv", "x86_64").args(["draw"]).env(CUE.0, CUE.1), &[]);
    assert_blames(&report, "vkCmdDraw", "Sky");
    let target = report["suspects"][0]["attachments"][0]["resource"]["name"].as_str().unwrap();
    assert!(target.starts_with("SceneColor"), "{target}");
}

#[test]
fn the_translators_switches_join_the_users_own_unless_refused() {
    let seen = |own: [&str; 2], options: &[&str]| {
        let program = Program::shell("echo \"$DXVK_DEBUG;$VKD3D_CONFIG\"");
        let program = program.env("DXVK_DEBUG", own[0]).env("VKD3D_CONFIG", own[1]);
        Sandbox::new().run(&captured(&program, options)).stdout
    };
    assert_eq!(seen(["", ""], &[]), "markers;debug_utils\n");
    assert_eq!(seen(["validation", "dxr"], &[]), "validation;dxr,debug_utils\n");
    assert_eq!(seen(["", "dxr"], &["--no-translator-names"]), ";dxr\n");
}

#[test]
fn a_d3d12_program_on_vkd3d_gets_its_command() {
    let wine = Wine::new();
    let program = wine
        .exe("radv", &built("windows/x86_64/direct3d/d3d12.exe"))
        .env("WINE_D3D_CONFIG", "renderer=vulkan")
        .env("WINEDLLOVERRIDES", "dxgi=b;mscoree,mshtml=");
    let report = crash(&wine, &program.env(CUE.0, CUE.1), &[]);
    report.assert_verdict("hang");
    assert_eq!(report["application"]["translator"], "vkd3d");
    assert_eq!(report["suspects"][0]["argument_summary"], "777, 1, 1");
}

#[test]
fn a_simulated_fault_draws_no_false_warning_through_debians_wine_or_new_wow64() {
    let wine = Wine::new();
    let through_the_32_bit_loader =
        wine.command("lavapipe", "wine").args([built("windows/x86_64/direct3d/d3d11.exe")]);
    for program in [through_the_32_bit_loader, d3d11(&wine, "lavapipe", "i686").env("NEW_WOW64", "1")] {
        assert_blames(
            &crash(&wine, &program, &["--simulate", "hang@Particles"]),
            "vkCmdDispatch",
            "Particles",
        );
        wine.stop();
    }
}

#[test]
fn a_build_without_the_32_bit_layer_warns_of_32_bit_games_alone() {
    let wine = Wine::new();
    let warnings = |architecture: &str| {
        let exe = built(&format!("windows/{architecture}/direct3d/d3d11.exe"));
        let run = wine.run(&wine.command("lavapipe", "wine").args([exe]).captured(&[]));
        let said = messages(&run.assert_exit(0).stderr);
        Vec::from_iter(said.iter().filter_map(|line| Some(line.split_once(" is a 32-bit")?.0.to_owned())))
    };
    assert_eq!(warnings("x86_64"), [""; 0]);
    assert_eq!(warnings("i686"), ["d3d11.exe"]);
}

#[test]
fn a_launcher_is_followed_and_a_lasting_server_is_not_waited_for() {
    let wine = Wine::new();
    let script = "wineserver -p; exec wine64 \"$@\"";
    let program = wine
        .command("radv", "sh")
        .args(["-c", script, "sh"])
        .args([built("windows/x86_64/launcher.exe")])
        .args([windows_path(&built("windows/x86_64/direct3d/d3d11.exe"))]);
    wine.run(&captured(&program.env(CUE.0, CUE.1), &[])).assert_exit(7);
    assert_blames(&only_report(&wine), "vkCmdDispatch", "Particles");
}

#[test]
fn an_access_violation_gives_a_dump() {
    let wine = Wine::new();
    let report = crash(&wine, &d3d11(&wine, "radv", "x86_64").env("D3D11_END", "crash"), &[]);
    report.assert_verdict("process_crash");
    assert_eq!(report["process"]["exception"], "an access violation (0xc0000005)");
}

#[test]
fn a_game_that_ends_or_is_told_to_leaves_no_dump() {
    let wine = Wine::new();
    let game = d3d11(&wine, "lavapipe", "x86_64");
    let healthy = wine.run(&captured(&game, &[]));
    healthy.assert_exit(0).assert_stdout_has("done, pool[5] = 5");
    assert_eq!(messages(&healthy.stderr), [""; 0]);
    for order in ["wine64 taskkill /f /im d3d11.exe", "wineserver -k"] {
        let mut running = wine.start(&captured(&game.clone().env("D3D11_END", "wait"), &[]));
        running.wait_until("its last frame", |running| running.stdout().contains("done"));
        wine.run(&wine.command("lavapipe", "sh").args(["-c", order])).assert_exit(0);
        running.finish();
        assert_eq!(dumps(&wine), [""; 0], "after {order}");
    }
}
