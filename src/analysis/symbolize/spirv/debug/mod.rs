//! The line and the scope of each instruction, whichever kind of debug info gave them.

mod read;

use std::sync::Arc;

use super::fit::Clues;
use super::source::Listing;
use crate::analysis::symbolize::Frame;

const MAX_FRAMES: usize = 256;

type Name = Arc<str>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    /// An index into `DebugInfo::files`.
    pub file: u32,
    /// From 1.
    pub line: u32,
    /// From 1, or 0 if not known.
    pub column: u32,
}

#[derive(Clone, Debug, Default)]
pub struct File {
    pub name: Name,
    pub listing: Option<Arc<Listing>>,
    /// Whether `listing` stops short, where the compiler damaged the text that it embedded.
    pub is_garbled: bool,
    pub clues: Clues,
}

impl File {
    pub fn has_code(&self) -> bool {
        !self.clues.positions.is_empty()
    }

    pub fn lacks_text(&self) -> bool {
        self.has_code() && (self.listing.is_none() || self.is_garbled)
    }
}

/// A function in the source, or a block of one.
#[derive(Clone, Debug, Default)]
struct Scope {
    function: Option<Name>,
    file: Option<u32>,
}

/// A scope, and the call through which it was inlined. These index `DebugInfo::scopes` and `calls`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Context {
    scope: Option<u32>,
    call: Option<u32>,
}

#[derive(Clone, Copy, Debug)]
struct InlinedCall {
    line: u32,
    caller: Context,
}

/// Where an instruction is from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Origin {
    position: Option<Position>,
    context: Context,
}

#[derive(Clone, Debug, Default)]
pub struct DebugInfo {
    pub files: Vec<File>,
    scopes: Vec<Scope>,
    calls: Vec<InlinedCall>,
    /// One for each of `Binary::functions`.
    function_names: Vec<Option<Name>>,
    /// The origins, each with the first instruction that it applies to. It lasts until the next.
    origins: Vec<(usize, Origin)>,
}

impl DebugInfo {
    fn origin(&self, index: usize) -> Origin {
        let started = self.origins.partition_point(|&(first, _)| first <= index);
        self.origins[..started].last().map(|&(_, origin)| origin).unwrap_or_default()
    }

    pub fn position(&self, index: usize) -> Option<Position> {
        self.origin(index).position
    }

    /// The frames of an instruction in one of `Binary::functions`. There is at least one.
    pub fn frames(&self, index: usize, function: usize) -> Vec<Frame> {
        let Origin { position, mut context } = self.origin(index);
        let scope = |context: Context| context.scope.map(|scope| &self.scopes[scope as usize]);
        let frame = |context, file: Option<u32>, line, column| Frame {
            file: file.map(|file| self.files[file as usize].name.to_string()).filter(|name| !name.is_empty()),
            line: Some(line).filter(|&line| line != 0),
            column: Some(column).filter(|&column| column != 0),
            function: scope(context).and_then(|scope| scope.function.as_deref()).map(String::from),
        };
        let mut frames = vec![match position {
            Some(at) => frame(context, Some(at.file), at.line, at.column),
            None => frame(context, None, 0, 0),
        }];
        while let Some(call) = context.call.filter(|_| frames.len() < MAX_FRAMES) {
            let InlinedCall { line, caller } = self.calls[call as usize];
            frames.push(frame(caller, scope(caller).and_then(|scope| scope.file), line, 0));
            context = caller;
        }
        if let Some(outermost) = frames.last_mut().filter(|frame| frame.function.is_none()) {
            outermost.function = self.function_names[function].as_deref().map(String::from);
        }
        frames
    }

    pub fn excerpt(&self, index: usize) -> Vec<(u32, String)> {
        let excerpt = |at: Position| Some(self.files[at.file as usize].listing.as_ref()?.excerpt(at.line));
        self.position(index).and_then(excerpt).unwrap_or_default()
    }

    /// Greater for debug info that tells more: lines, then their text, then scopes, then functions' names.
    pub fn detail(&self) -> impl Ord + use<> {
        let has_lines = self.files.iter().any(File::has_code);
        let has_text = has_lines && !self.files.iter().any(File::lacks_text);
        (has_lines, has_text, !self.scopes.is_empty(), self.function_names.iter().flatten().count())
    }

    /// This debug info for a twin. `pairs` has the twin's index and this module's for each instruction, in order.
    pub fn moved(&self, pairs: &[(usize, usize)]) -> Self {
        let origins = pairs.iter().map(|&(twin, own)| (twin, self.origin(own))).collect();
        Self { origins, ..self.clone() }
    }
}
