//! Finds the sections in a stream, in linear time whatever lies between them.

use super::Error;
use super::header::{self, FILE_HEADER_SIZE, FILE_MAGIC, FORMAT_VERSION};
use super::header::{SECTION_HEADER_SIZE, SECTION_MAGIC, SectionHeader};
use super::limits::{Limits, check};
use std::io::{self, Read};

/// How far into a file without the magic number a section is looked for.
const SEARCH_WITHOUT_MAGIC: usize = 64 << 10;
const READ_AHEAD: usize = 64 << 10;

pub struct Found<'a> {
    pub offset: u64,
    pub header: SectionHeader,
    pub stored: Result<&'a [u8], Broken>,
}

pub enum Broken {
    Cut,
    Corrupt,
}

/// What was wrong with the stream outside its sections.
#[derive(Default)]
pub struct Flaws {
    /// Bytes that are in no section of this dump, and the offset of the first.
    pub stray_bytes: u64,
    pub first_stray: Option<u64>,
    /// It ended the stream early.
    pub read_error: Option<io::Error>,
}

pub struct Scanner<R> {
    input: R,
    limits: Limits,
    buffer: Vec<u8>,
    /// The file offset of `buffer[0]`.
    base: u64,
    /// The index in `buffer` of the next byte to look at.
    position: usize,
    ended: bool,
    dump_id: Option<u32>,
    /// The offset up to which bytes belong to the file's header or to a section.
    claimed: u64,
    /// The total length of the broken bodies that were searched for sections.
    searched: u64,
    pub flaws: Flaws,
}

impl<R: Read> Scanner<R> {
    /// Reads the file's header.
    pub fn new(input: R, limits: Limits) -> Result<Self, Error> {
        let mut scanner = Self {
            input,
            limits,
            buffer: Vec::new(),
            base: 0,
            position: 0,
            ended: false,
            dump_id: None,
            claimed: 0,
            searched: 0,
            flaws: Flaws::default(),
        };
        scanner.fill(SEARCH_WITHOUT_MAGIC)?;
        let start = scanner.buffer.as_slice();
        match header::format_version(start) {
            Some(FORMAT_VERSION) => scanner.claimed = FILE_HEADER_SIZE as u64,
            Some(version) if version > FORMAT_VERSION => return Err(Error::Newer { version }),
            _ if start.is_empty() => return Err(scanner.flaws.read_error.map_or(Error::Empty, Error::Io)),
            // The header is damaged, and is counted as stray bytes.
            _ if start.iter().zip(FILE_MAGIC).all(|(byte, magic)| byte == magic) => {}
            _ if start.windows(SECTION_HEADER_SIZE).any(|bytes| SectionHeader::parse(bytes).is_some()) => {}
            _ => return Err(Error::foreign(start)),
        }
        Ok(scanner)
    }

    /// How many bytes have been read.
    pub fn length(&self) -> u64 {
        self.base + self.buffer.len() as u64
    }

    pub fn next_section(&mut self) -> Result<Option<Found<'_>>, Error> {
        let Some(header) = self.find_header()? else {
            self.claim(self.length(), 0);
            return Ok(None);
        };
        let offset = self.base + self.position as u64;
        check(header.stored_size.into(), self.limits.section_bytes, "stored bytes in a section", offset)?;
        self.claim(offset, header.size());
        self.position += SECTION_HEADER_SIZE;

        let size = header.stored_size as usize;
        self.fill(size)?;
        let body = self.position..self.buffer.len().min(self.position + size);
        let broken = if body.len() < size {
            Broken::Cut
        } else if crc32fast::hash(&self.buffer[body.clone()]) != header.checksum {
            Broken::Corrupt
        } else {
            self.position = body.end;
            return Ok(Some(Found { offset, header, stored: Ok(&self.buffer[body]) }));
        };
        // If bytes were removed, the next section starts inside this one. Forged headers could nest
        // without end, so such searches may together cover only twice the file.
        self.searched += body.len() as u64;
        if self.searched > 2 * self.length() {
            self.position = body.end;
        }
        Ok(Some(Found { offset, header, stored: Err(broken) }))
    }

    /// Moves to the next intact header of this dump.
    fn find_header(&mut self) -> Result<Option<SectionHeader>, Error> {
        loop {
            self.fill(SECTION_HEADER_SIZE)?;
            let rest = &self.buffer[self.position..];
            if rest.len() < SECTION_HEADER_SIZE {
                return Ok(None);
            }
            if let Some(header) = SectionHeader::parse(rest)
                && *self.dump_id.get_or_insert(header.dump_id) == header.dump_id
            {
                return Ok(Some(header));
            }
            let candidate = rest[1..].iter().position(|&byte| byte == SECTION_MAGIC[0]);
            self.position += candidate.map_or(rest.len(), |index| index + 1);
        }
    }

    /// Counts what lies between the last claim and this one as stray.
    fn claim(&mut self, offset: u64, size: u64) {
        if offset > self.claimed {
            self.flaws.stray_bytes += offset - self.claimed;
            self.flaws.first_stray.get_or_insert(self.claimed);
        }
        self.claimed = offset + size;
    }

    /// Has `wanted` bytes from `position` on in the buffer, unless the stream ends first.
    fn fill(&mut self, wanted: usize) -> Result<(), Error> {
        let held = self.buffer.len() - self.position;
        if held >= wanted || self.ended {
            return Ok(());
        }
        // Moving no more than is dropped keeps the copying linear.
        if self.position >= held {
            self.buffer.drain(..self.position);
            self.base += self.position as u64;
            self.position = 0;
        }
        let request = (wanted - held).max(READ_AHEAD);
        match self.input.by_ref().take(request as u64).read_to_end(&mut self.buffer) {
            Ok(count) => self.ended = count < request,
            Err(error) => (self.ended, self.flaws.read_error) = (true, Some(error)),
        }
        self.limits.check_file_size(self.length())
    }
}
