//! The messages of shaders that abort.

use super::builder::*;
use crate::analysis::reconstruct::abort_messages::messages;
use crate::format::model::FaultOrigin;
use crate::report::{Confidence::*, VerdictKind::ShaderAbort};
use std::process::Command;

/// One size and payload, with each argument aligned to its own size.
pub fn message(format: &str, arguments: &[&[u8]]) -> Vec<u8> {
    let mut payload = [format.as_bytes(), &[0]].concat();
    for argument in arguments {
        payload.resize(payload.len().next_multiple_of(argument.len()), 0xee);
        payload.extend(*argument);
    }
    let mut pair = [&(payload.len() as u64).to_le_bytes(), &payload[..]].concat();
    pair.resize(pair.len().next_multiple_of(8), 0xee);
    pair
}

fn formatted(format: &str, arguments: &[&[u8]]) -> String {
    messages(&message(format, arguments)).0.concat()
}

#[test]
fn scalars_print_as_the_systems_printf_prints_them() {
    let check = |specifiers: &[&str], value: String, bytes: &[u8]| {
        let format = format!("<{}>", specifiers.join("|"));
        let mut printf = Command::new("printf");
        let output = printf.env("LC_ALL", "C").arg(&format).args(vec![value; specifiers.len()]).output();
        let expected = String::from_utf8(output.unwrap().stdout).unwrap();
        assert_eq!(formatted(&format, &vec![bytes; specifiers.len()]), expected);
    };
    for value in [0, -42, 7, i32::MIN] {
        check(&["%d", "%+i", "%6d", "%-6d", "%06d", "%.3d%%"], value.to_string(), &value.to_le_bytes());
    }
    for value in [255, u32::MAX] {
        check(&["%u", "%x", "%#x", "%08X", "%o"], value.to_string(), &value.to_le_bytes());
    }
    check(&["%lu", "%lx"], u64::MAX.to_string(), &u64::MAX.to_le_bytes());
    for value in [0.0f32, -1.5, 1024.25, 0.000_030_517_578, 16_777_216.0, f32::INFINITY] {
        let specifiers = ["%f", "%.2f", "%9.3F", "%e", "%.1E", "%g", "%.3G", "%lf"];
        check(&specifiers[..7], f64::from(value).to_string(), &value.to_le_bytes());
        check(&specifiers[7..], f64::from(value).to_string(), &f64::from(value).to_le_bytes());
    }
}

#[test]
fn vectors_and_wide_values_are_packed_as_scalars() {
    let [x, y, z] = [1.0f32, 2.5, -3.0].map(f32::to_le_bytes);
    let wide = (1u64 << 40).to_le_bytes();
    assert_eq!(formatted("%1.1v3f at %ul", &[&x, &y, &z, &wide]), "1.0, 2.5, -3.0 at 1099511627776");
    assert_eq!(
        formatted("%v2lx %s %a", &[&wide, &wide, b"a", b"\0", &y]),
        "10000000000, 10000000000 a 0x1.4p+1"
    );
}

#[test]
fn what_fits_no_format_is_shown_raw() {
    assert_eq!(formatted("%u and %u", &[&[1, 0, 0, 0]]), "%u and %u [ee ee 01 00 00 00]");
    assert_eq!(formatted("%n!", &[&[1, 0, 0, 0]]), "%n! [01 00 00 00]");
    assert_eq!(formatted("\u{7}", &[]), "[07 00]");
    assert_eq!(messages(&[0xff; 9]).0, ["[ff ff ff ff ff ff ff ff ff]"]);
}

#[test]
fn messages_are_distinct_and_bounded() {
    let numbered = |n: u32| message("n = %u", &[&n.to_le_bytes()]);
    assert_eq!(messages(&[1, 1, 2].map(numbered).concat()), (vec!["n = 1".into(), "n = 2".into()], false));
    let (many, is_cut) = messages(&(0..100).flat_map(numbered).collect::<Vec<_>>());
    assert_eq!((many.len(), is_cut), (16, true));
    assert!(formatted(&"%999999999u".repeat(500), &vec![&[0u8; 4][..]; 500]).len() < 1100);
}

#[test]
fn an_abort_is_the_verdict_and_any_work_in_flight_may_have_made_it() {
    let mut facts = crash();
    facts.run(dispatches(2), 2, 1);
    facts.add_fault(LOST, FaultOrigin::ShaderAbort { messages: message("slot %u", &[&[9, 0, 0, 0]]) });
    let report = facts.report();
    assert_eq!((report.conclusion(), report.suspects[0].confidence), ((ShaderAbort, High), Medium));
    report.assert_says("aborted: \"slot 9\"");
}
