//! Programs that we did not write, on both lavapipes: unchanged by capture, and explained after a simulated loss.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use serde_json::{Value, json};

use crate::support::{Driver, Program, Report, Sandbox, Xvfb};
use crate::transparency::assert_same_output;
use crate::validation::assert_same_messages;
use crate::{GUILTY_LABELS, GUILTY_PIPELINE};

/// Checks the output and the validation messages, and gives the output.
#[track_caller]
fn assert_unchanged(driver: Driver, program: &Program) -> String {
    assert_same_messages(driver, program.clone());
    let sandbox = Sandbox::new();
    let output = assert_same_output(&sandbox, program, &[]);
    assert_eq!(sandbox.files(), [""; 0]);
    output
}

/// Each program has its own way of ending after a loss, so this ignores how it did.
#[track_caller]
fn simulate(program: &Program, simulation: &str) -> Report {
    let sandbox = Sandbox::new();
    sandbox.run(&program.captured(&["--simulate", simulation]));
    let report = sandbox.only_report();
    assert_eq!(report["simulated"], true);
    report
}

/// The first suspect's command, and the stages of its shaders.
fn work(report: &Report) -> Value {
    let suspect = &report["suspects"][0];
    let stages: Vec<_> =
        suspect["shaders"].as_array().unwrap().iter().map(|shader| &shader["stage"]).collect();
    json!([suspect["command"], stages])
}

#[track_caller]
fn assert_blames_the_cube(program: &Program) {
    let report = simulate(program, "hang");
    assert_eq!(work(report.assert_verdict("hang")), json!(["vkCmdDraw", ["vertex", "fragment"]]));
    assert_eq!(report["suspects"][0]["argument_summary"], "36, 1, 0, 0");
}

fn cube(driver: Driver, screen: &Xvfb) -> Program {
    driver.tool("vkcube").args(["--c", "20"]).env("DISPLAY", &screen.display)
}

#[test]
fn vkcube() {
    let screen = Xvfb::start();
    for driver in Driver::LAVAPIPES {
        assert_unchanged(driver, &cube(driver, &screen));
        assert_blames_the_cube(&cube(driver, &screen));
    }
}

/// The loader lists every implicit layer, vkfault's too. A heap's usage and budget change from run to run.
fn comparable_lines(text: &str) -> Vec<&str> {
    let (before, rest) = text.split_once("\nLayers: count").expect("no list of layers");
    let (_, devices) = rest.split_once("Device Properties and Extensions:").expect("no devices");
    let is_steady = |line: &&str| !matches!(line.split_whitespace().next(), Some("usage" | "budget"));
    before.lines().chain(devices.lines()).filter(is_steady).collect()
}

#[test]
fn vulkaninfo_prints_the_same_on_every_driver() {
    let sandbox = Sandbox::new();
    for driver in Driver::ALL {
        let program = driver.tool("vulkaninfo");
        let (alone, captured) = (sandbox.run(&program), sandbox.run(&program.captured(&[])));
        alone.assert_exit(0).assert_stdout_has("Device Extensions: count");
        captured.assert_exit(0).assert_stdout_has("VK_LAYER_VKFAULT_capture");
        assert_eq!(comparable_lines(&captured.stdout), comparable_lines(&alone.stdout));
    }
    assert_eq!(sandbox.files(), [""; 0]);
}

#[test]
fn vulkaninfo_is_valid_and_has_no_work_to_blame() {
    for driver in Driver::LAVAPIPES {
        assert_same_messages(driver, driver.tool("vulkaninfo"));
        let sandbox = Sandbox::new();
        let run = sandbox.run(&driver.tool("vulkaninfo").captured(&["--simulate", "hang"]));
        run.assert_exit(0).assert_stdout_has("VK_EXT_device_fault").assert_stderr_has("never happened");
        assert_eq!(sandbox.files(), [""; 0]);
    }
}

/// With `--validate` it compares pixels of each scene with known values.
pub fn glmark2(driver: Driver, screen: &Xvfb, scenes: &[&str]) -> Program {
    driver
        .program(Path::new("/usr/bin/glmark2"))
        .args(["--validate"])
        .args(scenes.iter().flat_map(|&scene| ["--benchmark", scene]))
        .env("LIBGL_ALWAYS_SOFTWARE", "1")
        .env("GALLIUM_DRIVER", "zink")
        .env("DISPLAY", &screen.display)
}

#[test]
fn glmark2_through_zink() {
    let screen = Xvfb::start();
    let scenes = ["build", "texture", "desktop", "buffer"];
    for driver in Driver::LAVAPIPES {
        let program = glmark2(driver, &screen, &scenes);
        let output = assert_unchanged(driver, &program);
        assert!(output.contains("zink (llvmpipe"), "OpenGL did not go through Zink");
        assert_eq!(output.matches("Validation: Success").count(), scenes.len());
        let report = simulate(&program, "hang");
        assert_eq!(work(report.assert_verdict("hang")), json!(["vkCmdDrawMultiEXT", ["vertex", "fragment"]]));
    }
}

#[test]
fn wgpu() {
    for driver in Driver::LAVAPIPES {
        let program = driver.python("wgpu_frames.py");
        let output = assert_unchanged(driver, &program);
        let pictures: BTreeSet<_> = output.lines().filter_map(|line| line.strip_prefix("picture ")).collect();
        assert_eq!(pictures.len(), 3, "the frames should differ");
        simulate(&program, "hang").assert_verdict("hang").assert_first_suspect(
            "vkCmdDispatch",
            GUILTY_LABELS,
            GUILTY_PIPELINE,
        );
        simulate(&program, "null-pointer@Sparks").assert_verdict("null_pointer");
    }
}

/// These run no shaders, so the pictures mean nothing. Nor are they validated: wgpu turns on synchronization
/// validation, which objects to buffer markers.
#[test]
fn wgpu_on_hardware_drivers() {
    for driver in [Driver::Radv, Driver::Turnip, Driver::Nvk] {
        let program = driver.python("wgpu_frames.py");
        Sandbox::new().run(&program.captured(&[])).assert_exit(0);
        let report = simulate(&program, "hang@Sparks");
        assert_eq!(report.assert_verdict("hang")["suspects"][0]["labels"], json!(["Frame", "Sparks"]));
    }
}

#[test]
fn a_gfxreconstruct_replay() {
    let (screen, sandbox) = (Xvfb::start(), Sandbox::new());
    sandbox.run(&cube(Driver::System, &screen).recorded_to("cube.gfxr")).assert_exit(0);
    for driver in Driver::LAVAPIPES {
        // Without `--sync` it reuses command buffers that may still run, and the messages depend on timing.
        let replay = driver
            .program(Path::new("/usr/bin/gfxrecon-replay"))
            .args(["--sync", "--memory-translation", "rebind"])
            .args([sandbox.path("cube.gfxr")])
            .env("DISPLAY", &screen.display);
        assert_same_messages(driver, replay.clone());
        assert_blames_the_cube(&replay);

        let replay = replay.args(["--screenshots", "5,15"]);
        let [alone, captured] = [&replay, &replay.captured(&[])].map(|program| {
            let sandbox = Sandbox::new();
            sandbox.run(program).assert_exit(0).assert_stdout_has("20 frames");
            Vec::from_iter(sandbox.files().iter().map(|name| fs::read(sandbox.path(name)).unwrap()))
        });
        assert!(alone.len() == 2 && alone[0] != alone[1], "the screenshots do not show the cube turning");
        assert!(captured == alone, "the screenshots differ");
    }
}
