//! The one place that names bincode. formats/vkfault.md spells out the encoding.

use serde::Serialize;
use serde::de::{DeserializeOwned, DeserializeSeed};

/// The most that one value may claim while it is decoded, so that a forged length allocates little.
const DECODE_LIMIT: usize = 256 << 20;

pub use bincode::error::DecodeError;

/// Appends the encoding of `value` to `bytes`.
pub fn encode<T: Serialize + ?Sized>(value: &T, bytes: &mut Vec<u8>) {
    bincode::serde::encode_into_std_write(value, bytes, bincode::config::standard())
        .expect("the model has no type that bincode refuses, and a Vec takes every write");
}

/// Decodes a value from the start of `bytes`, and says how many it took.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<(T, usize), DecodeError> {
    bincode::serde::decode_from_slice(bytes, bincode::config::standard().with_limit::<DECODE_LIMIT>())
}

/// As [`decode`], for a seed that keeps its own account of memory.
pub fn decode_seed<'de, S: DeserializeSeed<'de>>(
    seed: S,
    bytes: &'de [u8],
) -> Result<(S::Value, usize), DecodeError> {
    bincode::serde::seed_decode_from_slice(seed, bytes, bincode::config::standard())
}
