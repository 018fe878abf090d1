//! Healthy shaders of every stage are rewritten, valid, and give the same bits.

use std::collections::BTreeSet;
use std::fs;

use serde_json::json;

use super::{TRACE_ALL, assert_traced_to, missing};
use crate::support::{Driver, Program, Report, Sandbox};
use crate::validation::assert_messages;

/// Only these offer mesh shaders and ray tracing.
const MODERN: [Driver; 2] = [Driver::Lavapipe, Driver::Radv];
const TESSELLATION: &str = "churn.vert,churn.tesc,churn.tese,early.frag";
const GEOMETRY: &str = "churn.vert,churn.geom,early.frag";
const MESH: &str = "churn.task,churn.mesh,early.frag";
const RAYS: &str = "churn.rgen,churn.rmiss,churn.rint,churn.rahit,churn.rchit,churn.rcall";

fn workload(driver: Driver, shaders: &str, out: &str) -> Program {
    // With no GPU behind it, NVK divides by zero when it lays out a depth image.
    let depth = if driver == Driver::Nvk { "no-depth" } else { "" };
    driver.testapp(&format!("workload shaders={shaders} out={out} {depth}"))
}

/// Runs the shaders with tracing, which leaves their results in the file `traced`.
fn dump_after_work(sandbox: &Sandbox, driver: Driver, shaders: &str) -> Report {
    let mut running =
        sandbox.start(&workload(driver, shaders, "traced").captured(&[TRACE_ALL, "--watchdog", "0"]));
    running.wait_until_ready();
    running.signal(libc::SIGUSR1);
    running.wait_until("the dump was written", |_| sandbox.path("crash.vkfault").exists());
    running.finish().assert_exit(0);
    sandbox.report("crash.vkfault")
}

#[track_caller]
fn assert_same_results(sandbox: &Sandbox, driver: Driver, shaders: &str) {
    sandbox.run(&workload(driver, shaders, "plain")).assert_exit(0);
    let [plain, traced] = ["plain", "traced"].map(|name| fs::read(sandbox.path(name)).unwrap());
    assert!(BTreeSet::from_iter(plain.chunks(4)).len() > 300, "the shaders did next to nothing");
    assert!(plain == traced, "tracing changed the results on {driver:?}");
}

#[track_caller]
fn assert_all_traced(sandbox: &Sandbox, driver: Driver, shaders: &str) {
    let report = dump_after_work(sandbox, driver, shaders);
    let mut gaps = missing(&report);
    if Driver::LAVAPIPES.contains(&driver) {
        assert_eq!(report["shader_trace"]["steps"], json!([]), "a step was left without freeing its slot");
    } else {
        // These drivers run no shaders, and a requested dump cannot read their trail.
        gaps.retain(|&what| what != "the trace of the running shaders");
    }
    assert!(!gaps.iter().any(|what| what.starts_with("the trace of")), "{}", report["missing"]);
}

#[track_caller]
fn assert_unharmed(drivers: &[Driver], shaders: &str) {
    for &driver in drivers {
        let sandbox = Sandbox::new();
        assert_all_traced(&sandbox, driver, shaders);
        if Driver::LAVAPIPES.contains(&driver) {
            assert_same_results(&sandbox, driver, shaders);
        }
        // The validation layer runs spirv-val on each module that reaches it.
        assert_messages(driver, workload(driver, shaders, "validated"), &[TRACE_ALL], &[]);
    }
}

#[test]
fn loops_barriers_and_atomics() {
    assert_unharmed(&Driver::ALL, "churn.comp");
}

#[test]
fn discard_derivatives_and_a_depth_test() {
    assert_unharmed(&Driver::ALL, "churn.vert,discard.frag");
}

#[test]
fn demotion_and_a_late_depth_test() {
    let shaders = "churn.vert,demote.frag";
    assert_unharmed(&[Driver::System, Driver::Radv, Driver::Turnip, Driver::Nvk], shaders);

    // This driver would run the traced fragment shader wrongly, so that one runs unchanged.
    let sandbox = Sandbox::new();
    let report = dump_after_work(&sandbox, Driver::Lavapipe, shaders);
    assert_eq!(report["missing"].to_string().matches("it demotes fragments").count(), 1);
    assert_same_results(&sandbox, Driver::Lavapipe, shaders);
}

#[test]
fn early_fragment_tests() {
    assert_unharmed(&Driver::ALL, "churn.vert,early.frag");
}

#[test]
fn tessellation() {
    assert_unharmed(&Driver::ALL, TESSELLATION);
}

#[test]
fn geometry() {
    assert_unharmed(&Driver::ALL, GEOMETRY);
}

#[test]
fn task_and_mesh() {
    assert_unharmed(&MODERN, MESH);
}

#[test]
fn ray_tracing() {
    assert_unharmed(&MODERN, RAYS);
}

/// Also shows that the tests above compare shaders that really were rewritten.
#[track_caller]
fn assert_stages_leave_a_trail(driver: Driver, shaders: &str, stages: &[(u32, &str)]) {
    for &(bit, name) in stages {
        let sandbox = Sandbox::new();
        let program = workload(driver, shaders, "never").args([format!("null-in={bit}")]);
        sandbox.run(&program.captured(&[TRACE_ALL])).assert_exit(128 + libc::SIGSEGV);
        let report = sandbox.only_report();
        assert_eq!(assert_traced_to(&report, "./churn.glsl", "pick", "read")["stage"], name);
        report.assert_verdict("null_pointer");
    }
}

#[test]
fn a_null_pointer_in_tessellation_or_geometry_is_traced() {
    for driver in Driver::LAVAPIPES {
        let stages = [(0x2, "tessellation control"), (0x4, "tessellation evaluation")];
        assert_stages_leave_a_trail(driver, TESSELLATION, &stages);
        assert_stages_leave_a_trail(driver, GEOMETRY, &[(0x8, "geometry")]);
    }
}

#[test]
fn a_null_pointer_in_a_task_or_mesh_shader_is_traced() {
    assert_stages_leave_a_trail(Driver::Lavapipe, MESH, &[(0x40, "task"), (0x80, "mesh")]);
}

#[test]
fn a_null_pointer_in_ray_tracing_is_traced() {
    let stages = [
        (0x100, "ray generation"),
        (0x200, "any hit"),
        (0x400, "closest hit"),
        (0x800, "miss"),
        (0x1000, "intersection"),
        (0x2000, "callable"),
    ];
    assert_stages_leave_a_trail(Driver::Lavapipe, RAYS, &stages);
}
