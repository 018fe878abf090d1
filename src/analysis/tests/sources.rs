//! KHR reports, shader aborts, NV checkpoints and Vulkan SC faults.

use super::builder::*;
use super::output::text;
use crate::format::model::khr_flag::{self as flag, MEMORY_ADDRESS, OVERFLOW, VENDOR, WATCHDOG_TIMEOUT};
use crate::format::model::*;
use crate::report::{Confidence::*, FaultSource, Position, VerdictKind::*};

const ANV_BANNED_QUEUE: u64 = 0x8086_0000_0000_0005;

/// A device with KHR alone, lost in the second of three dispatches. That one uses a freed buffer.
fn khr_crash() -> Facts {
    let mut facts = crash();
    facts.faults.clear();
    (facts.gpu().sources.ext_fault, facts.gpu().sources.khr_fault) = (false, true);
    facts.buffer("Pool", POOL, MIB).destroy(96);
    facts.run(vec![dispatch(1), push(POOL), dispatch(2), barrier(), dispatch(3)], 2, 2);
    facts
}

fn with_checkpoints(mut facts: Facts) -> Facts {
    facts.gpu().marker_method = MarkerMethod::Checkpoint;
    facts.submissions[0].markers.clear();
    let marker = Some((RecordingId(1), 2));
    facts.checkpoints = [1, 0x2000].map(|stage| Checkpoint { stage, marker, ..Default::default() }).into();
    facts
}

fn ext(facts: &mut Facts) -> &mut Fault {
    facts.gpu().sources.ext_fault = true;
    facts.add_fault(LOST, FaultOrigin::Ext { count_result: 0, fetch_result: 0 })
}

fn khr(facts: &mut Facts, at: u64, flags: u32, group: u64) -> &mut Fault {
    facts.add_fault(at, FaultOrigin::Khr { flags, group })
}

fn banned(facts: &mut Facts) {
    let record = VendorFault { code: ANV_BANNED_QUEUE, data: 1 << 16, ..Default::default() };
    khr(facts, LOST, flag::DEVICE_LOST | VENDOR, 0).vendor.push(record);
}

/// Moves the loss, and the dump, 10 s later.
fn delay_loss(facts: &mut Facts) {
    facts.loss.as_mut().unwrap().time = ms(10_000);
    (facts.captured().time, facts.captured().progress.markers_read) = (ms(10_000), ms(10_000));
}

#[track_caller]
fn assert_all_agree(quirks: &[fn(&mut Facts)], kind: crate::report::VerdictKind) {
    let mut signatures = Vec::new();
    for (index, quirk) in quirks.iter().enumerate() {
        for mut facts in [khr_crash(), with_checkpoints(khr_crash())] {
            quirk(&mut facts);
            let report = facts.report();
            assert_eq!((report.verdict.kind, report.ranking()[0]), (kind, "2"), "quirk {index}");
            signatures.push(report.signature);
        }
    }
    signatures.dedup();
    assert_eq!(signatures.len(), 1);
}

#[test]
fn a_bad_access_reads_the_same_through_every_source() {
    assert_all_agree(
        &[
            |facts| _ = ext(facts).at(WRITE, POOL),
            |facts| _ = ext(facts).at(6, 0x7000_0010).at(WRITE, POOL & ((1 << 48) - 1)),
            |facts| _ = khr(facts, LOST, flag::DEVICE_LOST | MEMORY_ADDRESS, 1).at(WRITE, POOL),
            |facts| {
                khr(facts, LOST - 20, MEMORY_ADDRESS, 0).at(WRITE, POOL + 0x123);
                banned(facts);
            },
            // RADV flags nothing, and its kernel resets the device seconds after the fault.
            |facts| {
                khr(facts, 120, MEMORY_ADDRESS, 0).at(WRITE, POOL);
                delay_loss(facts);
            },
        ],
        UseAfterFree,
    );
}

#[test]
fn a_hang_reads_the_same_through_every_source() {
    assert_all_agree(
        &[
            |facts| ext(facts).description = "No fault detected".into(),
            |facts| _ = (0..27).fold(ext(facts), |fault, n| fault.at(4, 0x7000_0000 + 16 * n)),
            |facts| ext(facts).origin = FaultOrigin::Ext { count_result: DEVICE_LOST, fetch_result: 0 },
            |_| {},
            |facts| _ = khr(facts, LOST, flag::DEVICE_LOST | WATCHDOG_TIMEOUT, 1),
            banned,
        ],
        Hang,
    );
}

