//! With fewer markers the report knows less, and says so.

use serde_json::json;

use crate::support::{Driver, Report};
use crate::{GUILTY_LABELS, assert_blames_the_freed_pool, report_on};

fn report_with(markers: &str, bug: &str) -> Report {
    report_on(&Driver::Radv.testapp(&format!("fault bug={bug}")), &["--markers", markers])
}

#[test]
fn commands_can_be_asked_for_by_name() {
    assert_blames_the_freed_pool(&report_with("commands", "freed"));
}

#[test]
fn labels_still_find_the_guilty_region() {
    let report = report_with("labels", "hang");
    report.assert_verdict("hang");
    assert_eq!(report["suspects"][0]["labels"], json!(GUILTY_LABELS));
}

#[test]
fn off_still_names_the_buffer_and_admits_what_is_missing() {
    let report = report_with("off", "freed");
    report.assert_verdict("use_after_free").assert_first_resource("ParticlePool", "contains", true);
    let missing = report["missing"].as_array().unwrap();
    assert!(
        missing.iter().any(|gap| format!("{} {}", gap["what"], gap["why"]).to_lowercase().contains("marker"))
    );
}

#[test]
fn intel_gets_few_markers_unless_more_are_asked_for() {
    let program = Driver::Lavapipe.testapp("fault");
    let report = report_on(&program, &["--simulate", "hang:anv@Particles"]);
    assert_eq!(report["device"]["marker_mode"], "labels");
    assert_eq!(report["suspects"][0]["labels"], json!(GUILTY_LABELS));
    assert!(report["missing"].to_string().contains("each marker stalls the GPU"));

    let report = report_on(&program, &["--simulate", "hang:anv@Particles", "--markers", "commands"]);
    assert_eq!(report["device"]["marker_mode"], "commands");
    assert!(!report["missing"].to_string().contains("stalls"));
}

/// Without labels, only the markers after the barriers keep the frame's five dispatches apart.
#[test]
fn intel_gets_a_marker_after_each_barrier() {
    let report = report_on(&Driver::Lavapipe.testapp("fault naming=none"), &["--simulate", "hang:anv"]);
    let suspects = report["suspects"].as_array().unwrap();
    let dispatches = suspects.iter().filter(|suspect| suspect["command"] == "vkCmdDispatch").count();
    assert!((1..=3).contains(&dispatches), "{dispatches}");
}
