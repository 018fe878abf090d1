//! The trail of traced shaders, and the advice to trace them.

use super::builder::*;
use super::output::text;
use crate::analysis::symbolize::spirv::Module;
use crate::analysis::symbolize::spirv::tests::compilers::{glslang, slang, slang_file};
use crate::format::model::StepKind::{Atomic, Loop, Read, Write};
use crate::format::model::*;
use crate::report::{Confidence::*, Hex, LocationMethod, Report, TraceStep, VerdictKind::*};
use crate::spirv::Binary;
use std::sync::LazyLock;

const COMPUTE: u32 = 0x20;
const FREED: u64 = POOL + 64 * MIB;
const WILD: u64 = 0x1234_5678_9000;
const SIGKILL: i32 = 9;
const SIGSEGV: i32 = 11;

static CODE: LazyLock<Vec<u8>> = LazyLock::new(|| glslang("traced.comp", "-g"));

/// The offsets of the instructions whose disassembly has `words`, in order.
fn offsets(code: &[u8], words: &str) -> Vec<u32> {
    let (module, binary) = (Module::parse(code).unwrap(), Binary::parse(code).unwrap());
    let has_them =
        |&offset: &u32| module.place(offset).is_some_and(|at| at.instruction.unwrap().contains(words));
    binary.all().map(|instruction| instruction.offset).filter(has_them).collect()
}

fn step(code: &[u8], offset: u32, kind: StepKind, thread: u32) -> OpenStep {
    let (shader, invocation) = (ShaderHash::of(code).prefix(), [thread, 0, 0]);
    OpenStep { shader, stage: COMPUTE, offset, kind, address: GpuAddress(0), rounds: 0, invocation }
}

/// The shader reads on line 7 and writes on line 8.
fn access(kind: StepKind, address: u64, thread: u32) -> OpenStep {
    let offset = offsets(&CODE, "Aligned")[usize::from(kind != Read)];
    OpenStep { address: GpuAddress(address), ..step(&CODE, offset, kind, thread) }
}

/// Loop 0 on line 12 holds loop 1 on line 13. Loop 2 on line 17 follows them.
fn in_loop(number: usize, rounds: u32, thread: u32) -> OpenStep {
    OpenStep { rounds, ..step(&CODE, offsets(&CODE, "OpLoopMerge")[number], Loop, thread) }
}

fn add_pipeline(facts: &mut Facts, name: &str, hash: ShaderHash) -> Handle {
    let stage =
        Stage { stage: COMPUTE, entry_point: "main".into(), shader: Some(hash), ..Default::default() };
    let pipeline = facts.object(ObjectType::PIPELINE, name);
    pipeline.detail = ObjectDetail::Program { stages: vec![stage] };
    pipeline.handle
}

/// A loss with no fault address, while the first dispatch runs `code`.
fn running(code: &[u8]) -> Facts {
    let mut facts = crash();
    facts.gpu().sources.binding_report = false;
    facts.buffer("Pool", POOL, MIB);
    facts.buffer("Old", FREED, MIB).destroy(96);
    let hash = ShaderHash::of(code);
    facts.shaders.push(Shader { hash, code: code.into() });
    let pipeline = add_pipeline(&mut facts, "Copy", hash);
    facts.run(vec![bind(1, pipeline), dispatch(2)], u32::MAX, 1);
    facts
}

/// The same with a trail, and with another pipeline's dispatch in flight before that one.
fn traced(open: &[OpenStep]) -> Facts {
    let mut facts = running(&CODE);
    let other = facts.pipeline("Other");
    let recording = &mut facts.recordings[0];
    recording.commands.splice(..0, [bind(1, other), dispatch(1)]);
    (recording.action_count, recording.last_marker) = (2, 3);
    Facts { trail: Some(Trail { open: open.into(), unrecorded: 0 }), ..facts }
}

fn killed(facts: Facts, signal: i32) -> Facts {
    let mut facts = facts.without_loss(Trigger::ProcessDied, 0);
    (facts.gpu().device_type, facts.captured().process.exit) = (4, Some(Exit::Signal(signal)));
    facts
}

/// One bad write among valid reads and writes, inside a loop.
fn one_bad(address: u64) -> Facts {
    let valid = |kind| (0..7).map(move |thread| access(kind, POOL + 4 * u64::from(thread), thread));
    let open = valid(Read).chain(valid(Write)).chain([access(Write, address, 7), in_loop(0, 4096, 7)]);
    traced(&Vec::from_iter(open))
}

fn steps(report: &Report) -> &[TraceStep] {
    &report.shader_trace.as_ref().unwrap().steps
}

