//! Facts that contradict each other still give a report. Values come from small pools, so that ids,
//! handles and addresses often meet.

use super::aborts::message;
use super::builder::*;
use super::output::assert_well_formed;
use crate::format::model::*;
use proptest::collection::vec;
use proptest::option::{of, weighted};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};

fn number() -> impl Strategy<Value = u64> {
    let edges = &[0x1000, MIB, POOL, POOL + 0x800, POOL + MIB, (1 << 48) - 1, 1 << 63, u64::MAX];
    prop_oneof![3 => 0..5u64, 6 => select(edges), 1 => any::<u64>()]
}

fn small() -> impl Strategy<Value = u32> {
    prop_oneof![15 => 0..5u32, 1 => Just(u32::MAX)]
}

fn time() -> impl Strategy<Value = Time> {
    prop_oneof![8 => (0..LOST).prop_map(ms), 1 => number().prop_map(Time)]
}

fn text() -> impl Strategy<Value = String> {
    let pieces =
        &["Frame 1", "\x1b[31m", "\n", "\u{202e}", "粒子粒子粒子粒子粒子粒子", "0x", " ", "e\u{301}", "\t"];
    vec(select(pieces), 0..5).prop_map(|pieces| pieces.concat())
}

fn recording_ids() -> impl Strategy<Value = Vec<RecordingId>> {
    vec(small().prop_map(RecordingId), 0..4)
}

fn command() -> impl Strategy<Value = Command> {
    let call = (0..12u16, any::<bool>(), vec(number(), 0..4), vec((0..4u16, number()), 0..3)).prop_map(
        |(command_type, marked, arguments, details)| Command::Call {
            command_type,
            marked,
            arguments: arguments.into(),
            details: details.into(),
        },
    );
    prop_oneof![
        8 => call,
        1 => recording_ids().prop_map(Command::Execute),
        1 => text().prop_map(Command::BeginLabel),
        1 => Just(Command::EndLabel),
        1 => small().prop_map(Command::BottomMarkers),
        1 => text().prop_map(Command::InsertLabel),
        1 => (0..3, number()).prop_map(|(point, handle)| bind(point, Handle(handle))),
        1 => (small(), number()).prop_map(|(stage, handle)| Command::BindShader { stage, shader: Handle(handle) }),
        2 => number().prop_map(push),
        3 => set_binding().prop_map(|set| Command::BindSet(set.into())),
        1 => (small(), vec(any::<u8>(), 0..12)).prop_map(|(offset, data)| Command::PushConstants { offset, data: data.into() }),
    ]
}

fn semaphores() -> impl Strategy<Value = Vec<SemaphoreValue>> {
    vec(
        (0..3u64, number()).prop_map(|(handle, value)| SemaphoreValue { semaphore: Handle(handle), value }),
        0..3,
    )
}

fn sync_value() -> impl Strategy<Value = SyncValue> {
    (select(&[4, 5, 7, 11]), 0..5u64, number()).prop_map(|(kind, handle, value)| SyncValue {
        object_type: ObjectType(kind),
        handle: Handle(handle),
        value,
    })
}

fn abort_data() -> impl Strategy<Value = Vec<u8>> {
    let pieces =
        &["%", "%", "%.", "v", "3", "99", "l", "u", "d", "f", "g", "a", "e", "s", "c", "-", "0", "é", "\n"];
    let pair = (vec(select(pieces), 0..6), vec(number().prop_map(u64::to_le_bytes), 0..3)).prop_map(
        |(format, words)| message(&format.concat(), &words.iter().map(|word| &word[..]).collect::<Vec<_>>()),
    );
    vec(prop_oneof![4 => pair, 1 => vec(any::<u8>(), 0..20)], 0..3).prop_map(|pairs| pairs.concat())
}

prop_compose! {
    fn set_binding()(
        bind_point in 0..3, number in small(), layout in 0..3u64, contents in 0..3u64, dynamic_offsets in vec(small(), 0..3),
        source in select(&[SetSource::Unknown, SetSource::Set, SetSource::Set, SetSource::Pushed, SetSource::Buffer]),
    ) -> SetBinding {
        SetBinding { bind_point, number, layout: LayoutId(layout), source, contents: ContentsId(contents), dynamic_offsets }
    }
}

