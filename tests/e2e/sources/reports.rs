//! `VK_KHR_device_fault` and `VK_KHR_shader_abort`.

use super::{alone, assert_missing, compared, lines, list, simulated, text_report};
use crate::support::{Driver, EXIT_DEVICE_LOST, HEALTHY_SUM, Sandbox};
use crate::{GUILTY_LABELS, GUILTY_PIPELINE};

#[test]
fn the_program_gets_each_report_once_and_in_order_from_any_number_of_threads() {
    for threads in [0, 1, 4] {
        let (run, _) = compared(&format!("reports masked threads={threads}"), "storm");
        run.assert_exit(0).assert_stdout_has("before: (TIMEOUT, 0), TIMEOUT");
        let groups =
            lines(&run, "report group ").into_iter().map(|line| line.split(' ').next().unwrap().parse());
        assert_eq!(groups.collect::<Result<Vec<u32>, _>>().unwrap(), Vec::from_iter(37..=100));
        run.assert_stdout_has("group 37 flags 0x26").assert_stdout_has("group 38 flags 0x6");
    }
}

#[test]
fn the_program_and_the_dump_both_get_the_reports_of_a_loss() {
    for (profile, count) in [("khr", 1), ("anv", 2)] {
        for threads in [0, 3] {
            let (run, sandbox) =
                compared(&format!("reports threads={threads}"), &format!("null-pointer:{profile}"));
            assert_eq!(lines(run.assert_exit(EXIT_DEVICE_LOST), "report ").len(), count);
            let report = sandbox.only_report();
            report.assert_verdict("null_pointer");
            report.assert_first_suspect("vkCmdDispatch", GUILTY_LABELS, GUILTY_PIPELINE);
            assert_eq!(report["faults"][0]["source"], "khr");
        }
    }
}

#[test]
fn a_program_that_did_not_ask_for_masked_faults_gets_none() {
    let (run, _) = compared("reports", "recovered");
    run.assert_exit(0).assert_stdout_has("waiting: (TIMEOUT, 0)");
}

#[test]
fn a_repeating_driver_gives_one_report_and_costs_no_core() {
    assert_eq!(lines(&alone("reports", "null-pointer:radv"), "report group 0 flags 0x2 ").len(), 500);
    let run = Sandbox::new().run(&simulated("reports", "null-pointer:radv"));
    assert_eq!(lines(&run, "report ").len(), 1);

    // The first has a report on offer all through the pause; the second has none, and would spin.
    for (scenario, verdict, addresses) in [("use-after-free", "use_after_free", 1), ("hang", "hang", 0)] {
        let sandbox = Sandbox::new();
        let run = sandbox.run(&simulated("paced pause=1500", &format!("{scenario}:radv")));
        run.assert_exit(EXIT_DEVICE_LOST).assert_stdout_has("the first wait succeeded\nthe process rested");
        let loss = sandbox.only_report();
        assert_eq!(loss["trigger"], "device_lost");
        loss.assert_verdict(verdict).assert_first_suspect("vkCmdDispatch", GUILTY_LABELS, GUILTY_PIPELINE);
        assert_eq!(loss.addresses().len(), addresses);
    }
}

#[test]
fn a_recovered_fault_gives_a_dump_however_soon_the_program_ends() {
    for arguments in ["paced", "paced frames=5 pause=100"] {
        let (run, sandbox) = compared(arguments, "recovered");
        run.assert_exit(0).assert_stdout_has(HEALTHY_SUM);
        let report = sandbox.only_report();
        assert_eq!(report.assert_verdict("use_after_free")["trigger"], "recovered_fault");
        assert!(report["loss"].is_null());
    }
}

#[test]
fn a_recovered_fault_gives_a_dump_if_the_program_ends_with_its_device_alive() {
    // The rig's RADV runs nothing, so a program can leave while its work is pending.
    for arguments in ["leave by=exit unwaited", "leave by=exit", "leave by=_exit", "leave by=abort"] {
        let sandbox = Sandbox::new();
        let program = Driver::Radv.testapp(arguments).captured(&["--simulate", "recovered@Particles"]);
        sandbox.run(&program).assert_stdout_has("leaving after Ok");
        let report = sandbox.only_report();
        assert_eq!(list(&report["faults"]).len(), 1, "{arguments}");
        assert_eq!(report["faults"][0]["source"], "khr");
    }
}

#[test]
fn a_report_that_comes_after_the_loss_is_waited_for() {
    for arguments in ["fault", "leave by=exit", "leave by=_exit", "leave by=abort"] {
        let report = compared(arguments, "use-after-free:late-report").1.only_report();
        report.assert_verdict("use_after_free");
        report.assert_first_suspect("vkCmdDispatch", GUILTY_LABELS, GUILTY_PIPELINE);
    }
}

#[test]
fn a_report_that_never_comes_is_no_evidence_of_a_hang() {
    let (run, sandbox) = compared("fault", "use-after-free:overdue-report");
    run.assert_exit(EXIT_DEVICE_LOST);
    assert_missing(sandbox.only_report().assert_verdict("unknown"), "vkGetDeviceFaultReportsKHR");
}

#[test]
fn a_storm_cannot_fill_the_disk() {
    let sandbox = Sandbox::new();
    let run = sandbox.run(&simulated("paced frames=1000 pause=3", "storm"));
    run.assert_exit(0).assert_stdout_has(HEALTHY_SUM);
    let dumps = sandbox.files();
    let bytes: u64 = dumps.iter().map(|dump| sandbox.path(dump).metadata().unwrap().len()).sum();
    assert!((1..=10).contains(&dumps.len()) && bytes < 4 << 20, "{bytes} bytes in {dumps:?}");
    assert!(run.stderr.lines().count() < 100);
    assert_eq!(sandbox.temporary_files(), [""; 0]);
    let report = sandbox.report("crash.vkfault");
    assert_eq!(report["trigger"], "recovered_fault");
    assert_missing(&report, "arlier faults");
}

#[test]
fn abort_messages_are_printed_formatted() {
    let (run, sandbox) = compared("fault", "shader-abort");
    run.assert_exit(EXIT_DEVICE_LOST);
    let report = sandbox.only_report();
    report.assert_verdict("shader_abort").assert_first_suspect(
        "vkCmdDispatch",
        GUILTY_LABELS,
        GUILTY_PIPELINE,
    );
    let text = text_report(&sandbox);
    assert!(
        text.contains("index 4242 is outside 4096 items") && text.contains("weight 0.500000 at 0x100002000")
    );
}

#[test]
fn a_watchdog_timeout_is_a_hang_and_fields_without_their_flag_are_not_read() {
    let (_, sandbox) = compared("fault", "watchdog-timeout");
    let report = sandbox.only_report();
    assert!(report.assert_verdict("hang")["verdict"].to_string().contains("WATCHDOG_TIMEOUT"));
    assert!(report.addresses().is_empty() && list(&report["faults"][0]["vendor"]).is_empty());
}
