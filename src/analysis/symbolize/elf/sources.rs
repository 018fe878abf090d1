//! The text of the source files that a line table names.

use super::metered::Metered;
use super::{Frame, bounded_text};
use gimli::{FileEntry, LineProgramHeader, Reader, UnitRef};
use md5::{Digest, Md5};
use std::collections::HashMap;
use std::rc::Rc;

/// How many lines an excerpt shows on each side.
const CONTEXT: u32 = 2;

#[derive(Default, PartialEq)]
struct Source {
    checksum: Option<[u8; 16]>,
    text: Option<Rc<[u8]>>,
}

impl Source {
    fn awaited(&self) -> Option<[u8; 16]> {
        self.checksum.filter(|_| self.text.is_none())
    }
}

/// By path, as frames give it. `None` where different files share a path, as the stages of a pipeline
/// may: a frame does not say which of them it means.
#[derive(Default)]
pub struct Sources(HashMap<String, Option<Source>>);

impl Sources {
    pub fn add(&mut self, unit: UnitRef<Metered>) -> gimli::Result<()> {
        let Some(program) = &unit.line_program else { return Ok(()) };
        let header = program.header();
        for file in header.file_names() {
            let embedded = file.source().map(|text| unit.attr_string(text)).transpose()?;
            let embedded = embedded.as_ref().map(Reader::to_slice).transpose()?;
            let source = Source {
                checksum: header.file_has_md5().then(|| *file.md5()),
                text: embedded.filter(|text| !text.is_empty()).map(Rc::from),
            };
            let path = path(unit, header, file)?;
            match self.0.get_mut(&path) {
                Some(known) => drop(known.take_if(|known| *known != source)),
                None => drop(self.0.insert(path, Some(source))),
            }
        }
        Ok(())
    }

    pub fn awaits_text(&self) -> bool {
        self.0.values().flatten().any(|source| source.awaited().is_some())
    }

    pub fn offer(&mut self, text: &[u8]) -> bool {
        let checksum = Some(Md5::digest(text).into());
        let mut taken: Option<Rc<[u8]>> = None;
        for source in self.0.values_mut().flatten().filter(|source| source.awaited() == checksum) {
            source.text = Some(taken.get_or_insert_with(|| Rc::from(text)).clone());
        }
        taken.is_some()
    }

    /// Empty unless the source is at hand and has the frame's line.
    pub fn excerpt(&self, frame: &Frame) -> Vec<(u32, String)> {
        let text = frame.file.as_ref().and_then(|path| self.0.get(path)?.as_ref()?.text.as_ref());
        let (Some(text), Some(line)) = (text, frame.line) else { return Vec::new() };
        let excerpt: Vec<_> = (1..=line.saturating_add(CONTEXT))
            .zip(text.split_inclusive(|byte| *byte == b'\n'))
            .skip(line.saturating_sub(CONTEXT + 1) as usize)
            .map(|(number, text)| (number, bounded_text(text.trim_ascii_end())))
            .collect();
        if excerpt.iter().any(|(number, _)| *number == line) { excerpt } else { Vec::new() }
    }
}

/// The path that addr2line gives the file. It does not tell a frame's file by index.
fn path(
    unit: UnitRef<Metered>,
    header: &LineProgramHeader<Metered>,
    file: &FileEntry<Metered>,
) -> gimli::Result<String> {
    let directory = file.directory(header).filter(|_| file.directory_index() != 0);
    let directory = directory.map(|name| unit.attr_string(name)).transpose()?;
    let name = unit.attr_string(file.path_name())?;
    let mut path = String::new();
    for part in [unit.comp_dir.as_ref(), directory.as_ref(), Some(&name)].into_iter().flatten() {
        let part = part.to_string_lossy()?;
        if is_rooted(&part, '/') || is_rooted(&part, '\\') {
            path.clear();
        }
        let separator = if is_rooted(&path, '\\') { '\\' } else { '/' };
        if !path.is_empty() && !path.ends_with(separator) {
            path.push(separator);
        }
        path += &part;
    }
    Ok(bounded_text(path.as_bytes()))
}

/// Whether it starts with the separator, or with a drive and the separator.
fn is_rooted(path: &str, separator: char) -> bool {
    let after_drive = path.get(1..).and_then(|rest| rest.strip_prefix(':'));
    path.starts_with(separator) || after_drive.is_some_and(|rest| rest.starts_with(separator))
}
