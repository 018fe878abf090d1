//! The watchdog's dump names the endless one of two nested loops.

use super::{TRACE_ALL, assert_traced_to};
use crate::blame::{has_looped, stalled};
use crate::support::Driver;

fn assert_loop_found(which: &str) {
    for driver in Driver::LAVAPIPES {
        let program = driver.testapp(&format!("endless loop={which}"));
        let report = stalled(&program, &[TRACE_ALL], has_looped);
        assert_eq!(report["trigger"], "watchdog");
        report.assert_verdict("hang");
        let location = assert_traced_to(&report, "nested.comp", "gather", which);
        // The other loop ends after 4.
        assert!(location["rounds"].as_u64().unwrap() > 4, "{location}");
        assert!(location["invocation"].is_array() && location["address"].is_null(), "{location}");
    }
}

#[test]
fn the_inner_loop() {
    assert_loop_found("inner");
}

#[test]
fn the_outer_loop() {
    assert_loop_found("outer");
}
