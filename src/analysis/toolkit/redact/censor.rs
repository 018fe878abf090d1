//! What becomes of each kind of text in a dump.

use super::text::{self, Numbers, REMOVED, Words};
use crate::analysis::reconstruct::abort_messages;
use crate::report::render::escape;
use regex_lite::Regex;
use std::sync::LazyLock;

/// How an abort message shows the bytes that are no text.
static RAW_BYTES: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r"\[[0-9a-f]{2}( [0-9a-f]{2})*( \.\.\. \d+ bytes)?\]$").expect("the pattern is fixed")
});

#[derive(Default)]
pub struct Censor {
    pub hides_names: bool,
    /// Of users and hosts, and the options that the program was given.
    pub identities: Words,
    /// The names hidden so far, which other text may quote.
    hidden: Words,
    names: Numbers,
    paths: Numbers,
}

impl Censor {
    pub fn new(hides_names: bool) -> Self {
        Self { hides_names, ..Self::default() }
    }

    fn paths(&mut self, text: &mut String) {
        if let Some(range) = text::paths(text) {
            let number = self.paths.of(&text[range.clone()]);
            text.replace_range(range, &format!("<path {number}>"));
        }
    }

    /// Removes paths, users and hosts.
    pub fn text(&mut self, text: &mut String) {
        self.paths(text);
        *text = self.identities.remove_from(text);
    }

    /// For text that may quote a name. All names must have passed before.
    pub fn prose(&mut self, text: &mut String) {
        self.text(text);
        *text = self.hidden.remove_from(text);
    }

    /// For a debug name, a label, or the program's own name.
    pub fn name(&mut self, name: &mut String) {
        if !self.hides_names {
            self.text(name);
        } else if !name.is_empty() {
            self.hidden.add(name);
            self.hidden.add(name.trim_end_matches(".exe"));
            *name = format!("name {}", self.names.of(name));
        }
    }

    /// Rewrites the messages as formats with no arguments, so that no byte stays unread.
    pub fn abort_data(&mut self, data: &mut Vec<u8>) {
        for message in abort_messages::messages(&std::mem::take(data)).0 {
            let mut message = RAW_BYTES.replace(&message, REMOVED).into_owned();
            self.name(&mut message);
            let format = escape(&message).replace('%', "%%") + "\0";
            data.extend((format.len() as u64).to_le_bytes());
            data.extend(format.bytes());
            data.resize(data.len().next_multiple_of(8), 0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_abort_message_loses_its_paths_and_raw_bytes() {
        let pair = |payload: &[u8; 24]| [&24_u64.to_le_bytes()[..], payload].concat();
        let mut data = [pair(b"5%% bad in %s\0/hush/a.c\0"), pair(b"\x01hush hush hush hush hus")].concat();
        Censor::new(false).abort_data(&mut data);
        assert_eq!(abort_messages::messages(&data).0, ["5% bad in <path 1>", REMOVED]);
    }
}
