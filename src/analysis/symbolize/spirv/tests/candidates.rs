//! The lines that can cause each kind of fault.

use super::super::Suspicion::{self, *};
use super::compilers::{glslang, glslang_text, optimised, slang_file, source, stripped};
use super::{BUILDS, COMPUTE, build, mark_of, parse};

/// The mark of each candidate's line, and its reason.
fn marked(code: &[u8], suspicion: Suspicion) -> Vec<String> {
    let module = parse(code);
    let describe = |(offset, reason)| format!("{}: {reason}", mark_of(&module.place(offset).unwrap()));
    module.candidates("main", COMPUTE, suspicion).into_iter().map(describe).collect()
}

#[test]
fn a_bad_write_lists_stores_and_a_bad_read_loads_with_the_least_checked_first() {
    let stores = [
        "address store: a store through a buffer address",
        "descriptor store: a store through an unbounded descriptor index",
        "indexed store: a store at a computed index in a buffer",
        "fixed store: a store at a fixed place in a buffer",
    ];
    let load = "address load: a load through a buffer address";
    for (name, code) in BUILDS.iter().filter(|(name, _)| name.starts_with("GLSL")) {
        assert_eq!(marked(code, BadWrite), stores, "{name}");
        assert_eq!(marked(code, BadRead), [load], "{name}");
        assert_eq!(marked(code, BadAccess), [&stores[..1], &[load], &stores[1..]].concat(), "{name}");
    }
}

#[test]
fn stores_are_found_in_every_language() {
    for name in ["HLSL -g", "HLSL -gVS", "naga"] {
        assert_eq!(
            marked(build(name), BadWrite),
            ["indexed store: a store at a computed index in a buffer"],
            "{name}"
        );
    }
    for name in ["Slang -g2", "Slang -g2 optimised"] {
        let mut found = marked(build(name), BadWrite);
        found.sort();
        assert_eq!(
            found,
            [": a store through a buffer address", "address store: a store through a buffer address"]
        );
    }
}

#[test]
fn a_hang_lists_the_open_loop_and_not_the_counted_one() {
    for (name, code) in BUILDS.iter().filter(|(name, _)| *name != "Slang -g1") {
        assert_eq!(marked(code, Hang), ["open loop: a loop with no constant bound"], "{name}");
    }
}

#[test]
fn a_loop_that_only_looks_counted_is_listed() {
    let endless: Vec<_> = (1..)
        .zip(source("loops.comp").lines())
        .filter(|(_, row)| row.contains("endless"))
        .map(|(line, _)| line)
        .collect();
    let code = glslang("loops.comp", "-g");
    for module in [parse(&code), parse(&optimised(&code))] {
        let line = |(offset, _)| module.place(offset).unwrap().frames[0].line.unwrap();
        let mut lines: Vec<u32> = module.candidates("main", COMPUTE, Hang).into_iter().map(line).collect();
        lines.sort();
        assert_eq!(lines, endless);
    }
}

#[test]
fn a_slang_loop_does_not_take_the_line_of_one_inside_it() {
    for options in ["-g2 -O0", "-g2 -O1", "-g2 -O2", "-g2 -O3", "-g1 -O2", "-g2 -O1 -loop-inversion"] {
        let module = parse(&slang_file("nested.slang", options));
        let line = |(offset, _)| module.place(offset).unwrap().frames[0].line.unwrap();
        let mut lines: Vec<u32> = module.candidates("main", COMPUTE, Hang).into_iter().map(line).collect();
        lines.sort();
        assert_eq!(lines, [5, 9, 13, 18], "{options}");
    }
}

#[test]
fn a_very_long_counted_loop_comes_after_the_open_ones() {
    let code = glslang_text(&source("particles.comp").replace("i < 4", "i < 1000001"), "-g");
    let expected =
        ["open loop: a loop with no constant bound", "counted loop: a loop of over a million rounds"];
    assert_eq!(marked(&code, Hang), expected);
}

#[test]
fn a_stripped_module_has_the_same_candidates() {
    let (full, bare) = (parse(build("GLSL -g")), parse(&stripped(build("GLSL -g"))));
    for suspicion in [BadWrite, BadRead, Hang] {
        let [full, bare] = [&full, &bare].map(|module| {
            let describe = |(offset, reason)| (module.place(offset).unwrap().instruction, reason);
            Vec::from_iter(module.candidates("main", COMPUTE, suspicion).into_iter().map(describe))
        });
        assert!(!full.is_empty() && full == bare, "{full:?} {bare:?}");
    }
}

#[test]
fn only_the_named_entry_point_of_that_stage_counts() {
    let module = parse(build("GLSL -g"));
    assert_eq!(module.candidates("other", COMPUTE, BadWrite), []);
    assert_eq!(module.candidates("main", 0x10, BadWrite), []);
}

#[test]
fn an_abort_lists_the_abort_instructions() {
    assert!(marked(build("GLSL -g"), Abort).is_empty());
    // No compiler in the rig knows OpAbortKHR, so it replaces a store, which is as long.
    let mut code = build("GLSL -g").to_vec();
    let (store, _) = parse(&code).candidates("main", COMPUTE, BadWrite)[3];
    code[store as usize..][..2].copy_from_slice(&5121u16.to_le_bytes());
    assert_eq!(marked(&code, Abort), ["fixed store: an abort"]);
}
