//! The hash that is the same for the same bug. Crash servers group by it, so a change here splits
//! every group in two.

use crate::report::{Suspect, VerdictKind};
use xxhash_rust::xxh3::Xxh3;

/// `detail` tells failures of one kind apart where no command does.
pub fn signature(kind: VerdictKind, suspect: Option<&Suspect>, detail: Option<&str>) -> String {
    let mut parts = vec![serde_json::to_string(&kind).unwrap_or_default()];
    if let Some(suspect) = suspect {
        // A program calls a promoted command by whichever name the driver offers.
        parts.push(suspect.command.trim_end_matches("KHR").into());
        parts.push(normalise(suspect.pipeline.as_deref().unwrap_or_default()));
        let mut hashes: Vec<&str> =
            suspect.shaders.iter().filter_map(|shader| shader.hash.as_deref()).collect();
        hashes.sort_unstable();
        parts.push(hashes.concat());
        parts.extend(suspect.labels.iter().map(|label| normalise(label)));
    }
    parts.extend(detail.map(normalise));
    let mut hasher = Xxh3::new();
    for part in parts {
        hasher.update(&(part.len() as u64).to_le_bytes());
        hasher.update(part.as_bytes());
    }
    format!("{:016x}", hasher.digest())
}

/// Replaces counters and handles with `#`.
fn normalise(text: &str) -> String {
    let mut result = String::new();
    let mut rest = text;
    while let Some(first) = rest.chars().next() {
        let hex_length = |text: &str| text.bytes().take_while(u8::is_ascii_hexdigit).count();
        let bare = &rest[..hex_length(rest)];
        let number = match rest.strip_prefix("0x").or(rest.strip_prefix("0X")) {
            Some(digits) => 2 + hex_length(digits),
            None if bare.len() >= 8
                && bare.bytes().any(|byte| byte.is_ascii_digit())
                && is_word_start(&result) =>
            {
                bare.len()
            }
            None => rest.bytes().take_while(u8::is_ascii_digit).count(),
        };
        result.push(if number > 0 { '#' } else { first });
        rest = &rest[number.max(first.len_utf8())..];
    }
    result
}

fn is_word_start(before: &str) -> bool {
    !before.ends_with(char::is_alphabetic)
}

#[cfg(test)]
mod tests {
    use super::normalise;

    #[test]
    fn counters_and_handles_are_replaced_and_words_are_kept() {
        assert_eq!(normalise("Frame 1204"), "Frame #");
        assert_eq!(normalise("Cascade2 of 0x7F3a00c0"), "Cascade# of #");
        assert_eq!(normalise("Cascade1234567"), "Cascade#");
        assert_eq!(normalise("pso_d41d8cd98f00 é"), "pso_# é");
        assert_eq!(normalise("Decal faded"), "Decal faded");
    }
}
