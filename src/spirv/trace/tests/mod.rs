//! Tests of the rewriter against spirv-val. tests/e2e runs its output on real drivers.

use super::rewrite::Refusal;
use super::trail::{self, TAKEN};
use super::{Pattern, Request, rewrite};
use crate::analysis::symbolize::spirv::tests::compilers::{
    filter, glslang, glslang_text, optimised, validate,
};
use crate::analysis::symbolize::spirv::tests::hostile::{mutated, seeded};
use crate::analysis::symbolize::spirv::tests::{BUILDS, COMPUTE};
use crate::format::model::{Element, GpuAddress, OpenStep, ShaderHash, StepKind};
use crate::spirv::Binary;
use rspirv::spirv::Op;

const FRAGMENT: u32 = 0x10;
/// In the order of their bits in `VkShaderStageFlagBits`.
const STAGES: &str = "vert tesc tese geom frag comp task mesh rgen rahit rchit rmiss rint rcall";

fn traced(code: &[u8], stage: u32) -> Result<Option<Vec<u8>>, Refusal> {
    let request = Request {
        quirks: Default::default(),
        hash: ShaderHash::of(code),
        entry_point: "main",
        stage,
        trail: GpuAddress(0x7f12_3456_0000),
    };
    let words = rewrite(&Binary::parse(code).unwrap(), &request)?;
    Ok(words.map(|words| words.into_iter().flat_map(u32::to_le_bytes).collect()))
}

/// The rewritten module is valid, and has all the original's code in its order.
#[track_caller]
fn assert_traces(code: &[u8], stage: u32, environment: &str) -> Binary {
    let rewritten = traced(code, stage).unwrap().expect("it has something to trace");
    validate(&rewritten, environment);
    let [before, after] = [code, &rewritten].map(|code| Binary::parse(code).unwrap());
    let mut kept = after.range(after.functions[0].body.start..after.len());
    for instruction in before.range(before.functions[0].body.start..before.len()) {
        assert!(kept.any(|found| found.words == instruction.words), "{instruction:?} is gone");
    }
    drop(kept);
    after
}

fn stage(name: &str, options: &str) -> Vec<u8> {
    filter("glslang", &format!("-V -S {name} -D{name} {options}"), include_bytes!("shaders/stages.glsl"))
}

#[test]
fn every_stage_stays_valid() {
    for (bit, name) in STAGES.split(' ').enumerate() {
        let oldest = if bit < 6 { "vulkan1.0" } else { "vulkan1.2" };
        assert_traces(&stage(name, &format!("-g --target-env {oldest}")), 1 << bit, oldest);
        assert_traces(
            &optimised(&stage(name, "-DOWN -DVULKAN_MODEL --target-env vulkan1.3")),
            1 << bit,
            "vulkan1.3",
        );
    }
}

#[test]
fn each_compilers_output_stays_valid() {
    let counts = BUILDS.iter().filter_map(|(_, code)| {
        traced(code, COMPUTE).unwrap().map(|_| assert_traces(code, COMPUTE, "vulkan1.3"))
    });
    assert!(counts.count() >= 10);
    assert_traces(&glslang("loops.comp", "-gVS"), COMPUTE, "vulkan1.0");
}

#[test]
fn a_module_with_several_entry_points_is_cut_down_to_the_one_in_use() {
    let code = filter("spirv-as", "--target-env vulkan1.2", include_bytes!("shaders/two_entries.spvasm"));
    for stage in [COMPUTE, FRAGMENT] {
        let rewritten = assert_traces(&code, stage, "vulkan1.2");
        assert_eq!(rewritten.all().filter(|found| found.is(Op::EntryPoint)).count(), 1);
        assert!(rewritten.entry("main", stage).is_some());
    }
    assert_eq!(traced(&code, 1), Err(Refusal::NoEntryPoint));
}

#[test]
fn the_fragment_tests_stay_as_early_or_as_late_as_they_were() {
    let modes = |binary: &Binary| {
        Vec::from_iter(
            binary.all().filter(|found| found.is(Op::ExecutionMode)).map(|found| found.words.to_vec()),
        )
    };
    let code = stage("frag", "");
    assert_eq!(modes(&assert_traces(&code, FRAGMENT, "vulkan1.0")), modes(&Binary::parse(&code).unwrap()));
}

#[test]
fn a_shader_with_no_loop_and_no_resource_is_left_alone() {
    let code = glslang_text("#version 450\nshared uint x;\nvoid main() { x++; }", "--amb");
    assert_eq!(traced(&code, COMPUTE), Ok(None));
}

fn with_descriptors(options: &str) -> Vec<u8> {
    filter("glslang", &format!("-V -S comp {options}"), include_bytes!("shaders/descriptors.comp"))
}

fn constants(binary: &Binary) -> Vec<u32> {
    binary.all().filter(|found| found.is(Op::Constant)).filter_map(|found| found.operand(0)).collect()
}

