//! Reads `OpLine` and `NonSemantic.Shader.DebugInfo.100` in one pass.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use rspirv::spirv::{NonsemanticShaderDebuginfo100Op as DebugOp, Op};

use super::super::compiler::Compiler;
use super::super::source::{Listing, Run, Text};
use super::{Context, DebugInfo, File, InlinedCall, Name, Origin, Position, Scope};
use crate::spirv::{Binary, Instruction, Set};

impl DebugInfo {
    pub fn read(binary: &Binary) -> Self {
        let mut reader = Reader {
            binary,
            info: Self::default(),
            ids: Ids::default(),
            cursor: DebugCursor::default(),
            sources: Sources::default(),
        };
        reader.sources.budget = binary.all().map(|instruction| instruction.words.len() * 4).sum();
        for instruction in binary.all() {
            reader.read(&instruction);
        }
        reader.finish()
    }
}

/// What the ids seen so far stand for. Only earlier ids resolve, so no chain has a cycle.
#[derive(Default)]
struct Ids {
    strings: HashMap<u32, Name>,
    /// The strings as functions' names. Any number of functions can share one, so it is made once.
    plain_strings: HashMap<u32, Option<Name>>,
    /// From `OpName`, `OpEntryPoint` and `DebugFunctionDefinition`.
    names: HashMap<u32, Name>,
    /// From `OpMemberName`, by the structure's type and the member's index.
    members: HashMap<(u32, u64), Name>,
    /// By `OpString` or `DebugSource`.
    files: HashMap<u32, u32>,
    scopes: HashMap<u32, u32>,
    calls: HashMap<u32, u32>,
}

/// What applies to the next instruction. All of it ends with the block.
#[derive(Default)]
struct DebugCursor {
    op_line: Option<Position>,
    debug_line: Option<Position>,
    context: Context,
    /// The scope has ended, and the line has not. spirv-opt does that before every merge instruction, and the
    /// line of an inlined function must not be put in its caller.
    scope_ended: bool,
}

#[derive(Default)]
struct Sources {
    files_by_name: HashMap<Name, u32>,
    /// The embedded texts with their files. They are bytes, since a continuation may split a character.
    texts: Vec<(u32, Vec<u8>)>,
    /// Whether a continuation belongs to the last of `texts`.
    is_open: bool,
    /// The bytes left for texts. A string can be named many times over, and is copied each time.
    budget: usize,
    /// The file and the string of each `DebugSource`, so that a repeat costs nothing.
    seen: HashSet<(u32, u32)>,
}

impl Sources {
    fn open(&mut self, file: u32) {
        self.texts.push((file, Vec::new()));
        self.is_open = true;
    }

    fn append(&mut self, bytes: impl Iterator<Item = u8>) {
        if let Some((_, text)) = self.texts.last_mut().filter(|_| self.is_open) {
            let before = text.len();
            text.extend(bytes.take(self.budget));
            self.budget -= text.len() - before;
        }
    }
}

struct Reader<'a> {
    binary: &'a Binary,
    info: DebugInfo,
    ids: Ids,
    cursor: DebugCursor,
    sources: Sources,
}

