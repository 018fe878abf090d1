//! Where things are in a journal. Everything follows from the file's size.

use std::ops::Range;

/// Changes with anything that changes a journal's bytes, the command table included.
pub const MAGIC: u64 = u64::from_le_bytes(*b"vkfjrnl\x02");

pub const SMALLEST: u64 = 2 << 20;
pub const LARGEST: u64 = 4 << 30;

/// Every region starts at a multiple of this, which also satisfies drivers that import host memory.
pub const SEGMENT: usize = 64 << 10;
/// Markers are handed out in blocks of this many 32-bit words: one cache line.
pub const BLOCK_WORDS: usize = 16;

/// The 64-bit words at the start of the file.
#[derive(Clone, Copy)]
pub enum Field {
    Magic,
    /// A [`DeviceState`].
    State,
    /// Not 0 once the process has begun an orderly exit.
    Exiting,
    /// Not 0 if the GPU writes its markers straight into the journal.
    MarkersImported,
    /// When the layer last copied the markers of pending work into the work log.
    MarkersRead,
    /// The id of a submission that stood still and has not completed since, or 0.
    StalledSubmission,
    /// For how many nanoseconds it has been standing still.
    StalledFor,
    /// How many faults that deserve a dump have come without a loss.
    RecoveredFaults,
}

impl From<Field> for usize {
    fn from(field: Field) -> Self {
        field as Self
    }
}

pub const FIELD_COUNT: usize = Field::RecoveredFaults as usize + 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DeviceState {
    Starting,
    Live,
    /// The device is lost, all that the layer knew is saved, and it is asking the driver.
    Asking,
    /// The device is lost, and the journal will not change again.
    Lost,
    /// The device was destroyed without a loss.
    Closed,
}

impl DeviceState {
    pub fn from_field(value: u64) -> Option<Self> {
        [Self::Starting, Self::Live, Self::Asking, Self::Lost, Self::Closed]
            .into_iter()
            .find(|&state| state as u64 == value)
    }
}

/// Byte ranges in the file. Each log has its own, so that a flood of one kind of record cannot push
/// out another.
#[derive(Clone, Debug)]
pub struct Layout {
    pub markers: Range<usize>,
    /// The device, its faults and its loss.
    pub facts: Range<usize>,
    /// Submissions, host calls and probes.
    pub work: Range<usize>,
    pub objects: Range<usize>,
    /// The commands of submitted command buffers.
    pub recordings: Range<usize>,
}

impl Layout {
    pub fn of(size: u64) -> Option<Self> {
        if !(SMALLEST..=LARGEST).contains(&size) {
            return None;
        }
        let segments = usize::try_from(size).ok()? / SEGMENT;
        let mut end = SEGMENT;
        let mut take = |count: usize| {
            let start = end;
            end += count * SEGMENT;
            start..end
        };
        let markers = take((segments / 32).min(256));
        let facts = take((segments / 64).clamp(4, 16));
        let work = take((segments / 16).max(4));
        let objects = take(segments * 5 / 16);
        Some(Self { markers, facts, work, objects, recordings: end..segments * SEGMENT })
    }
}
