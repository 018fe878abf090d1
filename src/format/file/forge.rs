//! Turns a file into its sections' expanded bodies and back, so that a fuzzer can change what is inside them.

use super::header::{self, SECTION_HEADER_SIZE, SectionHeader, SectionType};

/// A file whose checksums hold. Each of `sections` is a tag, a byte for its version, and a body.
pub fn file<'a>(sections: impl Iterator<Item = &'a [u8]>) -> Vec<u8> {
    let sections: Vec<_> = sections.filter_map(<[u8]>::split_first_chunk::<5>).collect();
    let mut file = header::file_header();
    for (index, &(kind, body)) in sections.iter().enumerate() {
        let count = |among: &[(&[u8; 5], &[u8])]| among.iter().filter(|other| other.0 == kind).count() as u32;
        let stored = zstd::bulk::compress(body, 1).expect("any bytes can be compressed");
        let [tag @ .., version] = *kind;
        let header = SectionHeader {
            section_type: SectionType { tag, version: version.into() },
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

/// The tag, the version and the body of each section of a sound file.
pub fn sections(file: &[u8]) -> Vec<Vec<u8>> {
    let (_, container) = super::read(file).expect("the file is sound");
    let expand = |&super::Section { offset, header, .. }: &super::Section| {
        let stored = &file[offset as usize + SECTION_HEADER_SIZE..][..header.stored_size as usize];
        let body = zstd::bulk::decompress(stored, header.expanded_size as usize).expect("the file is sound");
        [&header.section_type.tag, &[header.section_type.version as u8][..], &body].concat()
    };
    container.sections.iter().map(expand).collect()
}
