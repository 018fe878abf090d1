//! The encoding of a recording: 32-bit words, which are a [`Summary`] and then records.
//!
//! The journal's log of recordings holds them in pieces.

use crate::format::model::RecordingId;

pub const PIECE_WORDS: usize = 2 << 10;
pub const SUMMARY_WORDS: usize = 10;
/// The most words after a record's head.
pub const LONGEST_RECORD: usize = 400;

pub fn piece_key(recording: RecordingId, index: usize) -> u64 {
    u64::from(recording.0) << 32 | index as u64
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tag {
    /// The scalar arguments, then three words for each detail: its parameter and its value.
    /// The head's value is the command's id.
    Call = 1,
    MarkedCall,
    /// Recording ids.
    Execute,
    /// Text. The head's value is its length in bytes.
    BeginLabel,
    EndLabel,
    InsertLabel,
    /// A bind point and a handle.
    BindPipeline,
    /// A stage and a handle.
    BindShader,
    /// An offset and bytes. The head's value is their number.
    PushConstants,
    /// The index of a marker block that this recording writes to.
    MarkerBlock,
}

/// A record's first word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Head {
    pub tag: Tag,
    /// The number of words that follow.
    pub length: usize,
    pub value: u16,
}

impl Head {
    #[inline(always)]
    pub fn encode(self) -> u32 {
        u32::from(self.value) << 16 | (self.length as u32) << 6 | self.tag as u32
    }

    pub fn decode(word: u32) -> Option<Self> {
        use Tag::*;
        let tags = [
            Call,
            MarkedCall,
            Execute,
            BeginLabel,
            EndLabel,
            InsertLabel,
            BindPipeline,
            BindShader,
            PushConstants,
            MarkerBlock,
        ];
        let tag = *tags.get((word as usize & 63).checked_sub(1)?)?;
        Some(Self { tag, length: word as usize >> 6 & 1023, value: (word >> 16) as u16 })
    }
}

#[inline(always)]
pub fn split(value: u64) -> [u32; 2] {
    [value as u32, (value >> 32) as u32]
}

pub fn join(low: u32, high: u32) -> u64 {
    u64::from(high) << 32 | u64::from(low)
}

/// Written when the recording ends.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Summary {
    pub command_buffer: u64,
    pub began: u64,
    pub ended: u64,
    pub secondary: bool,
    pub usage: u32,
    pub action_count: u32,
    pub last_marker: u32,
}

impl Summary {
    pub fn encode(&self) -> [u32; SUMMARY_WORDS] {
        let ([a, b], [c, d], [e, f]) = (split(self.command_buffer), split(self.began), split(self.ended));
        [a, b, c, d, e, f, self.secondary.into(), self.usage, self.action_count, self.last_marker]
    }

    pub fn decode(words: &[u32; SUMMARY_WORDS]) -> Self {
        let [a, b, c, d, e, f, secondary, usage, action_count, last_marker] = *words;
        Self {
            command_buffer: join(a, b),
            began: join(c, d),
            ended: join(e, f),
            secondary: secondary != 0,
            usage,
            action_count,
            last_marker,
        }
    }
}

/// With buffer markers, a recording's first block holds its top marker and its bottom marker here.
/// With transfer markers, each marker has a word of its own, and the highest one written is the top.
pub const TOP_WORD: usize = 0;
pub const BOTTOM_WORD: usize = 1;
