//! Walks the calling thread's stack by its unwind tables, so code needs no frame pointers.
//!
//! The walk never guesses: it ends at code that is in no module, has no table, or has a rule that compilers do not
//! write. It takes no lock of the dynamic linker, and reads only memory that is known to be there.
//!
//! `framehop` would not do. It follows the frame pointer where it has no table, reads the tables in place, and
//! knows no 32-bit x86.

mod cpu;
mod memory;
mod modules;
mod rules;

use crate::format::model::{CallSite, Module};
use memory::StackMemory;
use modules::Modules;
use rules::Site;

/// The most calls in a stack. The outer ones are left out.
const MOST_CALLS: usize = 32;
/// Counts the frames of the loader and of layers too.
const MOST_STEPS: usize = 2 * MOST_CALLS;

/// Must come before any walk. It may take the dynamic linker's lock, so call it where the loader has just done so.
pub fn prepare() {
    modules::prepare();
}

/// Why no stack can be walked in this process.
pub fn obstacle() -> Option<&'static str> {
    if cpu::Registers::here().is_none() {
        Some("vkfault cannot walk them on this kind of processor")
    } else if !modules::is_prepared() {
        Some("walking them safely needs glibc 2.35 or later")
    } else if !memory::can_probe() {
        Some("this system does not say which memory can be read, so walking them is not safe")
    } else {
        None
    }
}

/// Remembers the modules and the rules that it has met, so that a walk through known code allocates nothing.
#[derive(Default)]
pub struct Walker {
    modules: Modules,
    calls: Vec<CallSite>,
}

impl Walker {
    /// Only for a process with no [`obstacle`].
    #[inline(never)]
    pub fn walk(&mut self) {
        self.calls.clear();
        self.modules.trim();
        if let Some(registers) = cpu::Registers::here() {
            self.walk_from(registers);
        }
    }

    /// The frame that `registers` describe must stay until this returns, so it cannot be a tail call.
    #[inline(always)]
    fn walk_from(&mut self, mut registers: cpu::Registers) -> Option<()> {
        let (own_code, mut stack) = (registers.pc, StackMemory::above(registers.sp));
        let mut module = self.modules.at(own_code, own_code)?;
        for _ in 0..MOST_STEPS {
            let call = registers.pc.checked_sub(1)?;
            if !module.holds(call) {
                module = self.modules.at(call, own_code)?;
            }
            let rule = match module.site(registers.pc, registers.pc == own_code) {
                Site::NoCall => break,
                Site::Call(rule) => rule,
            };
            if !module.is_vulkans {
                let offset = (call as u64).wrapping_sub(module.facts.bias);
                self.calls.push(CallSite { module: module.facts.id, offset });
            }
            if self.calls.len() == MOST_CALLS {
                break;
            }
            registers = rule?.caller(registers, &mut stack)?;
        }
        Some(())
    }

    /// Those of the last walk, innermost first.
    pub fn calls(&self) -> &[CallSite] {
        &self.calls
    }

    /// Those that [`Self::calls`] name.
    pub fn modules(&self) -> impl Iterator<Item = &Module> {
        self.modules.all().filter(|module| self.calls.iter().any(|call| call.module == module.id))
    }
}