fn guilt(report: &Report) -> Vec<bool> {
    steps(report).iter().map(|step| step.guilty).collect()
}

fn lines(report: &Report) -> Vec<u32> {
    let locations = report.suspects[0].locations.iter();
    locations
        .filter(|found| found.method == LocationMethod::ShaderTrace)
        .flat_map(|found| found.line)
        .collect()
}

fn lacks(report: &Report, what: &str) -> bool {
    report.missing.iter().any(|missing| missing.what.contains(what))
}

#[test]
fn the_one_bad_address_gives_the_verdict_after_a_loss_and_after_a_crash() {
    let cases = [
        (0x10, NullPointer),
        (FREED + 8, UseAfterFree),
        (POOL + MIB, OutOfBounds),
        (WILD, WildPointer),
        (0xdead_0000_0000_0000, WildPointer),
        (POOL ^ 1 << 60, WildPointer),
    ];
    for (address, kind) in cases {
        for facts in [one_bad(address), killed(one_bad(address), SIGSEGV)] {
            let report = facts.report();
            assert_eq!((report.verdict.kind, report.ranking()), (kind, vec!["2", "1"]), "{address:#x}");
            assert_eq!((lines(&report), guilt(&report)), (vec![8], vec![true, false, false]));
            let found = &report.suspects[0].locations[0];
            assert_eq!((found.address, found.invocation), (Some(Hex(address)), Some([7, 0, 0])));
            assert_eq!(
                (found.count, steps(&report)[0].bad_count, report.suspects[0].confidence),
                (8, 1, High)
            );
            report.assert_says("The shader trail has");
            assert!(!text(&facts).contains("driver reported") && report.missing.is_empty());
        }
    }
}

#[test]
fn traced_crash() {
    let facts = killed(one_bad(FREED + 8), SIGSEGV);
    assert_eq!(steps(&facts.report())[0].resources[0].name.as_deref(), Some("Old"));
    assert_snapshot("traced_crash", &facts);
}

/// The hash depends on the compiler's version.
fn assert_snapshot(name: &str, facts: &Facts) {
    let hash = ShaderHash::of(&CODE).to_string();
    let text = text(facts).replace(&hash[..16], "HASH").replace(&facts.report().signature, "SIGNATURE");
    insta::assert_snapshot!(name, text);
}

#[test]
fn the_drivers_range_picks_the_access_and_the_trail_makes_it_exact() {
    let mut facts = traced(&[access(Read, 0, 1), access(Atomic, FREED + 0x1238, 2)]);
    facts.fault(WRITE, (FREED + 0x1000) & ((1 << 48) - 1), 0x1000);
    let report = facts.report();
    assert_eq!(
        (report.verdict.kind, lines(&report), guilt(&report)),
        (UseAfterFree, vec![8], vec![true, false])
    );
    report.assert_says("\"Old\" +0x1238");
    report.assert_says("The driver reported an invalid write in the 4 KiB");
    assert_eq!(report.faults.len(), 1);
}

#[test]
fn in_the_drivers_range_a_bad_address_comes_before_a_valid_one() {
    let mut facts =
        traced(&[access(Write, POOL, 1), access(Read, POOL + 0x108, 3), access(Read, POOL + 0x100, 2)]);
    facts.objects[0].size = 0x100;
    facts.fault(READ, POOL, 0x1000);
    let report = facts.report();
    assert_eq!((report.verdict.kind, lines(&report)), (OutOfBounds, vec![7]));
    assert_eq!(steps(&report)[0].address, Some(Hex(POOL + 0x100)));
}

#[test]
fn a_bad_address_outside_the_drivers_range_is_not_blamed() {
    let mut facts = one_bad(0);
    facts.fault(WRITE, FREED, 0x1000);
    let report = facts.report();
    assert_eq!((report.verdict.kind, guilt(&report)), (UseAfterFree, vec![false; 3]));
    assert!(lacks(&report, "the faulting access"));
}

#[test]
fn several_bad_accesses_lower_the_confidence() {
    assert_eq!(traced(&[access(Read, 0, 1), access(Read, 4, 2)]).report().conclusion(), (NullPointer, High));
    let facts = traced(&[access(Read, 0, 1), access(Write, WILD, 2)]);
    assert_eq!((facts.report().conclusion(), lines(&facts.report())), ((NullPointer, Medium), vec![7, 8]));
    assert!(text(&facts).contains("0x123456789000"));
}

