//! Headers and checksums.

use super::encode;
use serde_json::json;

const DUMP_ID: u32 = 77;

#[derive(Clone, Debug, PartialEq)]
pub struct Section {
    pub tag: String,
    pub version: u32,
    pub part: u32,
    pub parts: u32,
    pub expanded_size: u32,
    pub stored: Vec<u8>,
}

impl Section {
    /// The only part of version 1 of `tag`.
    pub fn new(tag: &str, body: &[u8]) -> Self {
        let stored = zstd::bulk::compress(body, 1).unwrap();
        Self { tag: tag.into(), version: 1, part: 0, parts: 1, expanded_size: body.len() as u32, stored }
    }

    /// Adds a skippable frame, to make the section `length` bytes long.
    pub fn padded_to(mut self, length: usize) -> Self {
        let padding = length - self.length() - 8;
        self.stored.extend([0x184d_2a50, padding as u32].map(u32::to_le_bytes).concat());
        self.stored.resize(length - 40, 0);
        self
    }

    pub fn body(&self) -> Vec<u8> {
        let body = zstd::decode_all(self.stored.as_slice()).unwrap();
        assert_eq!(body.len(), self.expanded_size as usize);
        body
    }

    pub fn length(&self) -> usize {
        40 + self.stored.len()
    }

    pub fn bytes(&self) -> Vec<u8> {
        [self.header(DUMP_ID, self.stored.len() as u32), self.stored.clone()].concat()
    }

    pub fn header(&self, dump_id: u32, stored_size: u32) -> Vec<u8> {
        let checksum = crc32(&self.stored);
        let numbers =
            [self.version, dump_id, self.part, self.parts, stored_size, self.expanded_size, checksum];
        with_checksum([b"\x89SEC", self.tag.as_bytes(), &numbers.map(u32::to_le_bytes).concat()].concat())
    }
}

pub fn crc32(bytes: &[u8]) -> u32 {
    let step = |crc: u32, _| (crc >> 1) ^ if crc & 1 == 1 { 0xedb8_8320 } else { 0 };
    !bytes.iter().fold(!0, |crc, &byte| (0..8).fold(crc ^ u32::from(byte), step))
}

fn with_checksum(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.extend(crc32(&bytes).to_le_bytes());
    bytes
}

pub fn file_header(version: u32) -> Vec<u8> {
    with_checksum([b"\x89VKFAULT".as_slice(), &version.to_le_bytes()].concat())
}

/// The body of the table of contents.
fn contents(sections: &[Section]) -> Vec<u8> {
    let entry = |first: &Section| {
        let section_type = json!({"tag": first.tag.as_bytes(), "version": first.version});
        encode("Entry", &json!({"section_type": section_type, "parts": first.parts}))
    };
    sections.iter().filter(|section| section.part == 0).flat_map(entry).collect()
}

/// A file of `sections`, between two tables of contents.
pub fn file(sections: &[Section]) -> Vec<u8> {
    let table = |part| Section { part, parts: 2, ..Section::new("TOCS", &contents(sections)) }.bytes();
    [file_header(1), table(0), sections.iter().flat_map(Section::bytes).collect(), table(1)].concat()
}

/// The sections of a file, with its tables of contents. It panics at anything that is not sound.
pub fn parse(file: &[u8]) -> Vec<Section> {
    let number = |at: usize| u32::from_le_bytes(file[at..at + 4].try_into().unwrap());
    assert_eq!(file[..16], file_header(1));
    let (mut sections, mut at) = (Vec::<Section>::new(), 16);
    while at < file.len() {
        let section = Section {
            tag: String::from_utf8(file[at + 4..at + 8].into()).unwrap(),
            version: number(at + 8),
            part: number(at + 16),
            parts: number(at + 20),
            expanded_size: number(at + 28),
            stored: file[at + 40..][..number(at + 24) as usize].into(),
        };
        assert_eq!(file[at..at + 40], section.header(number(16 + 12), number(at + 24)));
        at += section.length();
        sections.push(section);
    }
    for section in sections.iter().filter(|section| section.part == 0) {
        let parts =
            sections.iter().filter(|part| (&part.tag, part.version) == (&section.tag, section.version));
        assert!(parts.map(|part| (part.part, part.parts)).eq((0..section.parts).map(|n| (n, section.parts))));
    }
    let [first, between @ .., last] = sections.as_slice() else { panic!("no tables of contents") };
    for table in [first, last] {
        assert_eq!((table.tag.as_str(), table.body()), ("TOCS", contents(between)));
    }
    sections
}
