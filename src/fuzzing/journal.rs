//! Lays a fuzzer's input out as a journal.

use crate::journal::layout::{Layout, SEGMENT, SMALLEST};
use crate::journal::log::{SEGMENT_HEADER, checksum};

/// The first byte of each part says what the rest is:
///
/// - `H`, the header; `M`, the markers;
/// - `F`, `W`, `O` or `R`, a key and a value for the log of facts, work, objects or recordings, which get their
///   checksum here;
/// - `f`, `w`, `o` or `r`, bytes for that log as they are;
/// - `S`, the sequence number of the logs' segment, for the records that follow.
pub fn build(input: &[u8]) -> Vec<u8> {
    let layout = Layout::of(SMALLEST).expect("it is a journal's size");
    let mut file = vec![0; SMALLEST as usize];
    let mut put = |start: usize, room: usize, bytes: &[u8]| {
        let length = bytes.len().min(room);
        file[start..start + length].copy_from_slice(&bytes[..length]);
    };
    let mut logs = [layout.facts, layout.work, layout.objects, layout.recordings]
        .map(|region| (region.start, Vec::new()));
    let mut sequence = 1;
    for (&kind, bytes) in super::parts(input).filter_map(<[u8]>::split_first) {
        let log =
            b"FWOR".iter().position(|&log| log == kind.to_ascii_uppercase()).map(|log| &mut logs[log].1);
        match (kind, log) {
            (b'H', _) => put(0, SEGMENT, bytes),
            (b'M', _) => put(layout.markers.start, layout.markers.len(), bytes),
            (b'S', _) => sequence = bytes.first().copied().map_or(0, u64::from),
            (b'A'..=b'Z', Some(log)) => {
                let Some((&key, value)) = bytes.split_first_chunk() else { continue };
                let sum = checksum(sequence, u64::from_le_bytes(key), value);
                log.extend([&(value.len() as u32).to_le_bytes(), &sum.to_le_bytes(), bytes].concat());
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