#[test]
fn a_bad_access_may_be_left_over_from_an_earlier_fault() {
    let mut facts = one_bad(0);
    facts.add_fault(30, FaultOrigin::Khr { flags: khr_flag::MEMORY_ADDRESS, group: 1 }).at(WRITE, 0);
    facts.loss.as_mut().unwrap().time = ms(10_000);
    assert_eq!(facts.report().conclusion(), (NullPointer, Low));
    facts.report().assert_says("an earlier fault may have left that");
}

#[test]
fn the_line_is_shown_without_a_suspect() {
    let facts = Facts { submissions: Vec::new(), ..one_bad(0) };
    assert!(text(&facts).contains("Source    traced.comp:8 in copy\n            8 | "), "{}", text(&facts));
}

#[test]
fn valid_addresses_were_only_in_progress() {
    let report = killed(one_bad(POOL + MIB - 4), SIGSEGV).report();
    assert_eq!((report.verdict.kind, report.ranking()[0]), (ProcessCrash, "1"));
    assert!(
        steps(&report).iter().all(|step| !step.guilty && step.location.reason.contains("was in progress"))
    );
}

#[test]
fn a_buffer_destroyed_after_the_driver_gave_up_was_valid() {
    let mut facts = traced(&[access(Write, POOL, 0)]);
    facts.submissions[0].signalled = Some(ms(150));
    facts.objects[0].destroy(160);
    assert_eq!(steps(&facts.report())[0].bad_count, 0);
}

#[test]
fn a_bad_access_is_no_cause_without_a_fault() {
    let requested = one_bad(0).without_loss(Trigger::Requested, 0);
    for (facts, kind) in [(requested, Unknown), (killed(one_bad(0), SIGKILL), ProcessCrash)] {
        let report = facts.report();
        assert_eq!((report.verdict.kind, guilt(&report)), (kind, vec![false; 3]));
        report.assert_says("a write to 0x0, where no live resource is known");
        assert!(report.missing.is_empty());
    }
}

#[test]
fn only_dropped_objects_put_a_wild_pointer_in_doubt() {
    let mut facts = one_bad(WILD);
    facts.gaps.push(Gap::new("objects' address ranges from the driver", ""));
    assert_eq!(facts.report().verdict.kind, WildPointer);
    facts.gaps.push(Gap::new("objects that are still alive", ""));
    assert_eq!(facts.report().conclusion(), (InvalidAccess, Low));
}

#[test]
fn the_loop_with_the_most_rounds_is_stuck() {
    for (outer, inner, expected) in [(2, 1 << 24, [13, 12]), (1 << 24, 2, [12, 13])] {
        let lost = traced(&[in_loop(2, 8, 0), in_loop(1, 1, 1), in_loop(0, outer, 5), in_loop(1, inner, 5)]);
        for facts in [lost.clone(), lost.without_loss(Trigger::Watchdog, 5000)] {
            let report = facts.report();
            assert_eq!(
                (report.verdict.kind, report.ranking()[0], lines(&report)),
                (Hang, "2", expected.into())
            );
            assert_eq!(guilt(&report), [true, false, false]);
            let found = &report.suspects[0].locations[0];
            assert_eq!(
                (found.rounds, found.address, found.invocation),
                (Some(1 << 24), None, Some([5, 0, 0]))
            );
        }
    }
}

#[test]
fn traced_hang() {
    let open = [in_loop(0, 2, 5), in_loop(1, 1 << 24, 5), access(Read, POOL, 5)];
    assert_snapshot("traced_hang", &traced(&open).without_loss(Trigger::Watchdog, 5000));
}

#[test]
fn a_slang_loop_gets_a_line() {
    let code = slang("-g2 -O0");
    let stuck = OpenStep { rounds: 1 << 20, ..step(&code, offsets(&code, "OpLoopMerge")[1], Loop, 0) };
    let facts = Facts { trail: Some(Trail { open: vec![stuck], unrecorded: 0 }), ..running(&code) };
    assert_eq!(lines(&facts.report()), [15]);
}

#[test]
fn a_step_that_fits_no_module_or_several_says_so() {
    let why = |facts: &Facts| {
        assert!(text(facts).contains("unmapped") && facts.report().verdict.kind == NullPointer);
        steps(&facts.report())[0].unmapped.clone().unwrap()
    };
    let null = access(Write, 0, 0);
    assert!(why(&traced(&[OpenStep { shader: [1; 4], ..null }])).contains("starts with 01010101"));
    assert!(why(&traced(&[OpenStep { stage: 1, ..null }])).starts_with("no vertex shader"));
    assert!(why(&traced(&[OpenStep { offset: 4, ..null }])).contains("no instruction"));
    assert!(why(&Facts { shaders: Vec::new(), ..traced(&[null]) }).contains("lacks the shader's code"));
    let (mut facts, mut twin) = (traced(&[null]), ShaderHash::of(&CODE));
    twin.0[15] ^= 1;
    add_pipeline(&mut facts, "Twin", twin);
    assert!(why(&facts).starts_with("several compute shaders"));
}

