//! The encoding of a log: a ring of segments that holds keyed records, of which the latest counts.
//!
//! A segment starts with a 64-bit sequence number, 0 if it is unused. A record is a 32-bit length, a
//! checksum, a 64-bit key and the encoded value. The checksum covers the sequence number, so records
//! left from the ring's last lap are as invalid as torn ones.

use crate::format::model::{Checkpoint, Device, Fault, Gap, HostCall, Loss, Object, Probe, Submission};
use serde::{Serialize, de::DeserializeOwned};

pub const SEGMENT_HEADER: usize = 8;
pub const RECORD_HEADER: usize = 16;

/// What a log can hold. The kind is the top byte of the key.
pub trait Logged: Serialize + DeserializeOwned {
    const KIND: u8;

    fn key(id: u64) -> u64 {
        u64::from(Self::KIND) << 56 | id & ((1 << 56) - 1)
    }
}

macro_rules! kinds {
    ($($type:ty = $kind:literal),*) => { $(impl Logged for $type { const KIND: u8 = $kind; })* };
}

kinds!(
    Device = 1,
    Loss = 2,
    Fault = 3,
    Gap = 4,
    Checkpoint = 5,
    Submission = 6,
    HostCall = 7,
    Probe = 8,
    Object = 9
);

/// Written before a risky call and replaced after it: a gap only if the call never returned.
#[derive(Serialize, serde::Deserialize)]
pub struct Risk(pub Option<Gap>);

kinds!(Risk = 10, super::session::Greeting = 11);

/// `record` is the key and the value.
pub fn checksum(sequence: u64, record: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new_with_initial(sequence as u32);
    hasher.update(record);
    hasher.finalize()
}
