//! Tests against real compilers. The shaders mark the lines that tests look for with comments.

mod candidates;
pub mod compilers;
mod disassembly;
pub mod hostile;
mod lines;
mod symbols;

use std::sync::LazyLock;

use super::Module;
use crate::analysis::symbolize::Place;
use compilers::{glslang, naga, optimised, slang};

/// `VK_SHADER_STAGE_COMPUTE_BIT`
pub const COMPUTE: u32 = 0x20;

/// A `particles` shader from each compiler, with each kind of debug info.
pub static BUILDS: LazyLock<Vec<(&str, Vec<u8>)>> = LazyLock::new(|| {
    vec![
        ("GLSL -g", glslang("particles.comp", "-g")),
        ("GLSL -g for Vulkan 1.3", glslang("particles.comp", "-g --target-env vulkan1.3")),
        ("GLSL -gVS", glslang("particles.comp", "-gVS")),
        ("GLSL -g optimised", optimised(&glslang("particles.comp", "-g"))),
        ("GLSL -gVS optimised", optimised(&glslang("particles.comp", "-gVS"))),
        ("HLSL -g", glslang("particles.hlsl", "-g")),
        ("HLSL -gVS", glslang("particles.hlsl", "-gVS")),
        ("HLSL -gVS -Od", glslang("particles.hlsl", "-gVS -Od")),
        ("naga", naga(true)),
        ("Slang -g1", slang("-g1 -O2")),
        ("Slang -g2", slang("-g2 -O0")),
        ("Slang -g2 optimised", slang("-g2 -O2")),
    ]
});

fn build(name: &str) -> &'static [u8] {
    &BUILDS.iter().find(|(known, _)| *known == name).unwrap().1
}

fn parse(code: &[u8]) -> Module {
    Module::parse(code).unwrap()
}

/// The place of each instruction that is not debug info.
fn places(module: &Module) -> Vec<Place> {
    let code = module.binary.functions.iter().flat_map(|function| module.binary.code(function));
    code.map(|instruction| module.place(instruction.offset).unwrap()).collect()
}

/// The text of a place's own line.
fn text_of(place: &Place) -> Option<&str> {
    place.excerpt.iter().find(|(line, _)| Some(*line) == place.frames[0].line).map(|(_, text)| text.as_str())
}

/// The comment that ends a place's line.
fn mark_of(place: &Place) -> &str {
    text_of(place).and_then(|text| text.split_once("// ")).map_or("", |(_, mark)| mark)
}
