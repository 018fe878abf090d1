//! `vkfault demo`, `vkfault doctor` and the help: what a new user tries first.

use std::fs;

use crate::support::{Driver, Finished, Program, Sandbox};

/// Runs a subcommand so that the Vulkan program that it starts gets the machine's own lavapipe.
fn run_on_system(subcommand: &str, environment: &[(&str, &str)]) -> Finished {
    let program = Driver::System.program(env!("CARGO_BIN_EXE_vkfault").as_ref()).args([subcommand]);
    let program = environment.iter().fold(program, |program, (name, value)| program.env(name, value));
    let sandbox = Sandbox::new();
    let run = sandbox.run(&program);
    assert_eq!([sandbox.files(), sandbox.temporary_files()].concat(), [""; 0]);
    run
}

const NO_DRIVER: &[(&str, &str)] = &[("VK_DRIVER_FILES", "/nonexistent.json")];

#[test]
fn the_demo_explains_its_use_after_free() {
    let run = run_on_system("demo", &[]);
    run.assert_exit(0);
    for text in ["was simulated", "Use after free", "ParticlePool", "Frame / Particles", "EmitParticles"] {
        run.assert_stdout_has(text);
    }
    run.assert_stdout_has("(high confidence)")
        .assert_stdout_has("pool (set 0, binding 0)")
        .assert_stdout_has("pool.items[slot] = particle;");
}

#[test]
fn the_demo_is_a_valid_vulkan_program() {
    let run = run_on_system(
        "demo",
        &[("VK_INSTANCE_LAYERS", "VK_LAYER_KHRONOS_validation"), ("VK_LOADER_DEBUG", "layer")],
    );
    run.assert_exit(0);
    assert!(
        run.stderr.lines().any(|line| line.contains("Insert instance layer") && line.contains("validation"))
    );
    assert!(!run.stdout.contains("VUID") && !run.stderr.contains("VUID"));
}

#[test]
fn the_demo_without_a_driver_points_to_the_doctor() {
    run_on_system("demo", NO_DRIVER)
        .assert_exit(1)
        .assert_stderr_has("no Vulkan driver")
        .assert_stderr_has("doctor");
}

#[test]
fn the_doctor_shows_the_loader_the_layer_and_the_gpu() {
    let run = run_on_system("doctor", &[]);
    run.assert_exit(0);
    for text in
        ["Loader  Vulkan 1.", "Layer   loads", "llvmpipe", "needs VK_EXT_device_fault", "Capture works"]
    {
        run.assert_stdout_has(text);
    }
    assert!(run.stdout.lines().all(|line| line.chars().count() <= 80));
}

#[test]
fn the_doctor_finds_what_radv_offers() {
    let sandbox = Sandbox::new();
    let findings =
        Driver::Radv.program(env!("CARGO_BIN_EXE_vkfault").as_ref()).args(["doctor-probe", "found"]);
    sandbox.run(&findings.captured(&[])).assert_exit(0);
    let found: serde_json::Value = serde_json::from_slice(&fs::read(sandbox.path("found")).unwrap()).unwrap();
    for capability in ["fault_info", "buffer_markers", "coherent_memory", "binding_report"] {
        assert_eq!(found["gpus"][0][capability], true, "{capability}");
    }
}

#[test]
fn the_doctor_notices_a_missing_driver() {
    run_on_system("doctor", NO_DRIVER).assert_exit(1).assert_stdout_has("Driver  none");
}

#[test]
fn the_doctor_notices_a_disabled_layer() {
    for switch in [("VK_LOADER_LAYERS_DISABLE", "~implicit~"), ("VKFAULT_DISABLE", "1")] {
        run_on_system("doctor", &[switch]).assert_exit(1).assert_stdout_has("does not load");
    }
}

#[test]
fn each_help_has_an_example() {
    for subcommand in ["capture", "analyze", "doctor", "demo"] {
        let run = Sandbox::new().run(&Program::vkfault(&[subcommand, "--help"]));
        run.assert_exit(0).assert_stdout_has(&format!("\n  vkfault {subcommand}"));
    }
}
