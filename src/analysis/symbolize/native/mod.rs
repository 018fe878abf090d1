//! From an address in the program's own code to its functions, files and lines.

mod demangle;
pub mod files;
mod pdb;

use super::Frame;
use addr2line::Loader;
use files::Binary;
use object::{BinaryFormat, Object, ObjectSection, ObjectSymbol, SymbolKind};
use std::collections::HashMap;
use std::ops::Range;

/// In characters. A template's name can run to megabytes.
const LONGEST_TEXT: usize = 512;
/// The most functions at one address.
const DEEPEST_INLINING: usize = 32;

/// What one file knows of a module's code.
pub struct Symbols {
    dwarf: Option<Loader>,
    /// What DWARF adds to an offset: a Windows program's preferred address.
    base: u64,
    from_pdb: HashMap<u64, Vec<Frame>>,
    /// In order of address, with their mangled names.
    functions: Vec<(Range<u64>, String)>,
}

impl Symbols {
    /// `offsets` are those that will be asked about, in rising order.
    pub fn read(binary: &Binary, offsets: &[u64]) -> Self {
        let load = || {
            let shared = binary.shared_debug_file.as_ref().filter(|path| path.is_file());
            Loader::new_with_sup(&binary.path, shared).ok()
        };
        let found =
            files::parse(&binary.path, |file| Some((file.relative_address_base(), functions(file, offsets))));
        let (base, mut functions) = found.unwrap_or_default();
        functions.sort_by_key(|(code, _)| code.start);
        let from_pdb =
            binary.is_pdb.then(|| pdb::frames(&binary.path, offsets)).flatten().unwrap_or_default();
        Self { dwarf: binary.has_dwarf.then(load).flatten(), base, from_pdb, functions }
    }

    /// The innermost function first, then those into which it was inlined. Empty if nothing is known.
    pub fn frames(&self, offset: u64) -> Vec<Frame> {
        let from_pdb = || self.from_pdb.get(&offset).cloned();
        let mut frames = self.dwarf_frames(offset).or_else(from_pdb).unwrap_or_default();
        let before = &self.functions[..self.functions.partition_point(|(code, _)| code.start <= offset)];
        if let Some((_, symbol)) = before.last().filter(|(code, _)| code.contains(&offset)) {
            if frames.is_empty() {
                frames.push(Frame::default());
            }
            // GCC's DWARF gives a function that is private to its file only the last part of its name.
            let outermost = frames.len() - 1;
            let function = &mut frames[outermost].function;
            if function
                .as_ref()
                .is_none_or(|name| !demangle::is_mangled(name) && demangle::is_mangled(symbol))
            {
                *function = Some(symbol.clone());
            }
        }
        let clip = |text: &str| text.chars().take(LONGEST_TEXT).collect();
        for frame in &mut frames {
            frame.function = frame.function.as_deref().map(|name| clip(&demangle::readable(name)));
            frame.file = frame.file.as_deref().map(clip);
        }
        frames
    }

    fn dwarf_frames(&self, offset: u64) -> Option<Vec<Frame>> {
        let (mut found, mut frames) =
            (self.dwarf.as_ref()?.find_frames(offset.checked_add(self.base)?).ok()?, Vec::new());
        while let Some(frame) = found.next().ok()? {
            let at = frame.location.as_ref();
            // The last one is always the function that was not inlined.
            frames.truncate(DEEPEST_INLINING - 1);
            frames.push(Frame {
                file: at.and_then(|at| at.file).map(String::from),
                line: at.and_then(|at| at.line).filter(|line| *line != 0),
                column: None,
                function: frame.function.as_ref().and_then(|name| Some(name.raw_name().ok()?.into_owned())),
            });
        }
        Some(frames)
    }
}

/// The functions in the symbol tables that hold one of the offsets.
fn functions(file: &files::Parsed, offsets: &[u64]) -> Vec<(Range<u64>, String)> {
    let symbols =
        || file.symbols().chain(file.dynamic_symbols()).filter(|symbol| symbol.kind() == SymbolKind::Text);
    // MinGW's symbols have no sizes, but it keeps all of them or none. So each reaches to the next.
    let mut starts = Vec::new();
    if file.format() == BinaryFormat::Pe {
        starts.extend(symbols().map(|symbol| symbol.address()));
        starts.extend(file.sections().map(|section| section.address().saturating_add(section.size())));
        starts.sort_unstable();
    }
    let base = file.relative_address_base();
    let holding = symbols().filter_map(|symbol| {
        let start = symbol.address();
        let next = starts.get(starts.partition_point(|&other| other <= start)).copied();
        // Elsewhere, one without a size would lend its name to all the stripped code after it.
        let code = start.checked_sub(base)?..next.or(start.checked_add(symbol.size()))?.checked_sub(base)?;
        let asked = offsets.get(offsets.partition_point(|&offset| offset < code.start))?;
        code.contains(asked).then_some((code, symbol.name().ok()?.to_owned()))
    });
    holding.collect()
}
