//! Several crashes in one log, and cause against consequence.

use super::super::builder::{crash, dispatch};
use super::*;
use crate::report::Confidence;

const ADDRESS: u64 = 0x8001_0000_0000;
const FAULT: &str = "invalid_access 0x800100000000 write_invalid game1 1";

fn kinds(report: &Report) -> Vec<String> {
    Vec::from_iter(report.crashes.iter().map(|crash| json!(crash.kind).as_str().unwrap().to_owned()))
}

fn reset(outcome: &str) -> String {
    format!("{GPU} GPU reset begin!\n{GPU} MODE1 reset\n{GPU} GPU reset(1) {outcome}\n")
}

#[test]
fn time_boots_and_devices_separate_crashes() {
    let (fault, hang) = (page_fault(1, ADDRESS), timeout(1));
    let dated = |date: &str, lines: &str| {
        String::from_iter(lines.lines().map(|line| format!("{date} box kernel: {line}\n")))
    };
    for log in [
        at(100, &fault) + &at(400, &hang),
        at(5000, &fault) + &at(100, &hang),
        at(100, &fault) + "-- Boot 0123 --\n" + &at(101, &hang),
        at(100, &fault) + &at(100, &hang.replace("0a:00", "0b:00")),
        dated("Nov 01 20:00:00", &fault) + &dated("Nov 03 20:00:01", &hang),
        dated("Dez 31 20:00:00", &fault) + &dated("Jän 31 20:00:01", &hang),
        // Rotated files, the newest first.
        dated("2026-11-03T20:00:00+01:00", &hang) + &dated("2026-10-29T20:00:00+01:00", &fault),
        fault.clone() + &reset("succeeded!") + &hang,
    ] {
        assert_eq!(kinds(&assert_answer(&log, "hang game1 1")), ["invalid_access", "hang"], "{log}");
    }
}

#[test]
fn what_follows_a_fault_is_part_of_its_crash() {
    let start = at(100, &page_fault(1, ADDRESS));
    for rest in [
        at(160, &timeout(1)),
        at(110, &timeout(2)),
        at(110, &(timeout(1) + &reset("succeeded!"))) + &at(112, &page_fault(2, 0)) + &at(122, &timeout(3)),
        at(110, &(timeout(1) + &reset("failed"))) + &at(111, &format!("{GPU} device lost from bus!")),
    ] {
        assert_eq!(assert_answer(start.clone() + &rest, FAULT).crashes.len(), 1, "{rest}");
    }
}

#[test]
fn a_fault_that_harmed_nobody_is_not_blamed_for_anothers() {
    let start = at(100, &page_fault(1, ADDRESS));
    assert_answer(start.clone() + &at(102, &page_fault(2, 0)), "null_pointer 0x0 write_invalid game2 2");
    assert_answer(start + &at(130, &timeout(2)), "hang game2 2");
}

#[test]
fn a_fault_after_the_timeout_is_a_consequence() {
    let report = assert_answer(at(100, &(timeout(1) + &page_fault(1, 0))), "hang game1 1");
    assert_eq!(
        Vec::from_iter(report.faults.iter().map(|fault| (fault.relevant, fault.consequence))),
        [(true, false), (false, true)]
    );
}

#[test]
fn a_timeout_does_not_name_the_process_of_an_earlier_fault() {
    let unnamed = page_fault(1, ADDRESS).lines().nth(2).unwrap().to_owned();
    let report = assert_answer(
        at(100, &unnamed) + &at(102, &timeout(2)),
        "invalid_access 0x800100000000 access_invalid",
    );
    assert_mentions(&report, "names game2 (pid 2) only in what followed");
}

#[test]
fn a_lost_bus_explains_the_timeout_that_revealed_it() {
    let lost = format!("{GPU} GPU reset begin!\n{GPU} device lost from bus!\n");
    let report = assert_answer(at(100, &(timeout(1) + &lost)), "device_failure");
    assert_eq!(report.verdict.confidence, Confidence::Medium);
    assert_answer(
        at(100, &(timeout(1) + &format!("{GPU} MES failed to respond to msg=RESET"))),
        "hang game1 1",
    );
}

