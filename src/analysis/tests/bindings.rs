//! What descriptors, and the bytes that the layer saved, add to a report.

use super::builder::*;
use crate::analysis::symbolize::spirv::declared;
use crate::analysis::symbolize::spirv::tests::compilers::{glslang_text, optimised};
use crate::analysis::symbolize::spirv::tests::{BUILDS, COMPUTE};
use crate::format::model::*;
use crate::report::{Confidence::*, Hex, Report, VerdictKind::*};
use std::sync::LazyLock;

const SOURCE: &str = "#version 450
    #extension GL_EXT_nonuniform_qualifier : require
    layout(set = 0, binding = 0) uniform Params { uint chosen; uint other; };
    layout(set = 0, binding = 1) buffer Target { uint items[]; } target;
    layout(set = 0, binding = 2) buffer Source { uint weights[]; };
    layout(set = 0, binding = 3) buffer Spare { uint items[]; } spare;
    layout(set = 0, binding = 4) buffer Mesh { uint items[]; } meshes[];
    layout(set = 0, binding = 5) uniform usampler2D maps[16];
    uint fetch(usampler2D map) { return texelFetch(map, ivec2(0), 0).x; }
    void main() {
        uint weight = weights[chosen];
        meshes[chosen].items[0] = fetch(maps[9]);
        target.items[chosen] = weight;
    }";
static CODE: LazyLock<Vec<u8>> = LazyLock::new(|| glslang_text(SOURCE, "-g"));

const PARAMS: u32 = 0;
const TARGET: u32 = 1;
const WEIGHTS: u32 = 2;
const SPARE: u32 = 3;
const MESHES: u32 = 4;
const MAPS: u32 = 5;
const ELEMENTS: u32 = 1_000_000;
const LAYOUT: LayoutId = LayoutId(1);
/// The first object.
const PIPELINE: Handle = Handle(1);
const DISPATCH_INDIRECT: u16 = 40;
const DRAW_INDIRECT_COUNT: u16 = 41;

/// A loss with no fault, of a program whose one pipeline runs `SOURCE`.
fn program() -> Facts {
    let mut facts = crash();
    facts.pipeline("Splat");
    facts.shaders.push(Shader { hash: ShaderHash::of(b"Splat"), code: CODE.clone() });
    let binding = |(binding, (kind, count))| LayoutBinding {
        binding,
        descriptor_type: DescriptorType(kind),
        count,
        ..Default::default()
    };
    let bindings = (0..).zip([(8, 1), (7, 1), (7, 1), (7, 1), (7, ELEMENTS), (1, 16)]).map(binding).collect();
    facts.set_layouts.push(SetLayout { id: LAYOUT, flags: 0, bindings });
    facts.pipeline_layouts.push(PipelineLayout { id: LAYOUT, sets: vec![LAYOUT; 3], ..Default::default() });
    facts.program_layouts.push(ProgramLayout { program: ObjectId(1), layout: LAYOUT });
    facts
}

fn holding(binding: u32, element: u32, resource: ObjectId) -> Descriptor {
    let descriptor_type = DescriptorType(if binding == PARAMS { 8 } else { 7 });
    let target = DescriptorTarget::Object(resource);
    Descriptor { binding, element, count: 1, descriptor_type, target, offset: 0, range: u64::MAX }
}

impl Facts {
    /// Binds a new set as number 0.
    fn set(&mut self, descriptors: &[Descriptor]) -> SetBinding {
        let contents = ContentsId(self.descriptor_pages.len() as u64 + 1);
        self.descriptor_pages.extend(descriptors.chunks(64).map(|descriptors| DescriptorPage {
            contents,
            until: SubmissionId(u64::MAX),
            descriptors: descriptors.into(),
            ..Default::default()
        }));
        SetBinding { bind_point: 1, layout: LAYOUT, source: SetSource::Set, contents, ..Default::default() }
    }

    /// One dispatch after each list of sets, all in flight.
    fn dispatch_after(&mut self, lists: &[&[SetBinding]]) -> &mut Submission {
        let mut commands = vec![bind(1, PIPELINE)];
        for (groups, sets) in (1..).zip(lists) {
            commands.extend(
                sets.iter().map(|set| Command::BindSet(set.clone().into())).chain([dispatch(groups)]),
            );
        }
        self.run(commands, u32::MAX, 1)
    }

