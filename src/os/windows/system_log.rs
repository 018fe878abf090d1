//! Windows keeps no log in which GPU drivers describe a fault.

pub use crate::os::common::Sources;

use std::fs::File;
use std::io;
use std::path::Path;

pub fn sources() -> Option<Sources> {
    None
}

pub fn open_without_waiting(path: &Path) -> io::Result<File> {
    File::open(path)
}
