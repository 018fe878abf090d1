//! Instruction addresses in AMDGPU code objects. LLVM makes the objects and says which line is right.

#[allow(dead_code, reason = "the reader's own tests use the rest")]
#[path = "../../src/analysis/symbolize/elf/tests/compile.rs"]
mod compile;

use std::fs;

use serde_json::{Value, json};

use crate::GUILTY_PIPELINE;
use crate::support::{Driver, EXIT_DEVICE_LOST, Program, Report, Sandbox};
use compile::{Debug, EMIT, Instruction, Objects, altered, program};

const SIMULATIONS: [&str; 2] = ["use-after-free:ext", "use-after-free:khr"];

/// The test program on a driver that has `file` as the guilty pipeline's code, and blames `offset` in it.
fn faulting(arguments: &str, objects: &Objects, file: &str, offset: u64) -> Program {
    Driver::Lavapipe
        .testapp(arguments)
        .env("VKFAULT_SIMULATE_CODE", objects.path(file))
        .env("VKFAULT_SIMULATE_OFFSET", offset.to_string())
}

#[track_caller]
fn capture(program: &Program, simulation: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    let captured = program.captured(&["--simulate", &format!("{simulation}@Particles")]);
    sandbox.run(&captured).assert_exit(EXIT_DEVICE_LOST);
    sandbox
}

/// The report, given a `--symbols` folder of these files under names that tell nothing.
#[track_caller]
fn with_symbols(sandbox: &Sandbox, files: &[Vec<u8>]) -> Value {
    let folder = tempfile::tempdir().unwrap();
    for (index, bytes) in files.iter().enumerate() {
        fs::write(folder.path().join(index.to_string()), bytes).unwrap();
    }
    let analyze = Program::vkfault(&["analyze", "crash.vkfault", "--json", "--symbols"]);
    serde_json::from_str(&sandbox.run(&analyze.args([folder.path()])).assert_exit(0).stdout).unwrap()
}

/// The store in `spawn`: its offset in the pipeline, the instruction, and llvm-symbolizer's frames.
fn store(objects: &Objects, file: &str) -> (u64, Instruction, Vec<Value>) {
    let mut all = objects.symbolized(file).into_iter();
    let (store, symbols) = all.find(|(one, _)| one.text.starts_with("global_store")).unwrap();
    assert_eq!(
        llvm_lines(&symbols),
        json!([["/shaders/emit.comp", 6, "spawn"], ["/shaders/emit.comp", 11, "main"]])
    );
    (store.address.wrapping_add(objects.packed(file, &store.section).0), store, symbols)
}

/// A run that faults in `spawn`, at line 6, inlined into line 11. The objects must outlive it.
pub fn faulting_store() -> (Objects, Program) {
    let objects = Objects::new(&program(Debug::Embedded), "");
    let run = faulting("fault", &objects, "pal.o", store(&objects, "pal.o").0);
    (objects, run)
}

fn llvm_lines(symbols: &[Value]) -> Value {
    let line = |symbol: &Value| symbol["Line"].as_u64().filter(|line| *line != 0);
    symbols.iter().map(|symbol| json!([symbol["FileName"], line(symbol), symbol["FunctionName"]])).collect()
}

/// A location and its callers, in the form of [`llvm_lines`].
fn lines(location: &Value) -> Value {
    let frames = [location].into_iter().chain(location["inlined_at"].as_array().unwrap());
    frames.map(|frame| json!([frame["file"], frame["line"], frame["function"]])).collect()
}

#[track_caller]
fn only(list: &Value) -> &Value {
    assert_eq!(list.as_array().map(Vec::len), Some(1), "not a list of one: {list}");
    &list[0]
}

