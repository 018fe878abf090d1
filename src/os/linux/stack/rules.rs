//! Finds, in a module's `.eh_frame`, how to get from a frame to its caller's.

use super::cpu::{self, Registers};
use super::memory::{self, StackMemory};
use gimli::{
    BaseAddresses, CallFrameInstruction, EhFrame, EhFrameOffset, EndianSlice, NativeEndian, Reader, Register,
    UnwindExpression, UnwindSection,
};

/// The start of every `.eh_frame_hdr` that a linker writes: version 1, and a table of 32-bit offsets.
const INDEX_START: [u8; 4] = [1, 0x1b, 0x03, 0x3b];
const LONGEST_ENTRY: usize = 256 << 10;

type Bytes<'a> = EndianSlice<'a, NativeEndian>;

/// What lies before an address that the stack gave as a return address.
#[derive(Clone, Copy)]
pub enum Site {
    /// It is no frame: a fiber or a signal handler began here, or the last rule was wrong.
    NoCall,
    /// Without a rule it is the last frame.
    Call(Option<Rule>),
}

#[derive(Clone, Copy)]
pub struct Rule {
    /// The caller's stack pointer, which DWARF calls the CFA.
    cfa: Cfa,
    /// From the CFA.
    return_address: i32,
    fp: Saved,
}

#[derive(Clone, Copy)]
struct Cfa {
    register: Register,
    offset: i32,
    /// It is the word at that address, as in a function that realigns the stack.
    is_stored: bool,
}

/// Where the caller's value of a register is.
#[derive(Clone, Copy)]
enum Saved {
    Unchanged,
    FromCfa(i32),
    FromFp(i32),
    Lost,
}

impl Rule {
    #[inline]
    pub fn caller(self, registers: Registers, stack: &mut StackMemory) -> Option<Registers> {
        let plus = |address: usize, offset: i32| address.wrapping_add_signed(offset as isize);
        let base = if self.cfa.register == cpu::SP { registers.sp } else { registers.fp? };
        let cfa = plus(base, self.cfa.offset);
        let sp = if self.cfa.is_stored { stack.word(cfa)? } else { cfa };
        if sp <= registers.sp {
            return None;
        }
        let fp = match self.fp {
            Saved::Unchanged => registers.fp,
            Saved::FromCfa(offset) => stack.word(plus(sp, offset)),
            Saved::FromFp(offset) => registers.fp.and_then(|fp| stack.word(plus(fp, offset))),
            Saved::Lost => None,
        };
        Some(Registers { pc: stack.word(plus(sp, self.return_address))?, sp, fp })
    }
}

/// `index` is the address of the module's `.eh_frame_hdr`, or 0. A walk's own first address follows no call.
#[cold]
#[inline(never)]
pub fn site(index: usize, pc: usize, is_first: bool) -> Site {
    if !is_first && !pc.checked_sub(8).and_then(memory::array).is_some_and(cpu::ends_in_call) {
        return Site::NoCall;
    }
    let rule = search(index, pc - 1).and_then(|(function, entry)| {
        let (bytes, entry) = copy_entry(entry)?;
        evaluate(&bytes, entry, (pc - 1 - function) as u64)
    });
    Site::Call(rule)
}

/// The last function that starts at or before `address`, and where its entry is.
fn search(index: usize, address: usize) -> Option<(usize, usize)> {
    memory::array(index).filter(|start| *start == INDEX_START)?;
    let pointer = |row: usize, column: usize| {
        let offset = i32::from_ne_bytes(memory::array(index.wrapping_add(12 + 8 * row + 4 * column))?);
        Some(index.wrapping_add_signed(offset as isize))
    };
    let (mut low, mut high) = (0, u32::from_ne_bytes(memory::array(index + 8)?) as usize);
    while low < high {
        let middle = low + (high - low) / 2;
        if pointer(middle, 0)? <= address { low = middle + 1 } else { high = middle }
    }
    let row = low.checked_sub(1)?;
    Some((pointer(row, 0)?, pointer(row, 1)?))
}

/// A section that holds just one function's entry and the common entry that it refers to, and the former's offset.
fn copy_entry(address: usize) -> Option<(Vec<u8>, usize)> {
    let word = |address| memory::array(address).map(|bytes| u32::from_ne_bytes(bytes) as usize);
    let entry = |address| memory::bytes(address, word(address)?.checked_add(4)?, LONGEST_ENTRY);
    let link = address.checked_add(4)?;
    let mut bytes = entry(link.checked_sub(word(link)?)?)?;
    let own = bytes.len();
    bytes.extend(entry(address)?);
    bytes.get_mut(own + 4..own + 8)?.copy_from_slice(&(own as u32 + 4).to_ne_bytes());
    Some((bytes, own))
}

/// The three columns of the unwind table that a walk needs. gimli's own rows hold all, and are too large for a hook.
#[derive(Clone, Copy)]
struct Row {
    cfa: Option<Cfa>,
    return_address: Saved,
    fp: Saved,
}

struct Table<'a> {
    bytes: &'a [u8],
    return_register: Register,
    data_factor: i64,
    row: Row,
    /// As the common entry left it.
    initial: Row,
    remembered: Vec<Row>,
}