prop_compose! {
    fn descriptor()(
        binding in small(), element in small(), count in small(), kind in 6..10, offset in number(), range in number(),
        target in prop_oneof![
            4 => (0..12u64).prop_map(|id| DescriptorTarget::Object(ObjectId(id))),
            2 => number().prop_map(|address| DescriptorTarget::Address(GpuAddress(address))),
            1 => select(&[DescriptorTarget::Null, DescriptorTarget::Absent(Handle(1))]),
        ],
    ) -> Descriptor {
        Descriptor { binding, element, count, descriptor_type: DescriptorType(kind), target, offset, range }
    }
}

prop_compose! {
    fn page()(
        contents in 0..3u64, until in number(), read in of(time()), unknown in small(), descriptors in vec(descriptor(), 0..5),
    ) -> DescriptorPage {
        let (contents, since, until) = (ContentsId(contents), SubmissionId(0), SubmissionId(until));
        DescriptorPage { contents, since, until, read, unknown, descriptors }
    }
}

prop_compose! {
    fn host_data()(submission in number(), buffer in 0..12u64, offset in number(), read in time(), words in vec(number(), 0..4)) -> HostData {
        let bytes = words.into_iter().flat_map(u64::to_le_bytes).collect();
        HostData { submission: SubmissionId(submission), buffer: ObjectId(buffer), offset, read, bytes }
    }
}

prop_compose! {
    fn fault()(
        origin in prop_oneof![
            4 => (0..128u32, 0..3u64).prop_map(|(flags, group)| FaultOrigin::Khr { flags, group }),
            2 => (-1..5, -1..8, any::<bool>())
                .prop_map(|(level, fault_type, unrecorded)| FaultOrigin::Sc { level, fault_type, unrecorded }),
            1 => abort_data().prop_map(|messages| FaultOrigin::ShaderAbort { messages }),
        ],
        time in time(), description in text(), address in of((0..8, number())),
        code in of((0..7u64, number())),
    ) -> Fault {
        let vendor = code.map(|(code, data)| VendorFault { code: 0x8086 << 48 | code, data, ..Default::default() });
        let mut fault = Fault { time, origin, description, addresses: Vec::new(), vendor: Vec::from_iter(vendor) };
        address.into_iter().for_each(|(kind, address)| _ = fault.at(kind, address));
        fault
    }
}

prop_compose! {
    fn host_call()(
        call in select(&["vkWaitSemaphores", "vkSignalSemaphore", "vkSetEvent", "\x1b"]), began in time(),
        targets in vec(sync_value(), 0..5),
    ) -> HostCall {
        HostCall { call: call.into(), began, targets, ..Default::default() }
    }
}

prop_compose! {
    fn recording()(
        id in small(), ended in time(), action_count in small(), last_marker in small(),
        commands in vec(command(), 0..10),
    ) -> Recording {
        Recording { id: RecordingId(id), ended, action_count, last_marker, commands, ..Default::default() }
    }
}

prop_compose! {
    fn marker()(id in small(), top in small(), bottom in small(), shared in any::<bool>()) -> MarkerReading {
        MarkerReading { recording: RecordingId(id), top, bottom, shared }
    }
}

prop_compose! {
    fn submission()(
        id in number(), queue in 0..2u32, time in time(), labels in vec(text(), 0..3),
        recordings in recording_ids(), markers in vec(marker(), 0..5), signalled in of(time()),
        result in of(select(&[0, 0, -1, DEVICE_LOST])), finished in weighted(0.2, time()),
        waits in semaphores(), signals in semaphores(), fence in 0..5u64,
    ) -> Submission {
        let (id, queue_labels, open_labels) = (SubmissionId(id), labels.clone(), labels);
        Submission {
            id, queue, time, queue_labels, open_labels, recordings, markers, signalled, result, finished,
            waits, signals, fence: Handle(fence),
            ..Default::default()
        }
    }
}

prop_compose! {
    fn range()(base in number(), size in number(), bound in time(), unbound in of(time()), reported in any::<bool>())
        -> AddressRange {
        AddressRange { base: GpuAddress(base), size, bound, unbound, reported }
    }
}

