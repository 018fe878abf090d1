//! --trace-shaders on real drivers, with no simulation.

mod descriptors;
mod hangs;
mod patterns;
mod pointers;
mod workloads;

use std::fs;

use serde_json::{Value, json};

use crate::support::{Driver, Report, Sandbox};

const TRACE_ALL: &str = "--trace-shaders";

/// Runs `bad-pointer` until it crashes. Gives the report and the pointer.
#[track_caller]
fn crash(driver: Driver, arguments: &str, options: &[&str]) -> (Report, u64) {
    let sandbox = Sandbox::new();
    let run = sandbox.run(&driver.testapp(&format!("bad-pointer {arguments}")).captured(options));
    run.assert_exit(128 + libc::SIGSEGV);
    let report = sandbox.only_report();
    assert_eq!(json!([report["trigger"], report["simulated"]]), json!(["process_died", false]));
    let printed = run.stdout.lines().find_map(|line| line.strip_prefix("pointer "));
    (report, hex(printed.expect("the healthy frame did not finish")))
}

fn hex(text: &str) -> u64 {
    u64::from_str_radix(text.trim_start_matches("0x"), 16).unwrap()
}

fn missing(report: &Report) -> Vec<&str> {
    let entries = report["missing"].as_array().expect("no list of what is missing");
    entries.iter().map(|entry| entry["what"].as_str().unwrap()).collect()
}

fn locations(report: &Report) -> impl Iterator<Item = &Value> {
    let suspects = report["suspects"].as_array().expect("no list of suspects");
    suspects.iter().flat_map(|suspect| suspect["locations"].as_array().expect("no list of locations"))
}

fn traced(report: &Report) -> Vec<&Value> {
    locations(report).filter(|location| location["method"] == "shader_trace").collect()
}

/// Checks that the report's first location comes from the trail, and is the line that ends in `// COMMENT`.
#[track_caller]
fn assert_traced_to<'a>(report: &'a Report, file: &str, function: &str, comment: &str) -> &'a Value {
    let source = fs::read_to_string(format!("{}/tests/shaders/{file}", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let line = 1 + source.lines().position(|line| line.ends_with(&format!("// {comment}"))).unwrap();
    let suspect = &report["suspects"][0];
    let location = &suspect["locations"][0];
    assert_eq!(
        json!([
            suspect["pipeline"],
            location["method"],
            location["file"],
            location["line"],
            location["function"]
        ]),
        json!(["Traced", "shader_trace", file, line, function])
    );
    location
}
