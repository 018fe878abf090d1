pub mod compile;
mod hostile;

use super::{Code, Error};
use crate::analysis::symbolize::{Frame, Place};
use compile::{Debug, EMIT, Objects, POOL, altered, program};
use serde_json::Value;
use std::collections::HashMap;

fn objects(debug: Debug) -> Objects {
    Objects::new(&program(debug), "")
}

fn parse(objects: &Objects, name: &str) -> Code {
    Code::parse(&objects.bytes(name), "").unwrap()
}

fn frame(symbol: &Value) -> Frame {
    let text = |key: &str| symbol[key].as_str().filter(|text| !text.is_empty()).map(String::from);
    let number = |key: &str| symbol[key].as_u64().filter(|number| *number != 0).map(|number| number as u32);
    Frame {
        file: text("FileName"),
        line: number("Line"),
        // Code of no line keeps the column of the row before it, which means nothing.
        column: number("Line").and(number("Column")),
        function: text("FunctionName"),
    }
}

/// The offset in `pal.o` of the store in `spawn`, and the size of the code.
fn store(objects: &Objects) -> (u64, u64) {
    let store = objects.instructions("pal.o").into_iter().find(|one| one.text.starts_with("global_store"));
    (store.unwrap().address, objects.packed("pal.o", ".text").1)
}

fn at_store(code: &Code, objects: &Objects) -> Place {
    let (offset, size) = store(objects);
    let [place] = code.places(offset..=offset, size).unwrap().try_into().unwrap();
    place
}

#[track_caller]
fn assert_agrees_with_llvm(code: &Code, objects: &Objects, name: &str) {
    let (mut deepest, mut layouts) = (0, HashMap::new());
    for (instruction, symbols) in objects.symbolized(name) {
        let section = instruction.section;
        let (shift, size) = *layouts.entry(section.clone()).or_insert_with(|| objects.packed(name, &section));
        let offset = instruction.address.wrapping_add(shift);
        let places = code.places(offset..=offset, size).unwrap();
        let found = Vec::from_iter(places.into_iter().map(|place| (place.frames, place.instruction)));
        let expected = (Vec::from_iter(symbols.iter().map(frame)), Some(instruction.text));
        assert_eq!(found, [expected], "{name} at {offset:#x}");
        deepest = deepest.max(symbols.len());
    }
    assert_eq!(deepest, 3, "the program has lost its inlining");
}

#[test]
fn every_instruction_agrees_with_llvm_symbolizer() {
    for debug in [Debug::Dwarf4, Debug::Checksums, Debug::Embedded] {
        for options in ["", "-function-sections", "-O0"] {
            println!("{debug:?} {options}");
            let objects = Objects::new(&program(debug), options);
            for name in ["pal.o", "rela.o", "linked.so"] {
                let code = Code::parse(&objects.bytes(name), &objects.disassembly(name)).unwrap();
                assert_agrees_with_llvm(&code, &objects, name);
            }
        }
    }
}

#[test]
fn a_stripped_object_takes_only_its_twin() {
    for options in ["", "-function-sections"] {
        let program = program(Debug::Checksums);
        let (objects, other) = (Objects::new(&program, options), Objects::new(&altered(&program), options));
        for (stripped, twin) in [("stripped.o", "pal.o"), ("stripped.so", "linked.so")] {
            let mut code = Code::parse(&objects.bytes(stripped), &objects.disassembly(twin)).unwrap();
            for wrong in [other.bytes(twin), objects.bytes(stripped), EMIT.into()] {
                assert!(!code.adopt(&wrong) && code.lacks_lines());
            }
            assert!(code.adopt(&objects.bytes(twin)) && !code.lacks_lines());
            assert_agrees_with_llvm(&code, &objects, twin);
        }
    }
}

#[test]
fn without_dwarf_there_is_the_symbol_and_the_instruction() {
    let objects = objects(Debug::Dwarf4);
    objects.run("llvm-strip-19 --strip-debug pal.o -o symbols.o");
    for (name, function) in [("symbols.o", Some("main".into())), ("stripped.o", None)] {
        let place = at_store(&parse(&objects, name), &objects);
        assert_eq!(place.frames, [Frame { function, ..Frame::default() }]);
        assert_eq!(place.instruction.unwrap(), ".long 0xdc708000, 0x007d0104");
    }
}

#[test]
fn an_imprecise_address_gives_each_line_once() {
    let objects = objects(Debug::Dwarf4);
    let lines = |frames: Vec<Frame>| Vec::from_iter(frames.into_iter().map(|at| (at.function, at.line)));
    let mut expected = Vec::new();
    for (instruction, symbols) in objects.symbolized("pal.o") {
        let line = lines(symbols.iter().map(frame).collect());
        if (0x40..0x80).contains(&instruction.address) && !expected.contains(&line) {
            expected.push(line);
        }
    }
    let places = parse(&objects, "pal.o").places(0x40..=0x7f, store(&objects).1).unwrap();
    assert!(expected.len() >= 3);
    assert_eq!(Vec::from_iter(places.into_iter().map(|place| lines(place.frames))), expected);
}

