//! Verdicts that rest on no data address.

use super::builder::*;
use crate::format::model::*;
use crate::report::{Confidence::*, Report, VerdictKind::*};

fn in_flight(change: impl FnOnce(&mut Facts)) -> Report {
    let mut facts = crash();
    facts.run(dispatches(2), 1, 1);
    change(&mut facts);
    facts.report()
}

#[test]
fn an_empty_answer_with_work_in_flight_is_a_hang() {
    let report = in_flight(|facts| facts.faults[0].description = "No fault detected".into());
    assert_eq!(report.conclusion(), (Hang, Medium));
    report.assert_says("loop");
    assert_eq!(in_flight(|facts| facts.submissions[0].finished = Some(ms(150))).verdict.kind, Unknown);
}

#[test]
fn a_stuck_barrier_is_not_searched_for_loops() {
    in_flight(|facts| facts.recordings[0].commands[0] = barrier()).assert_says("only waits");
}

#[test]
fn without_an_answer_the_cause_is_unknown() {
    let no_source = in_flight(|facts| (facts.faults, facts.gpu().sources) = Default::default());
    let no_answer = in_flight(|facts| facts.faults.clear());
    let refused = in_flight(|facts| {
        facts.faults[0].origin = FaultOrigin::Ext { count_result: DEVICE_LOST, fetch_result: DEVICE_LOST }
    });
    for (report, reason) in
        [(no_source, "no way to report"), (no_answer, "no answer"), (refused, "did not describe")]
    {
        assert_eq!((report.verdict.kind, report.ranking()), (Unknown, vec!["1"]));
        report.assert_says(reason);
    }
}

#[test]
fn an_address_from_a_failed_query_still_counts() {
    let report = in_flight(|facts| {
        facts.faults[0].origin = FaultOrigin::Ext { count_result: 5, fetch_result: DEVICE_LOST };
        facts.fault(READ, 0, 0x1000);
    });
    assert_eq!(report.verdict.kind, NullPointer);
}

#[test]
fn instruction_pointers_are_not_taken_for_data_addresses() {
    assert_eq!(in_flight(|facts| (0..27).for_each(|n| facts.fault(4, 0x10 * n, 0x10))).verdict.kind, Hang);
    assert_eq!(in_flight(|facts| facts.fault(5, POOL, 0x10)).verdict.kind, InvalidInstruction);
    for records in [[(6, POOL), (READ, 0)], [(READ, 0), (6, POOL)]] {
        let report = in_flight(|facts| {
            records.into_iter().for_each(|(kind, address)| facts.fault(kind, address, 0x10))
        });
        assert_eq!(report.verdict.kind, NullPointer);
    }
}

#[test]
fn a_vendor_code_means_out_of_memory_only_on_mali() {
    for (vendor_id, kind) in [(0x13b5, OutOfMemory), (0x8086, Unknown)] {
        let report = in_flight(|facts| {
            facts.gpu().vendor_id = vendor_id;
            facts.faults[0].vendor.push(VendorFault { code: 0x10003, ..Default::default() });
        });
        assert_eq!(report.verdict.kind, kind);
    }
}

#[test]
fn an_unflagged_khr_report_may_belong_to_the_loss() {
    let report = in_flight(|facts| {
        let origin = |flags| FaultOrigin::Khr { flags, group: 0 };
        facts.faults.push(Fault {
            origin: origin(khr_flag::DEVICE_LOST | khr_flag::OVERFLOW),
            ..facts.faults[0].clone()
        });
        facts.faults[0].origin = origin(khr_flag::MEMORY_ADDRESS);
        facts.fault(WRITE, 0, 0x1000);
    });
    assert_eq!((report.verdict.kind, &*report.missing[0].what), (NullPointer, "earlier faults"));
}

#[test]
fn a_damaged_dump_says_so_first_and_is_never_certain() {
    let mut facts = fault_during(0, dispatches(1));
    facts.capture = None;
    facts.faults[0].description = "Simulated by vkfault: hang".into();
    let mut dump = crate::Dump::from_facts(facts);
    dump.damage.push(Gap::new("part of the dump file", "it is cut short"));
    let report = crate::analyze(&dump, &crate::Options::default());
    assert_eq!((report.conclusion(), report.simulated), ((NullPointer, Medium), true));
    assert!(report.verdict.evidence[0].contains("could not be read"));
    assert_eq!(report.missing[0].why, "it is cut short");
}

#[test]
fn a_pipeline_destroyed_too_early_is_mentioned() {
    let report = in_flight(|facts| {
        let bound = bind(1, facts.pipeline("Emit"));
        facts.objects[0].destroy(120);
        facts.recordings[0].commands.insert(0, bound);
    });
    report.assert_says("\"Emit\", which was destroyed");
}
