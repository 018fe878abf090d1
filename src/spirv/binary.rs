//! Splits a module into instructions and functions.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::LazyLock;

use rspirv::grammar::{self, INSTRUCTION_TABLE, OperandKind, reflect};
use rspirv::spirv::{MAGIC_NUMBER, Op};

pub const HEADER_WORDS: usize = 5;
const MAX_BYTES: usize = 64 << 20;
const MAX_NAME_BYTES: usize = 1024;

/// `OpAbortKHR`, which is newer than rspirv's grammar.
pub const OP_ABORT: u16 = 5121;

/// Why some bytes are not a SPIR-V module.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("not SPIR-V: it does not start with a SPIR-V header")]
    NoHeader,
    #[error("the SPIR-V module has {0} bytes, which is not a whole number of words")]
    PartialWord(usize),
    #[error("the SPIR-V module has {0} bytes, and the limit is {MAX_BYTES}")]
    TooLarge(usize),
    #[error("the SPIR-V instruction at offset {0:#x} has a length of zero")]
    EmptyInstruction(usize),
    #[error("the SPIR-V instruction at offset {0:#x} runs past the end of the module")]
    Truncated(usize),
}

/// By opcode. rspirv's own look-up is a linear search.
static GRAMMAR: LazyLock<Vec<Option<&grammar::Instruction>>> = LazyLock::new(|| {
    let size = INSTRUCTION_TABLE.iter().map(|entry| entry.opcode as usize + 1).max().unwrap_or(0);
    let mut table = vec![None; size];
    for entry in INSTRUCTION_TABLE.iter() {
        table[entry.opcode as usize].get_or_insert(entry);
    }
    table
});

pub fn grammar_of(opcode: u32) -> Option<&'static grammar::Instruction<'static>> {
    *GRAMMAR.get(opcode as usize)?
}

#[derive(Clone, Copy, Debug)]
pub struct Instruction<'a> {
    /// Its place among all the module's instructions.
    pub index: usize,
    /// In bytes.
    pub offset: u32,
    pub opcode: u16,
    /// `None` if the grammar does not know the opcode.
    pub op: Option<Op>,
    pub result_type: Option<u32>,
    pub result: Option<u32>,
    /// The words after the result.
    pub operands: &'a [u32],
    /// All its words, from the opcode on.
    pub words: &'a [u32],
}

impl Instruction<'_> {
    pub fn is(&self, op: Op) -> bool {
        self.op == Some(op)
    }

    pub fn operand(&self, position: usize) -> Option<u32> {
        self.operands.get(position).copied()
    }

    /// The bytes of the string that starts at an operand.
    pub fn bytes(&self, position: usize) -> impl Iterator<Item = u8> {
        self.operands.iter().skip(position).flat_map(|word| word.to_le_bytes()).take_while(|&byte| byte != 0)
    }

    /// The string that starts at an operand, cut to a length fit for a name.
    pub fn name(&self, position: usize) -> String {
        String::from_utf8_lossy(&self.bytes(position).take(MAX_NAME_BYTES).collect::<Vec<_>>()).into_owned()
    }

    pub fn ends_block(&self) -> bool {
        self.opcode == OP_ABORT || self.op.is_some_and(reflect::is_block_terminator)
    }
}

/// The extended instruction sets that are told apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Set {
    Glsl,
    ShaderDebugInfo,
    /// Any other that can be removed without changing what the code does.
    NonSemantic,
    Other,
}