#[test]
fn an_empty_or_overfull_trail_is_missing_something() {
    let mut facts = killed(traced(&[]), SIGSEGV);
    assert!(lacks(&facts.report(), "the faulting access") && steps(&facts.report()).is_empty());
    facts.trail.as_mut().unwrap().unrecorded = 3;
    assert!(lacks(&facts.report(), "3 open steps"));
    assert!(lacks(&traced(&[]).report(), "the stuck loop"));
}

#[test]
fn a_full_trail_gives_a_short_list() {
    let valid = access(Read, POOL, 0);
    let scattered = (0..500_000).map(|n| OpenStep { offset: 4 * (n % 1000), invocation: [n, 0, 0], ..valid });
    let mut facts = traced(&Vec::from_iter(scattered.chain([access(Write, WILD, 9)])));
    (1..20_000).for_each(|n| _ = facts.buffer("", POOL - n * MIB, 16));
    let trace = facts.report().shader_trace.unwrap();
    assert_eq!((trace.steps.len(), trace.more_steps, trace.steps[0].address), (64, 937, Some(Hex(WILD))));
}

#[test]
fn without_a_trail_the_report_gives_the_command_on_one_line() {
    let mut facts = running(&CODE);
    facts.captured().command = ["/opt/my games/game", "--level", "$HOME; ls", ""].map(String::from).into();
    let hash = ShaderHash::of(&CODE).to_string();
    let start = format!("\n    vkfault capture --trace-shaders={hash:.16} -- ");
    let command = format!("{start}'/opt/my games/game' --level '$HOME; ls' ''\n");
    assert!(text(&facts).contains(&command) && facts.report().shader_trace.is_none());
    facts.faults.clear();
    assert!(facts.report().verdict.kind == Unknown && text(&facts).contains(&command));
    facts.captured().command.push("a\nb".into());
    assert!(text(&facts).contains(&format!("{start}PROGRAM\n")));
    facts.trail = Some(Trail::default());
    assert!(!text(&facts).contains("--trace-shaders"));
}

#[test]
fn a_trace_is_advised_for_accesses_through_descriptors() {
    let mut facts = running(&glslang("loops.comp", "-g"));
    facts.fault(WRITE, FREED, 0x1000);
    assert!(text(&facts).contains("--trace-shaders"));
}

/// Each dispatch has a table of ten elements, in which only element 3 is written: with the buffer of that name.
fn with_tables(buffers: &[&str], index: u32) -> Facts {
    const TABLE: LayoutId = LayoutId(1);
    const LAYOUT: LayoutId = LayoutId(2);
    let kind = StepKind::DescriptorWrite(Some(Element { set: 0, binding: 4, index }));
    let open = vec![OpenStep { kind, ..access(Write, 0, 0) }];
    let mut facts = Facts { trail: Some(Trail { open, unrecorded: 0 }), ..running(&CODE) };
    let descriptor_type = DescriptorType::STORAGE_BUFFER;
    // Partially bound.
    let binding = LayoutBinding { binding: 4, descriptor_type, count: 10, stages: COMPUTE, flags: 0x4 };
    facts.set_layouts.push(SetLayout { id: TABLE, flags: 0, bindings: vec![binding] });
    facts.pipeline_layouts.push(PipelineLayout { id: LAYOUT, sets: vec![TABLE], ..Default::default() });
    let id = |facts: &Facts, name: &str| facts.objects.iter().find(|object| object.name == name).unwrap().id;
    facts.program_layouts.push(ProgramLayout { program: id(&facts, "Copy"), layout: LAYOUT });
    facts.recordings[0].commands.truncate(1);
    for (number, buffer) in (1..).zip(buffers) {
        let (contents, target) = (ContentsId(number), DescriptorTarget::Object(id(&facts, buffer)));
        let descriptors = vec![Descriptor {
            binding: 4,
            element: 3,
            count: 1,
            descriptor_type,
            target,
            offset: 0,
            range: MIB,
        }];
        let until = SubmissionId(u64::MAX);
        facts.descriptor_pages.push(DescriptorPage { contents, until, descriptors, ..Default::default() });
        let set = SetBinding {
            bind_point: 1,
            layout: LAYOUT,
            source: SetSource::Set,
            contents,
            ..Default::default()
        };
        facts.recordings[0].commands.extend([Command::BindSet(set.into()), dispatch(number)]);
    }
    let actions = buffers.len() as u32;
    (facts.recordings[0].action_count, facts.recordings[0].last_marker) = (actions, actions + 1);
    facts
}

