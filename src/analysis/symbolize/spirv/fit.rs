//! Judges whether some text is a source file that a module names and does not embed.
//!
//! SPIR-V has no checksum of its source, so the text is held against everything that the debug info implies.

use std::collections::{HashMap, HashSet};
use std::ops::RangeInclusive;
use std::sync::Arc;

use super::debug::File;
use super::source::{Listing, Run, Text};

const MAX_TEXT_BYTES: usize = 16 << 20;
/// Fewer names than this in their places could be chance.
const MIN_NAMES_FOUND: usize = 2;
/// Compilers make up smaller numbers of their own, for steps and strides.
const MIN_TELLING_NUMBER: u64 = 17;

/// What a module implies about the text of one file. Each entry starts with a line.
#[derive(Clone, Debug, Default)]
pub struct Clues {
    /// The lines and columns that have instructions.
    pub positions: Vec<(u32, u32)>,
    pub has_exact_columns: bool,
    /// The functions and local variables. glslang gives a global the line of its first use, so those are left out.
    pub declarations: Vec<(u32, Arc<str>)>,
    /// The variables, members and functions that instructions use.
    pub uses: Vec<(u32, Arc<str>)>,
    /// The constants in integer arithmetic.
    pub numbers: Vec<(u32, u64)>,
}

/// Gives `text` to each file that lacks one and that it fits.
pub fn offer(files: &mut [File], text: &str) -> bool {
    if text.len() > MAX_TEXT_BYTES || !files.iter().any(File::lacks_text) {
        return false;
    }
    let text = Text::new(text);
    let code = text.without_comments();
    let offered = Offered::new(&code);
    let listings = listings(&text);
    let mut is_taken = false;
    for file in files.iter_mut().filter(|file| file.lacks_text()) {
        let choices = [Some(file.name.to_string()), None];
        let mut choices = choices.iter().filter_map(|name| listings.get(name));
        if let Some(listing) = choices.find(|listing| offered.fits(listing, &file.clues)) {
            (file.listing, file.is_garbled, is_taken) = (Some(listing.clone()), false, true);
        }
    }
    is_taken
}

/// The text by the file that its `#line` directives name. `None` is the file itself.
fn listings(text: &Arc<Text>) -> HashMap<Option<String>, Arc<Listing>> {
    let (names, runs) = text.runs();
    let mut by_directive: HashMap<Option<usize>, Vec<Run>> = HashMap::new();
    for (name, run) in runs {
        by_directive.entry(name).or_default().push(run);
    }
    let mut by_name: HashMap<Option<String>, Vec<Run>> = HashMap::new();
    for (name, runs) in by_directive {
        by_name.entry(name.map(|name| names[name].clone())).or_default().extend(runs);
    }
    by_name.into_iter().map(|(name, runs)| (name, Arc::new(Listing::new(runs)))).collect()
}

/// The offered text without its comments, indexed so that each clue is checked at once.
struct Offered<'a> {
    /// Only the rows with code, by row.
    rows: HashMap<usize, Row<'a>>,
    /// The first and last row of each statement. A compiler may give any of them as the statement's line.
    statements: Vec<RangeInclusive<usize>>,
    /// The rows that have each word, in order.
    words: HashMap<&'a str, Vec<usize>>,
}

struct Row<'a> {
    code: &'a str,
    /// Whether a column is simply a byte, whichever way the compiler counts.
    is_plain: bool,
    statement: usize,
    /// Whether a word in capitals, so probably a macro, may hide what the row holds.
    has_macro: bool,
    /// The value of its only number, if it has just one and that is an integer.
    number: Option<u64>,
}

