//! Reads the debug info that Microsoft's and LLVM's linkers keep in a file of its own.

use crate::analysis::symbolize::Frame;
use pdb_addr2line::pdb::PDB;
use pdb_addr2line::{ContextPdbData, TypeFormatterFlags};
use std::collections::HashMap;
use std::fs::File;
use std::panic::catch_unwind;
use std::path::Path;

fn open(path: &Path) -> Option<PDB<'static, File>> {
    // Opening a pipe or a device could block.
    PDB::open(path.is_file().then(|| File::open(path))?.ok()?).ok()
}

/// The GUID and the age, as its program states them. `None` if it is no PDB.
pub fn build_id(path: &Path) -> Option<Vec<u8>> {
    let read = || {
        let mut pdb = open(path)?;
        let info = pdb.pdb_information().ok()?;
        // Tools that edit a PDB raise the other age.
        let age = pdb.debug_information().ok()?.age().unwrap_or(info.age);
        Some([&info.guid.to_bytes_le()[..], &age.to_le_bytes()].concat())
    };
    // The parser trusts some of a file's numbers.
    catch_unwind(read).ok()?
}

/// For each offset that the file knows: the innermost function first, then those into which it was inlined.
pub fn frames(path: &Path, offsets: &[u64]) -> Option<HashMap<u64, Vec<Frame>>> {
    let read = || {
        let data = ContextPdbData::try_from_pdb(open(path)?).ok()?;
        let names_only = TypeFormatterFlags::default() | TypeFormatterFlags::NO_ARGUMENTS;
        let context = data.make_context_with_formatter_flags(names_only).ok()?;
        let find = |&offset: &u64| {
            let found = context.find_frames(offset.try_into().ok()?).ok()??;
            // A public symbol has no end, and would lend its name to all the nameless code after it.
            found.end_rva?;
            let frames = found.frames.into_iter().map(|frame| Frame {
                file: frame.file.map(String::from),
                line: frame.line.filter(|line| *line != 0),
                column: None,
                function: frame.function,
            });
            Some((offset, frames.collect()))
        };
        Some(offsets.iter().filter_map(find).collect())
    };
    catch_unwind(read).ok()?
}
