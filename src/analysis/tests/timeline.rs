//! The timeline, as text and as a trace.

use super::builder::*;
use crate::format::model::*;
use crate::report::{Batch, EventKind, Report, WorkState};
use serde_json::Value;

fn number(event: &Value, key: &str) -> u64 {
    event[key].as_u64().unwrap()
}

/// Checks what holds for every timeline, and returns the names of the slices that each flow joins.
pub fn assert_drawable(report: &Report) -> Vec<[String; 2]> {
    let (text, trace) = (report.to_timeline(), report.to_perfetto_trace());
    for line in text.lines() {
        assert!(textwrap::core::display_width(line) <= 80, "too wide: {line}");
    }
    for output in [&text, &trace] {
        assert!(!output.contains(|c: char| (c.is_control() && c != '\n') || c == '\u{202e}'), "{output:?}");
    }
    let trace: Value = serde_json::from_str(&trace).unwrap();
    let phase = |phase| trace["traceEvents"].as_array().unwrap().iter().filter(move |e| e["ph"] == phase);
    let slice_at = |event: &Value| {
        let covers = |slice: &&Value| {
            let start = number(slice, "ts");
            slice["tid"] == event["tid"]
                && (start..start + number(slice, "dur")).contains(&number(event, "ts"))
        };
        let [slice] = phase("X").filter(covers).collect::<Vec<_>>()[..] else {
            panic!("{event} is not in exactly one slice")
        };
        slice["name"].as_str().unwrap().to_owned()
    };
    phase("X").for_each(|slice| drop(slice_at(slice)));
    assert_eq!(phase("s").count(), phase("f").count());
    let flow = |start: &Value| {
        let end = phase("f").find(|end| end["id"] == start["id"]).unwrap();
        assert!(number(start, "ts") <= number(end, "ts"));
        [start, end].map(|event| slice_at(event).split(',').next().unwrap().to_owned())
    };
    phase("s").map(flow).collect()
}

fn semaphore(facts: &mut Facts, name: &str, timeline: bool) -> impl Fn(u64) -> Vec<SemaphoreValue> + use<> {
    let object = facts.object(ObjectType::SEMAPHORE, name);
    object.detail = ObjectDetail::Semaphore { timeline, initial_value: 2, shared: false };
    let semaphore = object.handle;
    move |value| vec![SemaphoreValue { semaphore, value }]
}

fn host_call(facts: &mut Facts, call: &str, on: &[SemaphoreValue], began: u64, ended: Option<u64>) {
    let target =
        SyncValue { object_type: ObjectType::SEMAPHORE, handle: on[0].semaphore, value: on[0].value };
    let (began, ended) = (ms(began), ended.map(|end| (ms(end), 0)));
    facts.host_calls.push(HostCall { call: call.into(), thread: 7, began, ended, targets: vec![target] });
}

fn pass(name: &str, commands: Vec<Command>) -> Vec<Command> {
    [vec![label(name)], commands, vec![Command::EndLabel]].concat()
}

fn batches(facts: &Facts) -> Vec<Batch> {
    facts.report().timeline.batches().map(|(_, batch)| batch.clone()).collect()
}

fn paths(batch: &Batch) -> Vec<String> {
    batch.label_paths.iter().map(|path| path.labels.join("/")).collect()
}

