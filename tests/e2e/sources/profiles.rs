//! One crash gets one explanation, whichever driver reports it.

use super::{alone, assert_missing, compared, lines, list, simulated, text_report};
use crate::support::{Driver, EXIT_DEVICE_LOST, Report, Sandbox};
use crate::{GUILTY_LABELS, GUILTY_PIPELINE};

/// The test program panics at an error that it does not expect.
const EXIT_PANIC: i32 = 101;

const CRASHES: [(&str, &str); 4] = [
    ("use-after-free", "use_after_free"),
    ("out-of-bounds", "out_of_bounds"),
    ("null-pointer", "null_pointer"),
    ("hang", "hang"),
];

#[track_caller]
fn capture(arguments: &str, simulation: &str, exit_code: i32) -> (Report, Sandbox) {
    let sandbox = Sandbox::new();
    sandbox.run(&simulated(arguments, simulation)).assert_exit(exit_code);
    (sandbox.only_report(), sandbox)
}

#[track_caller]
fn report(simulation: &str) -> Report {
    capture("fault", simulation, EXIT_DEVICE_LOST).0
}

#[track_caller]
fn assert_blames_the_dispatch(report: &Report) {
    report.assert_first_suspect("vkCmdDispatch", GUILTY_LABELS, GUILTY_PIPELINE);
}

#[track_caller]
fn explains_every_crash(profile: &str, marker_method: &str, exit_code: i32) {
    for (scenario, verdict) in CRASHES {
        let (report, _) = capture("fault", &format!("{scenario}:{profile}"), exit_code);
        assert_blames_the_dispatch(report.assert_verdict(verdict));
        assert_eq!(report["trigger"], "device_lost");
        assert_eq!(report["simulated"], true);
        assert_eq!(report["device"]["marker_method"], marker_method);
        let data =
            report.addresses().into_iter().filter(|address| address["type"] != "instruction_pointer_fault");
        let data = data.filter(|address| address["type"] != "instruction_pointer_unknown");
        assert_eq!(data.count(), usize::from(scenario != "hang"), "one fault is shown once");
    }
}

macro_rules! every_crash_under {
    ($($test:ident: $profile:literal, $markers:literal, $exit:expr;)*) => {$(
        #[test]
        fn $test() {
            explains_every_crash($profile, $markers, $exit);
        }
    )*};
}

every_crash_under! {
    same_answer_from_ext: "ext", "buffer_marker", EXIT_DEVICE_LOST;
    same_answer_from_checkpoints: "checkpoints", "checkpoint", EXIT_DEVICE_LOST;
    same_answer_from_khr: "khr", "buffer_marker", EXIT_DEVICE_LOST;
    same_answer_from_radv: "radv", "buffer_marker", EXIT_DEVICE_LOST;
    same_answer_from_amd_windows: "amd-windows", "buffer_marker", EXIT_PANIC;
    same_answer_from_nvidia: "nvidia", "checkpoint", EXIT_DEVICE_LOST;
    same_answer_from_mali: "mali", "transfer", EXIT_DEVICE_LOST;
    same_answer_from_anv: "anv", "buffer_marker", EXIT_DEVICE_LOST;
    same_answer_at_zero_precision: "zero-precision", "buffer_marker", EXIT_DEVICE_LOST;
    same_answer_at_odd_precision: "odd-precision", "buffer_marker", EXIT_DEVICE_LOST;
    same_answer_from_a_failing_query: "failing-query", "buffer_marker", EXIT_DEVICE_LOST;
}

#[test]
fn each_profile_shows_the_program_its_quirks() {
    for (simulation, quirks) in [
        ("hang:radv", &["fetched: SUCCESS, \"untouched\""][..]),
        ("hang:amd-windows", &["counted: INCOMPLETE, 56 bytes", "No fault detected"]),
        ("null-pointer:failing-query", &["counted: ERROR_DEVICE_LOST", "WRITE_INVALID"]),
        (
            "null-pointer:nvidia",
            &["\"\"\nINSTRUCTION_POINTER_FAULT within 0x10\nWRITE_INVALID within 0x1000\n"],
        ),
        ("null-pointer:checkpoints", &["WRITE_INVALID within 0x1000\nINSTRUCTION_POINTER_FAULT"]),
        ("null-pointer:mali", &["at level 3. VA: 0x20. Access type 0x3: Write.", "within 0x1000"]),
    ] {
        let (run, _) = compared("fault-info binary", simulation);
        for quirk in quirks {
            run.assert_stdout_has(quirk);
        }
    }
    assert_eq!(lines(&alone("fault-info", "hang:nvidia"), "INSTRUCTION_POINTER_UNKNOWN").len(), 27);
}

