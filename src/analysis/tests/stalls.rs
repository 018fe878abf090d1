//! Dumps of a program whose device was not lost: hangs, deadlocks and deaths.

use super::builder::*;
use super::output::text;
use crate::format::model::*;
use crate::report::{Confidence::*, Hex, VerdictKind::*};

const SIGABRT: i32 = 6;
const SIGKILL: i32 = 9;
const SIGSEGV: i32 = 11;

fn stalled() -> Facts {
    let mut facts = crash().without_loss(Trigger::Watchdog, 10_000);
    facts.gpu().queues.push(Queue::default());
    facts
}

fn probe(facts: &mut Facts, object_type: ObjectType, handle: Handle, value: u64) {
    facts.probes.push(Probe { time: ms(150), state: SyncValue { object_type, handle, value } });
}

fn timeline(facts: &mut Facts, name: &str, current: u64) -> Handle {
    let object = facts.object(ObjectType::SEMAPHORE, name);
    object.detail = ObjectDetail::Semaphore { timeline: true, initial_value: 0, shared: false };
    let handle = object.handle;
    probe(facts, ObjectType::SEMAPHORE, handle, current);
    handle
}

/// A dispatch that has not started.
fn queued(facts: &mut Facts, queue: u32, waits: &[(Handle, u64)], signals: &[(Handle, u64)]) {
    let list =
        |list: &[_]| list.iter().map(|&(semaphore, value)| SemaphoreValue { semaphore, value }).collect();
    let submission = facts.run(dispatches(1), 0, 0);
    (submission.queue, submission.waits, submission.signals) = (queue, list(waits), list(signals));
}

fn host_call(facts: &mut Facts, call: &str, object_type: ObjectType, handle: Handle, value: u64) {
    let targets = vec![SyncValue { object_type, handle, value }];
    facts.host_calls.push(HostCall { call: call.into(), began: ms(110), targets, ..Default::default() });
}

/// Waits for "Upload" to go from 5 to 7.
fn waiting() -> (Facts, Handle) {
    let mut facts = stalled();
    let upload = timeline(&mut facts, "Upload", 5);
    queued(&mut facts, 0, &[(upload, 7)], &[]);
    (facts, upload)
}

#[test]
fn deadlock() {
    let (mut facts, _) = waiting();
    assert_eq!(facts.report().conclusion(), (Deadlock, Medium));
    host_call(&mut facts, "vkWaitForFences", ObjectType::FENCE, Handle(0xf0), 1);
    let object = &facts.report().queue_waits[0].object;
    assert_eq!((object.value, object.current), (Some(Hex(7)), Some(Hex(5))));
    insta::assert_snapshot!(text(&facts));
}

#[test]
fn a_shared_or_unread_semaphore_lowers_the_confidence() {
    let (mut facts, _) = waiting();
    host_call(&mut facts, "vkQueueWaitIdle", ObjectType::QUEUE, Handle(0), 0);
    facts.probes.clear();
    assert_eq!(
        (facts.report().conclusion(), facts.report().queue_waits[0].object.current),
        ((Deadlock, Medium), None)
    );
    facts.objects[0].detail = ObjectDetail::Semaphore { timeline: true, initial_value: 0, shared: true };
    assert_eq!(facts.report().conclusion(), (Deadlock, Low));
    facts.report().assert_says("from outside");
}

#[test]
fn a_wait_that_the_host_or_another_queue_ends_is_no_deadlock() {
    let (mut facts, upload) = waiting();
    host_call(&mut facts, "vkSignalSemaphore", ObjectType::SEMAPHORE, upload, 7);
    assert_eq!((facts.report().conclusion(), facts.report().host_waits.len()), ((Hang, Low), 0));
    for (value, kind) in [(6, Deadlock), (8, Hang)] {
        let (mut facts, upload) = waiting();
        queued(&mut facts, 1, &[], &[(upload, value)]);
        assert_eq!(facts.report().verdict.kind, kind);
    }
}

#[test]
fn running_work_ahead_of_a_wait_is_a_hang() {
    let mut facts = stalled();
    facts.run(dispatches(3), 2, 2);
    let upload = timeline(&mut facts, "Upload", 5);
    queued(&mut facts, 0, &[(upload, 7)], &[]);
    // As old as the layer's poll, which is fresh enough for work that stands still.
    facts.captured().progress.markers_read = ms(LOST - 20);
    let report = facts.report();
    assert_eq!(
        (report.conclusion(), report.ranking(), report.suspects[0].confidence),
        ((Hang, Medium), vec!["2"], High)
    );

    facts.gpu().marker_method = MarkerMethod::Checkpoint;
    facts.submissions.iter_mut().for_each(|submission| submission.markers.clear());
    assert_eq!(facts.report().conclusion(), (Deadlock, Low), "nothing tells whether the first has finished");
    facts.submissions[0].signalled = Some(ms(150));
    assert_eq!(facts.report().conclusion(), (Deadlock, Medium));
}

#[test]
fn queues_and_submissions_can_wait_on_each_other() {
    for (queue, words) in [(1, "Queues wait on each other"), (0, "only work behind that wait")] {
        let mut facts = stalled();
        let (a, binary) = (timeline(&mut facts, "A", 0), facts.object(ObjectType::SEMAPHORE, "B").handle);
        queued(&mut facts, 0, &[(a, 1)], &[(binary, 0)]);
        queued(&mut facts, queue, &[(binary, 0)], &[(a, 1)]);
        let report = facts.report();
        assert_eq!((report.conclusion(), report.queue_waits[0].signaller), ((Deadlock, High), Some(2)));
        report.assert_says(words);
    }
}

