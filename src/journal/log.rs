//! The encoding of a log: a ring of segments that holds keyed records, of which the latest counts.
//!
//! A segment starts with a 64-bit sequence number, 0 if it is unused. A record is a 32-bit length, a
//! checksum, a 64-bit key and the encoded value. The checksum covers the sequence number, so records
//! left from the ring's last lap are as invalid as torn ones.

use crate::format::model::*;
use serde::{Serialize, de::DeserializeOwned};
use std::borrow::Cow;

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

/// The most command buffers, and the most marker readings, in one record of a submission.
pub const PART_LENGTH: usize = 512;

/// A stretch of the lists of a submission that is too large for one record.
#[derive(Serialize, serde::Deserialize)]
pub struct Part {
    pub submission: SubmissionId,
    pub index: u32,
    pub total_recordings: u32,
    pub recordings: Vec<RecordingId>,
    pub markers: Vec<MarkerReading>,
}

impl Part {
    pub fn id(submission: SubmissionId, index: usize) -> u64 {
        submission.0 << 20 | index as u64
    }
}

kinds!(Risk = 10, super::session::Greeting = 11, Part = 12);
kinds!(SetLayout = 13, PipelineLayout = 14, ProgramLayout = 15, super::descriptors::Page = 16, HostData = 17);

kinds!(CallStack = 20, Module = 21);

/// How the layer writes an object. It starts with the object, so it decodes as one too.
#[derive(Serialize, serde::Deserialize)]
pub struct ObjectWithStacks<'a> {
    pub object: Cow<'a, Object>,
    pub created: StackId,
    pub destroyed: StackId,
}

impl Logged for ObjectWithStacks<'_> {
    const KIND: u8 = Object::KIND;
}

pub fn checksum(sequence: u64, key: u64, value: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new_with_initial(sequence as u32);
    hasher.update(&key.to_le_bytes());
    hasher.update(value);
    hasher.finalize()
}
