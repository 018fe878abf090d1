//! From an offset to a line.

use super::compilers::{filter, glslang, glslang_text, naga, slang, source};
use super::disassembly::disassemble;
use super::{BUILDS, Module, Place, build, mark_of, parse, places, text_of};

fn assert_agrees_with_spirv_dis(name: &str, code: &[u8]) {
    let (module, listing) = (parse(code), disassemble(code));
    assert!(listing.iter().any(|shown| shown.position.is_some()), "{name} has no lines");
    assert_eq!(listing.len(), places(&module).len(), "{name}");
    for shown in listing {
        let place = module.place(shown.offset).unwrap();
        let (frame, callers) = place.frames.split_first().unwrap();
        let position = frame.line.map(|line| (frame.file.clone().unwrap(), line, frame.column.unwrap_or(0)));
        assert_eq!(position, shown.position, "{name}: {shown:?}");
        assert_eq!(place.instruction.as_ref(), Some(&shown.text), "{name}");
        if shown.function.is_some() {
            assert_eq!(frame.function, shown.function, "{name}: {shown:?}");
            let calls = callers.iter().map(|call| (call.function.clone().unwrap(), call.line.unwrap_or(0)));
            assert_eq!(Vec::from_iter(calls), shown.calls, "{name}: {shown:?}");
        }
        assert_eq!(module.place(shown.offset + 1), None);
    }
}

fn stores(module: &Module) -> Vec<Place> {
    places(module)
        .into_iter()
        .filter(|place| place.instruction.as_ref().unwrap().starts_with("OpStore"))
        .collect()
}

/// The frames of the last store on the line with this mark.
fn chain(name: &str, mark: &str) -> Vec<String> {
    let place = stores(&parse(build(name))).into_iter().rfind(|place| mark_of(place) == mark);
    let frames = place.unwrap_or_else(|| panic!("{name} has no {mark}")).frames.into_iter().map(|frame| {
        let file = frame.file.unwrap();
        format!("{}:{} {}", file.rsplit('/').next().unwrap(), frame.line.unwrap(), frame.function.unwrap())
    });
    frames.collect()
}

#[test]
fn every_offset_from_every_compiler_agrees_with_spirv_dis() {
    for (name, code) in BUILDS.iter() {
        assert_agrees_with_spirv_dis(name, code);
    }
}

#[test]
fn every_excerpt_is_what_the_file_has_at_those_lines() {
    for (name, code) in BUILDS.iter().filter(|(name, _)| *name != "Slang -g1") {
        let module = parse(code);
        assert_eq!((module.lacks_source(), module.advice()), (false, None), "{name}");
        for place in places(&module) {
            let Some(own) = place.frames[0].line else { continue };
            let text = source(place.frames[0].file.as_ref().unwrap());
            let near =
                (1u32..).zip(text.lines().map(String::from)).filter(|(line, _)| line.abs_diff(own) <= 2);
            assert_eq!(place.excerpt, Vec::from_iter(near), "{name}");
        }
    }
}

#[test]
fn a_store_is_in_its_function_and_its_included_file() {
    for name in ["GLSL -g", "GLSL -gVS"] {
        assert_eq!(chain(name, "address store"), ["spawn.glsl:4 spawn"], "{name}");
        assert_eq!(chain(name, "fixed store"), ["particles.comp:31 main"], "{name}");
    }
    assert_eq!(chain("HLSL -gVS -Od", "indexed store"), ["particles.hlsl:5 spawn"]);
    assert_eq!(chain("naga", "indexed store"), ["particles.wgsl:5 spawn"]);
    assert_eq!(chain("Slang -g2", "address store"), ["particles.slang:6 spawn"]);
}

#[test]
fn inlined_calls_are_listed_from_the_inside_out() {
    assert_eq!(
        chain("GLSL -gVS optimised", "address store"),
        ["spawn.glsl:4 spawn", "particles.comp:16 emit", "particles.comp:26 main"]
    );
    assert_eq!(
        chain("Slang -g2 optimised", "address store"),
        ["particles.slang:6 spawn", "particles.slang:16 main"]
    );
}