#[test]
fn each_access_through_a_descriptor_is_traced_with_its_binding() {
    for environment in ["vulkan1.0", "vulkan1.3"] {
        let code = with_descriptors(&format!("-g --target-env {environment}"));
        let found = constants(&assert_traces(&code, COMPUTE, environment));
        let (read, write, atomic) = (
            StepKind::DescriptorRead(None),
            StepKind::DescriptorWrite(None),
            StepKind::DescriptorAtomic(None),
        );
        let original = Binary::parse(&code).unwrap();
        let sites = |kind| original.all().filter(|at| found.contains(&trail::site(at.offset, kind))).count();
        assert_eq!([read, write, atomic].map(sites), [5, 2, 2]);
        assert!((1..=6).all(|binding| found.contains(&trail::binding(1, binding).unwrap())));
        let unknown = |binary: &Binary| {
            let is_unknown = |id: u32| binary.constant(id) == Some(trail::UNKNOWN_BINDING.into());
            binary.all().any(|at| at.is(Op::ConstantComposite) && is_unknown(at.operands[0]))
        };
        assert!(!unknown(&assert_traces(&optimised(&code), COMPUTE, environment)));
        assert!(!unknown(&assert_traces(&code, COMPUTE, environment)));
    }
}

#[test]
fn a_slot_gives_the_element_of_an_access_through_a_descriptor() {
    let site = trail::site(0x40, StepKind::DescriptorWrite(None));
    let slot = |binding| [COMPUTE, 1, site, binding, u32::MAX, 0, 0, 0];
    let slots = [[0; 8], slot(trail::binding(3, 70_000).unwrap()), slot(trail::UNKNOWN_BINDING)];
    let bytes = Vec::from_iter(slots.as_flattened().iter().flat_map(|word| word.to_le_bytes()));
    let steps = Vec::from_iter(trail::read(&bytes, &bytes).open.iter().map(|step| (step.offset, step.kind)));
    let element = Element { set: 3, binding: 70_000, index: u32::MAX };
    assert_eq!(steps, [Some(element), None].map(|element| (0x40, StepKind::DescriptorWrite(element))));
    assert_eq!([trail::binding(255, 0), trail::binding(0, 1 << 24)], [None; 2]);
}

#[test]
fn what_is_newer_than_the_grammar_is_refused() {
    let code = stage("comp", "");
    let with = |at: usize, words: &[u32]| {
        [&code[..at], &Vec::from_iter(words.iter().flat_map(|word| word.to_le_bytes())), &code[at..]].concat()
    };
    assert_eq!(
        traced(&with(20, &[2 << 16 | Op::Capability as u32, 99_999]), COMPUTE),
        Err(Refusal::Capability(99_999))
    );
    assert_eq!(
        traced(&with(code.len() - 4, &[1 << 16 | 60_000]), COMPUTE),
        Err(Refusal::Instruction(60_000))
    );
    let newer = [&code[..4], &0x1_0700_u32.to_le_bytes(), &code[8..]].concat();
    assert_eq!(traced(&newer, COMPUTE), Err(Refusal::Version));
}

#[test]
fn mutated_modules_are_rewritten_or_refused_without_a_panic() {
    let mut below = seeded();
    for (code, stage) in [(stage("frag", "-DOWN"), FRAGMENT), (with_descriptors(""), COMPUTE)] {
        let original = Binary::parse(&code).unwrap();
        let outcomes: Vec<_> =
            (0..500).map(|_| traced(&mutated(&original, &code, &mut below), stage)).collect();
        assert!(outcomes.iter().any(Result::is_err));
        let rewritten: Vec<_> = outcomes.into_iter().flatten().flatten().collect();
        assert!(rewritten.len() > 50 && rewritten.iter().all(|code| Binary::parse(code).is_ok()));
    }
}

#[test]
fn a_pattern_names_a_hash_a_file_or_an_entry_point() {
    for options in ["-g", "-gVS"] {
        let code = glslang("../shaders/particles.comp", options);
        let (hash, binary) = (ShaderHash::of(&code), Binary::parse(&code).unwrap());
        let matches = |pattern: &str| Pattern(pattern).matches(Some((hash, &binary)), "main");
        let digits = hash.to_string();
        for pattern in [
            "*",
            "main",
            "particles.comp",
            "shaders/particles.comp",
            "x,part*",
            &digits[..6],
            &digits.to_uppercase(),
        ] {
            assert!(matches(pattern), "{pattern}");
        }
        for pattern in ["", "mai", "articles.comp", "spawn", &digits[..5], &digits[1..]] {
            assert!(!matches(pattern), "{pattern}");
        }
    }
    assert!(Pattern("*").matches(None, "main") && !Pattern("emit.comp").matches(None, "main"));
}

#[test]
fn only_slots_that_are_complete_and_stood_still_are_read() {
    let bytes =
        |slots: &[[u32; 8]]| Vec::from_iter(slots.as_flattened().iter().flat_map(|word| word.to_le_bytes()));
    let header = [3, 0, 0, 0, 0, 0, 0, 0];
    let write = [COMPUTE, 0xaabb_ccdd, trail::site(0x40, StepKind::Write), 0x10, 0x7f, 1, 2, 3];
    let round = |rounds| [COMPUTE, 1, trail::site(0x80, StepKind::Loop), rounds, 0, 0, 0, 0];
    let in_state = |state| std::array::from_fn(|word| if word == 0 { state } else { write[word] });
    let first = bytes(&[header, write, in_state(TAKEN), in_state(trail::FREE), write, round(4)]);
    let second = bytes(&[header, write, in_state(TAKEN), in_state(trail::FREE), round(1), round(8)]);
    let read = trail::read(&first, &second);
    let expected = OpenStep {
        shader: [0xaa, 0xbb, 0xcc, 0xdd],
        stage: COMPUTE,
        offset: 0x40,
        kind: StepKind::Write,
        address: GpuAddress(0x7f_0000_0010),
        rounds: 0,
        invocation: [1, 2, 3],
    };
    assert_eq!((read.unrecorded, read.open.len(), read.open[0], read.open[1].rounds), (3, 2, expected, 8));
}
