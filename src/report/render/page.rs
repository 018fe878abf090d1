//! Lays text out for a terminal. Everything passes through here, so nothing from a dump goes unescaped.

use crate::report::units::count;
use anstyle::Style;
use comfy_table::{ContentArrangement, Table, presets};
use textwrap::{Options, WordSplitter};

const WIDTH: usize = 80;
const KEY_WIDTH: usize = 10;

/// Whether a character could drive a terminal, break a line or reorder the text around it.
pub fn is_unsafe(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// `text` as one line that a terminal only displays.
pub fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        if is_unsafe(character) {
            escaped.extend(character.escape_default());
        } else {
            escaped.push(character);
        }
    }
    escaped
}

pub struct Page {
    text: String,
    colour: bool,
}

impl Page {
    pub fn new(colour: bool) -> Self {
        Self { text: String::new(), colour }
    }

    pub fn finish(self) -> String {
        self.text
    }

    pub fn blank(&mut self) {
        self.text.push('\n');
    }

    pub fn heading(&mut self, title: &str) {
        self.blank();
        self.styled(Style::new().bold(), "", title);
    }

    /// Wraps `text`, with `prefix` before the first line and as many spaces before the others.
    pub fn styled(&mut self, style: Style, prefix: &str, text: &str) {
        self.hanging(style, [prefix, &" ".repeat(prefix.len())], text);
    }

    /// Wraps `text`, with one prefix before the first line and another before the rest.
    pub fn hanging(&mut self, style: Style, [first, rest]: [&str; 2], text: &str) {
        let style = if self.colour { style } else { Style::new() };
        let options = Options::new(WIDTH).initial_indent(first).subsequent_indent(rest);
        for line in textwrap::wrap(&escape(text), options.word_splitter(WordSplitter::NoHyphenation)) {
            self.text += &format!("{style}{}{style:#}\n", line.trim_end());
        }
    }

    pub fn line(&mut self, prefix: &str, text: &str) {
        self.styled(Style::new(), prefix, text);
    }

    /// One line however long, so that it can be copied.
    pub fn unwrapped(&mut self, prefix: &str, text: &str) {
        self.text += &format!("{prefix}{}\n", escape(text));
    }

    /// A value under a key; nothing if the value is empty.
    pub fn field(&mut self, key: &str, value: &str) {
        if !value.is_empty() {
            self.line(&format!("  {key:KEY_WIDTH$}"), value);
        }
    }

    pub fn list(&mut self, title: &str, items: &[String]) {
        if !items.is_empty() {
            self.heading(title);
            items.iter().for_each(|item| self.line("  - ", item));
        }
    }

    /// Says how many items of a list were not shown.
    pub fn more(&mut self, total: usize, shown: usize, noun: &str) {
        if total > shown {
            self.line("  ", &format!("and {}; --json lists all", count((total - shown) as u64, noun)));
        }
    }

    pub fn table<const N: usize>(
        &mut self,
        indent: usize,
        header: [&str; N],
        rows: impl Iterator<Item = [String; N]>,
    ) {
        let mut table = Table::new();
        table.load_style(presets::NOTHING).set_header(header);
        table.set_content_arrangement(ContentArrangement::Dynamic).set_width((WIDTH - indent) as u16);
        table.add_rows(rows.map(|row| row.map(|cell| escape(&cell))));
        table.column_iter_mut().for_each(|column| _ = column.set_padding((0, 2)));
        for line in table.lines() {
            self.text += &format!("{:indent$}{}\n", "", line.trim_end());
        }
    }
}

/// The parts that are not empty, with `separator` between them.
pub fn join<const N: usize>(separator: &str, parts: [&str; N]) -> String {
    parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join(separator)
}