impl<'a> Offered<'a> {
    fn new(code: &'a str) -> Self {
        let mut offered = Self { rows: HashMap::new(), statements: Vec::new(), words: HashMap::new() };
        let mut is_continued = false;
        for (row, code) in code.lines().enumerate().filter(|(_, code)| !code.trim().is_empty()) {
            let is_directive = code.trim_start().starts_with('#');
            let first = offered.statements.pop_if(|_| is_continued).map_or(row, |rows| *rows.start());
            offered.statements.push(first..=row);
            is_continued = !is_directive && !code.trim_end().ends_with([';', '{', '}']);
            if is_directive {
                continue;
            }
            let words = || code.split(|c| !is_word_char(c)).filter(|word| !word.is_empty());
            for word in words() {
                offered.words.entry(word).or_default().push(row);
            }
            let mut numbers = words().filter(|word| word.starts_with(|c: char| c.is_ascii_digit()));
            let entry = Row {
                code,
                is_plain: code.is_ascii() && !code.contains('\t'),
                statement: offered.statements.len() - 1,
                has_macro: words().any(looks_like_macro),
                number: numbers.next().filter(|_| numbers.next().is_none()).and_then(integer),
            };
            offered.rows.insert(row, entry);
        }
        offered
    }

    fn fits(&self, listing: &Listing, clues: &Clues) -> bool {
        let row = |line| self.rows.get(&listing.row(line)?);
        let has_column = |&(line, column): &(u32, u32)| {
            row(line).is_some_and(|row| row.has_column(column as usize, clues.has_exact_columns))
        };
        if !clues.positions.iter().all(has_column) {
            return false;
        }

        let mut found = HashSet::new();
        for (line, name) in clues.declarations.iter().filter(|(_, name)| is_from_source(name)) {
            match row(*line) {
                Some(row) if self.statement_has(row, name) => _ = found.insert(name),
                Some(row) if row.has_macro => {}
                _ => return false,
            }
        }

        // An optimiser moves uses to other lines, and some names are in no source, so most is enough.
        let uses: HashSet<_> =
            clues.uses.iter().filter(|(_, name)| self.words.contains_key(&**name)).collect();
        let in_place: Vec<_> = uses
            .iter()
            .filter(|(line, name)| row(*line).is_some_and(|row| self.statement_has(row, name)))
            .collect();
        found.extend(in_place.iter().map(|(_, name)| name));
        if in_place.len() * 4 < uses.len() * 3 || found.len() < MIN_NAMES_FOUND {
            return false;
        }

        // Where a line's only number is large and its arithmetic has large numbers, it is among them or, after
        // constant folding, a factor of one.
        let mut agrees: HashMap<u32, bool> = HashMap::new();
        for &(line, number) in clues.numbers.iter().filter(|(_, n)| (MIN_TELLING_NUMBER..1 << 31).contains(n))
        {
            let written = row(line).filter(|row| !row.has_macro).and_then(|row| row.number);
            if let Some(written) = written.filter(|&written| written >= MIN_TELLING_NUMBER) {
                *agrees.entry(line).or_default() |= number % written == 0;
            }
        }
        agrees.into_values().all(|agrees| agrees)
    }

    fn statement_has(&self, row: &Row, word: &str) -> bool {
        let statement = &self.statements[row.statement];
        self.words.get(word).is_some_and(|rows| {
            rows.get(rows.partition_point(|row| row < statement.start()))
                .is_some_and(|row| statement.contains(row))
        })
    }
}

impl Row<'_> {
    fn has_column(&self, column: usize, is_exact: bool) -> bool {
        if column == 0 || !self.is_plain {
            return true;
        }
        if !is_exact {
            return column <= self.code.len() + 1;
        }
        let at = |column: usize| Some(char::from(*self.code.as_bytes().get(column.checked_sub(1)?)?));
        at(column).is_some_and(|c| c != ' ' && !(is_word_char(c) && at(column - 1).is_some_and(is_word_char)))
    }
}

fn is_word_char(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

fn looks_like_macro(word: &str) -> bool {
    word.len() > 2 && word.starts_with(char::is_uppercase) && !word.contains(char::is_lowercase)
}

/// False for the names that compilers make up.
fn is_from_source(name: &str) -> bool {
    name.chars().all(is_word_char) && !name.starts_with('_') && !matches!(name, "" | "this" | "param")
}

fn integer(word: &str) -> Option<u64> {
    let digits = word.trim_end_matches(['u', 'U', 'l', 'L', 'i']);
    match digits.strip_prefix("0x") {
        Some(hex) => u64::from_str_radix(hex, 16).ok(),
        None if digits.starts_with('0') => u64::from_str_radix(digits, 8).ok(),
        None => digits.parse().ok(),
    }
}