prop_compose! {
    fn object()(
        id in 0..5u64, object_type in select(&[3, 5, 11, 8, 9, 9, 10, 14, 19, 1_000_482_000]), handle in 0..5u64,
        name in text(), created in time(), destroyed in of(time()), size in number(),
        parents in vec((0..5u64, number()), 0..3), ranges in vec(range(), 0..3), shader in of((0..2u8, small())),
    ) -> Object {
        let (id, object_type, handle) = (ObjectId(id), ObjectType(object_type), Handle(handle));
        let parent = |(id, offset)| Parent { id: ObjectId(id), offset, bound: created };
        let parents = parents.into_iter().map(parent).collect();
        let detail = shader.map_or(ObjectDetail::None, |(byte, stage)| ObjectDetail::Program {
            stages: vec![Stage { stage, shader: Some(ShaderHash([byte; 16])), ..Default::default() }],
        });
        Object { id, object_type, handle, name, created, destroyed, size, parents, ranges, detail }
    }
}

prop_compose! {
    fn open_step()(
        shader in 0..2u8, stage in small(), offset in small(), address in number(), rounds in small(), thread in small(),
        kind in select(&[StepKind::Read, StepKind::Write, StepKind::Atomic, StepKind::Loop]),
        element in of(of((0..2u32, 0..3u32, small()))),
    ) -> OpenStep {
        let element = element.map(|known| known.map(|(set, binding, index)| Element { set, binding, index }));
        let kind = match (kind, element) {
            (StepKind::Read, Some(element)) => StepKind::DescriptorRead(element),
            (StepKind::Write, Some(element)) => StepKind::DescriptorWrite(element),
            (StepKind::Atomic, Some(element)) => StepKind::DescriptorAtomic(element),
            _ => kind,
        };
        let (shader, address) = ([shader; 4], GpuAddress(address));
        OpenStep { shader, stage, offset, kind, address, rounds, invocation: [thread; 3] }
    }
}

prop_compose! {
    /// Facts that hold nothing but call stacks.
    fn stacks()(
        calls in vec((0..3u32, number()), 0..5), path in text(), function in text(), line in small(), bias in number(),
        build_id in vec(any::<u8>(), 0..22), owners in vec((0..5u32, small(), 0..3u64), 0..6),
    ) -> Facts {
        let calls = Vec::from_iter(calls.into_iter().map(|(module, offset)| CallSite { module: ModuleId(module), offset }));
        let frames = vec![SourceFrame { function, file: path.clone(), line }; 2];
        let of_object = |&(id, _, stack): &(u32, u32, u64)| {
            ObjectStacks { object: ObjectId(id.into()), created: StackId(1), destroyed: StackId(stack) }
        };
        let of_action = |&(id, first_action, stack): &(u32, u32, u64)| {
            ActionStack { recording: RecordingId(id), first_action, stack: StackId(stack) }
        };
        Facts {
            modules: vec![Module { path, build_id, bias, start: bias, size: bias, ..Module::default() }],
            call_names: calls.iter().step_by(2).map(|&call| CallName { call, frames: frames.clone() }).collect(),
            call_stacks: vec![CallStack { id: StackId(1), calls }],
            object_stacks: owners.iter().map(of_object).collect(),
            action_stacks: owners.iter().map(of_action).collect(),
            ..Facts::default()
        }
    }
}

