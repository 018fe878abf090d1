//! The folder that RADV writes after a hang, which has a file for each section of its vendor binary.

use crate::analysis::vendor::radv::SECTIONS;
use crate::format::model::{Facts, Gap};
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;

const FILE_LIMIT: u64 = 32 << 20;

/// Joins the files into the text that the vendor binary would have had.
pub fn read(folder: &Path) -> io::Result<Facts> {
    fs::read_dir(folder)?;
    let mut facts = Facts::default();
    for section in SECTIONS {
        let name = format!("{section}.log");
        let mut text = Vec::new();
        match open_regular(&folder.join(&name))
            .and_then(|file| file.take(FILE_LIMIT + 1).read_to_end(&mut text))
        {
            Ok(length) => {
                if length as u64 > FILE_LIMIT {
                    let why = format!("only its first {} MiB are read", FILE_LIMIT >> 20);
                    facts.gaps.push(Gap::new(format!("the end of {name}"), why));
                }
                let title = format!("========== {section} ==========\n");
                facts.vendor_binary.extend([title.as_bytes(), &text, b"\n"].concat());
            }
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(error) => facts.gaps.push(Gap::new(name, error.to_string())),
        }
    }
    if facts.vendor_binary.is_empty() {
        let why = facts.gaps.first().map_or_else(
            || "Is a directory, and has none of the files of a radv_dumps folder, such as trace.log".into(),
            |gap| format!("{}: {}", gap.what, gap.why),
        );
        return Err(io::Error::new(io::ErrorKind::IsADirectory, why));
    }
    Ok(facts)
}

/// In a folder from someone else, a link could show a private file in the report, and a pipe never end.
fn open_regular(path: &Path) -> io::Result<File> {
    if !fs::symlink_metadata(path)?.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    File::open(path)
}
