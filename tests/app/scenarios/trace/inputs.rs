//! The buffers and push constants that tests/shaders/words.glsl declares.

use ash::prelude::VkResult;

use crate::gpu::{Buffer, Device};

pub const WORDS: u32 = 4096;

pub struct Inputs<'a> {
    /// Noise that is the same in every run.
    table: Buffer<'a>,
    pub results: Buffer<'a>,
    pub spare: Buffer<'a>,
}

impl<'a> Inputs<'a> {
    pub fn new(device: &'a Device<'a>) -> VkResult<Self> {
        let noise = (1..=WORDS).flat_map(|index| {
            let value = index.wrapping_mul(0x9e37_79b1);
            ((value ^ value >> 15).wrapping_mul(0x85eb_ca77).rotate_left(13)).to_le_bytes()
        });
        let zeros = [0; WORDS as usize * 4];
        Ok(Self {
            table: Buffer::holding(device, "Table", &Vec::from_iter(noise))?,
            results: Buffer::holding(device, "Results", &zeros)?,
            spare: Buffer::holding(device, "Spare", &zeros)?,
        })
    }

    pub fn constants(&self, address: u64, mode: u32, victim: u32) -> Vec<u8> {
        let addresses = [self.table.address, self.results.address, self.spare.address, address];
        let numbers = [mode, victim].into_iter().flat_map(u32::to_le_bytes);
        addresses.into_iter().flat_map(u64::to_le_bytes).chain(numbers).collect()
    }
}
