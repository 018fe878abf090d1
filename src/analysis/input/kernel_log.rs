//! A kernel log as people save or paste it.

use super::{TEXT_LIMIT, read_up_to, too_large};
use crate::analysis::vendor::kernel::lines::{MOST_LINES, Sieve};
use crate::format::Error;
use crate::format::model::{Facts, Gap, KernelLog, topic};
use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE};
use std::borrow::Cow;
use std::io::{self, Read};

const SOURCE: &str = "imported";
const TEXT_START: usize = 4 << 20;
/// How each section of a dump starts. No text holds it.
const SECTION_MAGIC: &[u8] = b"\x89SEC";

/// Whether some of the log came from the user, and not from the agent.
pub fn was_log_added(log: &KernelLog) -> bool {
    log.source.ends_with(SOURCE)
}

pub fn recognises(bytes: &[u8]) -> bool {
    // Decoding can triple the size, and for a refusal the start is enough.
    let text = if bytes.len() as u64 > TEXT_LIMIT { &bytes[..TEXT_START] } else { bytes };
    !contains(bytes, SECTION_MAGIC) && sift(text, |sieve| sieve.saw_kernel).saw_kernel
}

fn contains(bytes: &[u8], needle: &[u8]) -> bool {
    bytes.contains(&needle[0]) && bytes.windows(needle.len()).any(|window| window == needle)
}

/// Feeds lines to a sieve until it `has_enough`.
fn sift(bytes: &[u8], has_enough: fn(&Sieve) -> bool) -> Sieve {
    let text = Some(decode(bytes)).filter(|text| is_text(text)).unwrap_or_default();
    let mut sieve = Sieve::default();
    for line in text.split(['\n', '\r']).filter(|line| !line.is_empty()) {
        // A crash leaves a run of zeros in a log file.
        let line = line.trim_start_matches('\0');
        // Nothing shows that the log is of the same boot as a dump, so its times mean nothing here.
        if line.contains('\x1b') {
            sieve.push(None, &strip_ansi_escapes::strip_str(line.replace('\t', " ")));
        } else {
            sieve.push(None, line);
        }
        if has_enough(&sieve) {
            break;
        }
    }
    sieve
}

/// `None` if no line of `bytes` is a kernel's.
pub fn read(bytes: &[u8]) -> Option<Facts> {
    let sieve = sift(bytes, |_| false);
    let cut = sieve.dropped_oldest.then(|| {
        Gap::new(
            "the start of the kernel's log",
            format!("only the GPU drivers' last {MOST_LINES} lines are read"),
        )
    });
    sieve.saw_kernel.then(|| Facts {
        kernel_log: Some(KernelLog { source: SOURCE.into(), lines: sieve.finish(), core_dumps: Vec::new() }),
        gaps: cut.into_iter().collect(),
        ..Facts::default()
    })
}

/// A byte-order mark decides. Without one, UTF-16 shows by the zero in every other byte.
fn decode(bytes: &[u8]) -> Cow<'_, str> {
    let pairs = bytes[..bytes.len().min(512)].as_chunks::<2>().0;
    let is_mostly_zero = |half: usize| 2 * pairs.iter().filter(|pair| pair[half] == 0).count() > pairs.len();
    let encoding = match (is_mostly_zero(0), is_mostly_zero(1)) {
        (false, true) => UTF_16LE,
        (true, false) => UTF_16BE,
        _ => UTF_8,
    };
    encoding.decode(bytes).0
}

/// A large binary file, such as a compressed log, has something like a log's prefix in it by chance.
fn is_text(text: &str) -> bool {
    let start = text.chars().filter(|&c| c != '\0').take(4096);
    let is_odd = |c: &char| *c == char::REPLACEMENT_CHARACTER || (c.is_control() && !c.is_whitespace());
    4 * start.clone().filter(is_odd).count() < start.count()
}

/// Adds the log in `input` to whatever the agent had collected.
pub fn add(facts: &mut Facts, input: impl Read) -> Result<(), Error> {
    let mut bytes = Vec::new();
    if !read_up_to(input, &mut bytes, TEXT_LIMIT)? {
        return Err(too_large("a kernel log", TEXT_LIMIT));
    } else if bytes.is_empty() {
        return Err(Error::Empty);
    }
    let Some(Facts { kernel_log: Some(added), gaps, .. }) = read(&bytes) else {
        let why = "it is not a kernel log; save one with `sudo dmesg` or `journalctl -k`";
        return Err(Error::Io(io::Error::new(io::ErrorKind::InvalidData, why)));
    };
    facts.gaps.retain(|gap| gap.what != topic::KERNEL_LOG);
    facts.gaps.extend(gaps);
    match &mut facts.kernel_log {
        Some(log) => {
            log.source += &format!(" and {SOURCE}");
            log.lines.extend(added.lines);
        }
        None => facts.kernel_log = Some(added),
    }
    Ok(())
}