#[test]
fn line_directives_renumber_the_excerpt_too() {
    for option in ["-g", "-gVS"] {
        let code = glslang("renumbered.comp", option);
        assert_agrees_with_spirv_dis(option, &code);
        let stores = stores(&parse(&code));
        let found: Vec<_> =
            stores.iter().map(|at| (at.frames[0].line.unwrap(), text_of(at).map(str::trim))).collect();
        let expected = [(6, Some("cells[0] = 1;")), (100, Some("cells[1] = 2;")), (7, Some("cells[2] = 3;"))];
        assert_eq!(found, expected, "{option}");
        assert_eq!(stores[2].frames[0].file.as_deref(), Some("template.glsl"), "{option}");
    }
}

#[test]
fn a_line_number_that_two_rows_share_has_no_excerpt() {
    let text = source("renumbered.comp").replace("#line 100", "#line 6");
    let stores = stores(&parse(&glslang_text(&text, "-g")));
    assert_eq!((stores[1].frames[0].line, text_of(&stores[1])), (Some(6), None));
}

#[test]
fn a_source_too_long_for_one_instruction_is_joined() {
    let padding = format!("// {}\n", "x".repeat(96)).repeat(6000);
    let text = source("loops.comp").replace("void main", &format!("{padding}void main"));
    let code = glslang_text(&text, "-g");
    assert!(String::from_utf8_lossy(&filter("spirv-dis", "", &code)).contains("OpSourceContinued"));
    assert_agrees_with_spirv_dis("continued", &code);
    let last = stores(&parse(&code)).pop().unwrap();
    assert_eq!((last.frames[0].line, mark_of(&last)), (Some(6012), "endless: unsigned"));
}

#[test]
fn text_that_glslang_garbles_is_not_shown_under_the_wrong_numbers() {
    // Whether a line end is lost depends on its place in a word.
    let text = source("loops.comp").replace("    while", "// é\n// aé\n// aaé\n// aaaé\n//é\n    while");
    for option in ["-g", "-gVS"] {
        let mut module = parse(&glslang_text(&text, option));
        let shown = |module: &Module| {
            let excerpts = places(module).into_iter().flat_map(|place| place.excerpt);
            excerpts
                .inspect(|(line, row)| assert_eq!(text.lines().nth(*line as usize - 1), Some(&**row)))
                .max()
        };
        assert_eq!(shown(&module).unwrap().0, 10, "{option}");
        assert!(module.advice().unwrap().contains("--symbols"));
        assert!(!module.offer_source(&source("particles.comp")) && shown(&module).is_some());
        assert!(module.offer_source(&text) && !module.lacks_source(), "{option}");
        assert_eq!(shown(&module).unwrap().0, 18, "{option}");
    }
}

#[test]
fn a_continued_debug_source_is_joined() {
    let module = parse(&filter("spirv-as", "", source("continued.spvasm").as_bytes()));
    let place = places(&module).into_iter().find(|place| place.frames[0].line.is_some()).unwrap();
    assert_eq!(place.excerpt, [(1, "void main() {".into()), (2, "    return;".into()), (3, "}".into())]);
}

#[test]
fn a_big_endian_module_reads_the_same() {
    let code = build("GLSL -gVS");
    let swapped: Vec<u8> = code.chunks(4).flat_map(|word| word.iter().rev().copied()).collect();
    assert_eq!(places(&parse(&swapped)), places(&parse(code)));
}

#[test]
fn without_debug_info_there_is_the_instruction_its_function_and_the_flag() {
    for (code, flag) in
        [(glslang("particles.comp", ""), "glslang -gVS"), (naga(false), "naga -g"), (slang(""), "slangc -g2")]
    {
        let module = parse(&code);
        assert!(
            module.lacks_lines() && module.advice().unwrap().contains(flag),
            "{flag}: {:?}",
            module.advice()
        );
        for shown in disassemble(&code) {
            let Place { frames, excerpt, instruction, listing } = module.place(shown.offset).unwrap();
            let marked = listing.iter().filter(|listed| listed.is_place);
            let marked: Vec<_> = marked.map(|listed| (listed.offset, Some(&listed.text))).collect();
            assert_eq!(marked, [(shown.offset.into(), instruction.as_ref())]);
            assert_eq!(
                (frames.len(), frames[0].line, excerpt.len(), instruction),
                (1, None, 0, Some(shown.text))
            );
            assert!(frames[0].function.is_some(), "{flag}: {}", shown.opcode);
        }
    }
    let named = stores(&parse(&glslang("particles.comp", "")));
    assert!(named.iter().any(|place| place.frames[0].function.as_deref() == Some("spawn")));
}