    fn freed(&mut self) -> ObjectId {
        self.buffer("Freed", POOL, MIB).destroy(96).id
    }

    /// The report, which a redacted copy must agree with.
    #[track_caller]
    fn checked_report(&self) -> Report {
        let report = self.report();
        #[cfg(feature = "cli")]
        {
            let copy =
                crate::analysis::toolkit::redact::redact(crate::Dump::from_facts(self.clone()), false, &[])
                    .facts;
            assert!(copy.shaders.is_empty() && copy.redaction.as_ref().unwrap().signature.is_none());
            let gist = |report: &Report| {
                (report.verdict.summary.clone(), report.conclusion(), report.ranking().join(" "))
            };
            assert_eq!(gist(&copy.report()), gist(&report));
        }
        report
    }
}

/// The first suspect's bindings that have a resource, as `set.binding.element name`.
fn bound(report: &Report) -> Vec<String> {
    let known = report.suspects[0]
        .bindings
        .iter()
        .filter_map(|one| Some((one, one.resource.as_ref()?.name.as_ref()?)));
    known.map(|(one, name)| format!("{}.{}.{} {name}", one.set, one.binding, one.element)).collect()
}

fn lines(report: &Report) -> Vec<u32> {
    report.suspects[0].locations.iter().filter_map(|location| location.line).collect()
}

#[test]
fn a_shader_tells_which_bindings_it_uses_and_how() {
    let uses = |code: &[u8]| {
        let mut all = declared(code, "main", COMPUTE).unwrap();
        all.retain(|one| one.is_used);
        all.sort_by_key(|one| one.binding);
        Vec::from_iter(all.into_iter().map(|one| {
            (
                one.name.unwrap_or_default(),
                one.reads,
                one.writes,
                Vec::from_iter(one.elements),
                one.is_indexed,
            )
        }))
    };
    let expected = [
        ("Params".to_owned(), true, false, vec![0], false),
        ("target".into(), false, true, vec![0], false),
        ("weights".into(), true, false, vec![0], false),
        ("meshes".into(), false, true, vec![], true),
        ("maps".into(), true, false, vec![9], false),
    ];
    for code in [CODE.clone(), optimised(&CODE), glslang_text(SOURCE, "-gVS --target-env vulkan1.3")] {
        assert_eq!(uses(&code), expected);
    }
    for (build, code) in BUILDS.iter() {
        assert!(uses(code).iter().all(|one| one.1 || one.2), "{build}");
    }
}

#[test]
fn debug_info_names_a_binding_that_has_no_other_name() {
    const OP_NAME: u32 = 5;
    let code = glslang_text(SOURCE, "-gV");
    let mut words = Vec::from_iter(code.as_chunks().0.iter().map(|&word| u32::from_le_bytes(word)));
    let mut at = 5;
    while let Some(&first) = words.get(at) {
        if first & 0xffff == OP_NAME {
            words[at + 1] = 0;
        }
        at += first as usize >> 16;
    }
    let code = Vec::from_iter(words.into_iter().flat_map(u32::to_le_bytes));
    let target = declared(&code, "main", COMPUTE).unwrap().into_iter().find(|one| one.binding == TARGET);
    assert_eq!(target.unwrap().name.unwrap(), "target");
}

#[test]
fn a_used_binding_ranks_its_command_first_and_picks_the_line() {
    let mut facts = program();
    let (freed, live) = (facts.freed(), facts.buffer("Live", POOL + 64 * MIB, MIB).id);
    let [clean, unused, used] =
        [(TARGET, live), (SPARE, freed), (TARGET, freed)].map(|(at, id)| facts.set(&[holding(at, 0, id)]));
    facts.dispatch_after(&[std::slice::from_ref(&clean), &[unused], &[used], std::slice::from_ref(&clean)]);
    facts.fault(WRITE, POOL, 0x1000);
    let report = facts.checked_report();
    assert_eq!((report.conclusion(), report.ranking()), ((UseAfterFree, High), vec!["3", "2", "1", "4"]));
    assert_eq!((report.suspects[0].confidence, lines(&report)), (High, vec![13]));
    report.assert_says("before the submission and still in a descriptor set.");
    assert!(report.to_string().contains(" target (set 0, binding 1)\n"), "{report}");
}

