//! Source text, found by the line numbers that the compiler gave it.
//!
//! A *row* is a line of the text as it is stored, from 0. A *line* is the compiler's number for it, which a
//! `#line` directive can change.

use std::ops::Range;
use std::sync::Arc;

const CONTEXT_LINES: usize = 2;
const MAX_EXCERPT_CHARS: usize = 400;

#[derive(Debug)]
pub struct Text {
    text: String,
    /// Where each row starts.
    starts: Vec<u32>,
}

impl Text {
    pub fn new(text: &str) -> Arc<Self> {
        let text = without_preamble(text);
        let text = text.strip_prefix('\u{feff}').unwrap_or(text);
        let starts = text
            .split_inclusive('\n')
            .scan(0, |next, row| Some(std::mem::replace(next, *next + row.len() as u32)))
            .collect();
        Arc::new(Self { text: text.into(), starts })
    }

    fn row(&self, row: usize) -> &str {
        let end = self.starts.get(row + 1).map_or(self.text.len(), |&next| next as usize);
        self.text[self.starts[row] as usize..end].trim_end_matches(['\r', '\n'])
    }

    /// The text with spaces in place of its comments, byte for byte.
    pub fn without_comments(&self) -> String {
        let mut code = String::with_capacity(self.text.len());
        let mut rest = self.text.as_str();
        while let Some(start) = rest.find(['/', '"']) {
            code.push_str(&rest[..start]);
            rest = &rest[start..];
            let (length, is_comment) = match rest.as_bytes() {
                [b'/', b'/', ..] => (rest.find('\n'), true),
                [b'/', b'*', ..] => (rest[2..].find("*/").map(|end| end + 4), true),
                [b'"', ..] => (rest[1..].find(['"', '\n']).map(|end| end + 2), false),
                _ => (Some(1), false),
            };
            let token;
            (token, rest) = rest.split_at(length.unwrap_or(rest.len()));
            if is_comment {
                code.extend(token.bytes().map(|byte| if byte == b'\n' { '\n' } else { ' ' }));
            } else {
                code.push_str(token);
            }
        }
        code + rest
    }

    /// Splits the text at its `#line` directives. Each run comes with the file that a directive put it in, as
    /// an index into the names. Runs without code are left out: no instruction is from there, and the usual
    /// header of `#define`s before a `#line 1` would otherwise hide the first lines.
    pub fn runs(self: &Arc<Self>) -> (Vec<String>, Vec<(Option<usize>, Run)>) {
        let (mut names, mut runs) = (Vec::new(), Vec::new());
        let (mut file, mut first_line, mut first_row, mut has_code) = (None, 1, 0, false);
        let mut close = |file, first_line, rows, has_code| {
            if has_code {
                runs.push((file, Run { text: self.clone(), first_line, rows }));
            }
        };
        // Before GLSL 3.30, a directive numbers itself and not the row after it.
        let mut skew = 0;
        // How deep this row is in an `#if 0`. Other conditions are not known, and count as true.
        let mut disabled = 0u32;
        for (row, code) in self.without_comments().lines().enumerate() {
            let Some(directive) = code.trim_start().strip_prefix('#') else {
                has_code |= !code.trim().is_empty();
                continue;
            };
            let mut words = directive.split_whitespace();
            match (words.next().unwrap_or(""), words.next().and_then(|word| word.parse::<u32>().ok())) {
                ("if" | "ifdef" | "ifndef", _) if disabled > 0 => disabled += 1,
                ("if", Some(0)) => disabled = 1,
                ("else" | "elif", _) if disabled == 1 => disabled = 0,
                ("endif", _) => disabled = disabled.saturating_sub(1),
                ("version", Some(version)) => skew = u64::from(version < 330 && words.next() != Some("es")),
                ("line", Some(line)) if disabled == 0 => {
                    close(file, first_line, first_row..row, has_code);
                    (first_line, first_row, has_code) = (u64::from(line) + skew, row + 1, false);
                    if let Some(name) = directive.split('"').nth(1) {
                        file = Some(names.len());
                        names.push(name.into());
                    }
                }
                _ => {}
            }
        }
        close(file, first_line, first_row..self.starts.len(), has_code);
        (names, runs)
    }
}

/// Before SPIR-V 1.1, glslang records its options in comments ahead of the source, ended by `#line 1`.
fn without_preamble(text: &str) -> &str {
    let comments = text.split_inclusive('\n').take_while(|row| row.starts_with("// OpModuleProcessed"));
    match comments.map(str::len).sum() {
        0 => text,
        length => text[length..].strip_prefix("#line 1\n").unwrap_or(text),
    }
}

/// Rows with consecutive line numbers.
#[derive(Clone, Debug)]
pub struct Run {
    text: Arc<Text>,
    first_line: u64,
    rows: Range<usize>,
}

impl Run {
    fn end_line(&self) -> u64 {
        self.first_line + self.rows.len() as u64
    }
}

/// The text of one source file, by line.
#[derive(Debug)]
pub struct Listing {
    /// Sorted by first line.
    runs: Vec<Run>,
    /// For each run: which of those up to it reaches furthest, and where the runner-up ends.
    reach: Vec<(usize, u64)>,
}

impl Listing {
    pub fn new(mut runs: Vec<Run>) -> Self {
        runs.sort_by_key(|run| run.first_line);
        let mut reach = Vec::with_capacity(runs.len());
        let (mut furthest, mut runner_up) = (0, 0);
        for (index, run) in runs.iter().enumerate() {
            if index > 0 {
                runner_up = runner_up.max(run.end_line().min(runs[furthest].end_line()));
            }
            if run.end_line() > runs[furthest].end_line() {
                furthest = index;
            }
            reach.push((furthest, runner_up));
        }
        Self { runs, reach }
    }

    /// `None` also if several rows have this number, since nothing tells which is meant.
    fn find(&self, line: u32) -> Option<(&Run, usize)> {
        let line = u64::from(line);
        let started = self.runs.partition_point(|run| run.first_line <= line);
        let (furthest, runner_up) = self.reach[started.checked_sub(1)?];
        let run = &self.runs[furthest];
        (runner_up..run.end_line())
            .contains(&line)
            .then(|| (run, run.rows.start + (line - run.first_line) as usize))
    }

    pub fn row(&self, line: u32) -> Option<usize> {
        self.find(line).map(|(_, row)| row)
    }

    pub fn excerpt(&self, line: u32) -> Vec<(u32, String)> {
        let Some((run, row)) = self.find(line) else { return Vec::new() };
        let rows = row.saturating_sub(CONTEXT_LINES).max(run.rows.start)
            ..(row + CONTEXT_LINES + 1).min(run.rows.end);
        rows.filter_map(|row| {
            let line = u32::try_from(run.first_line + (row - run.rows.start) as u64).ok()?;
            Some((line, run.text.row(row).chars().take(MAX_EXCERPT_CHARS).collect()))
        })
        .collect()
    }
}
