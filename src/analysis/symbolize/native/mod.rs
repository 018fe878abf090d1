//! From an address in the program's own code to its functions, files and lines.

mod demangle;
pub mod files;

use super::Frame;
use addr2line::Loader;
use files::Binary;
use object::{Object, ObjectSymbol, SymbolKind};
use std::ops::Range;

/// In characters. A template's name can run to megabytes.
const LONGEST_TEXT: usize = 512;
/// The most functions at one address.
const DEEPEST_INLINING: usize = 32;

/// What one file knows of a module's code.
pub struct Symbols {
    dwarf: Option<Loader>,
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
        let functions = files::parse(&binary.path, |file| {
            // One without a size would lend its name to all the stripped code after it.
            let functions = file.symbols().chain(file.dynamic_symbols()).filter_map(|symbol| {
                let code = symbol.address()..symbol.address().checked_add(symbol.size())?;
                let asked = offsets.get(offsets.partition_point(|&offset| offset < code.start))?;
                (symbol.kind() == SymbolKind::Text && code.contains(asked)).then_some(())?;
                Some((code, symbol.name().ok()?.to_owned()))
            });
            Some(Vec::from_iter(functions))
        });
        let mut functions = functions.unwrap_or_default();
        functions.sort_by_key(|(code, _)| code.start);
        Self { dwarf: binary.has_dwarf.then(load).flatten(), functions }
    }

    /// The innermost function first, then those into which it was inlined. Empty if nothing is known.
    pub fn frames(&self, offset: u64) -> Vec<Frame> {
        let mut frames = self.dwarf_frames(offset).unwrap_or_default();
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
        let (mut found, mut frames) = (self.dwarf.as_ref()?.find_frames(offset).ok()?, Vec::new());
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
