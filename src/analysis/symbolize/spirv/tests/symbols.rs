//! Unstripped twins and source files, matched by content.

use super::compilers::{filter, glslang, glslang_text, naga, slang, source, stripped};
use super::{Module, build, parse, places};
use crate::analysis::symbolize::Place;

/// The places without their instructions, whose ids can differ between twins.
fn origins(module: &Module) -> Vec<Place> {
    places(module)
        .into_iter()
        .map(|place| Place { instruction: None, listing: Vec::new(), ..place })
        .collect()
}

#[test]
fn a_stripped_module_gets_every_line_from_its_twin() {
    for name in ["GLSL -g", "GLSL -g for Vulkan 1.3", "GLSL -g optimised", "HLSL -g", "naga", "Slang -g1"] {
        let code = build(name);
        let (twin, bare) = (parse(code), stripped(code));
        for bare in [filter("spirv-opt", "--compact-ids", &bare), bare] {
            let mut module = parse(&bare);
            assert!(module.lacks_lines(), "{name}");
            assert!(module.adopt(&twin), "{name}");
            assert_eq!(origins(&module), origins(&twin), "{name}");
            assert!(!module.adopt(&twin), "{name} has nothing more to tell");
        }
    }
}

#[test]
fn a_build_without_debug_info_is_the_twin_of_one_with_it() {
    for (bare, name) in [
        (&glslang("particles.comp", "-g0"), "GLSL -g"),
        (&glslang("particles.comp", "-g0"), "GLSL -gVS"),
        (&glslang("particles.hlsl", "-g0 -Od"), "HLSL -gVS -Od"),
        (&naga(false), "naga"),
        (&slang("-g0 -O2"), "Slang -g1"),
        (&slang("-g0 -O2"), "Slang -g2 optimised"),
    ] {
        let (mut module, twin) = (parse(bare), parse(build(name)));
        assert!(module.adopt(&twin), "{name}");
        assert_eq!(origins(&module), origins(&twin), "{name}");
    }
}

#[test]
fn a_module_that_differs_in_any_way_is_refused() {
    let text = source("particles.comp");
    let bare = parse(&stripped(build("GLSL -g")));
    assert!(bare.clone().adopt(&parse(&glslang_text(&text, "-g"))));
    for (old, new) in [
        ("i < 4", "i < 5"),
        ("i * index", "i + index"),
        ("i * index", "index * i"),
        ("binding = 1", "binding = 2"),
        ("local_size_x = 64", "local_size_x = 32"),
        ("uint first;", "uint first; uint unused;"),
        ("totals.first = sum;", ""),
    ] {
        let mut module = bare.clone();
        assert!(!module.adopt(&parse(&glslang_text(&text.replace(old, new), "-g"))), "{new}");
        assert!(module.lacks_lines());
    }
    for name in ["GLSL -g optimised", "HLSL -g", "naga", "Slang -g2"] {
        assert!(!bare.clone().adopt(&parse(build(name))), "{name}");
    }
}

#[test]
fn a_twin_whose_lines_contradict_the_modules_own_is_refused() {
    let text = source("loops.comp");
    let module = parse(&glslang_text(&text, "-gV"));
    assert!(module.clone().adopt(&parse(&glslang_text(&text, "-gVS"))));
    assert!(!module.clone().adopt(&parse(&glslang_text(&text.replace("void", "\nvoid"), "-gVS"))));
}

#[test]
fn each_source_file_goes_to_the_file_that_it_fits() {
    let mut module = parse(&glslang("particles.comp", "-gV"));
    assert!(!module.lacks_lines() && module.advice().unwrap().contains("the source text"));
    assert!(module.offer_source(&source("spawn.glsl")) && module.lacks_source());
    assert!(module.offer_source(&source("particles.comp").replace('\n', "\r\n")) && !module.lacks_source());
    assert_eq!(origins(&module), origins(&parse(build("GLSL -gVS"))));
}

#[test]
fn a_source_that_is_another_or_has_changed_is_refused() {
    let glsl = glslang("particles.comp", "-gV");
    for (code, name, old, new) in [
        (&glsl[..], "particles.comp", "seed", "grain"),
        (&glsl[..], "spawn.glsl", "747796405u", "747796407u"),
        (build("Slang -g1"), "particles.slang", "747796405u", "747796407u"),
    ] {
        let (mut module, text) = (parse(code), source(name));
        let others = ["loops.comp", "renumbered.comp", "particles.hlsl", "particles.wgsl"].map(source);
        let edits = [
            String::new(),
            format!("\n{text}"),
            text.split_once('\n').unwrap().1.into(),
            text.replace(old, new),
        ];
        for wrong in others.iter().chain(&edits) {
            assert!(!module.offer_source(wrong), "taken for {name}:\n{wrong}");
        }
        assert!(module.offer_source(&text), "{name}");
    }
}
