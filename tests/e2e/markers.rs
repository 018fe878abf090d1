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
