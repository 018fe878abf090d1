//! Tells a text format which lists are strings of bytes, so that it can print them compactly. A dump's own
//! encoding is the same with and without this.

use serde::{Serialize, Serializer};

pub struct Bytes<'a, T>(pub &'a T);

impl<T: AsRef<[u8]> + Serialize> Serialize for Bytes<'_, T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match serializer.is_human_readable() {
            true => serializer.serialize_bytes(self.0.as_ref()),
            false => self.0.serialize(serializer),
        }
    }
}

pub fn plain<S: Serializer>(bytes: &(impl AsRef<[u8]> + Serialize), to: S) -> Result<S::Ok, S::Error> {
    Bytes(bytes).serialize(to)
}

pub fn numbered<S: Serializer>(list: &[(u32, Vec<u8>)], to: S) -> Result<S::Ok, S::Error> {
    to.collect_seq(list.iter().map(|(number, bytes)| (number, Bytes(bytes))))
}