#[test]
fn a_shared_link_or_one_in_the_wrong_direction_lowers_the_confidence() {
    let mut facts = program();
    let freed = facts.freed();
    let set = facts.set(&[holding(WEIGHTS, 0, freed)]);
    facts.dispatch_after(&[&[set], &[]]);
    facts.fault(WRITE, POOL, 0x1000);
    let report = facts.checked_report();
    assert_eq!((report.conclusion(), report.suspects[0].confidence), ((UseAfterFree, Medium), Medium));
    report.assert_says("2 unfinished commands share that link");
    report.assert_says("only reads that binding");
    assert_eq!(lines(&report), [11]);
}

#[test]
fn with_no_address_only_a_resource_that_the_shader_surely_uses_decides() {
    let verdict = |binding, element, destroyed, flags| {
        let mut facts = program();
        facts.set_layouts[0].bindings[binding as usize].flags = flags;
        let freed = facts.buffer("Freed", POOL, MIB).destroy(destroyed).id;
        let set = facts.set(&[holding(binding, element, freed)]);
        facts.dispatch_after(&[&[], &[set]]).signalled = Some(ms(150));
        let report = facts.checked_report();
        (report.conclusion(), report.ranking()[0] == "2")
    };
    assert_eq!(verdict(TARGET, 0, 96, 0), ((UseAfterFree, Medium), true));
    assert_eq!(verdict(TARGET, 0, 120, 0), ((UseAfterFree, Medium), true));
    assert_eq!(verdict(MAPS, 9, 96, 0), ((UseAfterFree, Medium), true));
    assert_eq!(verdict(TARGET, 0, 96, 4), ((UseAfterFree, Low), true));
    for (binding, element, destroyed) in [(TARGET, 0, 160), (SPARE, 0, 96), (MESHES, 7, 96), (MAPS, 8, 96)] {
        assert_eq!(verdict(binding, element, destroyed, 0), ((Hang, Medium), false), "binding {binding}");
    }
}

#[test]
fn what_is_destroyed_during_a_stall_did_not_cause_it() {
    let mut facts = program().without_loss(Trigger::Watchdog, 100);
    let freed = facts.buffer("Freed", POOL, MIB).destroy(180).id;
    let set = facts.set(&[holding(TARGET, 0, freed)]);
    facts.dispatch_after(&[&[set]]);
    assert_eq!(facts.report().verdict.kind, Hang);
}

#[test]
fn pushes_add_up_and_an_incompatible_layout_disturbs_sets() {
    let after = |change: &dyn Fn(&mut PipelineLayout), numbers: &[u32]| {
        let mut facts = program();
        let [a, b, c] = ["A", "B", "C"].map(|name| facts.object(ObjectType::BUFFER, name).id);
        let mut other = PipelineLayout { id: LayoutId(2), ..facts.pipeline_layouts[0].clone() };
        change(&mut other);
        facts.pipeline_layouts[0].independent_sets = other.independent_sets;
        facts.pipeline_layouts.push(other);
        let mut sets = vec![
            SetBinding {
                source: SetSource::Pushed,
                ..facts.set(&[holding(TARGET, 0, c), holding(SPARE, 0, b)])
            },
            SetBinding { source: SetSource::Pushed, ..facts.set(&[holding(TARGET, 0, a)]) },
            SetBinding { number: 2, ..facts.set(&[holding(TARGET, 0, c)]) },
            SetBinding { number: 2, bind_point: 0, ..facts.set(&[holding(TARGET, 0, a)]) },
        ];
        sets.extend(numbers.iter().map(|&number| SetBinding {
            number,
            layout: LayoutId(2),
            ..facts.set(&[])
        }));
        facts.dispatch_after(&[&sets]);
        bound(&facts.report()).join(", ")
    };
    let all = "0.1.0 A, 0.3.0 B, 2.1.0 C";
    assert_eq!(after(&|_| {}, &[1]), all);
    assert_eq!(after(&|other| other.push_constants = 1, &[1]), "2.1.0 C");
    assert_eq!(after(&|other| other.sets[1] = LayoutId(9), &[1]), all);
    assert_eq!(after(&|other| other.sets[0] = LayoutId(9), &[0]), "");
    assert_eq!(after(&|other| (other.sets[0], other.independent_sets) = (LayoutId(0), true), &[1]), all);
}

