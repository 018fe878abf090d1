//! What the words of an instruction mean, and how they are written.

use rspirv::binary::{Consumer, Disassemble, ParseAction, parse_words};
use rspirv::dr;
use rspirv::grammar::{GLSL_STD_450_INSTRUCTION_TABLE, OperandKind, OperandQuantifier};
use rspirv::spirv::{MAGIC_NUMBER, MemoryAccess, Op};

use crate::spirv::{Binary, Instruction, OP_ABORT, Set, grammar_of};

/// A disassembly shows no more operands than this.
const MAX_SHOWN: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Id,
    Literal,
    /// The grammar does not say.
    Unknown,
}

/// The role of each word in `instruction.operands`.
pub fn roles(binary: &Binary, instruction: &Instruction) -> Vec<Role> {
    let words = instruction.operands;
    let mut roles = Vec::with_capacity(words.len());
    let mut opcode = Some(instruction.opcode.into());
    if instruction.is(Op::SpecConstantOp) {
        roles.push(Role::Literal);
        opcode = instruction.operand(0);
    }
    for operand in opcode.and_then(grammar_of).map_or(&[][..], |grammar| grammar.operands) {
        if matches!(operand.kind, OperandKind::IdResultType | OperandKind::IdResult) {
            continue;
        }
        while roles.len() < words.len() {
            push_roles(binary, instruction, operand.kind, &mut roles);
            if operand.quantifier != OperandQuantifier::ZeroOrMore {
                break;
            }
        }
    }
    let rest = match instruction.op {
        Some(Op::DecorateId | Op::ExecutionModeId) => Role::Id,
        Some(Op::Decorate | Op::MemberDecorate | Op::ExecutionMode | Op::LoopMerge) => Role::Literal,
        Some(Op::Constant | Op::SpecConstant) => Role::Literal,
        Some(Op::ExtInst) => Role::Id,
        _ if instruction.opcode == OP_ABORT => Role::Id,
        _ => Role::Unknown,
    };
    roles.resize(words.len(), rest);
    roles
}

/// Adds the roles of the next operand, which takes at least one word.
fn push_roles(binary: &Binary, instruction: &Instruction, kind: OperandKind, roles: &mut Vec<Role>) {
    use Role::{Id, Literal};
    let rest = &instruction.operands[roles.len()..];
    match kind {
        OperandKind::IdRef | OperandKind::IdScope | OperandKind::IdMemorySemantics => roles.push(Id),
        OperandKind::PairIdRefIdRef => roles.extend([Id, Id]),
        OperandKind::PairIdRefLiteralInteger => roles.extend([Id, Literal]),
        OperandKind::PairLiteralIntegerIdRef => {
            let width = instruction.operand(0).and_then(|selector| binary.type_of(selector)?.operand(0));
            roles.extend(if width == Some(64) { &[Literal, Literal, Id][..] } else { &[Literal, Id] });
        }
        OperandKind::LiteralString => {
            let whole_words = rest.iter().take_while(|word| !word.to_le_bytes().contains(&0)).count();
            roles.extend(std::iter::repeat_n(Literal, whole_words + 1));
        }
        OperandKind::ImageOperands => {
            roles.push(Literal);
            roles.resize(instruction.operands.len(), Id);
        }
        OperandKind::MemoryAccess => {
            let mask = MemoryAccess::from_bits_retain(rest[0]);
            let parameters = [
                (MemoryAccess::ALIGNED, Literal),
                (MemoryAccess::MAKE_POINTER_AVAILABLE, Id),
                (MemoryAccess::MAKE_POINTER_VISIBLE, Id),
            ];
            roles.push(Literal);
            roles.extend(parameters.iter().filter(|(bit, _)| mask.contains(*bit)).map(|&(_, role)| role));
        }
        _ => roles.push(Literal),
    }
}

/// The ids among the operands.
pub fn ids<'a>(binary: &Binary, instruction: &Instruction<'a>) -> impl Iterator<Item = u32> + use<'a> {
    let pairs = instruction.operands.iter().zip(roles(binary, instruction));
    pairs.filter(|(_, role)| *role == Role::Id).map(|(&id, _)| id)
}

/// As `spirv-dis --raw-id` shows it.
pub fn disassemble(binary: &Binary, instruction: Instruction) -> String {
    let mut parts = Vec::new();
    parts.extend(instruction.result.map(|id| format!("%{id} =")));
    parts.push(match grammar_of(instruction.opcode.into()) {
        Some(grammar) => format!("Op{}", grammar.opname),
        None if instruction.opcode == OP_ABORT => "OpAbortKHR".into(),
        None => format!("OpUnknown({})", instruction.opcode),
    });
    parts.extend(instruction.result_type.map(|id| format!("%{id}")));

    let mut operands = named_operands(&instruction).unwrap_or_else(|| {
        let pairs = instruction.operands.iter().zip(roles(binary, &instruction)).take(MAX_SHOWN);
        pairs
            .map(|(word, role)| if role == Role::Id { format!("%{word}") } else { word.to_string() })
            .collect()
    });
    if binary.set_of(&instruction) == Some(Set::Glsl)
        && let Some(known) =
            instruction.operand(1).and_then(|n| GLSL_STD_450_INSTRUCTION_TABLE.lookup_opcode(n))
        && let Some(number) = operands.get_mut(1)
    {
        *number = known.opname.into();
    }
    parts.append(&mut operands);
    if instruction.operands.len() > MAX_SHOWN {
        parts.push("...".into());
    }
    parts.join(" ")
}

/// The operands with their enumerants named, if rspirv can read the instruction on its own.
fn named_operands(instruction: &Instruction) -> Option<Vec<String>> {
    // For these its parser needs the module's types, and can panic.
    let needs_types = grammar_of(instruction.opcode.into())?.operands.iter().any(|operand| {
        matches!(
            operand.kind,
            OperandKind::LiteralContextDependentNumber
                | OperandKind::LiteralSpecConstantOpInteger
                | OperandKind::PairLiteralIntegerIdRef
        )
    });
    if needs_types || instruction.operands.len() > MAX_SHOWN {
        return None;
    }
    let mut operands = Operands(Vec::new());
    parse_words([&[MAGIC_NUMBER, 0, 0, 0, 0], instruction.words].concat(), &mut operands).ok()?;
    Some(operands.0)
}

struct Operands(Vec<String>);

impl Consumer for Operands {
    fn initialize(&mut self) -> ParseAction {
        ParseAction::Continue
    }

    fn finalize(&mut self) -> ParseAction {
        ParseAction::Continue
    }

    fn consume_header(&mut self, _: dr::ModuleHeader) -> ParseAction {
        ParseAction::Continue
    }

    fn consume_instruction(&mut self, instruction: dr::Instruction) -> ParseAction {
        self.0 = instruction.operands.iter().map(Disassemble::disassemble).collect();
        ParseAction::Continue
    }
}
