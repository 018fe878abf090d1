//! A log that was compressed with gzip or zstd.

use super::log;
use crate::format::model::Facts;
use std::cell::Cell;
use std::io::{self, ErrorKind, Read};

const GZIP: &[u8] = b"\x1f\x8b";
const ZSTD: &[u8] = b"\x28\xb5\x2f\xfd";
const MOST_BYTES: u64 = 2 << 30;
/// Beyond this size, a file may expand only [`MOST_GROWTH`] times. Even one line, repeated, grows less under gzip.
const ANY_GROWTH_UP_TO: u64 = 128 << 20;
const MOST_GROWTH: u64 = 500;
/// 64 MiB, which is what zstd's levels up to 21 need.
const LARGEST_WINDOW_LOG: u32 = 26;

pub fn recognises(start: &[u8]) -> bool {
    start.starts_with(GZIP) || start.starts_with(ZSTD)
}

/// `None` if it holds no log.
pub fn read(start: &[u8], rest: &mut dyn Read) -> io::Result<Option<Facts>> {
    let packed_size = Cell::new(0);
    let packed = Counted { input: start.chain(rest), size: &packed_size };
    let input: Box<dyn Read> = if start.starts_with(GZIP) {
        Box::new(flate2::read::MultiGzDecoder::new(packed))
    } else {
        let mut decoder = zstd::Decoder::new(packed)?;
        decoder.window_log_max(LARGEST_WINDOW_LOG)?;
        Box::new(decoder)
    };
    let mut input = Unpacked { input, size: 0, packed_size: &packed_size, failure: None };
    let mut start = Vec::new();
    // The failure comes again after the bytes that were read.
    let outcome = input.by_ref().take(log::SAMPLE).read_to_end(&mut start);
    match log::recognises(&start) {
        true => log::read(&start, &mut input),
        false if start.is_empty() => outcome.map(|_| None),
        false => Ok(None),
    }
}

struct Counted<'a, R> {
    input: R,
    size: &'a Cell<u64>,
}

impl<R: Read> Read for Counted<'_, R> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        self.input.read(bytes).inspect(|&length| self.size.set(self.size.get() + length as u64))
    }
}

struct Unpacked<'a> {
    input: Box<dyn Read + 'a>,
    size: u64,
    packed_size: &'a Cell<u64>,
    failure: Option<String>,
}

impl Read for Unpacked<'_> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        if self.size > (MOST_GROWTH * self.packed_size.get()).clamp(ANY_GROWTH_UP_TO, MOST_BYTES) {
            let why = format!(
                "a compressed log may expand to {} GiB at most, and beyond {} MiB to {MOST_GROWTH} times its size. If you \
                 trust it, unpack it first",
                MOST_BYTES >> 30,
                ANY_GROWTH_UP_TO >> 20,
            );
            return Err(io::Error::new(ErrorKind::FileTooLarge, why));
        }
        if self.failure.is_none() {
            match self.input.read(bytes) {
                Ok(length) => {
                    self.size += length as u64;
                    return Ok(length);
                }
                Err(error) if error.raw_os_error().is_some() => return Err(error),
                Err(error) => self.failure = Some(format!("it cannot be unpacked to its end ({error})")),
            }
        }
        Err(io::Error::new(ErrorKind::InvalidData, self.failure.clone().unwrap_or_default()))
    }
}