prop_compose! {
    fn facts()(
        trail in of((vec(open_step(), 0..6), small()).prop_map(|(open, unrecorded)| Trail { open, unrecorded })),
        recordings in vec(recording(), 0..6), submissions in vec(submission(), 0..5), objects in vec(object(), 0..12),
        addresses in vec((select(&[0, 1, 2, 2, 2, 3, 4, 5, 6, 99]), number(), number()), 0..3),
        points in vec((0..2u32, select(&[1, 0x2000]), small(), small()), 0..5),
        method in weighted(0.9, select(&[
            MarkerMethod::None, MarkerMethod::BufferMarker, MarkerMethod::Checkpoint, MarkerMethod::Transfer,
        ])),
        device_type in 3..5, lost in of(time()), read in time(), unix_time in number(), description in text(),
        vendor_binary in vec(select(&[0, 0, 0, 1, 56, 255]), 0..80),
    ) -> Facts {
        let mut facts = Facts { recordings, submissions, objects, vendor_binary, trail, ..crash() };
        addresses.into_iter().for_each(|(kind, address, precision)| facts.fault(kind, address, precision));
        facts.faults[0].description = description;
        for (queue, stage, id, number) in points {
            facts.checkpoints.push(Checkpoint { queue, stage, marker: Some((RecordingId(id), number)), program_value: None });
        }
        facts.device = method.map(|marker_method| Device { marker_method, device_type, ..facts.gpu().clone() });
        facts.loss = lost.map(|time| Loss { time, ..Default::default() });
        let capture = facts.capture.as_mut().unwrap();
        (capture.progress.markers_read, capture.unix_time) = (read, unix_time);
        facts
    }
}

prop_compose! {
    /// The same with every trigger and source of faults.
    fn wider_facts()(
        mut facts in facts(), stacks in stacks(), faults in vec(fault(), 0..3), keeps_ext in any::<bool>(),
        trigger in select(&[
            Trigger::DeviceLost, Trigger::RecoveredFault, Trigger::Watchdog, Trigger::ProcessDied, Trigger::Requested,
        ]),
        stalled_for in number(), exit in of((0..12).prop_map(Exit::Signal)), host_calls in vec(host_call(), 0..3),
        descriptor_pages in vec(page(), 0..6), host_data in vec(host_data(), 0..3),
        probes in vec((time(), sync_value()).prop_map(|(time, state)| Probe { time, state }), 0..6),
    ) -> Facts {
        facts.faults.retain(|_| keeps_ext && trigger == Trigger::DeviceLost);
        facts.faults.extend(faults);
        (facts.modules, facts.call_names, facts.call_stacks) = (stacks.modules, stacks.call_names, stacks.call_stacks);
        (facts.object_stacks, facts.action_stacks) = (stacks.object_stacks, stacks.action_stacks);
        facts.loss.take_if(|_| trigger != Trigger::DeviceLost);
        let capture = facts.captured();
        (capture.trigger, capture.progress.stalled_for, capture.process.exit) = (trigger, stalled_for, exit);
        Facts { host_calls, probes, descriptor_pages, host_data, ..facts }
    }
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn any_abort_data_gives_short_messages(data in abort_data()) {
        prop_assert!(crate::analysis::reconstruct::abort_messages::messages(&data).0.iter().all(|message| message.len() < 2000));
    }

    #[test]
    fn any_trigger_gives_a_well_formed_report(facts in wider_facts()) {
        let report = facts.report();
        assert_well_formed(&report);
        prop_assert!(!report.verdict.evidence.is_empty());
        prop_assert!(report.trigger == crate::report::Trigger::DeviceLost || !report.to_string().contains("device was lost"));
    }

    #[cfg(feature = "cli")]
    #[test]
    fn redaction_keeps_any_verdict(facts in prop_oneof![facts(), wider_facts()], hide_names in any::<bool>()) {
        let gist = |report: &crate::Report| {
            let first = report.suspects.first().map(|first| (first.command.clone(), first.position));
            (report.verdict.kind, report.verdict.confidence, first, (!hide_names).then(|| report.signature.clone()))
        };
        let copy = crate::analysis::toolkit::redact::redact(crate::Dump::from_facts(facts.clone()), hide_names, &[]);
        prop_assert_eq!(gist(&copy.facts.report()), gist(&facts.report()));
    }

    #[test]
    fn any_facts_give_a_well_formed_report(facts in facts()) {
        let report = facts.report();
        assert_well_formed(&report);
        prop_assert_eq!(report.shader_trace.is_some(), facts.trail.is_some());
        prop_assert!(report.shader_trace.iter().all(|trace| trace.steps.is_sorted_by_key(|step| !step.guilty)));
        let marked = report.queues.iter().flat_map(|q| &q.submissions).flat_map(|s| &s.nodes);
        prop_assert_eq!(marked.filter(|node| node.suspect.is_some()).count(), report.suspects.len());
    }
}
