//! Takes paths and known words, such as a user's name, out of text.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::ops::Range;

pub const REMOVED: &str = "<removed>";
const SEPARATORS: [char; 2] = ['/', '\\'];
/// vkfault's own messages name it, and it is the same on every machine.
const PUBLIC_PATH: &str = "/dev/kmsg";
/// The folders whose entries are named after users.
const HOMES: [&str; 3] = ["home", "users", "media"];
/// Drivers' descriptions have no room for a longer one.
const LONGEST_WORD: usize = 256;

/// Gives equal texts equal numbers, from 1.
#[derive(Default)]
pub struct Numbers(HashMap<String, usize>);

impl Numbers {
    pub fn of(&mut self, text: &str) -> usize {
        let next = self.0.len() + 1;
        self.0.get(text).copied().unwrap_or_else(|| *self.0.entry(text.into()).or_insert(next))
    }
}

/// The stretch of `text` that covers all its paths. A path may hold spaces, so the stretch goes on to the
/// next quote, colon or line break.
pub fn paths(text: &str) -> Option<Range<usize>> {
    if !text.contains(SEPARATORS) {
        return None;
    }
    let mut end = 0;
    let words = text.split_inclusive(char::is_whitespace).map(|word| {
        end += word.len();
        (end - word.len(), word.trim_end())
    });
    let words = words.filter(|(_, word)| {
        word.len() > 1
            && word.contains(SEPARATORS)
            && word.trim_matches(['(', ')', '`', ',', '.', ':', ';']) != PUBLIC_PATH
    });
    let words = Some(Vec::from_iter(words)).filter(|words| words.iter().any(|(_, word)| is_path(word)))?;
    let (&(start, _), &(last_start, last)) = words.first().zip(words.last())?;
    let tail = last_start + last.rfind(SEPARATORS)?;
    let length = [": ", "\"", "\n"].iter().filter_map(|stop| text[tail..].find(stop)).min();
    let start = start + usize::from(text[start..].starts_with('"'));
    Some(start..length.map_or(text.len(), |length| tail + length))
}

/// `Shadows/Near` and `1/4` are no paths. `/tmp`, `a/b/c` and `maps/city.bin` are.
fn is_path(word: &str) -> bool {
    word.split_once(SEPARATORS).is_some_and(|(before, after)| {
        let has_extension = after.split('.').skip(1).any(|ending| ending.contains(char::is_alphabetic));
        !before.ends_with(char::is_alphanumeric) || after.contains(SEPARATORS) || has_extension
    })
}

/// The users whose home folders `text` names.
pub fn users(text: &str) -> impl Iterator<Item = &str> {
    let parts = text.split(SEPARATORS).filter(|part| !part.is_empty());
    let pairs = parts.clone().zip(parts.skip(1));
    let homes = pairs.filter(|(folder, _)| HOMES.iter().any(|home| folder.eq_ignore_ascii_case(home)));
    homes.filter_map(|(_, user)| user.split([':', ';', '"']).next())
}

/// Words and phrases to remove wherever they stand, in any case, unless they are part of a longer word.
#[derive(Default)]
pub struct Words {
    lower_case: HashSet<String>,
    lengths: BTreeSet<usize>,
}

impl Words {
    pub fn add(&mut self, word: &str) {
        if (2..=LONGEST_WORD).contains(&word.len()) && word.contains(char::is_alphabetic) {
            self.lengths.insert(word.len());
            self.lower_case.insert(word.to_ascii_lowercase());
        }
    }

    pub fn remove_from(&self, text: &str) -> String {
        let lower_case = text.to_ascii_lowercase();
        let is_edge = |at: usize| {
            text.split_at_checked(at).is_some_and(|(before, after)| {
                let is_camel = before.ends_with(char::is_lowercase) && after.starts_with(char::is_uppercase);
                is_camel || !before.ends_with(char::is_alphabetic) || !after.starts_with(char::is_alphabetic)
            })
        };
        let (mut kept, mut done) = (String::new(), 0);
        for start in (0..text.len()).filter(|&start| is_edge(start)) {
            let mut ends = self.lengths.iter().rev().map(|length| start + length);
            if start >= done
                && let Some(end) =
                    ends.find(|&end| is_edge(end) && self.lower_case.contains(&lower_case[start..end]))
            {
                kept.extend([&text[done..start], REMOVED]);
                done = end;
            }
        }
        kept + &text[done..]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_is_found_whole_and_other_text_is_left() {
        for (text, path) in [
            ("Load /home/ann/My Games/a b.png", "/home/ann/My Games/a b.png"),
            (r"C:\Users\Ann Lee\x", r"C:\Users\Ann Lee\x"),
            ("cannot open \"/tmp\" for writing", "/tmp"),
            ("cannot open ~/x: it is gone", "~/x"),
            ("map new/big city/é.bin", "new/big city/é.bin"),
            ("log=../x", "log=../x"),
        ] {
            assert_eq!(paths(text).map(|range| &text[range]), Some(path));
        }
        for text in ["Shadows/Near", "Bloom 1/4", "read / write", "/dev/kmsg: not permitted", "1/2.5", ""] {
            assert_eq!(paths(text), None, "{text}");
        }
    }

    #[test]
    fn a_users_name_goes_unless_it_is_part_of_a_word() {
        let mut words = Words::default();
        users(r"/home/ann:Z:\Users\Bo Lee\x").for_each(|user| words.add(user));
        let kept = words.remove_from("é ANN_1 annSave channel bo lee").replace(REMOVED, "*");
        assert_eq!(kept, "é *_1 *Save channel *");
    }
}
