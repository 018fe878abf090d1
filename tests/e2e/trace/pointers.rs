//! A bad pointer crashes lavapipe, and the trail names the access.

use serde_json::{Value, json};

use super::{TRACE_ALL, assert_traced_to, crash, hex};
use crate::support::{Driver, Report};

/// In the middle of the work, and not the first of the invocations that run together.
const VICTIM: u64 = 2 * 1024 + 17 * 32 + 13;

/// The invocation that pointer.glsl gives this number.
fn invocation(stage: &str, id: u64) -> Value {
    match stage {
        "compute" => json!([id, 0, 0]),
        "vertex" => json!([id % 1024, id / 1024, 0]),
        _ => json!([id % 32, id / 32 % 32, 0]),
    }
}

/// Checks all that the trail says. Each invocation uses the word of its own number.
#[track_caller]
fn assert_found(driver: Driver, stage: &str, access: &str, pointer: &str, victim: Option<u64>) -> Report {
    let only = victim.map(|id| format!("victim={id}")).unwrap_or_default();
    let (report, start) =
        crash(driver, &format!("stage={stage} access={access} pointer={pointer} {only}"), &[TRACE_ALL]);
    let function = match access {
        "read" => "fetch",
        "write" => "put",
        "atomic" => "count",
        _ => "look_up",
    };
    let location = assert_traced_to(&report, "./pointer.glsl", function, access);
    assert_eq!(location["stage"], stage);
    let address = hex(location["address"].as_str().expect("no address"));
    let id = victim.unwrap_or(address.wrapping_sub(start) / 4 % 4096);
    assert_eq!((address, &location["invocation"]), (start + 4 * id, &invocation(stage, id)));
    report
}

fn assert_null_pointers_found(stage: &str, accesses: [&str; 2]) {
    for driver in Driver::LAVAPIPES {
        for access in accesses {
            for victim in [None, Some(VICTIM)] {
                assert_found(driver, stage, access, "null", victim).assert_verdict("null_pointer");
            }
        }
    }
}

#[test]
fn reads_and_writes_in_a_compute_shader() {
    assert_null_pointers_found("compute", ["read", "write"]);
}

#[test]
fn reads_and_writes_in_a_vertex_shader() {
    assert_null_pointers_found("vertex", ["read", "write"]);
}

#[test]
fn reads_and_writes_in_a_fragment_shader() {
    assert_null_pointers_found("fragment", ["read", "write"]);
}

#[test]
fn atomics_and_loads_that_a_compiler_may_move() {
    assert_null_pointers_found("compute", ["atomic", "readonly"]);
}

#[test]
fn a_freed_buffer_is_named() {
    for driver in Driver::LAVAPIPES {
        for (stage, access, victim) in [("compute", "read", None), ("fragment", "write", Some(VICTIM))] {
            let report = assert_found(driver, stage, access, "freed", victim);
            report.assert_verdict("use_after_free").assert_verdict_has(&["Particles"]);
        }
    }
}

#[test]
fn a_pointer_that_never_was_a_buffer() {
    for driver in Driver::LAVAPIPES {
        assert_found(driver, "vertex", "readonly", "wild", Some(VICTIM)).assert_verdict("wild_pointer");
    }
}
