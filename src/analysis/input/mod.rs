//! Makes a dump of what other tools wrote: a vendor binary, a radv_dumps folder or a kernel log.

pub mod dump;
mod kernel_log;
mod radv_dumps;
#[cfg(test)]
mod tests;

pub use kernel_log::add as add_kernel_log;

pub use kernel_log::was_log_added;

use super::vendor::radv;
use crate::format::model::{Facts, Gap};
use crate::format::{self, Error};
use dump::Dump;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

const VENDOR_HEADER_SIZE: usize = 56;
const VENDOR_BINARY_LIMIT: u64 = 512 << 20;
const TEXT_LIMIT: u64 = 64 << 20;
const TEXT_START: usize = 4 << 20;
/// How a dump starts, and each of its sections. No text holds either.
const DUMP_MAGIC: &[u8] = b"\x89VKFAULT";
const SECTION_MAGIC: &[u8] = b"\x89SEC";

/// A file that is too large is refused unread.
pub fn file(path: &Path) -> Result<Dump, Error> {
    let file = File::open(path).map_err(Error::Io)?;
    let size = file.metadata().map_or(0, |about| about.len());
    stream(file, size)
}

/// Tells by its content what `input` is. It is known to have `least_size` bytes or more.
pub fn stream(mut input: impl Read, least_size: u64) -> Result<Dump, Error> {
    let mut bytes = Vec::new();
    read_up_to(&mut input, &mut bytes, VENDOR_HEADER_SIZE as u64)?;
    if bytes.starts_with(DUMP_MAGIC) {
        format::check_file_size(least_size)?;
        return Dump::read_native(bytes.chain(input));
    }
    if has_vendor_header(&bytes) || radv::is_report(&bytes) {
        if least_size > VENDOR_BINARY_LIMIT || !read_up_to(&mut input, &mut bytes, VENDOR_BINARY_LIMIT)? {
            return Err(too_large("a vendor binary", VENDOR_BINARY_LIMIT));
        }
        return Ok(imported(Facts { vendor_binary: bytes, ..Facts::default() }));
    }
    let is_whole = read_up_to(&mut input, &mut bytes, TEXT_LIMIT)?;
    // Decoding can triple the size, and for a refusal the start is enough.
    let text = if is_whole { &bytes } else { &bytes[..TEXT_START] };
    // A dump that has lost its start is still salvaged, and the dump's reader words every refusal.
    if !contains(&bytes, SECTION_MAGIC)
        && let Some(facts) = kernel_log::read(text)
    {
        return if is_whole { Ok(imported(facts)) } else { Err(too_large("a kernel log", TEXT_LIMIT)) };
    }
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

fn contains(bytes: &[u8], needle: &[u8]) -> bool {
    bytes.contains(&needle[0]) && bytes.windows(needle.len()).any(|window| window == needle)
}
