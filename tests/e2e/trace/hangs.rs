//! The watchdog's dump names the endless one of two nested loops.

use super::{TRACE_ALL, assert_traced_to};
use crate::support::{Driver, Running, Sandbox};

fn assert_loop_found(which: &str) {
    for driver in Driver::LAVAPIPES {
        let sandbox = Sandbox::new();
        let program = driver.testapp(&format!("endless loop={which}"));
        let mut running = sandbox.start(&program.captured(&[TRACE_ALL, "--watchdog", "1.5"]));
        running.wait_until_ready();
        running.wait_until("the watchdog fired", Running::has_stalled);
        let report = sandbox.only_report();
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