#[test]
fn a_secondary_inherits_no_set_and_what_cannot_be_followed_is_missing() {
    let mut facts = program();
    let freed = facts.freed();
    let set = facts.set(&[holding(TARGET, 0, freed)]);
    let secondary = facts.record(vec![bind(1, PIPELINE), dispatch(1)]);
    let primary = facts.record(vec![
        Command::BindSet(set.into()),
        call(EXECUTE, &[]),
        Command::Execute(vec![secondary]),
    ]);
    facts.submit(&[primary], &[]);
    let says = |facts: &Facts, why| {
        facts.report().missing.iter().any(|one| one.what.ends_with("set 0") && one.why.contains(why))
    };
    assert!(facts.report().suspects[0].bindings.is_empty() && says(&facts, "none with a compatible layout"));

    for (source, unknown, why) in [
        (SetSource::Unknown, 0, "did not know"),
        (SetSource::Buffer, 0, "host-visible"),
        (SetSource::Buffer, 3, "recognise"),
    ] {
        let mut facts = program();
        let set = SetBinding { source, ..facts.set(&vec![Descriptor::default(); unknown]) };
        facts.descriptor_pages.iter_mut().for_each(|page| page.unknown = 3);
        facts.dispatch_after(&[&[set]]);
        assert!(says(&facts, why), "{why}");
    }
}

#[test]
fn a_table_of_a_million_lists_the_entry_that_matters_for_each_of_many_suspects() {
    let mut facts = program();
    let (freed, meshes) = (facts.freed(), facts.buffer("Meshes", POOL - 64 * MIB, 64 * MIB).id);
    let mesh = |element| Descriptor {
        offset: 64 * u64::from(element),
        range: 64,
        ..holding(MESHES, element, meshes)
    };
    let mut table = Vec::from_iter((0..ELEMENTS).map(mesh));
    table[700_000] = holding(MESHES, 700_000, freed);
    let set = [facts.set(&table)];
    (0..20).for_each(|_| _ = facts.dispatch_after(&[&set[..]; 100]));
    facts.fault(WRITE, POOL, 0x1000);
    let report = facts.report();
    assert_eq!((report.verdict.kind, &*bound(&report)[0]), (UseAfterFree, "0.4.700000 Freed"));
    assert_eq!(report.suspects[0].more_bindings + bound(&report).len() as u64, u64::from(ELEMENTS));
    report.assert_says("2000 unfinished commands share that link");
    assert!(report.missing.iter().all(|missing| !missing.what.contains("descriptors")));
}

#[test]
fn an_overrun_of_what_is_bound_beats_nearer_neighbours() {
    let mut facts = program();
    let (texture, small) =
        (facts.buffer("Large", POOL, MIB).id, facts.buffer("Small", POOL + 2 * MIB, 256).id);
    (1..=20).for_each(|index| _ = facts.buffer("Neighbour", POOL + 4 * MIB - index * 0x1000, 0x1000));
    let set = facts.set(&[holding(TARGET, 0, texture), holding(MESHES, 3, small)]);
    facts.dispatch_after(&[&[set]]);
    facts.fault(WRITE, POOL + 4 * MIB, 0x1000);
    let report = facts.checked_report();
    assert_eq!(
        (report.conclusion(), report.first_resource().name.as_deref()),
        ((OutOfBounds, Medium), Some("Large"))
    );
}

#[test]
fn a_tight_resource_is_preferred_to_a_buffer_over_the_whole_block() {
    for block_freed in [false, true] {
        let mut facts = fault_during(POOL + MIB, dispatches(1));
        facts.placed(ObjectType::MEMORY, "", POOL, 64 * MIB).destroyed = block_freed.then(|| ms(98));
        facts.buffer("Block", POOL, 64 * MIB).build_on(1, 0).destroyed = block_freed.then(|| ms(97));
        facts.placed(ObjectType::IMAGE, "Tight", POOL + MIB, MIB).build_on(1, MIB).destroy(96);
        let report = facts.report();
        assert_eq!(
            (report.verdict.kind, report.first_resource().name.as_deref()),
            (UseAfterFree, Some("Tight"))
        );
    }
}

