//! Where the code lies in the address range that a driver reports.
//!
//! Vulkan does not say, so the range's size has to. AMD's PAL copies every loadable section, in the
//! file's order and at its alignment, and pads the end for the instruction prefetcher. A loader may also
//! copy the code alone, or map a linked file at its addresses.

use super::file::{File, Section};
use std::ops::{Range, RangeInclusive};

/// A cache line's rounding and the prefetcher's reach come to less than this.
const MAX_PADDING: u64 = 512;

/// One way to load a code object.
pub struct Layout {
    /// Where each section of code lands.
    code: Vec<Range<u64>>,
    size: u64,
}

/// Bytes of the section of code with that index.
type Span = (usize, Range<u64>);

impl Layout {
    pub fn candidates(file: &File) -> Vec<Self> {
        let loadable = || file.sections.iter().filter(|section| section.header.is_alloc());
        let mut layouts =
            vec![Self::new(loadable(), Section::aligned), Self::new(file.code(), Section::aligned)];
        if !file.relocatable {
            layouts.push(Self::new(loadable(), |section, _| section.address));
        }
        layouts
    }

    /// `place` gives a section's start from the size so far.
    fn new<'a>(
        sections: impl Iterator<Item = &'a Section<'a>>,
        place: impl Fn(&Section<'a>, u64) -> u64,
    ) -> Self {
        let mut layout = Self { code: Vec::new(), size: 0 };
        for section in sections {
            let start = place(section, layout.size);
            let end = start + section.header.sh_size;
            layout.size = layout.size.max(end);
            layout.code.extend(section.code_index.map(|_| start..end));
        }
        layout
    }

    fn spans(&self, offsets: &RangeInclusive<u64>) -> Vec<Span> {
        let overlap = |(index, code): (usize, &Range<u64>)| {
            let start = code.start.max(*offsets.start());
            let end = code.end.min(offsets.end().saturating_add(1));
            (start < end).then(|| (index, start - code.start..end - code.start))
        };
        self.code.iter().enumerate().filter_map(overlap).collect()
    }
}

/// The code at `offsets`, if every layout that explains `loaded_size` agrees on it.
pub fn locate(
    layouts: &[Layout],
    offsets: &RangeInclusive<u64>,
    loaded_size: u64,
) -> Result<Vec<Span>, String> {
    let padding = |layout: &Layout| loaded_size.checked_sub(layout.size);
    let allowed = if layouts.iter().any(|layout| layout.size == loaded_size) { 0 } else { MAX_PADDING };
    let fitting = layouts.iter().filter(|layout| padding(layout).is_some_and(|padding| padding <= allowed));
    let mut answers = fitting.map(|layout| layout.spans(offsets));
    let unknown = |why| {
        format!(
            "the pipeline's address range of {loaded_size} bytes {why}, so where the code lies in it is unknown"
        )
    };
    let first = answers.next().ok_or_else(|| unknown("is not the size of its code object"))?;
    if answers.any(|other| other != first) {
        return Err(unknown("fits several ways to load its code object"));
    }
    Ok(first)
}
