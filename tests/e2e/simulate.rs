//! `--simulate`: a healthy program loses its device on cue, on any driver.

use crate::support::{Driver, EXIT_DEVICE_LOST, HEALTHY_SUM, Program, Report, Sandbox};
use crate::{GUILTY_LABELS, GUILTY_PIPELINE, report_on};

const SCENARIOS: [(&str, &str); 3] =
    [("use-after-free", "use_after_free"), ("out-of-bounds", "out_of_bounds"), ("hang", "hang")];

#[track_caller]
fn simulate(driver: Driver, arguments: &str, simulation: &str) -> Report {
    let report = report_on(&driver.testapp(arguments), &["--simulate", simulation]);
    assert_eq!(report["simulated"], true);
    report
}

#[test]
fn each_scenario_strikes_inside_the_label_on_every_driver() {
    for driver in Driver::ALL {
        for (scenario, verdict) in SCENARIOS {
            simulate(driver, "fault", &format!("{scenario}@Particles"))
                .assert_verdict(verdict)
                .assert_first_suspect("vkCmdDispatch", GUILTY_LABELS, GUILTY_PIPELINE);
        }
    }
}

#[test]
fn without_a_label_the_first_dispatch_is_guilty() {
    for (scenario, verdict) in SCENARIOS {
        let report = simulate(Driver::Lavapipe, "fault", scenario);
        report.assert_verdict(verdict);
        assert_eq!(report["suspects"][0]["command"], "vkCmdDispatch");
        assert_eq!(report["suspects"][0]["labels"], serde_json::json!(["Frame", "Before"]));
    }
}

#[test]
fn finds_the_label_however_the_work_is_submitted() {
    for (arguments, command) in [
        ("fault command=draw", "vkCmdDraw"),
        ("fault shape=secondary", "vkCmdDispatch"),
        ("fault shape=secondary command=draw", "vkCmdDraw"),
        ("fault submit2", "vkCmdDispatch"),
    ] {
        simulate(Driver::Lavapipe, arguments, "hang@Particles").assert_first_suspect(
            command,
            GUILTY_LABELS,
            GUILTY_PIPELINE,
        );
    }
}

#[test]
fn an_overrun_names_the_buffer_that_the_command_was_given() {
    // RADV always leaves the addresses behind this buffer free, which lavapipe does not.
    simulate(Driver::Radv, "fault", "out-of-bounds@Particles").assert_first_resource(
        "ParticlePool",
        "before",
        false,
    );
}

#[test]
fn every_output_says_that_it_was_simulated() {
    let sandbox = Sandbox::new();
    let capture = sandbox.run(&Driver::System.testapp("fault").captured(&["--simulate", "hang@Sky"]));
    capture.assert_exit(EXIT_DEVICE_LOST).assert_stderr_has("[simulated]");
    assert_eq!(sandbox.only_report()["simulated"], true);
    let text = sandbox.run(&Program::vkfault(&["analyze", "crash.vkfault"]));
    assert!(text.stdout.starts_with("This fault was simulated (--simulate hang@Sky)"));
}

#[test]
fn a_real_fault_is_not_marked() {
    let program = Driver::Radv.testapp("fault bug=hang").env("VKFAULT_SIMULATE", "use-after-free");
    assert_eq!(report_on(&program, &[]).assert_verdict("hang")["simulated"], false);
}

#[test]
fn a_label_that_never_comes_is_answered_with_the_real_ones() {
    let sandbox = Sandbox::new();
    let run = sandbox.run(&Driver::Lavapipe.testapp("fault").captured(&["--simulate", "hang@Shadows"]));
    run.assert_exit(0).assert_stdout_has(HEALTHY_SUM);
    run.assert_stderr_has("never happened").assert_stderr_has("\"Particles\"");
    assert_eq!(sandbox.files(), [""; 0]);
}

#[test]
fn a_profile_that_cannot_report_the_scenario_is_a_wrong_call() {
    let run = Sandbox::new().run(&Program::shell("echo ran").captured(&["--simulate", "storm:nvidia"]));
    run.assert_stderr_has("nvidia cannot report storm; choose from khr");
    assert!(!run.status.success() && run.stdout.is_empty());
}

#[test]
fn the_doctor_finds_what_each_kind_of_driver_offers() {
    let capabilities = ["fault_info", "fault_reports", "masked_faults", "shader_abort", "checkpoints"];
    for (simulation, expected) in [
        ("hang:khr", &["fault_reports", "masked_faults", "shader_abort"][..]),
        ("hang:radv", &["fault_info", "fault_reports"]),
        ("hang:nvidia", &["fault_info", "checkpoints"]),
    ] {
        let sandbox = Sandbox::new();
        let probe =
            Driver::System.program(env!("CARGO_BIN_EXE_vkfault").as_ref()).args(["doctor-probe", "found"]);
        sandbox.run(&probe.captured(&["--simulate", simulation])).assert_exit(0);
        let found: serde_json::Value =
            serde_json::from_slice(&std::fs::read(sandbox.path("found")).unwrap()).unwrap();
        let offered = capabilities.into_iter().filter(|&name| found["gpus"][0][name] == true);
        assert_eq!(Vec::from_iter(offered), expected);
    }
}

#[test]
fn the_driver_beneath_sees_only_valid_calls() {
    for driver in [Driver::Lavapipe, Driver::System] {
        let program = driver.validate(driver.testapp("fault command=draw"));
        let run = Sandbox::new().run(&program.captured(&["--simulate", "use-after-free@Particles"]));
        run.assert_exit(EXIT_DEVICE_LOST);
        assert!(!run.stdout.contains("VUID") && !run.stderr.contains("VUID"));
    }
}
