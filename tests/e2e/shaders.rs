//! Shaders in the dump, and the lines that are candidates for a fault.

use serde_json::json;

use crate::support::{Driver, EXIT_DEVICE_LOST, Program, Report, Sandbox};
use crate::{report_on, report_on_radv};

const STORE: &str = "pool.items[slot] = slot + 1;";

/// Checks the first suspect's first location by the text of its line.
#[track_caller]
fn assert_first_candidate(report: &Report, file: &str, text: &str) {
    let source =
        std::fs::read_to_string(format!("{}/tests/shaders/{file}", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let (line, text) = (1..).zip(source.lines()).find(|(_, line)| line.contains(text)).unwrap();
    let location = &report["suspects"][0]["locations"][0];
    let found = json!([location["method"], location["file"], location["line"], location["function"]]);
    assert_eq!(found, json!(["candidate", file, line, "main"]));
    assert!(location["excerpt"].as_array().unwrap().contains(&json!({ "line": line, "text": text })));
}

#[test]
fn a_bad_write_points_to_the_store_and_a_hang_to_the_loop() {
    assert_first_candidate(&report_on_radv("fault bug=freed"), "emit.comp", STORE);
    assert_first_candidate(&report_on_radv("fault bug=hang"), "emit.comp", "while (");
}

#[test]
fn the_code_is_kept_by_whichever_route_it_came() {
    let routes = [
        ("module", "emit.comp"),
        ("chain", "emit.comp"),
        ("library", "emit.vert"),
        ("ray-tracing", "emit.rgen"),
    ];
    for (route, file) in routes {
        let program = Driver::Radv.testapp(&format!("origin from={route}"));
        assert_first_candidate(&report_on(&program, &["--simulate", "out-of-bounds"]), file, "pool.items[");
    }
    assert_first_candidate(&report_on_radv("fault bug=freed shader-objects"), "emit.comp", STORE);
}

#[test]
fn specialization_constants_are_reported() {
    let report = report_on(&Driver::Radv.testapp("origin from=module"), &["--simulate", "hang"]);
    assert_eq!(report["suspects"][0]["shaders"][0]["specialization"], json!([{ "id": 7, "value": "0x2a" }]));
}

#[test]
fn the_text_report_calls_a_candidate_a_candidate() {
    let sandbox = Sandbox::new();
    sandbox.run(&Driver::Radv.testapp("fault bug=freed").captured(&[])).assert_exit(EXIT_DEVICE_LOST);
    let text = sandbox.run(&Program::vkfault(&["analyze", "crash.vkfault"]));
    text.assert_stdout_has("  Candidate emit.comp:").assert_stdout_has(&format!("|     {STORE}"));
    assert!(!text.stdout.contains("  Source "));
}

#[test]
fn an_address_that_maps_nowhere_is_unmapped() {
    let report =
        report_on(&Driver::Lavapipe.testapp("fault"), &["--simulate", "out-of-bounds:nvidia@Particles"]);
    let site = &report["instructions"][0];
    assert!(site["unmapped"].is_string() && site["locations"] == json!([]), "{site}");
    assert_first_candidate(&report, "emit.comp", STORE);
}
