//! Finds the dumps among files and folders, one at a time.

use super::record::Unreadable;
use std::path::{Path, PathBuf};
use walkdir::{DirEntry, WalkDir};

pub enum Entry {
    File(PathBuf),
    Unreadable(Unreadable),
    /// It is in a folder, and is no `.vkfault` file.
    PassedOver,
}

/// A folder comes in the system's order, since sorting would hold all its names.
pub fn walk(paths: &[PathBuf]) -> impl Iterator<Item = Entry> + Send {
    paths.iter().flat_map(|root| {
        WalkDir::new(root).into_iter().filter_map(move |found| match found {
            Ok(found) => entry(found),
            Err(error) => {
                let cause = error.io_error().map_or_else(|| error.to_string(), ToString::to_string);
                Some(unreadable(error.path().unwrap_or(root), &cause))
            }
        })
    })
}

/// `None` for a folder that the walk enters. It follows a link to one only if the user named it.
fn entry(found: DirEntry) -> Option<Entry> {
    let is_named = found.depth() == 0;
    if found.file_type().is_dir() {
        return None;
    } else if !is_named && found.path().extension().is_none_or(|extension| extension != "vkfault") {
        return Some(Entry::PassedOver);
    }
    if found.file_type().is_file() {
        return Some(Entry::File(found.into_path()));
    }
    // This follows a link.
    match found.path().metadata() {
        Ok(target) if target.is_file() => Some(Entry::File(found.into_path())),
        Ok(_) if !is_named => Some(Entry::PassedOver),
        Ok(target) if target.is_dir() => None,
        // Opening a FIFO would wait for a writer.
        Ok(_) => Some(unreadable(found.path(), "it is not a regular file")),
        Err(error) => Some(unreadable(found.path(), &error.to_string())),
    }
}

fn unreadable(path: &Path, cause: &str) -> Entry {
    Entry::Unreadable(Unreadable::new(path, format!("cannot read it: {cause}")))
}
