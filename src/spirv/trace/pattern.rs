//! Chooses the shaders to trace.

use crate::format::model::ShaderHash;
use crate::spirv::{Binary, Set};
use rspirv::spirv::Op;

/// A shorter start of a hash would match words such as `add` and `face` by chance.
const SHORTEST_HASH: usize = 6;
/// In NonSemantic.Shader.DebugInfo.
const DEBUG_SOURCE: u32 = 35;

/// Alternatives between commas. Each is the start of a hash, an entry point, or a source file with or without
/// its folders, where `*` stands for any text.
#[derive(Clone, Copy)]
pub struct Pattern<'a>(pub &'a str);

impl Pattern<'_> {
    /// `binary` is `None` for a shader that came without its SPIR-V.
    pub fn matches(self, module: Option<(ShaderHash, &Binary)>, entry_point: &str) -> bool {
        let hash = module.map(|(hash, _)| hash.to_string()).unwrap_or_default();
        let files = module.map(|(_, binary)| source_files(binary)).unwrap_or_default();
        let endings = || {
            files.iter().flat_map(|file| {
                let after_folders = file.match_indices(['/', '\\']).map(|(index, _)| &file[index + 1..]);
                after_folders.chain([file.as_str()])
            })
        };
        self.0.split(',').any(|wanted| {
            (wanted.len() >= SHORTEST_HASH && hash.starts_with(&wanted.to_ascii_lowercase()))
                || endings().chain([entry_point]).any(|name| fits(wanted, name))
        })
    }
}

fn source_files(binary: &Binary) -> Vec<String> {
    let mut ids: Vec<u32> = binary
        .all()
        .filter_map(|instruction| match instruction.op? {
            Op::Source => instruction.operand(2),
            Op::Line => instruction.operand(0),
            _ if binary.set_of(&instruction)? == Set::ShaderDebugInfo
                && instruction.operand(1)? == DEBUG_SOURCE =>
            {
                instruction.operand(2)
            }
            _ => None,
        })
        .collect();
    ids.sort_unstable();
    ids.dedup();
    ids.into_iter().filter_map(|id| Some(binary.defined_by(id, Op::String)?.name(0))).collect()
}

/// In `wanted`, `*` stands for any text.
pub fn fits(wanted: &str, name: &str) -> bool {
    let Some((start, rest)) = wanted.split_once('*') else { return wanted == name };
    let (middle, end) = rest.rsplit_once('*').unwrap_or(("", rest));
    let between = name.strip_prefix(start).and_then(|name| name.strip_suffix(end));
    between.is_some_and(|between| {
        middle.split('*').try_fold(between, |rest, part| Some(rest.split_once(part)?.1)).is_some()
    })
}

#[test]
fn a_star_stands_for_any_text() {
    assert!(fits("*", "") && fits("emit.*", "emit.comp") && fits("*t*.c*p", "emit.comp"));
    assert!(!fits("emit", "emit.comp") && !fits("ab*ba", "aba") && !fits("*c*t*", "emit.comp"));
}
