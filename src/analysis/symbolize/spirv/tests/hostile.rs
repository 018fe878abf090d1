//! Modules that no compiler would make.

use proptest::prelude::Rng;
use proptest::test_runner::{RngAlgorithm, TestRng};
use rspirv::grammar::INSTRUCTION_TABLE;
use rspirv::spirv::{MAGIC_NUMBER, Op};

use super::super::Suspicion::*;
use super::compilers::{filter, glslang, source};
use super::{BUILDS, COMPUTE, Module, build, parse, places};
use crate::spirv::{Binary, Error};

const EDGES: [u32; 8] = [0, 1, 2, 64, 0xffff, 0x7fff_ffff, 0x8000_0000, u32::MAX];

pub fn seeded() -> impl FnMut(usize) -> usize {
    let mut random = TestRng::from_seed(RngAlgorithm::ChaCha, &[4; 32]);
    move |limit| random.next_u32() as usize % limit
}

/// `code` with a few words changed. `original` is the same, parsed.
pub fn mutated(original: &Binary, code: &[u8], below: &mut impl FnMut(usize) -> usize) -> Vec<u8> {
    let mut words = code.as_chunks::<4>().0.to_vec();
    for _ in 0..=below(24) {
        // Lengths stay, since nearly any other makes the module unreadable.
        let [target, other] = [(); 2].map(|()| original.instruction(below(original.len())));
        let position = below(target.words.len());
        let word = match (position, below(3)) {
            (0, _) => target.words[0] & !0xffff | u32::from(other.opcode),
            (_, 0) => EDGES[below(EDGES.len())],
            (_, 1) => target.result.unwrap_or(0),
            _ => other.words[below(other.words.len())],
        };
        words[target.offset as usize / 4 + position] = word.to_le_bytes();
    }
    words.into_flattened()
}

fn instruction(op: Op, operands: &[u32]) -> Vec<u32> {
    [&[(operands.len() as u32 + 1) << 16 | op as u32], operands].concat()
}

/// A module with these instructions as its only function. Its header claims every id.
fn with_body(body: &[u32]) -> Vec<u8> {
    let (start, end) = (instruction(Op::Function, &[1, 2, 0, 3]), instruction(Op::FunctionEnd, &[]));
    let words = [&[MAGIC_NUMBER, 0x1_0000, 0, u32::MAX, 0], &start[..], body, &end].concat();
    words.into_iter().flat_map(u32::to_le_bytes).collect()
}

#[test]
fn what_is_not_a_module_gets_an_error_that_says_why() {
    let code = with_body(&[]);
    let error = |code: &[u8]| Module::parse(code).unwrap_err();
    assert_eq!(error(b""), Error::NoHeader);
    assert_eq!(error(source("loops.comp").as_bytes()), Error::NoHeader);
    assert_eq!(error(&code[..25]), Error::PartialWord(25));
    assert_eq!(error(&code[..24]), Error::Truncated(20));
    assert_eq!(error(&with_body(&[0])), Error::EmptyInstruction(40));
    assert!(matches!(error(&[code, vec![0; 64 << 20]].concat()), Error::TooLarge(_)));
}

#[test]
fn mutated_modules_are_read_without_a_panic() {
    let mut below = seeded();
    let extra = [glslang("loops.comp", "-g"), glslang("particles.comp", "-gV")];
    let texts = ["particles.comp", "particles.slang"].map(source);
    let (mut read, mut found) = (0, 0);
    for code in BUILDS.iter().map(|(_, code)| code).chain(&extra) {
        let original = parse(code);
        for _ in 0..60 {
            let mut module = parse(&mutated(&original.binary, code, &mut below));
            for suspicion in [BadAccess, Hang, Abort] {
                for (offset, _) in module.candidates("main", COMPUTE, suspicion) {
                    assert!(module.place(offset).is_some());
                    found += 1;
                }
            }
            texts.iter().for_each(|text| _ = module.offer_source(text));
            original.clone().adopt(&module);
            module.adopt(&original);
            read += places(&module).len();
        }
    }
    assert!(read > 10_000 && found > 500, "the mutations leave too little to test: {read}, {found}");
}

#[test]
fn any_opcode_with_any_operands_can_be_shown() {
    let mut below = seeded();
    for entry in
        INSTRUCTION_TABLE.iter().filter(|entry| !matches!(entry.opcode, Op::Function | Op::FunctionEnd))
    {
        for length in (0..10).chain(0..10) {
            let operands: Vec<_> = (0..length).map(|_| EDGES[below(EDGES.len())]).collect();
            let module = parse(&with_body(&instruction(entry.opcode, &operands)));
            let shown = module.place(40).unwrap().instruction.unwrap();
            assert!(shown.contains("Op") && shown.len() < 1000, "{shown}");
        }
    }
}

#[test]
fn mutated_source_text_is_judged_without_a_panic() {
    const PIECES: [&str; 10] = [
        "\n#line 4294967295\n",
        "\n#line 0 \"",
        "/*",
        "*/",
        "\"",
        "é",
        "\r",
        "\n#if 0\n",
        "\n#version 110\n",
        "\n",
    ];
    let mut below = seeded();
    let (module, text) = (parse(build("Slang -g1")), source("particles.slang"));
    let mut taken = 0;
    for _ in 0..500 {
        let (mut module, mut text) = (module.clone(), text.clone());
        let mut spots: Vec<_> = (0..=below(3)).map(|_| below(text.len())).collect();
        spots.sort();
        spots.into_iter().rev().for_each(|spot| text.insert_str(spot, PIECES[below(PIECES.len())]));
        if module.offer_source(&text) {
            taken += places(&module).iter().filter(|place| !place.excerpt.is_empty()).count();
        }
    }
    assert!(taken > 0);
}

#[test]
fn what_a_module_repeats_is_not_copied_without_limit() {
    let repeats = (1..=2000).map(|n| {
        format!(
            "%more{n} = OpExtInst %void %debug DebugSourceContinued %long\n\
             %call{n} = OpExtInst %void %debug DebugInlinedAt %two %scope %call{}\n",
            n - 1
        )
    });
    let first = "%scope = OpExtInst %void %debug DebugFunction %long %void %source %two %two %source %long %two %two\n\
                 %call0 = OpExtInst %void %debug DebugInlinedAt %two %scope\n";
    let text = source("continued.spvasm")
        .replace("%void = ", &format!("%long = OpString \"{}\"\n%void = ", "x\n".repeat(20_000)))
        .replace("%main = ", &format!("{first}{}%main = ", String::from_iter(repeats)))
        .replace("OpReturn", "%in = OpExtInst %void %debug DebugScope %scope %call2000\nOpReturn");
    let code = filter("spirv-as", "", text.as_bytes());
    let module = parse(&code);
    let listing = module.debug.files[0].listing.as_ref().unwrap();
    assert!(listing.row(20_000).is_some() && listing.row(code.len() as u32).is_none());
    let frames = places(&module).into_iter().map(|place| place.frames).max_by_key(Vec::len).unwrap();
    assert_eq!((frames.len(), frames[0].function.as_ref().unwrap().len()), (256, 1024));
}
