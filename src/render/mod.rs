//! Writes a report out. Nothing here draws a conclusion.

mod faults;
mod kernel;
mod page;
mod source;
mod text;
mod trace;
mod tree;
mod vendor;

pub(crate) use page::escape;
pub(crate) use text::{headline, text};

use crate::report::Report;
use std::fmt;

/// The text report, without colour.
impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&text(self, false))
    }
}

/// The JSON report. It is safe to print: JSON's own escapes leave some terminal controls as they are.
pub(crate) fn json(report: &Report) -> String {
    let json = serde_json::to_string_pretty(report).expect("a report has only string keys");
    let mut safe = String::with_capacity(json.len() + 1);
    for character in json.chars() {
        if character != '\n' && page::is_unsafe(character) {
            safe.extend(character.encode_utf16(&mut [0; 2]).iter().map(|unit| format!("\\u{unit:04x}")));
        } else {
            safe.push(character);
        }
    }
    safe + "\n"
}
