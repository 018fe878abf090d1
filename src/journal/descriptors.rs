//! The encoding of descriptors: in a recording, and in the pages of the sets that are too large or too changeable
//! for that.

use crate::format::model::{DescriptorType, LayoutBinding, LayoutId, ObjectType, SubmissionId, Time};
use serde::{Deserialize, Serialize};

/// A descriptor as the program wrote it. All zero is one that was never written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Entry {
    /// A handle, or an address if `offset` is [`Self::BY_ADDRESS`].
    pub target: u64,
    pub offset: u64,
    pub range: u64,
    /// The type plus one in the high half. The low half has the latest object id when it was written, which tells
    /// the objects apart that have had this handle.
    pub stamp: u64,
}

impl Entry {
    pub const WORDS: usize = 8;
    pub const BY_ADDRESS: u64 = u64::MAX;

    #[inline(always)]
    pub fn stamp(descriptor_type: DescriptorType, latest_object: u32) -> u64 {
        u64::from((descriptor_type.0 as u32).wrapping_add(1)) << 32 | u64::from(latest_object)
    }

    /// `None` if it was never written.
    pub fn descriptor_type(&self) -> Option<DescriptorType> {
        ((self.stamp >> 32) as u32).checked_sub(1).map(|raw| DescriptorType(raw as i32))
    }

    #[inline(always)]
    pub fn to_array(self) -> [u64; 4] {
        [self.target, self.offset, self.range, self.stamp]
    }

    #[inline(always)]
    pub fn to_words(self) -> [u32; Self::WORDS] {
        let [[a, b], [c, d], [e, f], [g, h]] = self.to_array().map(super::stream::split);
        [a, b, c, d, e, f, g, h]
    }

    #[inline(always)]
    pub fn from_array([target, offset, range, stamp]: [u64; 4]) -> Self {
        Self { target, offset, range, stamp }
    }
}

/// What a descriptor of this type names; `None` for a sampler, and for a type that this version does not know.
#[inline(always)]
pub fn target_type(descriptor_type: DescriptorType) -> Option<ObjectType> {
    use DescriptorType as Type;
    Some(match descriptor_type {
        Type::COMBINED_IMAGE_SAMPLER
        | Type::SAMPLED_IMAGE
        | Type::STORAGE_IMAGE
        | Type::INPUT_ATTACHMENT
        | Type::SAMPLE_WEIGHT_IMAGE
        | Type::BLOCK_MATCH_IMAGE => ObjectType::IMAGE_VIEW,
        Type::UNIFORM_TEXEL_BUFFER | Type::STORAGE_TEXEL_BUFFER => ObjectType::BUFFER_VIEW,
        Type::UNIFORM_BUFFER
        | Type::STORAGE_BUFFER
        | Type::UNIFORM_BUFFER_DYNAMIC
        | Type::STORAGE_BUFFER_DYNAMIC => ObjectType::BUFFER,
        Type::ACCELERATION_STRUCTURE => ObjectType::ACCELERATION_STRUCTURE,
        Type::ACCELERATION_STRUCTURE_NV => ObjectType::ACCELERATION_STRUCTURE_NV,
        _ => return None,
    })
}

/// A set's descriptors are numbered through all its bindings. This many of those *slots* belong to one binding.
pub fn slot_count(binding: &LayoutBinding) -> u32 {
    if binding.descriptor_type == DescriptorType::INLINE_UNIFORM_BLOCK { 0 } else { binding.count }
}

/// How a recording's `BindSet` record gives its set's contents.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Contents {
    Unknown,
    /// They are in the `Descriptors` records just before it. Its key is the set's handle.
    Given,
    /// They were given earlier in the recording, under the same key.
    AsBefore,
    /// The `Descriptors` records just before it were pushed.
    Pushed,
    /// They are in the pages that have its key.
    Table,
    /// They are in a descriptor buffer, and the key is their address.
    Buffer,
}

impl Contents {
    pub fn decode(value: u16) -> Option<Self> {
        use Contents::*;
        [Unknown, Given, AsBefore, Pushed, Table, Buffer].get(usize::from(value)).copied()
    }
}

pub const PAGE_SLOTS: usize = 64;

/// One version of [`PAGE_SLOTS`] descriptors of a table or a descriptor buffer.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Page {
    /// As in the `BindSet` record.
    pub key: u64,
    pub layout: LayoutId,
    pub first_slot: u32,
    /// A table's page holds from this submission on, until there is a later version.
    pub since: SubmissionId,
    /// `Some` for a descriptor buffer's page, which holds for that submission alone.
    pub read: Option<Time>,
    pub unknown: u32,
    /// For each entry, a byte with a bit for each field that differs from the last entry's, and those differences.
    /// Neighbours are much alike, so a million descriptors take a few megabytes.
    pub entries: Vec<u8>,
}

pub fn pack(entries: impl IntoIterator<Item = Entry>, bytes: &mut Vec<u8>) {
    let mut last = [0; 4];
    for fields in entries.into_iter().map(Entry::to_array) {
        let mask = bytes.len();
        bytes.push(0);
        for (index, (&now, before)) in
            fields.iter().zip(last).enumerate().filter(|(_, (now, before))| *now != before)
        {
            bytes[mask] |= 1 << index;
            let step = now.wrapping_sub(before) as i64;
            let mut rest = ((step << 1) ^ (step >> 63)) as u64;
            while rest >= 0x80 {
                bytes.push(rest as u8 | 0x80);
                rest >>= 7;
            }
            bytes.push(rest as u8);
        }
        last = fields;
    }
}

/// Ends early at bytes that make no sense.
pub fn unpack(bytes: &[u8]) -> impl Iterator<Item = Entry> {
    let (mut bytes, mut fields) = (bytes.iter().copied(), [0_u64; 4]);
    let entries = std::iter::from_fn(move || {
        let mask = bytes.next()?;
        for (_, field) in fields.iter_mut().enumerate().filter(|(index, _)| mask >> index & 1 != 0) {
            let mut step = 0;
            for shift in (0..64).step_by(7) {
                let byte = bytes.next()?;
                step |= u64::from(byte & 0x7f) << shift;
                if byte < 0x80 {
                    break;
                }
            }
            *field = field.wrapping_add(step >> 1 ^ (step & 1).wrapping_neg());
        }
        Some(Entry::from_array(fields))
    });
    entries.take(PAGE_SLOTS)
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn packed_entries_come_back(fields in prop::collection::vec(
            prop::array::uniform4(prop_oneof![Just(0), Just(u64::MAX), 0..300_u64, any::<u64>()]), 0..=PAGE_SLOTS)
        ) {
            let (entries, mut bytes) = (Vec::from_iter(fields.into_iter().map(Entry::from_array)), Vec::new());
            pack(entries.iter().copied(), &mut bytes);
            prop_assert_eq!(Vec::from_iter(unpack(&bytes)), entries);
        }
    }
}
