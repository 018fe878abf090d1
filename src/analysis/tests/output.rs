//! The text and the JSON.

use super::builder::*;
use crate::format::model::*;
use crate::report::{Report, render};
use serde_json::Value;
use std::sync::LazyLock;

const SCHEMA_PATH: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/formats/report.schema.json");

static VALIDATOR: LazyLock<jsonschema::Validator> =
    LazyLock::new(|| jsonschema::validator_for(&schema()).unwrap());

fn schema() -> Value {
    let settings = schemars::generate::SchemaSettings::draft2020_12().for_serialize();
    settings.into_generator().into_root_schema_for::<Report>().to_value()
}

/// Checks what holds for every report, whatever its dump.
pub fn assert_well_formed(report: &Report) {
    let (text, json) = (report.to_string(), render::json(report));
    // A command is never wrapped, so that it can be copied.
    for line in text.lines().filter(|line| !line.starts_with("    vkfault capture ")) {
        assert!(textwrap::core::display_width(line) <= 80, "too wide: {line}");
    }
    for output in [&text, &json, &render::headline(report)] {
        let drives_a_terminal =
            |c: char| (c.is_control() && c != '\n') || ['\u{202e}', '\u{2066}'].contains(&c);
        assert!(!output.contains(drives_a_terminal), "unescaped: {output:?}");
    }
    assert!(!render::headline(report).contains('\n'));
    super::timeline::assert_drawable(report);
    VALIDATOR.validate(&serde_json::from_str(&json).unwrap()).unwrap();
}

/// A frame that stops in its particle pass. `name` is given to that pass, its pipeline and its buffer.
fn frame(name: Option<&str>) -> Facts {
    let mut facts = crash();
    facts.buffer(name.unwrap_or("ParticlePool"), POOL, MIB);
    let (emit, sort) = (facts.pipeline(name.unwrap_or("EmitParticles")), facts.pipeline("Sort"));
    let pass = |name, commands: Vec<Command>| [vec![label(name)], commands, vec![Command::EndLabel]].concat();
    let passes = [
        pass("Shadows", vec![draw(36); 40]),
        pass(
            name.unwrap_or("Particles"),
            vec![bind(1, emit), push(POOL), dispatch(512), bind(1, sort), push(0), dispatch(8), barrier()],
        ),
        pass("Lighting", vec![draw(3); 5]),
    ];
    facts.run(pass("Frame", passes.concat()), 43, 41).frame = 1204;
    facts.loss.as_mut().unwrap().frame = 1205;
    facts
}

fn freed(name: Option<&str>) -> Facts {
    let mut facts = frame(name);
    facts.objects[0].destroy(96);
    facts.fault(WRITE, POOL + 0x3000, 0x1000);
    facts
}

#[track_caller]
pub fn text(facts: &Facts) -> String {
    assert_well_formed(&facts.report());
    facts.report().to_string()
}

#[test]
fn use_after_free() {
    insta::assert_snapshot!(text(&freed(None)));
}

#[test]
fn simulated_overrun() {
    let mut facts = frame(None);
    facts.fault(READ, POOL + MIB, 0x1000);
    facts.capture.as_mut().unwrap().simulation = Some("out-of-bounds".into());
    assert!(facts.report().simulated && render::headline(&facts.report()).starts_with("[simulated]"));
    insta::assert_snapshot!(text(&facts));
}

#[test]
fn hang() {
    let mut facts = frame(None);
    facts.submissions[0].signalled = Some(ms(150));
    facts.run(dispatches(1), 0, 0).result = Some(DEVICE_LOST);
    facts.gaps.push(Gap::new("the vendor binary", "the driver offers none"));
    insta::assert_snapshot!(text(&facts));
}

#[test]
fn nothing_known() {
    insta::assert_snapshot!(text(&Facts::default()));
}

#[test]
fn hostile_names_stay_text() {
    let name = "\x1b[2J\n\u{9b}\u{202e}</script>";
    let facts = freed(Some(name));
    assert!(text(&facts).contains(r"\u{1b}[2J\n\u{9b}\u{202e}</script>"));
    let json: Value = serde_json::from_str(&render::json(&facts.report())).unwrap();
    assert_eq!(json["suspects"][0]["pipeline"], name);
}

#[test]
fn long_and_wide_names_fit_the_page() {
    for name in ["x".repeat(100_000), "粒子".repeat(200)] {
        assert!(text(&freed(Some(&name))).len() < 20_000);
    }
}

#[test]
fn colour_changes_nothing_else() {
    let report = freed(None).report();
    let coloured = render::text(&report, true);
    let mut pieces = coloured.split('\x1b');
    let start = pieces.next().unwrap().to_owned();
    assert_ne!(coloured, report.to_string());
    assert_eq!(pieces.fold(start, |text, piece| text + piece.split_once('m').unwrap().1), report.to_string());
}

#[test]
fn the_generated_schema_is_current() {
    if std::env::var_os("UPDATE_GENERATED").is_some() {
        std::fs::write(SCHEMA_PATH, format!("{:#}\n", schema())).unwrap();
    }
    let stored: Value = serde_json::from_str(&std::fs::read_to_string(SCHEMA_PATH).unwrap()).unwrap();
    assert!(stored == schema(), "{SCHEMA_PATH} is stale; run `scripts/regenerate`");
}

#[test]
fn the_schema_rejects_a_broken_report() {
    for path in ["/verdict/kind", "/faults/0/addresses/0/lower", "/suspects/0/labels"] {
        let mut json = serde_json::to_value(freed(None).report()).unwrap();
        *json.pointer_mut(path).unwrap() = "wrong".into();
        assert!(!VALIDATOR.is_valid(&json), "{path}");
    }
}
