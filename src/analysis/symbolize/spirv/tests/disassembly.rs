//! What `spirv-dis --offsets` shows, read with nothing from the code under test.

use std::collections::HashMap;

use super::compilers::filter;

/// An instruction of a function, other than debug info.
#[derive(Debug)]
pub struct Shown {
    pub offset: u32,
    pub text: String,
    pub opcode: String,
    /// The file, line and column of the `OpLine` or `DebugLine` in force.
    pub position: Option<(String, u32, u32)>,
    /// The function of the `DebugScope` in force.
    pub function: Option<String>,
    /// The function and line of each call through which that scope was inlined, innermost first.
    pub calls: Vec<(String, u32)>,
}

/// Each instruction with its offset. A string can span many rows.
fn instructions(code: &[u8]) -> Vec<(u32, String)> {
    let listing =
        String::from_utf8_lossy(&filter("spirv-dis", "--offsets --raw-id --no-header", code)).into_owned();
    let (mut found, mut text) = (Vec::new(), String::new());
    for row in listing.lines() {
        match row.rsplit_once("; 0x") {
            Some((end, offset)) => {
                found.push((u32::from_str_radix(offset, 16).unwrap(), (text + end).trim().to_owned()));
                text = String::new();
            }
            None => text += row,
        }
    }
    found
}

/// The words after the `=` of each id. For an extended instruction, those from its name on.
struct Definitions<'a>(HashMap<&'a str, Vec<&'a str>>);

impl Definitions<'_> {
    fn string(&self, id: &str) -> String {
        self.0[id][1..].join(" ").trim_matches('"').into()
    }

    fn number(&self, id: &str) -> u32 {
        self.0[id][2].parse().unwrap()
    }

    fn function(&self, scope: &str) -> String {
        match self.0[scope][..] {
            ["DebugFunction", name, ..] => self.string(name).trim_start_matches('@').into(),
            ["DebugLexicalBlock", _, _, _, parent, ..] => self.function(parent),
            ref other => panic!("{other:?} is not a scope"),
        }
    }

    fn calls(&self, inlined_at: &[&str]) -> Vec<(String, u32)> {
        let Some(&id) = inlined_at.first() else { return Vec::new() };
        let ["DebugInlinedAt", line, scope, ref outer @ ..] = self.0[id][..] else {
            panic!("{id} is not a call")
        };
        [vec![(self.function(scope), self.number(line))], self.calls(outer)].concat()
    }
}

fn split(text: &str) -> (&str, Vec<&str>) {
    let (id, rest) = text.split_once(" = ").filter(|_| text.starts_with('%')).unwrap_or(("", text));
    let words: Vec<_> = rest.split(' ').collect();
    let is_debug =
        words[0].starts_with("OpExtInst") && words.get(3).is_some_and(|name| name.starts_with("Debug"));
    (id, words[if is_debug { 3 } else { 0 }..].to_vec())
}

pub fn disassemble(code: &[u8]) -> Vec<Shown> {
    const BLOCK_ENDS: [&str; 7] = [
        "OpBranch",
        "OpBranchConditional",
        "OpSwitch",
        "OpReturn",
        "OpReturnValue",
        "OpUnreachable",
        "OpFunctionEnd",
    ];
    let instructions = instructions(code);
    let ids = Definitions(instructions.iter().map(|(_, text)| split(text)).collect());
    let (mut position, mut scope, mut is_in_function, mut shown) = (None, None, false, Vec::new());
    for (offset, text) in &instructions {
        match split(text).1[..] {
            ["OpLine", file, line, column] => {
                position = Some((ids.string(file), line.parse().unwrap(), column.parse().unwrap()));
            }
            ["DebugLine", source, line, _, column, _] => {
                position = Some((ids.string(ids.0[source][1]), ids.number(line), ids.number(column)));
            }
            ["OpNoLine" | "DebugNoLine"] => position = None,
            ["DebugScope", id, ref call @ ..] => scope = Some((ids.function(id), ids.calls(call))),
            ["DebugNoScope"] => scope = None,
            [opcode, ..] if opcode.starts_with("Op") => {
                is_in_function |= opcode == "OpFunction";
                let (function, calls) = scope.clone().unzip();
                shown.extend(is_in_function.then(|| Shown {
                    offset: *offset,
                    text: text.clone(),
                    opcode: opcode.into(),
                    position: position.clone().filter(|&(_, line, _)| line != 0),
                    function,
                    calls: calls.unwrap_or_default(),
                }));
                is_in_function &= opcode != "OpFunctionEnd";
                if BLOCK_ENDS.contains(&opcode) {
                    (position, scope) = (None, None);
                }
            }
            _ => {}
        }
    }
    shown
}
