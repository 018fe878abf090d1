//! Reads any input into a [`Dump`]: vkfault's own file, a format in [`IMPORTERS`], or a radv_dumps folder.

#[cfg_attr(not(feature = "cli"), allow(dead_code))]
pub mod dump;
mod kernel_log;
mod radv_dumps;
#[cfg(test)]
mod tests;

pub use kernel_log::{add as add_kernel_log, was_log_added};

use super::vendor::radv;
use crate::format::model::{Facts, Gap};
use crate::format::{self, Error};
use dump::Dump;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

const VENDOR_HEADER_SIZE: u64 = 56;
const TEXT_LIMIT: u64 = 64 << 20;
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
    read: fn(Vec<u8>) -> Facts,
}

/// The first that recognises an input reads it.
const IMPORTERS: [Importer; 2] = [
    Importer {
        name: "a vendor binary",
        sample: VENDOR_HEADER_SIZE,
        limit: 512 << 20,
        recognises: |start| has_vendor_header(start) || radv::is_report(start),
        read: |vendor_binary| Facts { vendor_binary, ..Facts::default() },
    },
    Importer {
        name: "a kernel log",
        sample: TEXT_LIMIT,
        limit: TEXT_LIMIT,
        recognises: kernel_log::recognises,
        read: |text| kernel_log::read(&text).unwrap_or_default(),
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
    let mut bytes = Vec::new();
    let mut is_whole = read_up_to(&mut input, &mut bytes, DUMP_MAGIC.len() as u64)?;
    if bytes.starts_with(DUMP_MAGIC) {
        format::check_file_size(least_size)?;
        return Dump::read_native(bytes.chain(input));
    }
    for Importer { name, sample, limit, recognises, read } in IMPORTERS {
        is_whole = is_whole || read_up_to(&mut input, &mut bytes, sample)?;
        if recognises(&bytes) {
            let fits = least_size <= limit && (is_whole || read_up_to(&mut input, &mut bytes, limit)?);
            return if fits { Ok(imported(read(bytes))) } else { Err(too_large(name, limit)) };
        }
    }
    // A dump that has lost its start is still salvaged, and the dump's reader words every refusal.
    Dump::read_native(bytes.chain(input))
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

/// Reads until `bytes` is longer than `limit`, and tells whether the input ended first.
fn read_up_to(input: impl Read, bytes: &mut Vec<u8>, limit: u64) -> Result<bool, Error> {
    input.take((limit + 1).saturating_sub(bytes.len() as u64)).read_to_end(bytes).map_err(Error::Io)?;
    Ok(bytes.len() as u64 <= limit)
}

fn too_large(what: &str, limit: u64) -> Error {
    Error::Io(io::Error::new(
        io::ErrorKind::FileTooLarge,
        format!("{what} may have {} MiB at most", limit >> 20),
    ))
}