#[test]
fn a_program_that_enabled_no_vendor_binary_is_given_none() {
    for simulation in ["use-after-free:radv", "use-after-free:ext"] {
        let (run, _) = compared("fault-info", simulation);
        run.assert_exit(EXIT_DEVICE_LOST).assert_stdout_has("counted: SUCCESS, 0 bytes");
    }
}

#[test]
fn an_unknown_error_is_recorded_and_passed_on_unchanged() {
    let (run, sandbox) = compared("fault", "hang:amd-windows");
    run.assert_stderr_has("Vulkan returned ERROR_UNKNOWN");
    assert_eq!(sandbox.only_report()["loss"]["result"], "VK_ERROR_UNKNOWN");
}

#[test]
fn a_loss_that_only_a_mapping_reports_is_saved() {
    let (run, sandbox) = compared("abort", "use-after-free:mapping-loss");
    run.assert_exit(128 + libc::SIGABRT);
    let report = sandbox.only_report();
    assert_eq!(report["loss"]["call"], "vkMapMemory");
    assert_blames_the_dispatch(report.assert_verdict("use_after_free"));
}

#[test]
fn the_vendor_binary_comes_through_either_extension() {
    for (profile, vendor_id) in [("nvidia", Some(0x10de)), ("radv", Some(0x1002)), ("khr", None)] {
        let report = report(&format!("hang:{profile}"));
        let binary = &report["vendor_binary"];
        assert_eq!(binary["header"]["application"]["name"], "Test application");
        assert!(list(&binary["warnings"]).is_empty(), "{binary}");
        assert!(vendor_id.is_none_or(|id| binary["header"]["vendor_id"] == id));
    }
}

#[test]
fn running_out_of_memory_has_its_own_verdict() {
    for (profile, code) in [("mali", "0x10003"), ("anv", "0x8086000000000001")] {
        let report = report(&format!("out-of-memory:{profile}"));
        assert_eq!(report.assert_verdict("out_of_memory")["faults"][0]["vendor"][0]["code"], code);
    }
}

#[test]
fn fills_narrow_a_draw_down_to_its_pass_and_the_report_says_so() {
    let (report, sandbox) = capture("fault command=draw", "hang:mali", EXIT_DEVICE_LOST);
    let draws = list(&report["suspects"]).iter().filter(|suspect| suspect["command"] == "vkCmdDraw");
    assert_eq!(draws.count(), 3);
    assert_eq!(report["suspects"][0]["command"], "vkCmdDraw");
    assert!(text_report(&sandbox).contains("render pass"));
}

#[test]
fn a_crash_in_the_query_loses_only_its_answer() {
    let (report, _) = capture("fault", "use-after-free:crashing-query", 128 + libc::SIGSEGV);
    assert_eq!(report["trigger"], "device_lost");
    assert_eq!(report["loss"]["call"], "vkWaitForFences");
    assert_blames_the_dispatch(&report);
    assert!(report.addresses().is_empty());
    assert_missing(&report, "vkGetDeviceFaultInfoEXT");
    // The driver was never heard, so nothing speaks for a hang.
    report.assert_verdict("unknown");
}

#[test]
fn refused_additions_are_recorded_and_the_program_still_runs() {
    let (run, sandbox) = compared("fault", "use-after-free:refusing");
    run.assert_exit(EXIT_DEVICE_LOST);
    let report = sandbox.only_report();
    assert!(list(&report["device"]["added_extensions"]).is_empty());
    assert_missing(&report, "EXTENSION_NOT_PRESENT");
    assert_blames_the_dispatch(report.assert_verdict("unknown"));
}

#[test]
fn every_kind_of_profile_makes_only_valid_calls_on_the_old_stack_too() {
    for driver in [Driver::Lavapipe, Driver::System] {
        for profile in ["khr", "nvidia", "mali"] {
            let (sandbox, simulation) = (Sandbox::new(), format!("null-pointer:{profile}@Particles"));
            let run =
                sandbox.run(&driver.validate(driver.testapp("fault")).captured(&["--simulate", &simulation]));
            run.assert_exit(EXIT_DEVICE_LOST);
            assert!(!run.stdout.contains("VUID") && !run.stderr.contains("VUID"));
            assert_blames_the_dispatch(sandbox.only_report().assert_verdict("null_pointer"));
        }
    }
}