/// A finished frame, and one that faults on its second queue. `name` is given to a buffer, a label, a queue
/// and a semaphore.
fn two_queues(name: Option<&str>) -> Facts {
    let mut facts = crash();
    facts.buffer(name.unwrap_or("ParticlePool"), POOL, MIB).destroy(102);
    facts.fault(WRITE, POOL, 0x1000);
    let handle = facts.object(ObjectType::QUEUE, name.unwrap_or("Async")).handle;
    facts.gpu().queues.push(Queue { handle, flags: 2, ..Default::default() });
    let (drawn, step) =
        (semaphore(&mut facts, "Drawn", false), semaphore(&mut facts, name.unwrap_or("Step"), true));
    facts.add_fault(60, FaultOrigin::Khr { flags: khr_flag::MEMORY_ADDRESS, group: 0 }).at(READ, 0x5000);

    let first = facts.run(pass("Frame", pass("Sky", vec![draw(3)])), 0, 0);
    (first.finished, first.signals) = (Some(ms(104)), drawn(0));
    let present = facts.submit(&[], &[]);
    (present.kind, present.waits) = (SubmissionKind::Present, drawn(0));
    let sparse = facts.submit(&[], &[]);
    (sparse.kind, sparse.waits, sparse.signals) = (SubmissionKind::SparseBinding, step(3), step(4));
    let particles = pass(name.unwrap_or("Particles"), vec![push(POOL), dispatch(2)]);
    let compute =
        facts.run([pass("Cull", dispatches(1)), particles, pass("Sort", dispatches(1))].concat(), 2, 2);
    (compute.queue, compute.waits, compute.signals) = (1, step(4), step(5));
    compute.signalled = Some(ms(190));
    facts.run(pass("Lighting", vec![draw(3)]), 0, 0).waits = step(5);
    facts.submissions[2..].iter_mut().for_each(|submission| submission.frame = 1);
    host_call(&mut facts, "vkSignalSemaphore", &step(3), 50, Some(50));
    host_call(&mut facts, "vkWaitSemaphores", &step(5), 110, Some(190));
    facts
}

#[test]
fn a_loss_on_two_queues() {
    let report = two_queues(None).report();
    let flows = [
        ["vkSignalSemaphore(\"Step\" = 3)", "#3 sparse bind"],
        ["#1 submit", "#2 present"],
        ["#3 sparse bind", "#4 submit"],
        ["#4 submit", "#5 submit"],
    ];
    assert_eq!(assert_drawable(&report), flows);
    insta::assert_snapshot!(report.to_timeline());
    insta::assert_snapshot!("trace", report.to_perfetto_trace().replace("},{", "},\n{"));
}

#[test]
fn a_deadlock_has_a_flow_each_way() {
    let mut facts = crash().without_loss(Trigger::Watchdog, 90);
    let (a, b) = (semaphore(&mut facts, "A", true), semaphore(&mut facts, "B", true));
    for (waits, signals) in [(a(7), b(3)), (b(3), a(8))] {
        let submission = facts.run(dispatches(1), 0, 0);
        (submission.waits, submission.signals) = (waits, signals);
    }
    host_call(&mut facts, "vkWaitSemaphores", &b(3), 120, None);
    assert_eq!(assert_drawable(&facts.report()), [["#1 submit", "#2 submit"], ["#2 submit", "#1 submit"]]);
    insta::assert_snapshot!(facts.report().to_timeline());
}

#[test]
fn a_wait_is_tied_only_to_the_signal_that_ends_it() {
    let mut facts = crash();
    let (binary, timeline) = (semaphore(&mut facts, "", false), semaphore(&mut facts, "", true));
    facts.submit(&[], &[]).signals = [binary(0), timeline(5)].concat();
    let refused = facts.submit(&[], &[]);
    (refused.signals, refused.result) = ([binary(0), timeline(4)].concat(), Some(-1));
    facts.submit(&[], &[]).waits = [binary(0), timeline(2), timeline(4), timeline(5), timeline(6)].concat();
    facts.submit(&[], &[]).waits = binary(0);
    let signallers = |facts: &Facts| -> Vec<_> {
        batches(facts).iter().flat_map(|batch| &batch.waits).map(|wait| wait.signaller).collect()
    };
    assert_eq!(signallers(&facts), [Some(1), None, Some(1), Some(1), None, None]);

    // A submission that the dump no longer holds may have signalled 4.
    facts.submissions.iter_mut().for_each(|submission| submission.id.0 += 500);
    assert_eq!(signallers(&facts), [Some(501), None, None, Some(501), None, None]);

    let reborn =
        |object: &Object| Object { id: ObjectId(object.id.0 + 9), created: ms(101), ..object.clone() };
    facts.objects.extend(facts.objects.iter().map(reborn).collect::<Vec<_>>());
    assert_eq!(signallers(&facts), [None; 6]);
}

