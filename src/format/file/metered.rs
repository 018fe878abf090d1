//! Decoding that counts the memory it takes.
//!
//! A limit on encoded bytes is not enough, since one byte can decode to a large struct. These wrappers sit
//! between the codec and the model, and charge for each list and string before it is allocated. They
//! need no code for each type. They refuse maps, and cannot see a `Box` of one value; the model has neither.

use crate::format::codec;
use serde::de::{self, DeserializeOwned, DeserializeSeed, Deserializer, EnumAccess, SeqAccess};
use serde::de::{VariantAccess, Visitor};
use std::cell::Cell;
use std::fmt;
use std::marker::PhantomData;

/// What an allocator adds to a small block.
const BLOCK_OVERHEAD: u64 = 24;

pub struct Meter {
    limit: u64,
    used: Cell<u64>,
}

impl Meter {
    pub fn new(limit: u64) -> Self {
        Self { limit, used: Cell::new(0) }
    }

    /// It includes the charge that passed the limit, if one did.
    pub fn used(&self) -> u64 {
        self.used.get()
    }

    /// Whether `bytes` more are within the limit.
    pub fn charge(&self, bytes: u64) -> bool {
        self.used.set(self.used().saturating_add(bytes));
        self.used() <= self.limit
    }

    /// Decodes one record from the start of `bytes`, and says how many it took.
    pub fn decode<T: DeserializeOwned>(&self, bytes: &[u8]) -> Option<(T, usize)> {
        self.charge(size_of::<T>() as u64).then_some(())?;
        codec::decode_seed(self.wrap(PhantomData::<T>), bytes).ok()
    }

    fn allocate<E: de::Error>(&self, count: usize, size: usize) -> Result<(), E> {
        let bytes = (count as u64).saturating_mul(size as u64);
        if bytes == 0 || self.charge(bytes.saturating_add(BLOCK_OVERHEAD)) {
            Ok(())
        } else {
            Err(E::custom("over the memory limit"))
        }
    }

    fn wrap<T>(&self, inner: T) -> Metered<'_, T> {
        Metered { inner, meter: self, unpaid_list: false }
    }
}

/// Any of serde's decoding roles, passing the meter on to whatever it hands out.
struct Metered<'m, T> {
    inner: T,
    meter: &'m Meter,
    /// It visits a list that has not been charged. Tuples and structs are visited as sequences too, but
    /// lie inside a value that has been.
    unpaid_list: bool,
}

impl<'de, S: DeserializeSeed<'de>> DeserializeSeed<'de> for Metered<'_, S> {
    type Value = S::Value;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<S::Value, D::Error> {
        self.inner.deserialize(self.meter.wrap(deserializer))
    }
}

macro_rules! forward_scalars {
    ($($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Self::Error> {
            self.inner.$method(visitor)
        }
    )*};
}

macro_rules! forward_metered {
    ($($method:ident($($name:ident: $type:ty),*))*) => {$(
        fn $method<V: Visitor<'de>>(self, $($name: $type,)* visitor: V) -> Result<V::Value, Self::Error> {
            self.inner.$method($($name,)* self.meter.wrap(visitor))
        }
    )*};
}

type Names = &'static [&'static str];

impl<'de, D: Deserializer<'de>> Deserializer<'de> for Metered<'_, D> {
    type Error = D::Error;

    forward_scalars! {
        deserialize_bool deserialize_char deserialize_unit deserialize_f32 deserialize_f64
        deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64 deserialize_i128
        deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 deserialize_u128
    }

    forward_metered! {
        deserialize_any() deserialize_ignored_any() deserialize_identifier() deserialize_map()
        deserialize_str() deserialize_bytes() deserialize_option()
        deserialize_unit_struct(name: &'static str)
        deserialize_newtype_struct(name: &'static str)
        deserialize_tuple(length: usize)
        deserialize_tuple_struct(name: &'static str, length: usize)
        deserialize_struct(name: &'static str, fields: Names)
        deserialize_enum(name: &'static str, variants: Names)
    }

    // The borrowing forms find the bytes before anything is allocated for them.
    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, D::Error> {
        self.deserialize_str(visitor)
    }

    fn deserialize_byte_buf<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, D::Error> {
        self.deserialize_bytes(visitor)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, D::Error> {
        self.inner.deserialize_seq(Metered { unpaid_list: true, ..self.meter.wrap(visitor) })
    }

    fn is_human_readable(&self) -> bool {
        self.inner.is_human_readable()
    }
}

impl<'de, V: Visitor<'de>> Visitor<'de> for Metered<'_, V> {
    type Value = V::Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.expecting(f)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<V::Value, E> {
        self.meter.allocate(text.len(), 1)?;
        self.inner.visit_str(text)
    }

    fn visit_bytes<E: de::Error>(self, bytes: &[u8]) -> Result<V::Value, E> {
        self.meter.allocate(bytes.len(), 1)?;
        self.inner.visit_bytes(bytes)
    }

    fn visit_unit<E: de::Error>(self) -> Result<V::Value, E> {
        self.inner.visit_unit()
    }

    fn visit_none<E: de::Error>(self) -> Result<V::Value, E> {
        self.inner.visit_none()
    }

    fn visit_some<D: Deserializer<'de>>(self, deserializer: D) -> Result<V::Value, D::Error> {
        self.inner.visit_some(self.meter.wrap(deserializer))
    }

    fn visit_newtype_struct<D: Deserializer<'de>>(self, deserializer: D) -> Result<V::Value, D::Error> {
        self.inner.visit_newtype_struct(self.meter.wrap(deserializer))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, elements: A) -> Result<V::Value, A::Error> {
        self.inner.visit_seq(Metered { unpaid_list: self.unpaid_list, ..self.meter.wrap(elements) })
    }

    fn visit_enum<A: EnumAccess<'de>>(self, value: A) -> Result<V::Value, A::Error> {
        self.inner.visit_enum(self.meter.wrap(value))
    }
}

impl<'de, A: SeqAccess<'de>> SeqAccess<'de> for Metered<'_, A> {
    type Error = A::Error;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, A::Error> {
        // The element's type is first known here. By now serde has reserved 1 MiB at most.
        if std::mem::take(&mut self.unpaid_list) {
            self.meter.allocate(self.inner.size_hint().unwrap_or(usize::MAX), size_of::<S::Value>())?;
        }
        self.inner.next_element_seed(self.meter.wrap(seed))
    }

    fn size_hint(&self) -> Option<usize> {
        self.inner.size_hint()
    }
}

impl<'de, 'm, A: EnumAccess<'de>> EnumAccess<'de> for Metered<'m, A> {
    type Error = A::Error;
    type Variant = Metered<'m, A::Variant>;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Self::Variant), A::Error> {
        let (index, variant) = self.inner.variant_seed(seed)?;
        Ok((index, self.meter.wrap(variant)))
    }
}

impl<'de, A: VariantAccess<'de>> VariantAccess<'de> for Metered<'_, A> {
    type Error = A::Error;

    fn unit_variant(self) -> Result<(), A::Error> {
        self.inner.unit_variant()
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, A::Error> {
        self.inner.newtype_variant_seed(self.meter.wrap(seed))
    }

    forward_metered! { tuple_variant(length: usize) struct_variant(fields: Names) }
}
