//! Lays a fuzzer's input out as a journal.

use crate::journal::layout::{CHUNK, Layout, SEGMENT, SMALLEST};
use crate::journal::log::{SEGMENT_HEADER, checksum};

/// The first byte of each part says what the rest is:
///
/// - `H`, the header; `M`, the markers; `C`, the next chunk of a recording;
/// - `F`, `W` or `O`, a key and a value for the log of facts, work or objects, which get their checksum here;
/// - `f`, `w` or `o`, bytes for that log as they are;
/// - `S`, the sequence number of the logs' segment, for the records that follow.
pub fn build(input: &[u8]) -> Vec<u8> {
    let layout = Layout::of(SMALLEST).expect("it is a journal's size");
    let mut file = vec![0; SMALLEST as usize];
    let mut put = |start: usize, room: usize, bytes: &[u8]| {
        let length = bytes.len().min(room);
        file[start..start + length].copy_from_slice(&bytes[..length]);
    };
    let mut chunks = layout.chunks.step_by(CHUNK);
    let mut logs = [layout.facts, layout.work, layout.objects].map(|region| (region.start, Vec::new()));
    let mut sequence = 1;
    for (&kind, bytes) in super::parts(input).filter_map(<[u8]>::split_first) {
        let log = b"FWO".iter().position(|&log| log == kind.to_ascii_uppercase()).map(|log| &mut logs[log].1);
        match (kind, log) {
            (b'H', _) => put(0, SEGMENT, bytes),
            (b'M', _) => put(layout.markers.start, layout.markers.len(), bytes),
            (b'C', _) => chunks.next().into_iter().for_each(|start| put(start, CHUNK, bytes)),
            (b'S', _) => sequence = bytes.first().copied().map_or(0, u64::from),
            (b'A'..=b'Z', Some(log)) => {
                let length = bytes.len().saturating_sub(size_of::<u64>()) as u32;
                log.extend([&length.to_le_bytes(), &checksum(sequence, bytes).to_le_bytes(), bytes].concat());
            }
            (_, Some(log)) => log.extend(bytes),
            (_, None) => {}
        }
    }
    for (start, records) in logs {
        put(start, SEGMENT_HEADER, &sequence.to_le_bytes());
        put(start + SEGMENT_HEADER, SEGMENT - SEGMENT_HEADER, &records);
    }
    file
}
