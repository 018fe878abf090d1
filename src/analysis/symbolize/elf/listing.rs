//! A driver's disassembly, matched to the code by the encodings in its comments.
//!
//! The text has no specified form. These two are read, under labels that name the functions:
//!
//! ```text
//! s_mov_b32 s0, s1    ; BE800301
//! s_mov_b32 s0, s1    // 000000000010: BE800301
//! ```

use super::file::{File, Section};
use super::{Function, Position, bounded_text};
use crate::analysis::symbolize::{Listed, NEIGHBOURS};
use std::collections::{BTreeMap, HashMap};

/// No instruction is longer.
const MAX_WORDS: usize = 8;
/// `s_nop 0`. A compiler aligns a loop with at most so many, and leaves them out of its listing.
const NOP: [u8; 4] = 0xbf80_0000_u32.to_le_bytes();
const MAX_NOPS: usize = 64;

/// Each instruction whose encoding is in the code, with its size.
#[derive(Default)]
pub struct Listing(BTreeMap<Position, (u64, String)>);

struct Line<'a> {
    text: &'a str,
    address: Option<u64>,
    encoding: Vec<u8>,
}

impl Listing {
    pub fn parse(text: &str, file: &File, functions: &[Function]) -> Self {
        let code: Vec<_> = file.code().collect();
        let sections = code
            .iter()
            .enumerate()
            .filter_map(|(section, code)| Some((file.name(code)?, Position { section, offset: 0 })));
        let labels: HashMap<_, _> = sections
            .chain(functions.iter().map(|function| (function.name.as_bytes(), function.start)))
            .collect();

        let mut listing = Self::default();
        let (mut function, mut next) = (Position::default(), Position::default());
        let mut disagreeing = 0;
        for line in text.lines() {
            if let Some(start) = label(line).and_then(|name| labels.get(name.as_bytes())) {
                (function, next) = (*start, *start);
            }
            let Some(line) = Line::parse(line) else { continue };
            let section = code[next.section];
            // An address is the linked one, or counts from the section or from the function.
            let following = [Some(next.offset), after_padding(section, next.offset), None];
            let offsets = line.address.map_or(following, |address| {
                let linked = address.checked_sub(section.header.sh_addr);
                [linked, Some(address), address.checked_add(function.offset)]
            });
            let mut agreeing = offsets.into_iter().flatten().filter(|offset| line.is_at(section, *offset));
            let in_sequence = agreeing.clone().find(|offset| *offset == next.offset);
            let size = line.encoding.len() as u64;
            if let Some(offset) = in_sequence.or_else(|| agreeing.next()) {
                next.offset = offset;
                listing.0.insert(next, (size, bounded_text(line.text.as_bytes())));
            } else {
                disagreeing += 1;
            }
            next.offset = next.offset.saturating_add(size);
        }
        // A compiler prints a branch before it knows the target, so a few may differ. If most do, the
        // listing is of other code, and what agrees does so by chance.
        if disagreeing > listing.0.len() { Self::default() } else { listing }
    }

    /// The instruction that holds this byte.
    pub fn at(&self, position: Position) -> Option<&str> {
        let (start, (size, text)) = self.0.range(..=position).next_back()?;
        (start.section == position.section && position.offset - start.offset < *size).then_some(text)
    }

    /// The same among its neighbours in the section; empty if it is not listed.
    pub fn around(&self, position: Position) -> Vec<Listed> {
        if self.at(position).is_none() {
            return Vec::new();
        }
        let up_to = self.0.range(..=position).rev().take(NEIGHBOURS + 1);
        let after = self.0.range(position..).filter(|(start, _)| **start > position).take(NEIGHBOURS);
        let mut listing: Vec<_> = (up_to.chain(after).enumerate())
            .filter(|(_, (start, _))| start.section == position.section)
            .map(|(index, (start, (_, text)))| Listed {
                offset: start.offset,
                text: text.clone(),
                is_place: index == 0,
            })
            .collect();
        listing.sort_by_key(|listed| listed.offset);
        listing
    }
}

impl<'a> Line<'a> {
    fn parse(line: &'a str) -> Option<Self> {
        let (text, comment) = line.split_once("//").or_else(|| line.split_once(';'))?;
        let (address, words) = match comment.split_once(':') {
            Some((address, words)) => (Some(u64::from_str_radix(address.trim(), 16).ok()?), words),
            None => (None, comment),
        };
        let word = |word: &str| u32::from_str_radix(word, 16).ok().filter(|_| word.len() == 8);
        let words = words.split_whitespace().take(MAX_WORDS).map_while(word);
        let line = Self { text: text.trim(), address, encoding: words.flat_map(u32::to_le_bytes).collect() };
        (!line.text.is_empty() && !line.encoding.is_empty()).then_some(line)
    }

    fn is_at(&self, section: &Section, offset: u64) -> bool {
        section.bytes.get(offset as usize..).is_some_and(|code| code.starts_with(&self.encoding))
    }
}

fn after_padding(section: &Section, offset: u64) -> Option<u64> {
    let words = section.bytes.get(offset as usize..)?.as_chunks().0;
    let nops = words.iter().take(MAX_NOPS).position(|word| *word != NOP)?;
    Some(offset + (nops * NOP.len()) as u64)
}

/// The name in `main:`, `0000000000000100 <main>:` or `Disassembly of section .text:`.
fn label(line: &str) -> Option<&str> {
    let last = line.trim_end().strip_suffix(':')?.split_whitespace().next_back()?;
    Some(last.trim_matches(['<', '>']))
}
