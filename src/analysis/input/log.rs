//! A log or a crash file, as people save or paste it. It may have gigabytes, so it is read as a stream.

use crate::analysis::vendor::logs::{MOST_LINES, Sieve, Sifted};
use crate::format::Error;
use crate::format::model::{Facts, Gap, KernelLog, topic};
use crate::report::units::count;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use std::io::{self, BufRead, BufReader, ErrorKind, Read};

/// How much of its start tells a log from other files.
pub const SAMPLE: u64 = 4 << 20;
const SOURCE: &str = "imported";
/// How each section of a dump starts. No text holds it.
const SECTION_MAGIC: &[u8] = b"\x89SEC";
/// The rest of a longer line is passed over.
const LONGEST_LINE: usize = 4 << 20;
/// An input with a longer line is no log, and may never end.
const LONGEST_PASSED_OVER: u64 = 256 << 20;

/// Whether some of the log came from the user, and not from the agent.
pub fn was_log_added(log: &KernelLog) -> bool {
    log.source.ends_with(SOURCE)
}

/// Whether it is text. A log's only telling line may be its last, so [`read`] decides the rest.
pub fn recognises(start: &[u8]) -> bool {
    // A crash leaves a run of zeros in a log file.
    let zeros = start.iter().take_while(|&&byte| byte == 0).count() & !1;
    let text = encoding(start).decode(&start[zeros..start.len().min(zeros + 8192)]).0;
    let characters = text.chars().filter(|&c| c != '\0');
    let is_odd = |c: &char| *c == char::REPLACEMENT_CHARACTER || (c.is_control() && !c.is_whitespace());
    4 * characters.clone().filter(is_odd).count() < characters.count()
        && memchr::memmem::find(start, SECTION_MAGIC).is_none()
}

/// A byte-order mark decides. Without one, UTF-16 shows by the zero in every other byte.
fn encoding(start: &[u8]) -> &'static Encoding {
    let pairs = start[..start.len().min(512)].as_chunks::<2>().0;
    let is_mostly_zero = |half: usize| 2 * pairs.iter().filter(|pair| pair[half] == 0).count() > pairs.len();
    match (Encoding::for_bom(start), is_mostly_zero(0), is_mostly_zero(1)) {
        (Some((marked, _)), ..) => marked,
        (None, false, true) => UTF_16LE,
        (None, true, false) => UTF_16BE,
        _ => UTF_8,
    }
}

/// `None` if no line is a log's.
pub fn read(start: &[u8], rest: &mut dyn Read) -> io::Result<Option<Facts>> {
    let (mut sieve, bytes) = (Sieve::default(), start.chain(rest));
    let outcome = match encoding(start) {
        plain if plain == UTF_8 => sift(bytes, &mut sieve),
        wide => sift(DecodeReaderBytesBuilder::new().encoding(Some(wide)).build(bytes), &mut sieve),
    };
    let Sifted { lines, is_log, dropped_faults, cut_lines } = sieve.finish();
    let mut gaps = Vec::new();
    match outcome {
        // What came before the damage in a compressed file is still worth reading.
        Err(error) if error.kind() == ErrorKind::InvalidData && is_log => {
            gaps.push(Gap::new("the end of the log", error.to_string()));
        }
        outcome => outcome?,
    }
    if dropped_faults {
        let why = format!(
            "it has more than {MOST_LINES} lines about faults, so only the start and the end of its latest bursts are read"
        );
        gaps.push(Gap::new("part of the log", why));
    }
    if cut_lines > 0 {
        let why = format!(
            "a pager has cut {} short, so some values are left out. Save the log with `journalctl -k --no-pager > kernel.log`",
            count(cut_lines, "line")
        );
        gaps.push(Gap::new("the end of some lines", why));
    }
    let kernel_log = Some(KernelLog { source: SOURCE.into(), lines, core_dumps: Vec::new() });
    Ok(is_log.then(|| Facts { kernel_log, gaps, ..Facts::default() }))
}

fn sift(input: impl Read, sieve: &mut Sieve) -> io::Result<()> {
    let mut input = BufReader::with_capacity(256 << 10, input);
    // The start of a line that the last block left open, and how long it has become.
    let (mut open, mut length) = (Vec::new(), 0);
    let outcome = loop {
        let block = match input.fill_buf() {
            Ok([]) => break Ok(()),
            Ok(block) => block,
            Err(error) if error.kind() == ErrorKind::Interrupted => continue,
            Err(error) => break Err(error),
        };
        let mut start = 0;
        for end in memchr::memchr3_iter(b'\n', b'\r', 0, block) {
            let line = &block[start..end];
            if !open.is_empty() {
                append(&mut open, line);
                sieve.push(&open);
                open.clear();
            } else if !line.is_empty() {
                sieve.push(line);
            }
            (start, length) = (end + 1, 0);
        }
        append(&mut open, &block[start..]);
        length += (block.len() - start) as u64;
        if length > LONGEST_PASSED_OVER {
            return Err(super::too_large("a line of a log", LONGEST_PASSED_OVER));
        }
        let size = block.len();
        input.consume(size);
    };
    sieve.push(&open);
    outcome
}

fn append(line: &mut Vec<u8>, more: &[u8]) {
    line.extend(&more[..more.len().min(LONGEST_LINE - line.len())]);
}

/// Adds a log to whatever the agent had collected.
pub fn add(facts: &mut Facts, log: Option<Facts>) -> Result<(), Error> {
    let Some(Facts { kernel_log: Some(added), gaps, .. }) = log else {
        let why = "it is not a kernel log; save one with `sudo dmesg` or `journalctl -k`";
        return Err(Error::Io(io::Error::new(ErrorKind::InvalidData, why)));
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
