//! What a walk must know of the processor.

#[derive(Clone, Copy)]
pub struct Registers {
    /// The address after the instruction that the frame is in.
    pub pc: usize,
    pub sp: usize,
    /// `None` once a frame has lost it.
    pub fp: Option<usize>,
}

pub use this::*;

#[cfg(target_arch = "x86_64")]
mod this {
    use super::Registers;
    use gimli::{Register, X86_64};

    pub const SP: Register = X86_64::RSP;
    pub const FP: Register = X86_64::RBP;

    impl Registers {
        #[inline(always)]
        pub fn here() -> Option<Self> {
            let (pc, sp, fp);
            // SAFETY: it only copies registers, into ones that are none of those.
            unsafe {
                std::arch::asm!(
                    "lea rax, [rip]", "mov rcx, rsp", "mov rdx, rbp",
                    out("rax") pc, out("rcx") sp, out("rdx") fp,
                    options(nomem, preserves_flags),
                );
            }
            Some(Self { pc, sp, fp: Some(fp) })
        }
    }
}

#[cfg(target_arch = "x86")]
mod this {
    use super::Registers;
    use gimli::{Register, X86};

    pub const SP: Register = X86::ESP;
    pub const FP: Register = X86::EBP;

    impl Registers {
        #[inline(always)]
        pub fn here() -> Option<Self> {
            let (pc, sp, fp);
            // SAFETY: it only copies registers, and leaves the stack as it was.
            unsafe {
                std::arch::asm!(
                    "call 2f", "2: pop eax", "mov ecx, esp", "mov edx, ebp",
                    out("eax") pc, out("ecx") sp, out("edx") fp,
                    options(preserves_flags),
                );
            }
            Some(Self { pc, sp, fp: Some(fp) })
        }
    }
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "x86")))]
mod this {
    use super::Registers;
    use gimli::Register;

    pub const SP: Register = Register(u16::MAX);
    pub const FP: Register = Register(u16::MAX - 1);

    impl Registers {
        /// No walk starts on another processor.
        pub fn here() -> Option<Self> {
            None
        }
    }
}

/// Whether `code` ends in an x86 call: `E8` and an offset, or `FF /2` in any of its lengths.
pub fn ends_in_call(code: [u8; 8]) -> bool {
    let is_indirect = |length: usize| code[8 - length] == 0xff && code[9 - length] & 0x38 == 0x10;
    code[3] == 0xe8 || [2, 3, 4, 6, 7].into_iter().any(is_indirect)
}
