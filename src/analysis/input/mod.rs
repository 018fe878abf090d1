//! Reads any input into a [`Dump`]: vkfault's own file, a format in [`IMPORTERS`], or a radv_dumps folder.

#[cfg(any(feature = "cli", test))]
mod choice;
#[cfg_attr(not(feature = "cli"), allow(dead_code))]
pub mod dump;
mod log;
mod packed;
mod radv_dumps;
#[cfg(test)]
mod tests;

pub use log::was_log_added;

use super::vendor::radv;
use crate::format::model::{Facts, Gap};
use crate::format::{self, Error};
use dump::Dump;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

const VENDOR_HEADER_SIZE: u64 = 56;
/// How a dump starts. No text holds it.
const DUMP_MAGIC: &[u8] = b"\x89VKFAULT";

/// The reader of another tool's output.
struct Importer {
    /// As an error calls it.
    name: &'static str,
    /// `recognises` is given more bytes than this, or the whole input.
    sample: u64,
    /// A larger input is refused.
    limit: u64,
    recognises: fn(&[u8]) -> bool,
    /// It is given the sample and the rest. `None` if the input turns out to be something else.
    read: fn(&[u8], &mut dyn Read) -> io::Result<Option<Facts>>,
}

/// The first that recognises an input reads it. `vendor::logs` has the table of the writers that a log can have.
const IMPORTERS: [Importer; 3] = [
    Importer {
        name: "a vendor binary",
        sample: VENDOR_HEADER_SIZE,
        limit: 512 << 20,
        recognises: |start| has_vendor_header(start) || radv::is_report(start),
        read: |start, rest| {
            let mut vendor_binary = start.to_vec();
            rest.read_to_end(&mut vendor_binary)?;
            Ok(Some(Facts { vendor_binary, ..Facts::default() }))
        },
    },
    Importer {
        name: "a compressed log",
        sample: 4,
        limit: 2 << 30,
        recognises: packed::recognises,
        read: packed::read,
    },
    Importer {
        name: "a log",
        sample: log::SAMPLE,
        limit: 64 << 30,
        recognises: log::recognises,
        read: log::read,
    },
];

/// A file that is too large is refused unread.
pub fn file(path: &Path) -> Result<Dump, Error> {
    let file = File::open(path).map_err(Error::Io)?;
    let size = file.metadata().map_or(0, |about| about.len());
    stream(file, size)
}

/// Tells by its content what `input` is. It is known to have `least_size` bytes or more.
pub fn stream(mut input: impl Read, least_size: u64) -> Result<Dump, Error> {
    let mut start = Vec::new();
    read_beyond(&mut input, &mut start, DUMP_MAGIC.len() as u64).map_err(Error::Io)?;
    if start.starts_with(DUMP_MAGIC) {
        format::check_file_size(least_size)?;
    } else if let Some(facts) = import(&mut start, &mut input, least_size).map_err(Error::Io)? {
        return Ok(imported(facts));
    }
    // A dump that has lost its start is still salvaged, and the dump's reader words every refusal.
    Dump::read_native(start.chain(input))
}

pub fn add_kernel_log(facts: &mut Facts, mut input: impl Read) -> Result<(), Error> {
    let mut start = Vec::new();
    let log = import(&mut start, &mut input, 0).map_err(Error::Io)?;
    if start.is_empty() { Err(Error::Empty) } else { log::add(facts, log) }
}

fn import(start: &mut Vec<u8>, mut rest: impl Read, least_size: u64) -> io::Result<Option<Facts>> {
    for Importer { name, sample, limit, recognises, read } in IMPORTERS {
        read_beyond(&mut rest, start, sample)?;
        if recognises(start) {
            if least_size > limit {
                return Err(too_large(name, limit));
            }
            let mut rest = rest.take(limit + 1 - start.len() as u64);
            let facts = read(start, &mut rest)?;
            return if rest.limit() == 0 { Err(too_large(name, limit)) } else { Ok(facts) };
        }
    }
    Ok(None)
}

pub fn folder(path: &Path) -> Result<Dump, Error> {
    radv_dumps::read(path).map(imported).map_err(Error::Io)
}

fn imported(mut facts: Facts) -> Dump {
    facts.gaps.push(Gap::new("commands and resources", "only a dump from `vkfault capture` has them"));
    Dump::from_facts(facts)
}

/// The header has no magic number, but its size, version and vendor are all small numbers.
fn has_vendor_header(bytes: &[u8]) -> bool {
    let [size, version, vendor, ..] = bytes.as_chunks().0 else { return false };
    let [size, version, vendor] = [size, version, vendor].map(|word| u32::from_le_bytes(*word));
    (VENDOR_HEADER_SIZE as u32..=0xffff).contains(&size)
        && (1..=8).contains(&version)
        && (0x1000..=0x1_00ff).contains(&vendor)
}

/// Reads until `bytes` is longer than `size`, or the input ends.
fn read_beyond(input: impl Read, bytes: &mut Vec<u8>, size: u64) -> io::Result<usize> {
    input.take((size + 1).saturating_sub(bytes.len() as u64)).read_to_end(bytes)
}

fn too_large(what: &str, limit: u64) -> io::Error {
    let size = if limit >> 30 > 0 { format!("{} GiB", limit >> 30) } else { format!("{} MiB", limit >> 20) };
    io::Error::new(io::ErrorKind::FileTooLarge, format!("{what} may have {size} at most"))
}
