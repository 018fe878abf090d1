//! SPIR-V modules and their debug info.
//!
//! `debug` gives each instruction its line and scope. `twin` and `fit`
//! judge by content whether another module or a source file belongs to it. `candidates` and `loops` find the
//! instructions that can cause a kind of fault. Modules come from dumps, so nothing assumes a valid one.

mod candidates;
mod compiler;
mod debug;
mod fit;
mod loops;
mod name;
mod operands;
mod source;
#[cfg(test)]
pub mod tests;
mod twin;
mod uses;

use std::collections::HashSet;

use super::{Listed, NEIGHBOURS, Place};
use crate::spirv::{Binary, Error, accesses};
pub use candidates::Suspicion;
use compiler::Compiler;
use debug::DebugInfo;
use loops::{Bound, Loops};
pub use uses::{Declared, declared};

/// Bounds the search through a run of debug instructions.
const FARTHEST_NEIGHBOUR: usize = 256;

/// A SPIR-V module, with what is known about its source.
#[derive(Clone, Debug)]
pub struct Module {
    binary: Binary,
    debug: DebugInfo,
}

impl Module {
    /// Reads a module of either byte order.
    pub fn parse(code: &[u8]) -> Result<Module, Error> {
        let binary = Binary::parse(code)?;
        let debug = DebugInfo::read(&binary);
        Ok(Module { binary, debug })
    }

    /// The instruction at a byte offset, or `None` if no instruction of a function starts there.
    pub fn place(&self, offset: u32) -> Option<Place> {
        let instruction = self.binary.at_offset(offset)?;
        let function = self.binary.function_of(instruction.index)?;
        let mut frames = self.debug.frames(instruction.index, function);
        if let Some(outermost) = frames.last_mut() {
            outermost.function.get_or_insert_with(|| format!("%{}", self.binary.functions[function].id));
        }
        Some(Place {
            frames,
            excerpt: self.debug.excerpt(instruction.index),
            instruction: Some(operands::disassemble(&self.binary, instruction)),
            listing: self.listing(instruction.index, function),
        })
    }

    /// An instruction among its neighbours in a function, less the debug info.
    fn listing(&self, index: usize, function: usize) -> Vec<Listed> {
        let body = &self.binary.functions[function].body;
        let is_code = |&other: &usize| !self.binary.is_debug(&self.binary.instruction(other));
        let before = (body.start..index).rev().take(FARTHEST_NEIGHBOUR).filter(is_code).take(NEIGHBOURS);
        let after = (index + 1..body.end).take(FARTHEST_NEIGHBOUR).filter(is_code).take(NEIGHBOURS);
        let mut indices: Vec<_> = before.chain([index]).chain(after).collect();
        indices.sort_unstable();
        let listed = |other| {
            let instruction = self.binary.instruction(other);
            let text = operands::disassemble(&self.binary, instruction);
            Listed { offset: instruction.offset.into(), text, is_place: other == index }
        };
        indices.into_iter().map(listed).collect()
    }

    /// The same for an `OpLoopMerge`, with the line that stands for its loop.
    pub fn loop_place(&self, offset: u32) -> Option<Place> {
        let merge = self.binary.at_offset(offset)?;
        let function = self.binary.function_of(merge.index)?;
        let loops = Loops::new(&self.binary, &self.binary.functions[function]);
        let start = candidates::loop_start(self, &loops, merge.index);
        let start = self.binary.instruction(start);
        let instruction = Some(operands::disassemble(&self.binary, merge));
        Some(Place { instruction, listing: self.listing(merge.index, function), ..self.place(start.offset)? })
    }

    /// If the loop at `offset` has a small constant bound: the offsets of the loops without one that may
    /// lie around it.
    pub fn long_loops_around_short(&self, offset: u32) -> HashSet<u32> {
        let Some(inner) = self.binary.at_offset(offset).map(|merge| merge.index) else {
            return HashSet::new();
        };
        let functions = self.binary.functions.iter();
        let bounds: Vec<_> =
            functions.flat_map(|function| Loops::new(&self.binary, function).bounds()).collect();
        let is_short = bounds.contains(&(inner, Bound::Small));
        // In one function, a loop's header comes before all that it holds.
        let may_hold =
            |outer| outer < inner || self.binary.function_of(outer) != self.binary.function_of(inner);
        let around =
            bounds.into_iter().filter(|&(outer, bound)| is_short && bound != Bound::Small && may_hold(outer));
        around.map(|(outer, _)| self.binary.instruction(outer).offset).collect()
    }

    /// Whether an entry point can reach an access to a resource, or a loop, that can cause this fault.
    pub fn is_traceable(&self, entry_point: &str, stage: u32, suspicion: Suspicion) -> bool {
        candidates::is_traceable(self, entry_point, stage, suspicion)
    }

    /// The offsets of the instructions that an entry point can reach and that can cause this kind of fault,
    /// each with the reason: most likely first, and one for each line. `stage` is a `VkShaderStageFlagBits`.
    pub fn candidates(
        &self,
        entry_point: &str,
        stage: u32,
        suspicion: Suspicion,
    ) -> Vec<(u32, &'static str)> {
        let mut lines = HashSet::new();
        candidates::find(self, entry_point, stage, suspicion)
            .into_iter()
            .filter(|&(index, _)| {
                self.debug.position(index).is_none_or(|at| lines.insert((at.file, at.line)))
            })
            .map(|(index, reason)| (self.binary.instruction(index).offset, reason))
            .collect()
    }

    /// Whether the instruction at a byte offset is a memory access of a kind that cannot cause this fault.
    pub fn is_innocent(&self, offset: u32, suspicion: Suspicion) -> bool {
        let found = self.binary.at_offset(offset).map_or(&[][..], |instruction| accesses(&instruction));
        !found.is_empty() && !found.iter().any(|(access, _)| access.can_cause(suspicion))
    }

    /// Takes the debug info of `other`, if that has the same code and tells more. Offsets stay this module's.
    pub fn adopt(&mut self, other: &Module) -> bool {
        if other.debug.detail() <= self.debug.detail() {
            return false;
        }
        let Some(pairs) = twin::pair(self, other) else { return false };
        self.debug = other.debug.moved(&pairs);
        true
    }

    /// Takes `text` for each source file that the debug info names without its text, and that `text` fits.
    pub fn offer_source(&mut self, text: &str) -> bool {
        self.lacks_source() && fit::offer(&mut self.debug.files, text)
    }

    /// Whether no instruction has a line.
    pub fn lacks_lines(&self) -> bool {
        self.debug.files.iter().all(|file| !file.has_code())
    }

    /// Whether there are no lines, or some are in a file whose text is not known.
    pub fn lacks_source(&self) -> bool {
        self.lacks_lines() || self.debug.files.iter().any(debug::File::lacks_text)
    }

    /// How to get the lines or the source that are lacking, with the compiler that made the module.
    pub fn advice(&self) -> Option<String> {
        if self.debug.files.iter().any(|file| file.is_garbled && file.has_code()) {
            let advice =
                "The compiler garbled the source that it embedded; give the source's folder with --symbols.";
            return Some(advice.into());
        }
        let gain = if self.lacks_lines() { "source lines" } else { "the source text" };
        let means = Compiler::of(&self.binary).debug_option();
        self.lacks_source().then(|| format!("For {gain}, compile the shader with {means}."))
    }
}