impl Set {
    fn named(name: &str) -> Self {
        match name {
            "GLSL.std.450" => Self::Glsl,
            "DebugInfo" | "OpenCL.DebugInfo.100" => Self::NonSemantic,
            // Later versions only add instructions and operands.
            _ if name.starts_with("NonSemantic.Shader.DebugInfo.") => Self::ShaderDebugInfo,
            _ if name.starts_with("NonSemantic.") => Self::NonSemantic,
            _ => Self::Other,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Function {
    pub id: u32,
    /// Instruction indices, from `OpFunction` to `OpFunctionEnd`.
    pub body: Range<usize>,
}

#[derive(Clone, Debug, Default)]
pub struct Binary {
    words: Vec<u32>,
    /// The first word of each instruction.
    starts: Vec<u32>,
    /// From id to instruction index. The header's bound is not trusted to size a table.
    definitions: HashMap<u32, u32>,
    sets: HashMap<u32, Set>,
    pub functions: Vec<Function>,
}

impl Binary {
    pub fn parse(code: &[u8]) -> Result<Self, Error> {
        let mut binary = Self { words: words_of(code)?, ..Self::default() };
        let mut start = HEADER_WORDS;
        while let Some(first) = binary.words.get(start) {
            let length = (first >> 16) as usize;
            if length == 0 {
                return Err(Error::EmptyInstruction(start * 4));
            }
            if start + length > binary.words.len() {
                return Err(Error::Truncated(start * 4));
            }
            binary.starts.push(start as u32);
            start += length;
        }
        binary.index();
        Ok(binary)
    }

    fn index(&mut self) {
        let (mut definitions, mut sets, mut functions) = (HashMap::new(), HashMap::new(), Vec::new());
        let mut open = None;
        for instruction in self.all() {
            if let Some(id) = instruction.result {
                definitions.entry(id).or_insert(instruction.index as u32);
            }
            match (instruction.op, instruction.result) {
                (Some(Op::ExtInstImport), Some(id)) => _ = sets.insert(id, Set::named(&instruction.name(0))),
                (Some(Op::Function), Some(id)) => open = Some((id, instruction.index)),
                (Some(Op::FunctionEnd), _) => {
                    let end = instruction.index + 1;
                    functions.extend(open.take().map(|(id, start)| Function { id, body: start..end }));
                }
                _ => {}
            }
        }
        (self.definitions, self.sets, self.functions) = (definitions, sets, functions);
    }

    pub fn version(&self) -> u32 {
        self.words[1]
    }

    pub fn generator(&self) -> u32 {
        self.words[2]
    }

    /// In a valid module, every id is less.
    pub fn bound(&self) -> u32 {
        self.words[3]
    }

    /// The number of instructions.
    pub fn len(&self) -> usize {
        self.starts.len()
    }

    pub fn instruction(&self, index: usize) -> Instruction<'_> {
        let start = self.starts[index] as usize;
        let words = &self.words[start..][..(self.words[start] >> 16) as usize];
        let opcode = words[0] as u16;
        let grammar = grammar_of(opcode.into());
        let mut operands = &words[1..];
        let mut take = |kind| {
            grammar?.operands.iter().take(2).find(|operand| operand.kind == kind)?;
            operands.split_off_first().copied()
        };
        let (result_type, result) = (take(OperandKind::IdResultType), take(OperandKind::IdResult));
        let op = grammar.map(|grammar| grammar.opcode);
        Instruction { index, offset: start as u32 * 4, opcode, op, result_type, result, operands, words }
    }

    pub fn range(&self, indices: Range<usize>) -> impl Iterator<Item = Instruction<'_>> {
        indices.map(|index| self.instruction(index))
    }

    pub fn all(&self) -> impl Iterator<Item = Instruction<'_>> {
        self.range(0..self.len())
    }

    /// The instructions of a function that are not debug info.
    pub fn code(&self, function: &Function) -> impl Iterator<Item = Instruction<'_>> {
        self.range(function.body.clone()).filter(|instruction| !self.is_debug(instruction))
    }

    pub fn at_offset(&self, offset: u32) -> Option<Instruction<'_>> {
        let index = self.starts.binary_search_by_key(&offset, |start| start * 4).ok()?;
        Some(self.instruction(index))
    }

    /// Which of `functions` holds an instruction.
    pub fn function_of(&self, index: usize) -> Option<usize> {
        let found = self.functions.partition_point(|function| function.body.end <= index);
        self.functions.get(found)?.body.contains(&index).then_some(found)
    }

    pub fn definition(&self, id: u32) -> Option<Instruction<'_>> {
        Some(self.instruction(*self.definitions.get(&id)? as usize))
    }

    /// The definition of an id, if it is an `op`.
    pub fn defined_by(&self, id: u32, op: Op) -> Option<Instruction<'_>> {
        self.definition(id).filter(|instruction| instruction.is(op))
    }

    pub fn type_of(&self, id: u32) -> Option<Instruction<'_>> {
        self.definition(self.definition(id)?.result_type?)
    }

    /// The bits of a scalar constant.
    pub fn constant(&self, id: u32) -> Option<u64> {
        let instruction = self.definition(id)?;
        match (instruction.op?, instruction.operands) {
            (Op::Constant, &[low]) => Some(low.into()),
            (Op::Constant, &[low, high]) => Some(u64::from(high) << 32 | u64::from(low)),
            (Op::ConstantNull, _) => Some(0),
            _ => None,
        }
    }

    /// The set of an extended instruction.
    pub fn set_of(&self, instruction: &Instruction) -> Option<Set> {
        match instruction.op? {
            Op::ExtInst | Op::ExtInstWithForwardRefsKHR => self.sets.get(&instruction.operand(0)?).copied(),
            _ => None,
        }
    }

    /// Whether stripping would remove this instruction from a function.
    pub fn is_debug(&self, instruction: &Instruction) -> bool {
        matches!(instruction.op, Some(Op::Line | Op::NoLine | Op::Nop))
            || matches!(self.set_of(instruction), Some(Set::ShaderDebugInfo | Set::NonSemantic))
    }
}

fn words_of(code: &[u8]) -> Result<Vec<u32>, Error> {
    let (words, rest) = code.as_chunks::<4>();
    let read = [u32::from_le_bytes, u32::from_be_bytes]
        .into_iter()
        .find(|read| words.len() >= HEADER_WORDS && read(words[0]) == MAGIC_NUMBER)
        .ok_or(Error::NoHeader)?;
    if !rest.is_empty() {
        return Err(Error::PartialWord(code.len()));
    }
    if code.len() > MAX_BYTES {
        return Err(Error::TooLarge(code.len()));
    }
    Ok(words.iter().copied().map(read).collect())
}
