//! `redact` against a secret in every string and list of bytes. The places come from the specification, which the
//! other tests hold to the model. So a new place gets its secret too, and must not keep it unless it is listed here.

use super::spec::{self, Content, SCHEMA, Type};
use super::{facts_of, seeded};
use crate::Dump;
use crate::analysis::toolkit::redact::redact;
use proptest::strategy::{Strategy, ValueTree};
use proptest::test_runner::TestRunner;
use serde_json::{Value, json};
use std::collections::BTreeSet;

/// What the driver says of itself and of the fault is the point of a bug report.
const DRIVERS_WORDS: [&str; 6] = [
    "Device.name",
    "Device.driver_name",
    "Device.driver_info",
    "Fault.description",
    "VendorFault.description",
    "LoggedFault.meaning",
];
/// They stay unless `--names` is given.
const NAMES: [&str; 13] = [
    "Application.name",
    "Application.engine",
    "Object.name",
    "Module.path",
    "SourceFrame.function",
    "SourceFrame.file",
    "Stage.entry_point",
    "Stage.module_name",
    "Submission.queue_labels",
    "Submission.open_labels",
    "Command.BeginLabel",
    "Command.InsertLabel",
    "FaultOrigin.ShaderAbort.messages",
];

/// `{}` stands for the secret.
const BARE: &str = "{}";
const IN_A_PATH: &str = "load /home/ann/{}/level.pak";
const IN_AN_OPTION: &str = "game --password={}";

fn is_text(of: &Type) -> bool {
    matches!(of, Type::String)
        || matches!(of, Type::List(inner) if matches!(**inner, Type::Named("u8") | Type::Byte))
}

/// A record is a place of its own. A `string` is not.
fn inside<'a>(name: &'a str, place: &'a str) -> &'a str {
    if name.starts_with(char::is_uppercase) { name } else { place }
}

/// Every place in a type, such as `Process.name`.
fn places(of: &Type, place: &str, found: &mut BTreeSet<String>) {
    match of {
        _ if is_text(of) => _ = found.insert(place.into()),
        Type::List(inner) | Type::Option(inner) => places(inner, place, found),
        Type::Tuple(types) => types.iter().for_each(|each| places(each, place, found)),
        Type::Struct(fields) => {
            fields.iter().for_each(|(name, of)| places(of, &format!("{place}.{name}"), found))
        }
        Type::Enum(variants) => {
            for (name, of) in variants {
                of.iter().for_each(|of| places(of, &format!("{place}.{name}"), found));
            }
        }
        Type::Named(name) => places(&SCHEMA.types[name], inside(name, place), found),
        _ => {}
    }
}

fn plant(of: &Type, place: &str, value: &mut Value, text: &mut impl FnMut(&str) -> String) {
    match (of, value) {
        (_, Value::Null) => {}
        (Type::String, value) => *value = text(place).into(),
        (_, value) if is_text(of) => *value = json!(text(place).as_bytes()),
        (Type::Option(inner), value) => plant(inner, place, value, text),
        (Type::List(inner), Value::Array(list)) => {
            list.iter_mut().for_each(|each| plant(inner, place, each, text))
        }
        (Type::Tuple(types), Value::Array(list)) => {
            types.iter().zip(list).for_each(|(of, each)| plant(of, place, each, text));
        }
        (Type::Struct(fields), value) => {
            fields
                .iter()
                .for_each(|(name, of)| plant(of, &format!("{place}.{name}"), &mut value[name], text));
        }
        (Type::Enum(variants), value) => {
            for (name, of) in variants {
                if let Some((of, inner)) = of.as_ref().zip(value.get_mut(name)) {
                    plant(of, &format!("{place}.{name}"), inner, text);
                }
            }
        }
        (Type::Named(name), value) => plant(&SCHEMA.types[name], inside(name, place), value, text),
        _ => {}
    }
}

/// Each tag with the name of its records.
fn records() -> impl Iterator<Item = (&'static str, &'static str)> {
    let rows = SCHEMA.rows.iter().filter(|row| !["contents", "bytes"].contains(&row.shape));
    rows.map(|row| (row.tag, if row.shape == "pieces" { "Recording" } else { row.record }))
}

/// Gives each place's secret, in the form of `template`, and says which places there were.
fn plant_everywhere(content: &mut Content, template: &str, all: &[String]) -> BTreeSet<String> {
    let mut planted = BTreeSet::new();
    let mut text = |place: &str| {
        planted.insert(place.to_owned());
        // An option is known as one only if the program was given it.
        let index = if template == IN_AN_OPTION { 0 } else { all.iter().position(|it| it == place).unwrap() };
        template.replace("{}", &secret(index))
    };
    for (tag, record) in records() {
        match content.get_mut(tag).unwrap() {
            Value::Array(list) => {
                list.iter_mut().for_each(|each| plant(&Type::Named(record), "", each, &mut text))
            }
            single => plant(&Type::Named(record), "", single, &mut text),
        }
    }
    for row in SCHEMA.rows.iter().filter(|row| row.shape == "bytes") {
        content.insert(row.tag.into(), json!(text(row.tag).as_bytes()));
    }
    planted
}

fn secret(index: usize) -> String {
    format!("hush{index}hush")
}

#[test]
fn a_secret_stays_only_where_the_manual_says_so() {
    let mut all =
        BTreeSet::from_iter(SCHEMA.rows.iter().filter(|row| row.shape == "bytes").map(|row| row.tag.into()));
    records().for_each(|(_, record)| places(&Type::Named(record), "", &mut all));
    let (mut unplanted, all) = (all.clone(), Vec::from_iter(all));
    let (contents, mut runner) = (spec::any_content(2..4), TestRunner::new(seeded(1)));
    let mut kept_anywhere = BTreeSet::new();
    for _ in 0..24 {
        let mut content = contents.new_tree(&mut runner).unwrap().current();
        for (template, hides_names) in
            [(BARE, true), (BARE, false), (IN_A_PATH, false), (IN_AN_OPTION, false)]
        {
            unplanted = &unplanted - &plant_everywhere(&mut content, template, &all);
            let facts = facts_of(&content);
            let mut file = Vec::new();
            redact(Dump::from_facts(facts), hides_names, &[]).write(&mut file).unwrap();
            let bodies = Vec::from_iter(spec::parse(&file).iter().flat_map(spec::Section::body));
            let bodies = String::from_utf8_lossy(&bodies);
            for (_, place) in all.iter().enumerate().filter(|(index, _)| bodies.contains(&secret(*index))) {
                let is_wording =
                    DRIVERS_WORDS.contains(&&**place) || (!hides_names && NAMES.contains(&&**place));
                assert!(template != IN_AN_OPTION, "an option stays: {bodies}");
                assert!(template == BARE && is_wording, "{place} keeps {template}");
                kept_anywhere.insert(place);
            }
        }
    }
    assert_eq!(unplanted, BTreeSet::new(), "these places got no secret");
    assert!(
        DRIVERS_WORDS.iter().all(|place| kept_anywhere.contains(&place.to_string())),
        "the search is blind"
    );
}
