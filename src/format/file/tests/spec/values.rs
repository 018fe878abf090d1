//! Decodes, encodes and generates values of the schema's types, as JSON in the shape that serde gives.

use super::schema::{SCHEMA, Type};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::strategy::Union;
use serde_json::{Value, json};
use std::collections::HashSet;

/// Each value's type, with the number of bytes that were left before and after it.
type Places = Vec<(&'static Type, usize, usize)>;

/// The records of a body; `None` if it is malformed.
pub fn decode_all(name: &str, body: &[u8]) -> Option<Vec<Value>> {
    decode_records(name, body, &mut Places::new())
}

fn decode_records(name: &str, mut body: &[u8], places: &mut Places) -> Option<Vec<Value>> {
    let record = &SCHEMA.types[name];
    std::iter::from_fn(|| (!body.is_empty()).then(|| decode(record, &mut body, places))).collect()
}

/// Copies of a record that each have one value just outside its type: a number in too wide a form, or
/// the variant after the last. It leaves out the places in the schema that were `tried`.
pub fn oversteps(name: &str, record: &[u8], tried: &mut HashSet<*const Type>) -> Vec<Vec<u8>> {
    let mut places = Places::new();
    decode_records(name, record, &mut places).unwrap();
    let mut copies = Vec::new();
    for (place, before, after) in places.into_iter().filter(|(place, ..)| tried.insert(*place)) {
        let mut data_type = place;
        while let Type::Named(name) = data_type {
            data_type = &SCHEMA.types[name];
        }
        // Zeros are a valid value of any type, if there are as many as it takes.
        let zeros_after = |first: u8, count: usize| [vec![first], vec![0; count]].concat();
        let values = match data_type {
            Type::Bool => vec![vec![2]],
            Type::Unsigned(2) => vec![zeros_after(252, 4)],
            Type::Unsigned(4) | Type::Signed => vec![zeros_after(253, 8)],
            Type::Enum(variants) => (0..32).map(|count| zeros_after(variants.len() as u8, count)).collect(),
            _ => continue,
        };
        let (start, end) = (&record[..record.len() - before], &record[record.len() - after..]);
        copies.extend(values.iter().map(|value| [start, value, end].concat()));
    }
    copies
}

fn decode(data_type: &'static Type, input: &mut &[u8], places: &mut Places) -> Option<Value> {
    let before = input.len();
    let flag = |input: &mut &[u8]| [false, true].get(usize::from(*input.split_off_first()?)).copied();
    let value = match data_type {
        Type::Bool => flag(input)?.into(),
        Type::Byte => (*input.split_off_first()?).into(),
        Type::Unsigned(width) => number(*width, input)?.into(),
        Type::Signed => match number(4, input)? as i64 {
            even if even % 2 == 0 => even / 2,
            odd => -(odd + 1) / 2,
        }
        .into(),
        Type::String => {
            let length = number(8, input)? as usize;
            str::from_utf8(input.split_off(..length)?).ok()?.into()
        }
        Type::List(element) => {
            (0..number(8, input)?).map(|_| decode(element, input, places)).collect::<Option<_>>()?
        }
        Type::Option(inner) if flag(input)? => decode(inner, input, places)?,
        Type::Option(_) => Value::Null,
        Type::Tuple(elements) => {
            elements.iter().map(|each| decode(each, input, places)).collect::<Option<_>>()?
        }
        Type::Struct(fields) => fields
            .iter()
            .map(|(name, field)| Some((*name, decode(field, input, places)?)))
            .collect::<Option<_>>()?,
        Type::Enum(variants) => match variants.get(number(4, input)? as usize)? {
            (name, None) => json!(name),
            (name, Some(inner)) => json!({*name: decode(inner, input, places)?}),
        },
        Type::Named(name) => decode(&SCHEMA.types[name], input, places)?,
    };
    places.push((data_type, before, input.len()));
    Some(value)
}

fn number(type_width: usize, input: &mut &[u8]) -> Option<u64> {
    let width = match *input.split_off_first()? {
        small @ ..=250 => return Some(small.into()),
        marker @ 251..=253 => 2 << (marker - 251),
        _ => return None,
    };
    let bytes = input.split_off(..width).filter(|_| width <= type_width)?;
    Some(bytes.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte)))
}

