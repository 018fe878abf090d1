//! AMDGPU ELF code objects: from an offset in a pipeline's address range to a line of source.
//!
//! The bytes come from a dump or from `--symbols`, so nothing in them is trusted.

mod file;
mod layout;
mod lines;
mod listing;
mod metered;
mod sources;
#[cfg(test)]
pub mod tests;

use super::{Frame, Place};
use file::File;
use layout::Layout;
use lines::Lines;
use listing::Listing;
use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::ops::{Range, RangeInclusive};

/// Every instruction is a whole number of these many bytes.
const WORD: u64 = 4;
/// An address that spans more lines or more code than this says nothing useful.
const MAX_PLACES: usize = 1024;
const MAX_WORDS: usize = 1 << 16;
/// Longer names, paths and lines are cut, because each place holds a copy.
const MAX_TEXT: usize = 512;

/// Why a code object cannot be read.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the code object is not an ELF file")]
    NotElf,
    #[error("the ELF file is not for a 64-bit AMD GPU (its machine is {0})")]
    OtherMachine(u16),
    #[error("the ELF file holds no code")]
    NoCode,
    #[error("the ELF file is damaged: {0}")]
    Damaged(String),
}

/// A byte of the code. Unlike an address, it means the same in a file and in its twin.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Position {
    /// Counts the sections that hold code, and no others.
    section: usize,
    offset: u64,
}

/// A function, as the symbol table has it.
struct Function {
    name: String,
    start: Position,
    size: u64,
}

/// One code object.
pub struct Code {
    /// The bytes of each section that holds code.
    sections: Vec<Vec<u8>>,
    layouts: Vec<Layout>,
    /// In order of position.
    functions: Vec<Function>,
    lines: Option<Lines>,
    listing: Listing,
}

impl Code {
    /// Reads a relocatable or linked file. `disassembly` is `VK_AMD_shader_info`'s text and may be empty.
    /// DWARF that cannot be read counts as none, so that a twin can still supply it.
    pub fn parse(binary: &[u8], disassembly: &str) -> Result<Code, Error> {
        let file = File::parse(binary)?;
        let functions = file.functions();
        Ok(Code {
            sections: file.code().map(|section| section.bytes.to_vec()).collect(),
            layouts: Layout::candidates(&file),
            lines: Lines::read(&file),
            listing: Listing::parse(disassembly, &file, &functions),
            functions,
        })
    }

    /// One place for each distinct line that `offsets` touch, with the first instruction that they touch
    /// there. They count from the start of the pipeline's address range, which has `loaded_size` bytes.
    pub fn places(&self, offsets: RangeInclusive<u64>, loaded_size: u64) -> Result<Vec<Place>, String> {
        let spans = layout::locate(&self.layouts, &offsets, loaded_size)?;
        let too_wide = || "the address is so imprecise that it spans too much of the code to list".to_owned();
        let mut places: Vec<Place> = Vec::new();
        let mut seen: HashMap<Vec<Frame>, usize> = HashMap::new();
        for (count, position) in spans.into_iter().flat_map(words).enumerate() {
            if count == MAX_WORDS || places.len() > MAX_PLACES {
                return Err(too_wide());
            }
            let Some(frames) = self.frames(position) else { continue };
            let mut line = frames.clone();
            line[0].column = None;
            match seen.entry(line) {
                Entry::Occupied(known) => {
                    let column = &mut places[*known.get()].frames[0].column;
                    column.take_if(|column| Some(*column) != frames[0].column);
                }
                Entry::Vacant(new) => {
                    new.insert(places.len());
                    let excerpt = self.lines.as_ref().map(|lines| lines.sources.excerpt(&frames[0]));
                    let (instruction, listing) = (self.instruction(position), self.listing.around(position));
                    places.push(Place { frames, excerpt: excerpt.unwrap_or_default(), instruction, listing });
                }
            }
        }
        if places.is_empty() {
            return Err(format!(
                "offset {:#x} is outside every function of the code object",
                offsets.start()
            ));
        }
        Ok(places)
    }

    /// Takes the DWARF of `other` if it has some, and its code is the same byte for byte.
    pub fn adopt(&mut self, other: &[u8]) -> bool {
        let Ok(twin) = File::parse(other) else { return false };
        if !twin.code().map(|section| section.bytes).eq(self.sections.iter().map(Vec::as_slice)) {
            return false;
        }
        let Some(lines) = Lines::read(&twin) else { return false };
        self.lines = Some(lines);
        let functions = twin.functions();
        if functions.len() > self.functions.len() {
            self.functions = functions;
        }
        true
    }

    /// Takes `text` for each source that lacks its text and has that DWARF 5 checksum.
    pub fn offer_source(&mut self, text: &[u8]) -> bool {
        self.lines.as_mut().is_some_and(|lines| lines.sources.offer(text))
    }

    /// Whether there is no usable line table.
    pub fn lacks_lines(&self) -> bool {
        self.lines.is_none()
    }

    /// Whether [`Self::offer_source`] could still take something.
    pub fn lacks_source(&self) -> bool {
        self.lines.as_ref().is_some_and(|lines| lines.sources.awaits_text())
    }

    /// At least one frame, or `None` outside every function.
    fn frames(&self, position: Position) -> Option<Vec<Frame>> {
        let mut frames = self.lines.as_ref().map(|lines| lines.frames(position)).unwrap_or_default();
        if frames.is_empty() {
            frames.push(Frame::default());
        }
        let outermost = frames.last_mut()?;
        if outermost.function.is_none() {
            outermost.function = self.function_at(position).map(|function| function.name.clone());
        }
        // A line table runs on through the padding between functions, so it decides only where no
        // symbol can. With neither, the instruction is all there is to show.
        let unnamed_code = self.functions.is_empty() && (self.lacks_lines() || outermost.file.is_some());
        (outermost.function.is_some() || unnamed_code).then_some(frames)
    }

    fn function_at(&self, position: Position) -> Option<&Function> {
        let function = self.functions[..self.functions.partition_point(|f| f.start <= position)].last()?;
        let Position { section, offset } = function.start;
        (section == position.section && position.offset - offset < function.size).then_some(function)
    }

    fn instruction(&self, position: Position) -> Option<String> {
        if let Some(text) = self.listing.at(position) {
            return Some(text.to_owned());
        }
        // The instruction's length is not known. Two words hold most.
        let bytes = self.sections.get(position.section)?.get(position.offset as usize..)?;
        let words = bytes.as_chunks().0.iter().take(2).map(|word| u32::from_le_bytes(*word));
        let words: Vec<_> = words.map(|word| format!("{word:#010x}")).collect();
        (!words.is_empty()).then(|| format!(".long {}", words.join(", ")))
    }
}

/// The start of each word that holds any of these bytes of a section.
fn words((section, bytes): (usize, Range<u64>)) -> impl Iterator<Item = Position> {
    (bytes.start / WORD..bytes.end.div_ceil(WORD)).map(move |word| Position { section, offset: word * WORD })
}

fn bounded_text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(&bytes[..bytes.len().min(MAX_TEXT)]).into_owned()
}