#[test]
fn the_last_reset_decides_how_the_recovery_went() {
    let ring = format!("{GPU} Starting gfx ring reset\n{GPU} Ring gfx reset failed\n");
    for (steps, outcome) in [
        (ring.clone() + &reset("succeeded!"), "The reset of the GPU succeeded"),
        (ring.clone() + &reset("failed with error -62"), "Restart the machine"),
        (ring + &format!("{GPU} GPU reset begin!"), "does not say whether it succeeded"),
    ] {
        assert_mentions(&report(at(100, &(timeout(1) + &steps))), outcome);
    }
}

#[test]
fn routine_lines_do_not_hide_a_crash() {
    let log = at(100, "NVRM: Xid (PCI:0000:01:00): 109, pid=7, name=game, Ch 1")
        + &at(900, "NVRM: Xid (PCI:0000:01:00): 45, pid=8, name=top, Ch 2");
    assert_answer(log, "hang game 7");
    assert_answer(at(100, &timeout(1)) + &at(900, &format!("{GPU} MODE2 reset")), "hang game1 1");
}

#[test]
fn a_storm_hides_neither_its_first_fault_nor_an_earlier_crash() {
    let storm = String::from_iter(
        (0..3000).map(|step| at(1000 + step / 10, &page_fault(1, ADDRESS + (u64::from(step) << 12)))),
    );
    let noise = at(2000, &format!("{GPU} [drm] REG_WAIT timeout\n").repeat(9000));
    let report = assert_answer(at(100, &timeout(2)) + &storm + &noise, FAULT);
    assert_eq!(kinds(&report), ["hang", "invalid_access"]);
    assert!(report.missing.iter().any(|missing| missing.what == "part of the log"));
}

#[test]
fn a_crash_can_be_chosen_by_number_or_process() {
    let log = at(100, &(page_fault(1, ADDRESS) + &timeout(4)))
        + &at(500, &timeout(2))
        + &at(900, &(timeout(3) + &timeout(2)));
    let chosen = |number, process| {
        let mut dump = Dump::read(log.as_bytes()).unwrap();
        dump.choose_crash(number, process).map(|()| answer(&crate::analyze(&dump, &Options::default())))
    };
    assert_eq!(chosen(None, None).unwrap(), "hang game3 3");
    for (number, process) in
        [(Some(1), None), (None, Some("GAME1")), (None, Some("1")), (None, Some("game4"))]
    {
        assert_eq!(chosen(number, process).unwrap(), FAULT);
    }
    assert_eq!(chosen(None, Some("game2")).unwrap(), "hang game2 2");
    assert_eq!(chosen(Some(4), None).unwrap_err(), "--crash 4: the input has 3 crashes");
    assert!(chosen(Some(0), None).is_err());
    assert!(chosen(Some(2), Some("game1")).unwrap_err().ends_with("The input names game2 (pid 2)"));
}

/// The report on a dump of pid 4711 whose markers show a hang.
fn hang_with(log: &str, choice: Option<u32>) -> Report {
    let mut facts = crash();
    facts.run(vec![dispatch(1)], u32::MAX, 1);
    let mut dump = Dump::from_facts(facts);
    dump.add_kernel_log(log.as_bytes()).unwrap();
    dump.choose_crash(choice, None).unwrap();
    crate::analyze(&dump, &Options::default())
}

#[test]
fn no_consequence_or_older_crash_overturns_a_dump() {
    for log in [
        field_log("with-dump-reset-fault-vmid0.log").replace("21059", "4711"),
        at(100, &page_fault(4711, 0)) + &at(9000, &timeout(4711)),
        at(100, &timeout(4711)) + &at(9000, &format!("{GPU} device lost from bus!")),
        at(100, &(page_fault(1, 0) + &timeout(4711))),
    ] {
        let report = hang_with(&log, None);
        assert_eq!(
            (report.verdict.kind, report.suspects.is_empty(), report.crashes.len()),
            (VerdictKind::Hang, false, 1),
            "{log}"
        );
    }
}

#[test]
fn a_chosen_crash_counts_as_the_dumps_whatever_its_pid() {
    let log = at(100, &page_fault(1, 0));
    assert_eq!(
        [None, Some(1)].map(|choice| hang_with(&log, choice).verdict.kind),
        [VerdictKind::Hang, VerdictKind::NullPointer]
    );
}

#[test]
fn a_device_failure_blames_no_command() {
    let report = hang_with(&field_log("amd-lost-from-bus.log"), None);
    assert_eq!((report.verdict.kind, report.suspects.len()), (VerdictKind::DeviceFailure, 0));
    assert!(!report.verdict.next_steps.concat().contains("valid"), "{report}");
}