pub fn encode(name: &str, value: &Value) -> Vec<u8> {
    bytes_of(&SCHEMA.types[name], value)
}

fn bytes_of(data_type: &Type, value: &Value) -> Vec<u8> {
    let elements = || value.as_array().unwrap().iter();
    let after = |number: usize, rest: Vec<u8>| [bytes_of_number(number as u64), rest].concat();
    match data_type {
        Type::Bool => vec![value.as_bool().unwrap().into()],
        Type::Byte => vec![value.as_u64().unwrap() as u8],
        Type::Unsigned(_) => bytes_of_number(value.as_u64().unwrap()),
        Type::Signed => bytes_of_number(match value.as_i64().unwrap() {
            n @ 0.. => 2 * n,
            n => -2 * n - 1,
        } as u64),
        Type::String => value.as_str().map(|text| after(text.len(), text.into())).unwrap(),
        Type::List(inner) => {
            after(elements().len(), elements().flat_map(|each| bytes_of(inner, each)).collect())
        }
        Type::Option(_) if value.is_null() => vec![0],
        Type::Option(inner) => after(1, bytes_of(inner, value)),
        Type::Tuple(types) => {
            types.iter().zip(elements()).flat_map(|(of, each)| bytes_of(of, each)).collect()
        }
        Type::Struct(fields) => fields.iter().flat_map(|(name, of)| bytes_of(of, &value[name])).collect(),
        Type::Enum(variants) => {
            let index = variants.iter().position(|(name, _)| value == name || value.get(name).is_some());
            let (name, inner) = &variants[index.unwrap()];
            after(index.unwrap(), inner.iter().flat_map(|of| bytes_of(of, &value[name])).collect())
        }
        Type::Named(name) => encode(name, value),
    }
}

fn bytes_of_number(value: u64) -> Vec<u8> {
    let (marker, width) = match value {
        ..=250 => return vec![value as u8],
        251..=0xffff => (251, 2),
        0x1_0000..=0xffff_ffff => (252, 4),
        _ => (253, 8),
    };
    [&[marker], &value.to_le_bytes()[..width]].concat()
}

pub fn any_named(name: &str) -> BoxedStrategy<Value> {
    any_of(&SCHEMA.types[name])
}

fn any_of(data_type: &'static Type) -> BoxedStrategy<Value> {
    match data_type {
        Type::Bool => any::<bool>().prop_map(Value::from).boxed(),
        Type::Byte => any::<u8>().prop_map(Value::from).boxed(),
        Type::Unsigned(width) => any_number().prop_map(move |n| json!(n & (!0 >> (64 - 8 * width)))).boxed(),
        Type::Signed => any_number().prop_map(|n| json!(n as i32)).boxed(),
        Type::String => vec(any::<char>(), 0..6).prop_map(|text| String::from_iter(text).into()).boxed(),
        Type::List(inner) => vec(any_of(inner), 0..5).prop_map(Value::from).boxed(),
        Type::Option(inner) => prop_oneof![Just(Value::Null), any_of(inner)].boxed(),
        Type::Tuple(types) => Vec::from_iter(types.iter().map(any_of)).prop_map(Value::from).boxed(),
        Type::Struct(fields) => Vec::from_iter(fields.iter().map(|(name, of)| (Just(*name), any_of(of))))
            .prop_map(Value::from_iter)
            .boxed(),
        Type::Enum(variants) => Union::new(variants.iter().map(|(name, inner)| match inner {
            None => Just(json!(name)).boxed(),
            Some(inner) => any_of(inner).prop_map(move |value| json!({*name: value})).boxed(),
        }))
        .boxed(),
        Type::Named(name) => any_named(name),
    }
}

/// Favours the values at which the encoding changes.
fn any_number() -> impl Strategy<Value = u64> {
    let edges = &[0, 250, 251, 0xffff, 0x1_0000, 0x7fff_ffff, 0x8000_0000, 0xffff_ffff, 1 << 32, u64::MAX];
    prop_oneof![0..300u64, select(edges), any::<u64>()]
}
