//! What a file may cost its reader. formats/vkfault.md states the same figures.

use super::Error;

/// The most that a section may expand to, as a multiple of its length in the file.
pub const EXPANSION: u64 = 256;
/// The most memory that a section may decode to, as a multiple of its length in the file. The writer
/// stays within [`EXPANSION`] here too, so that its files stay readable if the model's structs grow.
pub const MEMORY_EXPANSION: u64 = 4 * EXPANSION;
/// What sections take beyond this multiple of their length comes out of [`SPARE`]. So a file costs its reader
/// in proportion to its size, however it is padded, and losing one section never costs another its room.
pub const SUSTAINED_EXPANSION: u64 = 64;
pub const SPARE: u64 = 32 << 20;
/// The most memory for each type of section that a report repeats in full.
pub const QUOTED_MEMORY: u64 = 8 << 20;
/// The most section types that a file may have and the reader not know.
pub const UNKNOWN_TYPES: usize = 256;

/// Amounts that add up over a file.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cost {
    pub file_bytes: u64,
    pub expanded_bytes: u64,
    pub memory: u64,
    pub sections: u64,
}

impl Cost {
    /// Takes `cost` from this allowance, if all of it fits.
    pub fn spend(&mut self, cost: Cost) -> Option<()> {
        *self = Cost {
            file_bytes: self.file_bytes.checked_sub(cost.file_bytes)?,
            expanded_bytes: self.expanded_bytes.checked_sub(cost.expanded_bytes)?,
            memory: self.memory.checked_sub(cost.memory)?,
            sections: self.sections.checked_sub(cost.sections)?,
        };
        Some(())
    }

    pub fn quarters(self, count: u64) -> Self {
        Self {
            file_bytes: self.file_bytes / 4 * count,
            expanded_bytes: self.expanded_bytes / 4 * count,
            memory: self.memory / 4 * count,
            sections: self.sections / 4 * count,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub total: Cost,
    /// The most that one section's body may be, stored or expanded.
    pub section_bytes: u64,
    /// The expanded size at which the writer starts another section: what one damaged byte costs.
    pub split_at: usize,
}

impl Limits {
    pub const STANDARD: Self = Self {
        total: Cost { file_bytes: 1 << 30, expanded_bytes: 1 << 30, memory: 1 << 30, sections: 1 << 16 },
        section_bytes: 64 << 20,
        split_at: 256 << 10,
    };

    pub fn check_file_size(&self, size: u64) -> Result<(), Error> {
        check(size, self.total.file_bytes, "bytes in a file", self.total.file_bytes)
    }

    /// The largest record that the writer stores, leaving room for one that compression makes longer.
    pub fn record_bytes(&self) -> usize {
        (self.section_bytes / 4 * 3) as usize
    }
}

pub fn check_file_size(size: u64) -> Result<(), Error> {
    Limits::STANDARD.check_file_size(size)
}

/// Refuses the file if `amount` is more than `limit`.
pub fn check(amount: u64, limit: u64, what: &'static str, offset: u64) -> Result<(), Error> {
    if amount > limit { Err(Error::OverLimit { what, limit, offset }) } else { Ok(()) }
}