#[test]
fn a_traced_element_is_judged_by_what_it_held() {
    for (index, verdict) in
        [(3, UseAfterFree), (10, OutOfBounds), (u32::MAX, OutOfBounds), (9, InvalidAccess)]
    {
        let report = with_tables(&["Old"], index).report();
        assert_eq!(report.conclusion(), (verdict, High), "{index}");
        let suspect = &report.suspects[0];
        assert_eq!(
            (suspect.locations[0].method, suspect.locations[0].line),
            (LocationMethod::ShaderTrace, Some(8))
        );
        assert!(
            suspect.bindings.iter().any(|listed| (listed.binding, listed.element) == (4, index)),
            "{index}"
        );
    }
}

#[test]
fn an_access_through_a_sound_or_unknown_descriptor_is_not_blamed() {
    let mut unknown = with_tables(&["Old"], 9);
    unknown.descriptor_pages[0].unknown = 1;
    let mut elsewhere = with_tables(&["Old"], 3);
    elsewhere.fault(WRITE, WILD, 0x1000);
    for facts in [with_tables(&["Pool"], 3), unknown, elsewhere] {
        assert!(!facts.report().shader_trace.unwrap().steps[0].guilty);
    }
}

#[test]
fn the_command_in_which_the_element_is_bad_comes_first() {
    let mut facts = with_tables(&["Pool", "Old"], 3);
    let report = facts.report();
    assert_eq!((report.conclusion(), report.ranking()[0]), ((UseAfterFree, Medium), "2"));
    facts.fault(WRITE, FREED, 0x1000);
    let addressed = facts.report();
    assert_eq!((addressed.verdict.kind, addressed.ranking()[0]), (UseAfterFree, "2"));
    assert_eq!(addressed.suspects[0].locations[0].method, LocationMethod::ShaderTrace);
    assert_eq!(addressed.signature, report.signature);
}

#[test]
fn a_loop_of_many_rounds_raises_the_confidence() {
    for (rounds, marked, unmarked) in [(8, Medium, Low), (1 << 12, Medium, Medium), (1 << 20, High, Medium)] {
        let mut facts = traced(&[in_loop(0, rounds, 0)]).without_loss(Trigger::Watchdog, 5000);
        assert_eq!(facts.report().conclusion(), (Hang, marked), "{rounds}");
        facts.submissions[0].markers.clear();
        let report = facts.report();
        assert_eq!(report.conclusion(), (Hang, unmarked), "{rounds}");
        assert_eq!((report.ranking()[0], report.suspects[0].confidence), ("2", Medium));
    }
}

#[test]
fn a_counted_loop_is_not_stuck_however_far_it_is_ahead_of_the_loop_around_it() {
    let code = slang_file("nested.slang", "-g2 -O0");
    let open = |number: usize, rounds| OpenStep {
        rounds,
        ..step(&code, offsets(&code, "OpLoopMerge")[number], Loop, 0)
    };
    for (outer, expected) in [(16, [5, 6]), (1, [6, 5])] {
        let trail = Some(Trail { open: vec![open(0, outer), open(1, 64)], unrecorded: 0 });
        assert_eq!(lines(&Facts { trail, ..running(&code) }.report()), expected);
    }
}

#[test]
fn the_advised_trace_covers_every_shader_that_may_be_guilty() {
    let advised = |others: u64, bottom| {
        let mut facts = running(&CODE);
        // More dispatches than the report lists come before the last shader's.
        let mut commands = [facts.recordings[0].commands.clone(), dispatches(40)].concat();
        for other in 0..others {
            commands.extend([bind(1, facts.pipeline(&format!("Other {other}"))), dispatch(1)]);
        }
        facts.submissions.clear();
        facts.run(commands, u32::MAX, bottom);
        let steps = facts.report().verdict.next_steps.join(" ");
        steps.split_once("--trace-shaders").unwrap().1.split(' ').next().unwrap().to_owned()
    };
    let [own, other] =
        [&CODE[..], b"Other 0"].map(|code| format!("{:.16}", ShaderHash::of(code).to_string()));
    assert_eq!(advised(1, 1), format!("={own}"), "the markers single it out");
    assert!(advised(1, 0).contains(&own) && advised(1, 0).contains(&other));
    assert_eq!(advised(20, 0), "");
}
