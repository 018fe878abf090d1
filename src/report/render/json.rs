//! JSON that is safe to print. JSON's own escapes leave some terminal controls as they are.

use super::page::is_unsafe;
use serde::Serialize;

/// Indented, with a final line break.
pub fn json(value: &impl Serialize) -> String {
    printable(serde_json::to_string_pretty(value))
}

/// On one line, with a final line break.
pub fn json_line(value: &impl Serialize) -> String {
    printable(serde_json::to_string(value))
}

fn printable(json: serde_json::Result<String>) -> String {
    let json = json.expect("vkfault's types have only string keys") + "\n";
    // Below DEL, JSON has escaped every control inside a string.
    if json.bytes().all(|byte| byte < 0x7f) {
        return json;
    }
    let mut safe = String::with_capacity(json.len());
    for character in json.chars() {
        if character != '\n' && is_unsafe(character) {
            safe.extend(character.encode_utf16(&mut [0; 2]).iter().map(|unit| format!("\\u{unit:04x}")));
        } else {
            safe.push(character);
        }
    }
    safe
}