#[test]
fn a_pointer_in_a_uniform_buffer_is_a_link_and_doubtful_if_read_late() {
    for (read, confidence) in [(111, High), (190, Medium)] {
        let mut facts = program();
        facts.freed();
        let buffer = facts.buffer("Uniforms", POOL + 64 * MIB, MIB).id;
        let set = facts.set(&[holding(PARAMS, 0, buffer)]);
        let [first, second] =
            [0, 256].map(|offset| SetBinding { dynamic_offsets: vec![offset], ..set.clone() });
        facts.dispatch_after(&[&[first], &[second]]).signalled = Some(ms(110));
        let bytes = [*b"a secret", POOL.to_le_bytes()].concat();
        facts.host_data.push(HostData {
            submission: SubmissionId(1),
            buffer,
            offset: 256,
            read: ms(read),
            bytes,
        });
        facts.fault(WRITE, POOL, 0x1000);
        let report = facts.checked_report();
        assert_eq!((report.conclusion(), report.ranking()[0]), ((UseAfterFree, confidence), "2"));
        assert_eq!(report.suspects[0].bindings[0].offset, Some(Hex(256)));
        report.assert_says("the value at offset 8 of Params (set 0, binding 0) points to \"Freed\"");
        #[cfg(feature = "cli")]
        {
            let copy = crate::analysis::toolkit::redact::redact(crate::Dump::from_facts(facts), false, &[]);
            assert_eq!(copy.facts.host_data[0].bytes, [[0xaa; 8], POOL.to_le_bytes()].concat());
        }
    }
}

#[test]
fn indirect_arguments_are_shown_in_decimal() {
    let shown = |command_type, arguments: &[u64], words: &[u32], read| {
        let mut facts = program();
        let names = ["buffer", "offset", "countBuffer", "countBufferOffset", "maxDrawCount", "stride"];
        let parameters = Vec::from_iter(names.map(|name| Parameter {
            name: name.into(),
            value_type: if name.ends_with("uffer") {
                ValueType::Handle(ObjectType::BUFFER)
            } else {
                ValueType::Unsigned
            },
        }));
        facts.command_types.extend([
            CommandType {
                id: DISPATCH_INDIRECT,
                name: "vkCmdDispatchIndirect".into(),
                class: CommandClass::Dispatch,
                parameters: parameters[..2].into(),
            },
            CommandType {
                id: DRAW_INDIRECT_COUNT,
                name: "vkCmdDrawIndexedIndirectCount".into(),
                class: CommandClass::Draw,
                parameters,
            },
        ]);
        let buffer = facts.buffer("Arguments", POOL, MIB).id;
        for (offset, words) in [(0, words), (256, &[2])] {
            let bytes = words.iter().flat_map(|word| word.to_le_bytes()).collect();
            facts.host_data.push(HostData {
                submission: SubmissionId(1),
                buffer,
                offset,
                read: ms(read),
                bytes,
            });
        }
        facts.run(vec![call(command_type, arguments)], 1, 1).signalled = Some(ms(110));
        let report = facts.checked_report();
        let values = report.suspects[0].arguments.iter().filter(|argument| argument.indirect);
        (Vec::from_iter(values.map(|argument| &*argument.value)).join(" "), report)
    };
    let (values, report) = shown(DISPATCH_INDIRECT, &[2, 0], &[3_000_000_000, 1, 1, 7], 110);
    assert!(values == "3000000000 1 1" && report.verdict.summary.contains("asks for 3000000000 groups"));
    shown(DISPATCH_INDIRECT, &[2, 0], &[3_000_000_000, 1, 1], 190)
        .1
        .assert_says("doubtful: they were read 80 ms after");
    let draws = [[36, 1, 0, u32::MAX, 0], [6, 2, 3, 4, 5], [9; 5]].concat();
    assert_eq!(shown(DRAW_INDIRECT_COUNT, &[2, 0, 2, 256, 9, 20], &draws, 110).0, "2 36 1 0 -1 0 6 2 3 4 5");
}
