//! Reading memory that may have gone, as a GPU's can after a reset.

use std::io::{self, PipeReader, PipeWriter, Read};
use std::os::fd::AsRawFd;

/// Lets the kernel do the copying, so that a page that cannot be read is an error and not a signal.
pub struct CarefulReader(PipeReader, PipeWriter);

impl CarefulReader {
    pub fn new() -> io::Result<Self> {
        io::pipe().map(|(from, to)| Self(from, to))
    }

    pub fn read(&mut self, address: usize, length: usize) -> Option<Vec<u8>> {
        let mut bytes = vec![0; length];
        // An empty pipe always takes this much at once.
        for (start, piece) in (address..).step_by(libc::PIPE_BUF).zip(bytes.chunks_mut(libc::PIPE_BUF)) {
            // SAFETY: the kernel checks the range, and only reads it.
            let written = unsafe { libc::write(self.1.as_raw_fd(), start as *const _, piece.len()) };
            let written = usize::try_from(written).ok()?;
            self.0.read_exact(&mut piece[..written]).ok().filter(|()| written == piece.len())?;
        }
        Some(bytes)
    }
}

#[test]
fn memory_that_is_not_there_is_no_crash() {
    let (mut reader, bytes) = (CarefulReader::new().unwrap(), Vec::from_iter((0..=255).cycle().take(10_000)));
    assert_eq!(reader.read(8, 4), None);
    assert_eq!(reader.read(bytes.as_ptr() as usize, bytes.len()), Some(bytes));
}