/// Checks that the address is in the guilty pipeline at that line, and that the first suspect has it too.
#[track_caller]
fn assert_at<'a>(report: &'a Value, symbols: &[Value]) -> &'a Value {
    let site = only(&report["instructions"]);
    assert_eq!(json!([site["pipeline"], site["unmapped"]]), json!([GUILTY_PIPELINE, null]));
    let location = only(&site["locations"]);
    assert_eq!(lines(location), llvm_lines(symbols));
    assert_eq!(location["column"], symbols[0]["Column"]);
    assert_eq!(location["method"], "instruction_address");
    assert_eq!(only(&report["suspects"][0]["locations"]), location);
    location
}

#[track_caller]
fn assert_unmapped(report: &Report, why: &str) {
    let site = only(&report["instructions"]);
    assert!(site["unmapped"].as_str().is_some_and(|text| text.contains(why)), "{site}");
    assert_eq!(site["locations"], json!([]));
    assert!(!report["suspects"].to_string().contains("instruction_address"), "a line was guessed");
    assert_eq!(report.assert_verdict("use_after_free")["suspects"][0]["pipeline"], GUILTY_PIPELINE);
}

#[test]
fn an_exact_address_gives_its_line_callers_source_and_instruction() {
    let objects = Objects::new(&program(Debug::Embedded), "");
    for file in ["pal.o", "linked.so"] {
        let (offset, store, symbols) = store(&objects, file);
        fs::write(objects.path("listing"), objects.disassembly(file)).unwrap();
        let program = faulting("fault", &objects, file, offset)
            .env("VKFAULT_SIMULATE_DISASSEMBLY", objects.path("listing"));
        for simulation in SIMULATIONS {
            let sandbox = capture(&program, simulation);
            let report = sandbox.only_report();
            let location = assert_at(&report, &symbols);
            assert_eq!(report["instructions"][0]["at_fault"], true);
            assert_eq!(location["machine_instruction"], store.text);
            let listing = location["disassembly"].as_array().unwrap();
            let marked = listing.iter().position(|line| line["marked"] == true).unwrap();
            let all: Vec<_> = objects.symbolized(file).into_iter().map(|(one, _)| one.text).collect();
            let at = all.iter().position(|text| *text == store.text).unwrap();
            let texts: Vec<_> = listing.iter().map(|line| line["text"].as_str().unwrap()).collect();
            assert!(marked > 0 && texts.len() > marked + 1, "{texts:?}");
            assert_eq!(texts[marked - 1..=marked + 1], all[at - 1..=at + 1]);
            let source = EMIT.lines().nth(5).unwrap();
            assert_eq!(location["excerpt"][2], json!({"line": 6, "text": source}));
            let text = sandbox.run(&Program::vkfault(&["analyze", "crash.vkfault"]));
            for expected in ["emit.comp:6", "spawn", source.trim(), &store.text] {
                text.assert_stdout_has(expected);
            }
        }
    }
}

#[test]
fn draws_secondaries_and_sign_extended_addresses_give_the_line() {
    let objects = Objects::new(&program(Debug::Dwarf4), "");
    let (offset, _, symbols) = store(&objects, "pal.o");
    for (arguments, simulation) in [
        ("fault command=draw", "use-after-free:ext"),
        ("fault shape=secondary", "use-after-free:khr"),
        ("fault", "use-after-free:radv"),
    ] {
        let sandbox = capture(&faulting(arguments, &objects, "pal.o", offset), simulation);
        assert_at(&sandbox.only_report(), &symbols);
    }
}

#[test]
fn shaders_that_hang_at_one_place_make_one_row() {
    let objects = Objects::new(&program(Debug::Dwarf4), "");
    let (offset, _, symbols) = store(&objects, "pal.o");
    let report = capture(&faulting("fault", &objects, "pal.o", offset), "hang:nvidia").only_report();
    assert_eq!(assert_at(report.assert_verdict("hang"), &symbols)["count"], 27);
    assert_eq!(report["instructions"][0]["at_fault"], false);
}

