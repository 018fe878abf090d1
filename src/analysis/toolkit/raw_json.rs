//! Streams a dump's records as JSON that no reader rounds and no terminal obeys.

use crate::report::render::is_unsafe;
use serde::Serialize;
use serde_json::ser::{Formatter, Serializer};
use std::io::{self, Write};

/// Writes one line.
pub fn write(value: &impl Serialize, mut output: impl Write) -> io::Result<()> {
    value.serialize(&mut Serializer::with_formatter(&mut output, Exact))?;
    output.write_all(b"\n")?;
    output.flush()
}

struct Exact;

impl Formatter for Exact {
    /// JavaScript and jq keep only 53 bits of a number.
    fn write_u64<W: ?Sized + Write>(&mut self, output: &mut W, value: u64) -> io::Result<()> {
        write!(output, "\"{value:#x}\"")
    }

    fn write_byte_array<W: ?Sized + Write>(&mut self, output: &mut W, bytes: &[u8]) -> io::Result<()> {
        output.write_all(b"\"")?;
        for byte in bytes {
            output
                .write_all(&[byte >> 4, byte & 0xf].map(|digit| b"0123456789abcdef"[usize::from(digit)]))?;
        }
        output.write_all(b"\"")
    }

    fn write_string_fragment<W: ?Sized + Write>(&mut self, output: &mut W, mut text: &str) -> io::Result<()> {
        while let Some((at, character)) = text.char_indices().find(|&(_, character)| is_unsafe(character)) {
            output.write_all(&text.as_bytes()[..at])?;
            for unit in character.encode_utf16(&mut [0; 2]) {
                write!(output, "\\u{unit:04x}")?;
            }
            text = &text[at + character.len_utf8()..];
        }
        output.write_all(text.as_bytes())
    }
}

#[cfg(test)]
mod tests {
    use crate::format::model::{ShaderHash, Stage};

    #[test]
    fn wide_numbers_bytes_and_controls_are_written_as_plain_strings() {
        let stage = Stage {
            stage: 32,
            entry_point: "é\x1b\x7f\u{9b}\u{202e}\n".into(),
            shader: Some(ShaderHash([0xa1; 16])),
            module_name: String::new(),
            specialization: vec![(1, vec![0x0f, 0xf0]), (2, Vec::new())],
        };
        let mut json = Vec::new();
        super::write(&(u64::MAX, stage), &mut json).unwrap();
        let expected = concat!(
            r#"["0xffffffffffffffff",{"stage":32,"entry_point":"é\u001b\u007f\u009b\u202e\n","#,
            r#""shader":"a1a1a1a1a1a1a1a1a1a1a1a1a1a1a1a1","module_name":"","specialization":[[1,"0ff0"],[2,""]]}]"#,
        );
        assert_eq!(String::from_utf8(json).unwrap(), format!("{expected}\n"));
    }
}