#[test]
fn silence_is_no_answer_if_the_query_crashed_or_reports_were_dropped() {
    let mut crashed = khr_crash();
    let what = "the driver's account of the fault (vkGetDeviceFaultReportsKHR)";
    crashed.gaps.push(Gap::new(what, "the driver did not return from the query"));
    assert_eq!(crashed.report().verdict.kind, Unknown);

    let mut overflowed = khr_crash();
    khr(&mut overflowed, LOST, flag::DEVICE_LOST | OVERFLOW, 0);
    assert_eq!(overflowed.report().verdict.kind, Unknown);
    overflowed.report().assert_says("Earlier faults were lost");
}

/// A null read at 30 ms, from work that then finished.
fn with_old_fault() -> Facts {
    let mut facts = khr_crash();
    let done = facts.run(dispatches(1), 0, 0);
    (done.id, done.time, done.finished) = (SubmissionId(0), ms(10), Some(ms(40)));
    facts.submissions.reverse();
    khr(&mut facts, 30, MEMORY_ADDRESS, 1).at(READ, 0);
    facts
}

#[test]
fn an_unflagged_report_belongs_to_the_loss_only_if_recent_or_of_its_group() {
    let mut facts = with_old_fault();
    assert_eq!(facts.report().verdict.kind, NullPointer);
    delay_loss(&mut facts);
    let report = facts.report();
    assert_eq!((report.verdict.kind, report.faults[0].recovered), (Hang, true));
    report.assert_says("recovered from 1 fault");
    khr(&mut facts, 10_000, flag::DEVICE_LOST, 1);
    assert_eq!(facts.report().verdict.kind, NullPointer);
}

#[test]
fn work_that_finished_after_a_recent_report_shows_a_recovery() {
    let mut facts = with_old_fault();
    facts.submissions[0].time = ms(35);
    assert_eq!(facts.report().verdict.kind, Hang);
}

#[test]
fn a_fault_seen_through_ext_and_khr_is_shown_once() {
    let mut facts = khr_crash();
    khr(&mut facts, LOST, flag::DEVICE_LOST | MEMORY_ADDRESS, 1).at(WRITE, POOL);
    ext(&mut facts).at(WRITE, POOL).at(4, 0x7000_0000);
    let faults = facts.report().faults;
    assert_eq!(
        (faults.len(), faults[0].also_from, faults[0].addresses.len()),
        (1, Some(FaultSource::Ext), 2)
    );
    facts.faults[1].addresses[0].address.0 += MIB;
    assert_eq!(facts.report().faults.len(), 2, "another address is another fault");
}

#[test]
fn khr_storm() {
    let mut facts = with_old_fault();
    (0..999).for_each(|group| _ = khr(&mut facts, 31, MEMORY_ADDRESS, group + 2).at(READ, 0));
    delay_loss(&mut facts);
    khr(&mut facts, 10_000, 0x3f, 5000).at(WRITE, POOL).at(6, 0x7000_0000);
    facts.loss =
        Some(Loss { time: ms(10_000), call: "vkGetDeviceFaultReportsKHR".into(), ..Default::default() });
    assert_eq!(facts.report().faults.iter().map(|fault| fault.count).collect::<Vec<_>>(), [1000, 1]);
    insta::assert_snapshot!(text(&facts));
}

#[test]
fn a_storm_of_different_faults_does_not_hide_the_fatal_one() {
    let mut facts = khr_crash();
    (0..100).for_each(|page| _ = khr(&mut facts, 150, MEMORY_ADDRESS, 0).at(READ, page << 12));
    khr(&mut facts, LOST, flag::DEVICE_LOST | MEMORY_ADDRESS, 0).at(WRITE, POOL);
    assert_eq!(facts.report().conclusion(), (UseAfterFree, High));
    assert!(
        text(&facts).contains("DEVICE_LOST | MEMORY_ADDRESS") && text(&facts).contains("99 more like it")
    );
    facts.faults.iter_mut().for_each(|fault| fault.description = format!("{:?}", fault.addresses[0].address));
    assert!(text(&facts).contains("DEVICE_LOST | MEMORY_ADDRESS") && text(&facts).contains("93 more fault"));
}

