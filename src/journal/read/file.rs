//! A journal in its file.

use super::Source;
use crate::os::files;
use std::fs::File;
use std::io;

impl Source for File {
    fn size(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn read_at(&self, offset: usize, bytes: &mut [u8]) -> io::Result<()> {
        files::read_exact_at(self, offset as u64, bytes)
    }
}
