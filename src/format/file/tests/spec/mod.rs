//! A reader and a writer of sound files, made from formats/vkfault.md alone.

mod container;
mod schema;
mod values;

pub use container::{Section, crc32, file, file_header, parse};
pub use schema::{PAGE, SCHEMA, Type};
pub use values::{decode_all, encode, oversteps};

use proptest::collection::vec;
use proptest::prelude::*;
use serde_json::{Value, json};
use std::collections::BTreeMap;
use std::ops::Range;

/// What each tag holds, with its parts combined.
pub type Content = BTreeMap<String, Value>;

/// Content for every tag, with a number of `records` in each list.
pub fn any_content(records: Range<usize>) -> impl Strategy<Value = Content> {
    let tags = SCHEMA.rows.iter().filter(|row| row.shape != "contents").map(|row| {
        let record = values::any_named(if row.shape == "pieces" { "Recording" } else { row.record });
        let value = match row.shape {
            "single" if records.start == 0 => prop_oneof![Just(Value::Null), record].boxed(),
            "single" => record,
            _ => vec(record, records.clone()).prop_map(Value::from).boxed(),
        };
        (Just(row.tag.to_owned()), value)
    });
    tags.collect::<Vec<_>>().prop_map(|tags| {
        tags.into_iter().filter(|(_, value)| !value.is_null() && *value != json!([])).collect()
    })
}

/// One section for each tag.
pub fn sections(content: &Content) -> Vec<Section> {
    let rows = SCHEMA.rows.iter().filter_map(|row| Some((row, content.get(row.tag)?)));
    rows.map(|(row, value)| {
        let list = || value.as_array().unwrap().iter();
        let records: Vec<_> = match row.shape {
            "single" => vec![value.clone()],
            "pieces" => list().map(|whole| json!({"first_command": 0, "recording": whole})).collect(),
            _ => list().cloned().collect(),
        };
        let body: Vec<_> = records.iter().flat_map(|record| encode(row.record, record)).collect();
        Section { version: row.version, ..Section::new(row.tag, &body) }
    })
    .collect()
}

/// Combines the parts of the types that the page lists, up to the first that is missing from a type
/// that cannot have holes.
pub fn content(sections: &[Section]) -> Content {
    let mut content = Content::new();
    for row in SCHEMA.rows.iter().filter(|row| row.shape != "contents") {
        let mut list: Vec<Value> = Vec::new();
        let parts = sections.iter().filter(|part| part.tag == row.tag && part.version == row.version);
        for (index, section) in (0..).zip(parts) {
            let records = decode_all(row.record, &section.body()).expect("a malformed body");
            match row.shape {
                "pieces" => records.into_iter().for_each(|piece| add_piece(&mut list, piece)),
                "bytes" if section.part != index => break,
                _ => list.extend(records),
            }
        }
        let value = match (row.shape, list.len()) {
            (_, 0) => continue,
            ("single", 1) => list.remove(0),
            ("single", count) => panic!("{count} records in {}", row.tag),
            _ => list.into(),
        };
        content.insert(row.tag.into(), value);
    }
    content
}

fn add_piece(recordings: &mut Vec<Value>, mut piece: Value) {
    let mut recording = piece["recording"].take();
    if piece["first_command"] == 0 {
        return recordings.push(recording);
    }
    let commands = std::mem::take(recording["commands"].as_array_mut().unwrap());
    match recordings.last_mut().filter(|last| last["id"] == recording["id"]) {
        Some(last) => {
            let so_far = last["commands"].as_array_mut().unwrap();
            if piece["first_command"] == so_far.len() {
                so_far.extend(commands);
            }
        }
        None => recordings.push(recording),
    }
}
