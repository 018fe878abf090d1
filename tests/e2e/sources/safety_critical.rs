//! Vulkan SC's fault handling.

use super::{assert_missing, compared, lines, list};
use crate::support::EXIT_DEVICE_LOST;

/// Each level and type, by number and by name, in the simulator's order.
fn all_faults() -> Vec<(String, [&'static str; 2])> {
    let types = [
        "invalid",
        "unassigned",
        "implementation",
        "system",
        "physical_device",
        "command_buffer_full",
        "invalid_api_usage",
    ];
    let lesser = [(0, "unassigned"), (3, "warning"), (2, "recoverable")].into_iter();
    let all = lesser.flat_map(|level| (0..7).map(move |kind| (level, kind))).chain([((1, "critical"), 4)]);
    all.map(|((level, name), kind)| (format!("level {level} type {kind}"), [name, types[kind]])).collect()
}

#[test]
fn every_level_and_type_reaches_the_program_and_the_dump_once() {
    let (numbers, names): (Vec<_>, Vec<_>) = all_faults().into_iter().unzip();
    for arguments in ["sc", "sc no-callback"] {
        let (run, sandbox) = compared(arguments, "sc-faults");
        run.assert_exit(EXIT_DEVICE_LOST).assert_stdout_has("room 1: INCOMPLETE, count 1");
        assert_eq!(lines(&run, "queried with room 22: "), numbers);
        run.assert_stdout_has("room 22: SUCCESS, count 0, unrecorded 0");
        let called =
            numbers.iter().filter(|_| arguments == "sc").map(|fault| format!("{fault} unrecorded 0"));
        assert_eq!(lines(&run, "called back on main: "), Vec::from_iter(called));

        let report = sandbox.only_report();
        let faults = list(&report["faults"]);
        assert!(faults.iter().all(|fault| fault["source"] == "sc"));
        let found = faults.iter().map(|fault| ["level", "type"].map(|key| fault[key].as_str().unwrap_or("")));
        assert_eq!(Vec::from_iter(found), names);
    }
}

#[test]
fn the_program_sees_a_full_store_as_the_driver_has_it() {
    let (run, sandbox) = compared("sc", "sc-faults:sc-small");
    run.assert_stdout_has("room 0: SUCCESS, count 8, unrecorded 1");
    run.assert_stdout_has("room 8: SUCCESS, count 0, unrecorded 0");
    let report = sandbox.only_report();
    assert_eq!(list(&report["faults"]).len(), all_faults().len(), "the callback gave them all");
    assert!(list(&report["faults"]).iter().all(|fault| fault["unrecorded"] == false));
}

#[test]
fn the_report_says_when_the_driver_dropped_faults() {
    for arguments in ["sc", "sc no-callback"] {
        let (run, sandbox) = compared(arguments, "sc-faults:sc-lossy");
        run.assert_stdout_has("room 0: SUCCESS, count 8, unrecorded 1");
        let report = sandbox.only_report();
        assert_eq!(list(&report["faults"]).len(), 8);
        assert_eq!(report["faults"][0]["unrecorded"], true);
        assert_missing(&report, "faults");
    }
}

#[test]
fn a_program_that_asks_nothing_still_gets_a_dump_and_no_additions() {
    let (_, sandbox) = compared("fault", "hang:sc");
    let report = sandbox.only_report();
    assert_eq!(list(&report["faults"]).len(), 1);
    assert_eq!(report["device"]["api_version"], "SC 1.0.0");
    assert_eq!(report["device"]["marker_method"], "none");
    assert!(list(&report["device"]["added_extensions"]).is_empty());
}

#[test]
fn the_driver_fills_the_structs_that_the_program_chained() {
    let (run, _) = compared("sc", "api-misuse");
    assert_eq!(lines(&run, "detail with room 1: "), ["106"]);
}

#[test]
fn a_program_that_names_no_api_version_gets_its_faults() {
    let (run, sandbox) = compared("sc no-version", "sc-faults");
    assert_eq!(lines(&run, "queried with room 22: ").len(), 22);
    assert_eq!(list(&sandbox.only_report()["faults"]).len(), 22);
}

#[test]
fn a_fault_that_went_only_to_the_callback_is_in_the_dump_and_not_in_the_query() {
    for arguments in ["sc", "sc no-callback"] {
        let (run, sandbox) = compared(arguments, "sc-faults:sc-split");
        run.assert_stdout_has("room 0: SUCCESS, count 21, unrecorded 0");
        assert_eq!(list(&sandbox.only_report()["faults"]).len(), 22);
    }
}

#[test]
fn stored_faults_that_the_program_never_reads_are_taken_at_its_end() {
    for arguments in ["fault", "leave by=exit"] {
        let report = compared(arguments, "sc-faults:sc-split").1.only_report();
        assert_eq!(list(&report["faults"]).len(), 22, "{arguments}");
        assert!(!report["missing"].to_string().contains("vkGetFaultData"));
    }
}

#[test]
fn the_report_says_when_the_program_died_with_faults_unread() {
    let report = compared("leave by=abort", "sc-faults:sc-split").1.only_report();
    assert_eq!(report["trigger"], "device_lost");
    assert_eq!(report["faults"][0]["level"], "critical");
    assert_missing(&report, "vkGetFaultData");
}