#[test]
fn a_chain_of_waits_is_followed_to_its_root() {
    let (mut facts, upload) = waiting();
    let decode = timeline(&mut facts, "Decode", 0);
    queued(&mut facts, 1, &[(decode, 1)], &[(upload, 7)]);
    assert!(facts.report().verdict.summary.contains("\"Decode\" to reach 1"));
    assert_ne!(facts.report().signature, waiting().0.report().signature);
}

#[test]
fn a_binary_semaphore_that_nothing_pending_signals_is_no_deadlock() {
    let mut facts = stalled();
    queued(&mut facts, 0, &[(Handle(0x5e), 0)], &[]);
    assert_eq!(facts.report().conclusion(), (Hang, Low));
}

#[test]
fn an_event_that_nothing_sets_is_a_deadlock_in_its_wait() {
    let with = |first: fn(u64) -> Command, top, bottom| {
        let mut facts = stalled();
        let event = facts.object(ObjectType::EVENT, "Ready").handle;
        probe(&mut facts, ObjectType::EVENT, event, 0);
        facts.run(vec![first(event.0), dispatch(2), call(WAIT_EVENTS, &[event.0]), dispatch(4)], top, bottom);
        facts.report()
    };
    let report = with(dispatch, 3, 3);
    assert_eq!((report.verdict.kind, &*report.suspects[0].command), (Deadlock, "vkCmdWaitEvents"));
    report.assert_says("event \"Ready\" (it is not signalled)");
    assert_eq!(with(dispatch, 3, 2).verdict.kind, Hang, "the dispatch before the wait has not finished");
    assert_eq!(with(dispatch, 4, 4).verdict.kind, Hang, "the wait is over, and the event was reset since");
    assert!(with(|event| call(SET_EVENT, &[event]), 0, 0).queue_waits.is_empty());
}

#[test]
fn a_requested_dump_claims_a_failure_only_after_a_long_stall() {
    for (stall, running, blocked) in [(0, Unknown, Unknown), (300, Unknown, Unknown), (3000, Hang, Deadlock)]
    {
        let mut busy = crash().without_loss(Trigger::Requested, stall);
        busy.run(dispatches(2), 1, 1);
        assert_eq!(
            (busy.report().verdict.kind, busy.report().suspects.is_empty()),
            (running, running == Unknown)
        );
        assert_eq!(waiting().0.without_loss(Trigger::Requested, stall).report().verdict.kind, blocked);
    }
}

fn killed(mut facts: Facts, signal: i32, stall: u64) -> Facts {
    facts.captured().process.exit = Some(Exit::Signal(signal));
    facts.without_loss(Trigger::ProcessDied, stall)
}

fn busy(device_type: i32) -> Facts {
    let mut facts = crash();
    (facts.gpu().device_type, facts.gpu().marker_method) = (device_type, MarkerMethod::Transfer);
    facts.run(dispatches(3), 2, 0);
    facts
}

#[test]
fn death_on_a_cpu_device() {
    let facts = killed(busy(4), SIGSEGV, 0);
    assert_eq!((facts.report().verdict.kind, facts.report().ranking()), (ProcessCrash, vec!["2"]));
    insta::assert_snapshot!(text(&facts));
}

#[test]
fn work_in_flight_is_only_context_for_other_deaths() {
    for (device_type, signal) in [(2, SIGSEGV), (4, SIGKILL), (4, SIGABRT)] {
        let report = killed(busy(device_type), signal, 0).report();
        assert_eq!((report.verdict.kind, report.suspects.len()), (ProcessCrash, 0));
        report.assert_says("vkCmdDispatch in flight");
    }
}

#[test]
fn a_death_tells_of_stalled_work() {
    let report = killed(busy(2), SIGABRT, 5000).report();
    assert_eq!((report.verdict.kind, report.ranking()[0]), (ProcessCrash, "2"));
    report.assert_says("SIGABRT, after its submitted work had stood still for 5.0 s");
    killed(waiting().0, SIGABRT, 5000).report().assert_says("\"Upload\" to reach 7");
}

#[test]
fn sigkill_of_a_stalled_process_is_no_crash() {
    for (facts, kind) in [(busy(2), Hang), (waiting().0, Deadlock)] {
        let report = killed(facts, SIGKILL, 5000).report();
        assert_eq!(report.verdict.kind, kind);
        report.assert_says("killed by SIGKILL");
    }
}

#[test]
fn a_death_soon_after_a_short_watchdog_keeps_the_stall() {
    assert_eq!(killed(waiting().0, SIGKILL, 600).report().verdict.kind, Deadlock);
    killed(busy(2), SIGABRT, 600).report().assert_says("had stood still for 600 ms");
}

#[test]
fn a_stalled_process_that_exits_or_is_interrupted_has_not_crashed() {
    for (exit, words) in [(Exit::Code(7), "exited with code 7"), (Exit::Signal(2), "killed by SIGINT")] {
        let mut facts = waiting().0.without_loss(Trigger::ProcessDied, 5000);
        facts.captured().process.exit = Some(exit);
        assert_eq!(facts.report().verdict.kind, Deadlock);
        facts.report().assert_says(words);
    }
}

#[test]
fn a_death_needs_no_device() {
    let facts = killed(Facts { capture: crash().capture, ..Facts::default() }, SIGABRT, 0);
    assert_eq!(facts.report().conclusion(), (ProcessCrash, High));
    facts.report().assert_says("no Vulkan device");
}