#[test]
fn an_imprecise_address_gives_every_line_that_it_spans() {
    let objects = Objects::new(&program(Debug::Dwarf4), "");
    let (offset, ..) = store(&objects, "pal.o");
    let mut expected = Vec::new();
    for (instruction, symbols) in objects.symbolized("pal.o") {
        if instruction.address / 64 == offset / 64 && !expected.contains(&llvm_lines(&symbols)) {
            expected.push(llvm_lines(&symbols));
        }
    }
    assert!(expected.len() >= 3);
    for simulation in SIMULATIONS {
        let program = faulting("fault", &objects, "pal.o", offset).env("VKFAULT_SIMULATE_PRECISION", "64");
        let report = capture(&program, simulation).only_report();
        for holder in [only(&report["instructions"]), &report["suspects"][0]] {
            let locations = holder["locations"].as_array().unwrap();
            assert_eq!(Vec::from_iter(locations.iter().map(lines)), expected);
            for location in locations {
                assert_eq!(location["method"], "instruction_address");
                assert!(location["reason"].to_string().contains("imprecise"), "{location}");
            }
        }
    }
}

#[test]
fn an_address_that_maps_nowhere_gets_no_line() {
    let objects = Objects::new(&program(Debug::Dwarf4), "");
    let (offset, ..) = store(&objects, "pal.o");
    let end = objects.instructions("pal.o").into_iter().find(|one| one.text.starts_with("s_setpc")).unwrap();
    let size = objects.packed("pal.o", ".text").1;
    let at = |offset, size: u64| {
        faulting("fault", &objects, "pal.o", offset).env("VKFAULT_SIMULATE_CODE_SIZE", size.to_string())
    };
    for (program, why) in [
        (at(end.address + 4, size), "outside every function"),
        (at(size, size), "no pipeline or shader object at this address"),
        (at(offset, size).env("VKFAULT_SIMULATE_PRECISION", "0x40000000"), "spans several pipelines"),
        (at(offset, size + 0x1000), "is not the size of its code object"),
        (at(offset, size).env("VKFAULT_SIMULATE_CODE", objects.path("emit.ll")), "not an ELF file"),
        (faulting("fault shader-objects", &objects, "pal.o", offset), "no code object"),
    ] {
        for simulation in SIMULATIONS {
            assert_unmapped(&capture(&program, simulation).only_report(), why);
        }
    }
}

#[test]
fn a_stripped_object_gets_its_lines_from_its_twin_alone() {
    let program = program(Debug::Checksums);
    let (objects, other) = (Objects::new(&program, ""), Objects::new(&altered(&program), ""));
    let files = [("stripped.o", "pal.o"), ("stripped.so", "linked.so")];
    for ((stripped, twin), simulation) in files.into_iter().zip(SIMULATIONS) {
        let (offset, _, symbols) = store(&objects, twin);
        let sandbox = capture(&faulting("fault", &objects, stripped, offset), simulation);
        let (wrong_twin, wrong_source) = (other.bytes(twin), EMIT.replace("seed", "weed").into_bytes());

        for (report, advice) in [
            (sandbox.only_report().clone(), "give an unstripped copy with --symbols"),
            (
                with_symbols(&sandbox, &[wrong_twin.clone(), EMIT.into()]),
                "nothing under --symbols matches; it has no DWARF",
            ),
        ] {
            let location = only(&only(&report["instructions"])["locations"]);
            assert_eq!(json!([location["file"], location["line"]]), json!([null, null]));
            assert!(report["missing"].to_string().contains(advice), "{}", report["missing"]);
        }

        let mut folder = vec![wrong_twin, wrong_source, objects.bytes(twin)];
        assert_eq!(assert_at(&with_symbols(&sandbox, &folder), &symbols)["excerpt"], json!([]));
        folder.push(EMIT.into());
        let report = with_symbols(&sandbox, &folder);
        assert_eq!(assert_at(&report, &symbols)["excerpt"][2]["text"], EMIT.lines().nth(5).unwrap());
    }
}
