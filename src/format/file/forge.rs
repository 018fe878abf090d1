//! Turns a file into its sections' expanded bodies and back, so that a fuzzer can change what is inside them.

use super::header::{self, SECTION_HEADER_SIZE, SectionHeader, SectionType};

/// A file whose checksums hold. Each of `sections` is a tag and then a body.
pub fn file<'a>(sections: impl Iterator<Item = &'a [u8]>) -> Vec<u8> {
    let sections: Vec<_> = sections.filter_map(<[u8]>::split_first_chunk::<4>).collect();
    let mut file = header::file_header();
    for (index, &(tag, body)) in sections.iter().enumerate() {
        let count = |among: &[(&[u8; 4], &[u8])]| among.iter().filter(|other| other.0 == tag).count() as u32;
        let stored = zstd::bulk::compress(body, 1).expect("any bytes can be compressed");
        let header = SectionHeader {
            section_type: SectionType { tag: *tag, version: 1 },
            dump_id: 0,
            part: count(&sections[..index]),
            parts: count(&sections),
            stored_size: stored.len() as u32,
            expanded_size: body.len() as u32,
            checksum: crc32fast::hash(&stored),
        };
        file.extend([header.to_bytes(), stored].concat());
    }
    file
}

/// The tag and the body of each section of a sound file.
pub fn sections(file: &[u8]) -> Vec<Vec<u8>> {
    let (_, container) = super::read(file).expect("the file is sound");
    let expand = |&super::Section { offset, header, .. }: &super::Section| {
        let stored = &file[offset as usize + SECTION_HEADER_SIZE..][..header.stored_size as usize];
        let body = zstd::bulk::decompress(stored, header.expanded_size as usize).expect("the file is sound");
        [&header.section_type.tag, &body[..]].concat()
    };
    container.sections.iter().map(expand).collect()
}
