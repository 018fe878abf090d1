//! The encoding of a recording: 32-bit words, which are a [`Summary`] and then records.
//!
//! The journal's log of recordings holds them in pieces.

use super::descriptors::Entry;
use crate::format::model::{Command, LayoutId, RecordingId};
use crate::vulkan::generated::commands::COMMANDS;

pub const PIECE_WORDS: usize = 2 << 10;
pub const SUMMARY_WORDS: usize = 10;
/// The most words after a record's head.
pub const LONGEST_RECORD: usize = 400;

/// Its top byte is 0, unlike that of any other record.
pub fn piece_key(recording: RecordingId, index: usize) -> u64 {
    u64::from(recording.0) << 24 | index as u64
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
    /// A slot, and an [`Entry`] for it and for each one after it.
    Descriptors,
    /// A [`SetRecord`] and dynamic offsets. The head's value is a [`Contents`](super::descriptors::Contents).
    BindSet,
    /// The number of an action, and the id of the call stack that it and the later ones were recorded from.
    Stack,
    /// A call whose marker is only at the bottom of the pipe.
    BottomMarkedCall,
}

impl Tag {
    pub fn is_call(self) -> bool {
        matches!(self, Self::Call | Self::MarkedCall | Self::BottomMarkedCall)
    }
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
            Descriptors,
            BindSet,
            Stack,
            BottomMarkedCall,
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

/// Ends at a record that is cut short or makes no sense.
pub fn records(mut words: &[u32]) -> impl Iterator<Item = (Head, &[u32])> {
    std::iter::from_fn(move || {
        let head = Head::decode(*words.first()?)?;
        let body;
        (body, words) = words[1..].split_at_checked(head.length)?;
        Some((head, body))
    })
}

pub fn call(head: Head, body: &[u32]) -> Option<Command> {
    let info = COMMANDS.get(usize::from(head.value))?;
    let mut words = body.iter();
    let mut argument = |&wide: &bool| Some(join(*words.next()?, if wide { *words.next()? } else { 0 }));
    let arguments = info.wide_arguments.iter().map(&mut argument).collect::<Option<_>>()?;
    let detail = |&[parameter, low, high]: &[u32; 3]| {
        ((parameter as usize) < info.parameters.len()).then_some((parameter as u16, join(low, high)))
    };
    let details = words.as_slice().as_chunks().0.iter().map(detail).collect::<Option<_>>()?;
    Some(Command::Call { command_type: head.value, marked: head.tag != Tag::Call, arguments, details })
}

/// The descriptors of a record, each with its slot.
pub fn entries(body: &[u32]) -> impl Iterator<Item = (u32, Entry)> {
    let (&first, words) = body.split_first().unwrap_or((&0, &[]));
    let entry = |words: &[u32; Entry::WORDS]| {
        Entry::from_array(std::array::from_fn(|at| join(words[2 * at], words[2 * at + 1])))
    };
    (first..=u32::MAX).zip(words.as_chunks().0.iter().map(entry))
}

#[derive(Clone, Copy)]
pub struct SetRecord {
    pub bind_point: i32,
    pub number: u32,
    pub layout: LayoutId,
    pub set_layout: LayoutId,
    pub key: u64,
}

impl SetRecord {
    #[inline(always)]
    pub fn encode(self) -> [u32; 8] {
        let [[a, b], [c, d], [e, f]] = [self.layout.0, self.set_layout.0, self.key].map(split);
        [self.bind_point as u32, self.number, a, b, c, d, e, f]
    }

    /// Also gives the words that follow.
    pub fn decode(body: &[u32]) -> Option<(Self, &[u32])> {
        let (&[bind_point, number, a, b, c, d, e, f], rest) = body.split_first_chunk()?;
        let (layout, set_layout) = (LayoutId(join(a, b)), LayoutId(join(c, d)));
        Some((Self { bind_point: bind_point as i32, number, layout, set_layout, key: join(e, f) }, rest))
    }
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

/// The top and the bottom marker, from those two words. Some markers are written only at the bottom, and what the GPU
/// has passed it has reached. Runs that share their markers write both each time, and may leave the top behind.
pub fn buffer_markers(top: u32, bottom: u32, is_shared: bool) -> (u32, u32) {
    (if is_shared { top } else { top.max(bottom) }, bottom)
}