#[test]
fn recovered_fault() {
    let mut facts = khr_crash().without_loss(Trigger::RecoveredFault, 0);
    (facts.submissions[0].finished, facts.submissions[0].markers) = (Some(ms(110)), Vec::new());
    facts.run(vec![push(POOL), dispatch(7)], 1, 1).time = ms(130);
    let long_over = facts.run(vec![push(POOL), dispatch(8)], 0, 0);
    (long_over.time, long_over.finished) = (ms(10), Some(ms(20)));
    khr(&mut facts, 120, MEMORY_ADDRESS, 1).at(WRITE, POOL);
    let report = facts.report();
    assert_eq!(report.ranking(), ["2", "3", "1", "vkCmdPipelineBarrier"]);
    assert_eq!((report.conclusion(), report.suspects[0].confidence), ((UseAfterFree, Medium), Low));
    assert!(!text(&facts).contains("lost"));
    insta::assert_snapshot!(text(&facts));
}

#[test]
fn a_recovered_fault_without_an_address_is_no_hang() {
    let mut facts = khr_crash().without_loss(Trigger::RecoveredFault, 0);
    khr(&mut facts, 120, 0, 1);
    assert_eq!(facts.report().verdict.kind, Unknown);
    facts.report().assert_says("had not been seen to finish");
}

fn sc(level: i32, fault_type: i32) -> Facts {
    let mut facts = khr_crash().without_loss(Trigger::RecoveredFault, 0);
    (facts.gpu().sources, facts.gpu().marker_method) =
        (Sources { sc_fault: true, ..Default::default() }, MarkerMethod::None);
    facts.submissions[0].markers.clear();
    facts.add_fault(120, FaultOrigin::Sc { level, fault_type, unrecorded: true });
    facts
}

#[test]
fn sc_faults_get_a_verdict_by_type_and_critical_ones_are_not_recovered() {
    let types = [
        (6, "invalid_api_usage", ApiMisuse),
        (5, "command_buffer_full", OutOfMemory),
        (4, "physical_device", Unknown),
        (-7, "-7", Unknown),
    ];
    for (fault_type, name, kind) in types {
        let facts = sc(1, fault_type);
        let report = facts.report();
        let fault = &report.faults[0];
        assert_eq!((fault.level.as_deref(), fault.fault_type.as_deref()), (Some("critical"), Some(name)));
        assert_eq!((report.verdict.kind, report.suspects.is_empty()), (kind, kind != Unknown));
        assert!(fault.unrecorded && !fault.recovered && !text(&facts).contains("recovered"));
    }
}

#[test]
fn a_critical_sc_fault_outweighs_later_warnings() {
    let mut facts = sc(1, 5);
    facts.add_fault(121, FaultOrigin::Sc { level: 3, fault_type: 6, unrecorded: false });
    assert_eq!(facts.report().conclusion(), (OutOfMemory, High));
}

#[test]
fn checkpoints_show_their_stages_and_the_programs_own_values() {
    let mut facts = crash();
    facts.run(vec![call(SET_CHECKPOINT, &[0x2a]), dispatch(2), dispatch(3)], 0, 0);
    let mut facts = with_checkpoints(facts);
    facts.checkpoints[1].program_value = Some(0x2a);
    let text = text(&facts).split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(text.contains("[x] vkCmdSetCheckpointNV(0x2a)"), "{text}");
    assert!(text.contains("BOTTOM_OF_PIPE: at vkCmdDispatch, after the program's checkpoint 0x2a"), "{text}");
    assert_eq!(facts.report().queues[0].checkpoints[0].stage, "top_of_pipe");
}

#[test]
fn transfer_markers_are_exact_only_outside_render_passes() {
    for (top, position, words) in [(1, Position::Exact, "is exact"), (2, Position::Pass, "is per pass")] {
        let mut facts = crash();
        (facts.gpu().marker_method, facts.gpu().device_type) = (MarkerMethod::Transfer, 4);
        let inside = [draw(1), draw(2), call(END_PASS, &[])].map(unmarked);
        facts.run([&[dispatch(1), call(BEGIN_PASS, &[0])], &inside[..]].concat(), top, 0);
        assert_eq!(facts.report().suspects[0].position, position);
        facts.report().assert_says(words);
    }
}

#[test]
fn a_barrier_shows_its_stages_and_named_resources() {
    let mut facts = crash();
    facts.buffer("Pool", POOL, MIB);
    let details = vec![(3, 1), (3, 99)];
    let arguments = vec![0x800, 0x100a, 2];
    facts.run(
        vec![Command::Call {
            command_type: BARRIER,
            marked: true,
            arguments: arguments.into(),
            details: details.into(),
        }],
        1,
        1,
    );
    let summary = r#"compute -> draw_indirect|vertex|..., "Pool""#;
    assert_eq!(facts.report().suspects[0].argument_summary, summary);
}