/// The rule at `offset` bytes into the function.
#[inline(never)]
fn evaluate(bytes: &[u8], entry: usize, offset: u64) -> Option<Rule> {
    // The copy's pointers lead nowhere, and none is followed.
    let (section, bases) = (EhFrame::new(bytes, NativeEndian), BaseAddresses::default().set_eh_frame(0));
    let function = section.fde_from_offset(&bases, EhFrameOffset(entry), EhFrame::cie_from_offset).ok()?;
    let common = function.cie();
    if offset >= function.len() {
        return None;
    }
    let row = Row { cfa: None, return_address: Saved::Lost, fp: Saved::Unchanged };
    let mut table = Table {
        bytes,
        return_register: common.return_address_register(),
        data_factor: common.data_alignment_factor(),
        row,
        initial: row,
        remembered: Vec::new(),
    };
    let mut instructions = common.instructions(&section, &bases);
    while let Some(instruction) = instructions.next().ok()? {
        table.apply(instruction)?;
    }
    table.initial = table.row;
    let (mut instructions, mut reached) = (function.instructions(&section, &bases), 0_u64);
    while let Some(instruction) = instructions.next().ok()?.filter(|_| reached <= offset) {
        match instruction {
            CallFrameInstruction::AdvanceLoc { delta } => {
                reached = reached.checked_add(common.code_alignment_factor().checked_mul(delta.into())?)?;
            }
            other => table.apply(other)?,
        }
    }
    let Row { cfa, return_address: Saved::FromCfa(return_address), fp } = table.row else { return None };
    Some(Rule { cfa: cfa.filter(|cfa| [cpu::SP, cpu::FP].contains(&cfa.register))?, return_address, fp })
}

impl Table<'_> {
    fn apply(&mut self, instruction: CallFrameInstruction<usize>) -> Option<()> {
        use CallFrameInstruction as Op;
        let factor = self.data_factor;
        let scaled = |offset: i64| i32::try_from(offset.checked_mul(factor)?).ok();
        let cfa = |register, offset: Option<i32>| Some(Cfa { register, offset: offset?, is_stored: false });
        let old = self.row.cfa.filter(|old| !old.is_stored);
        match instruction {
            Op::DefCfa { register, offset } => self.row.cfa = cfa(register, offset.try_into().ok()),
            Op::DefCfaSf { register, factored_offset } => {
                self.row.cfa = cfa(register, scaled(factored_offset))
            }
            Op::DefCfaRegister { register } => self.row.cfa = old.map(|old| Cfa { register, ..old }),
            Op::DefCfaOffset { offset } => {
                self.row.cfa = old.and_then(|old| cfa(old.register, offset.try_into().ok()));
            }
            Op::DefCfaOffsetSf { factored_offset } => {
                self.row.cfa = old.and_then(|old| cfa(old.register, scaled(factored_offset)));
            }
            Op::DefCfaExpression { expression } => {
                let stored = self.past_fp(expression, &[gimli::DW_OP_deref.0]);
                self.row.cfa = stored.map(|offset| Cfa { register: cpu::FP, offset, is_stored: true });
            }
            Op::Offset { register, factored_offset } => {
                self.save(register, Saved::FromCfa(scaled(factored_offset.try_into().ok()?)?));
            }
            Op::OffsetExtendedSf { register, factored_offset } => {
                self.save(register, Saved::FromCfa(scaled(factored_offset)?));
            }
            Op::Expression { register, expression } => {
                self.save(register, self.past_fp(expression, &[]).map_or(Saved::Lost, Saved::FromFp));
            }
            Op::SameValue { register } => self.save(register, Saved::Unchanged),
            Op::Undefined { register }
            | Op::ValOffset { register, .. }
            | Op::ValOffsetSf { register, .. }
            | Op::ValExpression { register, .. }
            | Op::Register { dest_register: register, .. } => self.save(register, Saved::Lost),
            Op::Restore { register } if register == cpu::FP => self.row.fp = self.initial.fp,
            Op::Restore { register } => self.save(register, self.initial.return_address),
            Op::RememberState => self.remembered.push(self.row),
            Op::RestoreState => self.row = self.remembered.pop()?,
            Op::ArgsSize { .. } | Op::Nop => {}
            _ => return None,
        }
        Some(())
    }

    fn save(&mut self, register: Register, place: Saved) {
        if register == cpu::FP {
            self.row.fp = place;
        } else if register == self.return_register {
            self.row.return_address = place;
        }
    }

    /// The offset, if the expression adds one to the frame pointer and then goes on with `rest`.
    fn past_fp(&self, expression: UnwindExpression<usize>, rest: &[u8]) -> Option<i32> {
        let mut code =
            Bytes::new(self.bytes.get(expression.offset..)?.get(..expression.length)?, NativeEndian);
        let register = code.read_u8().ok()?.checked_sub(gimli::DW_OP_breg0.0)?;
        let offset = code.read_sleb128().ok()?.try_into().ok()?;
        (Register(register.into()) == cpu::FP && code.slice() == rest).then_some(offset)
    }
}