impl Reader<'_> {
    fn read(&mut self, instruction: &Instruction) {
        if self.binary.set_of(instruction) == Some(Set::ShaderDebugInfo) {
            self.read_extended(instruction);
        } else {
            self.read_core(instruction);
        }
        let position = self.cursor.debug_line.or(self.cursor.op_line);
        let origin = Origin { position, context: self.cursor.context };
        if self.info.origins.last().is_none_or(|(_, last)| *last != origin) {
            self.info.origins.push((instruction.index, origin));
        }
        if let Some(at) = position.filter(|_| self.binary.function_of(instruction.index).is_some()) {
            self.note_clues(instruction, at);
        }
        if instruction.ends_block() || instruction.is(Op::FunctionEnd) {
            self.cursor = DebugCursor::default();
        }
    }

    /// `None` here and below means an instruction that is malformed or of no use.
    fn read_core(&mut self, instruction: &Instruction) -> Option<()> {
        match (instruction.op?, instruction.operands) {
            (Op::String, _) => _ = self.ids.strings.insert(instruction.result?, instruction.name(0).into()),
            (Op::EntryPoint, &[_, id, ..]) => _ = self.ids.names.insert(id, instruction.name(2).into()),
            (Op::Name, &[id, ..]) => _ = self.ids.names.insert(id, plain_name(&instruction.name(1))?),
            (Op::MemberName, &[id, member, ..]) => {
                self.ids.members.insert((id, member.into()), instruction.name(2).into());
            }
            (Op::Source, operands) => {
                self.sources.is_open = false;
                let file = self.file(*operands.get(2)?)?;
                self.sources.open(file);
                self.sources.append(instruction.bytes(3));
            }
            (Op::SourceContinued, _) => self.sources.append(instruction.bytes(0)),
            (Op::Line, &[file, line, column]) => {
                self.cursor.op_line = self.position(file, line, column);
                self.line_changed();
            }
            (Op::NoLine, _) => {
                self.cursor.op_line = None;
                self.line_changed();
            }
            _ => {}
        }
        Some(())
    }

    fn read_extended(&mut self, instruction: &Instruction) -> Option<()> {
        let id = instruction.result?;
        let binary = self.binary;
        let number = |id| binary.constant(id).and_then(|value| u32::try_from(value).ok()).unwrap_or(0);
        match (DebugOp::from_u32(instruction.operand(1)?)?, &instruction.operands[2..]) {
            (DebugOp::DebugSource, &[name, ref text @ ..]) => {
                self.sources.is_open = false;
                let file = self.file(name)?;
                self.ids.files.insert(id, file);
                let text = *text.first().filter(|&&text| self.sources.seen.insert((file, text)))?;
                self.sources.open(file);
                self.sources.append(binary.defined_by(text, Op::String)?.bytes(0));
            }
            (DebugOp::DebugSourceContinued, &[text]) => {
                self.sources.append(binary.defined_by(text, Op::String)?.bytes(0));
            }
            (DebugOp::DebugFunction, &[name, _, source, line, ..]) => {
                let plain = || plain_name(self.ids.strings.get(&name)?);
                let function = self.ids.plain_strings.entry(name).or_insert_with(plain).clone();
                let file = self.file(source);
                self.add_scope(id, Scope { function: function.clone(), file });
                self.declare(function?, source, number(line));
            }
            (DebugOp::DebugLexicalBlock, &[source, _, _, parent, ..])
            | (DebugOp::DebugLexicalBlockDiscriminator, &[source, _, parent]) => {
                let function = self.function_of_scope(parent);
                let file = self.file(source);
                self.add_scope(id, Scope { function, file });
            }
            (DebugOp::DebugLocalVariable, &[name, _, source, line, ..]) => {
                self.declare(self.ids.strings.get(&name)?.clone(), source, number(line));
            }
            (DebugOp::DebugFunctionDefinition, &[scope, function]) => {
                self.ids.names.insert(function, self.function_of_scope(scope)?);
            }
            (DebugOp::DebugInlinedAt, &[line, scope, ref call @ ..]) => {
                let caller = self.context(scope, call);
                self.ids.calls.insert(id, self.info.calls.len() as u32);
                self.info.calls.push(InlinedCall { line: number(line), caller });
            }
            (DebugOp::DebugScope, &[scope, ref call @ ..]) => {
                self.cursor.context = self.context(scope, call);
                self.cursor.scope_ended = false;
            }
            (DebugOp::DebugNoScope, _) => {
                self.cursor.scope_ended = true;
                if self.cursor.debug_line.or(self.cursor.op_line).is_none() {
                    self.line_changed();
                }
            }
            (DebugOp::DebugLine, &[source, line, _, column, ..]) => {
                self.cursor.debug_line = self.position(source, number(line), number(column));
                self.line_changed();
            }
            (DebugOp::DebugNoLine, _) => {
                self.cursor.debug_line = None;
                self.line_changed();
            }
            _ => {}
        }
        Some(())
    }

    fn line_changed(&mut self) {
        if self.cursor.scope_ended {
            self.cursor.context = Context::default();
        }
    }

    fn position(&mut self, file: u32, line: u32, column: u32) -> Option<Position> {
        Some(Position { file: self.file(file)?, line, column }).filter(|_| line != 0)
    }

    fn context(&self, scope: u32, call: &[u32]) -> Context {
        let call = call.first().and_then(|call| self.ids.calls.get(call));
        Context { scope: self.ids.scopes.get(&scope).copied(), call: call.copied() }
    }

    fn add_scope(&mut self, id: u32, scope: Scope) {
        self.ids.scopes.insert(id, self.info.scopes.len() as u32);
        self.info.scopes.push(scope);
    }

    fn function_of_scope(&self, id: u32) -> Option<Name> {
        self.info.scopes[*self.ids.scopes.get(&id)? as usize].function.clone()
    }

    /// The file that an `OpString` or a `DebugSource` stands for.
    fn file(&mut self, id: u32) -> Option<u32> {
        if let Some(&file) = self.ids.files.get(&id) {
            return Some(file);
        }
        let file = self.file_named(self.ids.strings.get(&id)?.clone());
        self.ids.files.insert(id, file);
        Some(file)
    }

    fn file_named(&mut self, name: Name) -> u32 {
        *self.sources.files_by_name.entry(name.clone()).or_insert_with(|| {
            self.info.files.push(File { name, ..File::default() });
            self.info.files.len() as u32 - 1
        })
    }

    fn declare(&mut self, name: Name, source: u32, line: u32) {
        if let Some(at) = self.position(source, line, 0) {
            self.info.files[at.file as usize].clues.declarations.push((line, name));
        }
    }

    /// Notes what an instruction says about the text of its line.
    fn note_clues(&mut self, instruction: &Instruction, at: Position) {
        let member = self.member_used(instruction);
        let clues = &mut self.info.files[at.file as usize].clues;
        clues.uses.extend(member.map(|name| (at.line, name)));
        if clues.positions.last() != Some(&(at.line, at.column)) {
            clues.positions.push((at.line, at.column));
        }
        let named = match instruction.op {
            Some(Op::Function) => instruction.result,
            Some(Op::Load | Op::Store | Op::AccessChain | Op::FunctionCall) => instruction.operand(0),
            _ => None,
        };
        clues.uses.extend(named.and_then(|id| self.ids.names.get(&id)).map(|name| (at.line, name.clone())));
        if matches!(
            instruction.op,
            Some(Op::IAdd | Op::IMul | Op::UDiv | Op::UMod | Op::ULessThan | Op::SLessThan)
        ) {
            let constants = instruction.operands.iter().filter_map(|&id| self.binary.constant(id));
            clues.numbers.extend(constants.map(|number| (at.line, number)));
        }
    }

    /// The name of the member that an access chain's first index selects.
    fn member_used(&self, instruction: &Instruction) -> Option<Name> {
        let (Some(Op::AccessChain), &[base, index, ..]) = (instruction.op, instruction.operands) else {
            return None;
        };
        let structure = self.binary.type_of(base)?.operand(1)?;
        self.ids.members.get(&(structure, self.binary.constant(index)?)).cloned()
    }

    fn finish(mut self) -> DebugInfo {
        let mut runs_by_file: HashMap<u32, Vec<Run>> = HashMap::new();
        let texts = std::mem::take(&mut self.sources.texts);
        // A module with both kinds of debug info holds each text twice.
        let mut seen = HashSet::new();
        for (own_file, bytes) in texts.iter().filter(|&text| seen.insert(text)) {
            let intact = intact_rows(bytes);
            let is_garbled = intact.len() < bytes.len();
            self.info.files[*own_file as usize].is_garbled |= is_garbled;
            let (names, runs) = Text::new(&String::from_utf8_lossy(intact)).runs();
            let files: Vec<_> =
                names.iter().map(|name| self.sources.files_by_name.get(name.as_str())).collect();
            for (name, run) in runs {
                if let Some(&file) = name.map_or(Some(own_file), |name| files[name]) {
                    self.info.files[file as usize].is_garbled |= is_garbled;
                    runs_by_file.entry(file).or_default().push(run);
                }
            }
        }
        for (file, runs) in runs_by_file {
            self.info.files[file as usize].listing = Some(Arc::new(Listing::new(runs)));
        }
        for file in &mut self.info.files {
            file.clues.has_exact_columns = Compiler::of(self.binary).has_exact_columns();
        }
        let names = self.binary.functions.iter().map(|function| self.ids.names.get(&function.id).cloned());
        self.info.function_names = names.collect();
        self.info
    }
}

/// glslang 15.2 writes 0xff over up to three bytes after each that is not ASCII. Line ends are lost that way,
/// so no row from there on has a known number.
fn intact_rows(text: &[u8]) -> &[u8] {
    let Some(damage) = text.iter().position(|&byte| byte == 0xff) else { return text };
    &text[..text[..damage].iter().rposition(|&byte| byte == b'\n').map_or(0, |end| end + 1)]
}

/// A name as the source has it. glslang appends a function's signature, and puts `@` before an HLSL entry point.
fn plain_name(name: &str) -> Option<Name> {
    let name = name.split('(').next()?.trim_start_matches('@');
    (!name.is_empty()).then(|| name.into())
}