#[test]
fn padding_and_a_range_of_another_size_map_nowhere() {
    let objects = objects(Debug::Dwarf4);
    let (code, (offset, size)) = (parse(&objects, "pal.o"), store(&objects));
    for outside in [0xfc, size - 4, size, u64::MAX] {
        assert!(code.places(outside..=outside, size).unwrap_err().contains("outside every function"));
    }
    for wrong in [0, size - 4, size + 0x1000, u64::MAX] {
        assert!(code.places(offset..=offset, wrong).unwrap_err().contains("is not the size"));
    }
    assert_eq!(code.places(offset..=offset, size + 192).unwrap(), [at_store(&code, &objects)]);
}

#[test]
fn a_size_that_fits_two_layouts_is_refused() {
    let objects = objects(Debug::Dwarf4);
    std::fs::write(objects.path("data.s"), ".rodata\n.long 1\n.text\n.p2align 8\ns_endpgm\n").unwrap();
    objects.run("llvm-mc-19 -triple=amdgcn--amdhsa -mcpu=gfx1030 -filetype=obj data.s -o data.o");
    objects.run("ld.lld-19 -shared -z norelro data.o -o data.so");
    let (code, (_, size)) = (parse(&objects, "data.so"), objects.packed("data.so", ".text"));
    assert!(code.places(0..=3, size + 4).unwrap_err().contains("several ways"));
    assert_eq!(code.places(0..=3, 4).unwrap()[0].instruction.as_deref(), Some(".long 0xbf810000"));
}

#[test]
fn the_compilers_own_listing_is_followed_and_another_programs_is_not() {
    let listing = |options: &str| {
        let objects = Objects::new(&program(Debug::Dwarf4), options);
        objects.run(&format!(
            "llc-19 -mtriple=amdgcn--amdpal -mcpu=gfx1030 -mattr=+DumpCode {options} -filetype=obj emit.ll -o listed.o"
        ));
        objects.run("llvm-objcopy-19 --dump-section .AMDGPU.disasm=listing listed.o");
        (String::from_utf8(objects.bytes("listing")).unwrap(), objects)
    };
    let ((own, objects), (other, _)) = (listing(""), listing("-O0"));
    let [code, misled] = [own, other].map(|text| Code::parse(&objects.bytes("pal.o"), &text).unwrap());
    let size = store(&objects).1;
    for expected in objects.instructions("pal.o") {
        let shown = |code: &Code| {
            code.places(expected.address..=expected.address, size).unwrap().remove(0).instruction.unwrap()
        };
        // Padding is not listed. A branch is listed before its target is known, so its encoding differs.
        if expected.text.starts_with("s_nop") || expected.text.starts_with("s_cbranch") {
            assert!(shown(&code).starts_with(".long"));
        } else {
            assert_eq!(shown(&code), expected.text);
        }
        assert!(shown(&misled).starts_with(".long"));
    }
}

#[test]
fn source_is_embedded_or_taken_by_its_checksum() {
    let expected = Vec::from_iter((1..).zip(EMIT.lines().map(String::from)).skip(3).take(5));
    let embedded = objects(Debug::Embedded);
    let code = parse(&embedded, "pal.o");
    assert!(!code.lacks_source());
    assert_eq!(at_store(&code, &embedded).excerpt, expected);

    let summed = objects(Debug::Checksums);
    let mut code = parse(&summed, "pal.o");
    assert!(!code.offer_source(EMIT.replace("seed", "weed").as_bytes()));
    assert_eq!(at_store(&code, &summed).excerpt, []);
    assert!(code.offer_source(EMIT.as_bytes()) && code.lacks_source());
    assert!(code.offer_source(POOL.as_bytes()) && !code.lacks_source());
    assert_eq!(at_store(&code, &summed).excerpt, expected);

    assert!(!parse(&objects(Debug::Dwarf4), "pal.o").offer_source(EMIT.as_bytes()));
}

#[test]
fn other_files_are_refused_with_the_cause() {
    let mut bytes = objects(Debug::Dwarf4).bytes("pal.o");
    assert!(matches!(Code::parse(EMIT.as_bytes(), ""), Err(Error::NotElf)));
    assert!(matches!(Code::parse(&bytes[..bytes.len() - 1], ""), Err(Error::Damaged(_))));
    bytes[18] = 62;
    assert!(matches!(Code::parse(&bytes, ""), Err(Error::OtherMachine(62))));
}