#[test]
fn a_signal_is_believed_only_without_a_loss() {
    let mut facts = crash();
    facts.submit(&[], &[]).signalled = Some(ms(150));
    assert_eq!(batches(&facts)[0].state, WorkState::Unknown);
    assert_eq!(batches(&facts.without_loss(Trigger::Requested, 0))[0].state, WorkState::Finished);
}

#[test]
fn finished_and_unfinished_work_get_the_same_labels() {
    let mut facts = crash();
    let secondary = facts.record([pass("Inner", dispatches(1)), vec![Command::EndLabel, draw(1)]].concat());
    let execute = vec![call(EXECUTE, &[]), Command::Execute(vec![secondary])];
    let commands = [pass("Outer", execute), vec![draw(1), Command::EndLabel, Command::EndLabel, draw(1)]];
    let submission = facts.run(commands.concat(), 0, 0);
    (submission.queue_labels, submission.open_labels) = (vec!["Q".into()], vec!["Open".into()]);
    let unfinished = paths(&batches(&facts)[0]);
    facts.submissions[0].finished = Some(ms(150));
    assert_eq!(paths(&batches(&facts)[0]), unfinished);
    assert_eq!((&*unfinished[0], &**unfinished.last().unwrap()), ("Q/Open/Outer/Inner", "Q"));
}

#[test]
fn of_many_labels_those_where_progress_stopped_are_listed() {
    let mut facts = crash();
    facts.run((1..=100).flat_map(|n| pass(&n.to_string(), dispatches(1))).collect(), 50, 50);
    let batch = &batches(&facts)[0];
    assert_eq!(paths(batch), ["48", "49", "50", "51", "52", "53", "54", "55"]);
    assert!(batch.more_label_paths && batch.label_paths[2].state == WorkState::InFlight);
}

#[test]
fn a_long_history_on_many_queues_keeps_the_suspect_and_its_frames() {
    let mut facts = crash();
    for index in 0..2000 {
        let reached = u32::from(index == 500);
        let submission = facts.run(dispatches(1), reached, reached);
        (submission.frame, submission.queue) = (index / 10, index as u32 % 9);
        submission.finished = (index < 500).then_some(submission.time);
    }
    let (report, batches) = (facts.report(), batches(&facts));
    assert_eq!((batches.len(), report.timeline.more_batches), (128, 1872));
    assert_eq!(batches.iter().find(|batch| batch.suspect == Some(0)).unwrap().id, 501);
    assert_eq!(batches.iter().map(|batch| batch.frame).min(), Some(47));
    assert_drawable(&report);
    assert!(report.to_timeline().contains("submit, queue 8, "));
}

#[test]
fn a_kernel_event_has_a_time_only_on_the_dumps_clock() {
    let text = "amdgpu 0000:03:00.0: amdgpu: ring gfx_0.0.0 timeout, signaled seq=1, emitted seq=2";
    for (time, expected) in [(Some(ms(180)), Some(-20.0)), (None, None)] {
        let lines = vec![KernelLine { time, text: text.into(), context: None }];
        let report =
            Facts { kernel_log: Some(KernelLog { lines, ..Default::default() }), ..crash() }.report();
        let event = &report.timeline.events[0];
        assert_eq!((event.kind, event.host_ms), (EventKind::Kernel, expected));
    }
}

#[test]
fn hostile_names_stay_text() {
    let report = two_queues(Some("\x1b[2J\n\u{9b}\u{202e}</script>")).report();
    assert_drawable(&report);
    assert!(report.to_timeline().contains(r"\u{1b}[2J\n\u{9b}\u{202e}</script>"));
    for name in ["x".repeat(100_000), "粒子".repeat(200)] {
        assert_drawable(&two_queues(Some(&name)).report());
    }
}
